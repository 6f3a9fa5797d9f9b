"""The search for constant lots in whole multiples, for one finished item.

`bounds` finds the lots that a plan within a budget can have, and `pricing` deals with rows that
couple items. What survives is a `candidate_set`, from which `model` builds the binaries.
"""
