"""The search for constant lots in whole multiples, for one finished item.

`search` has the steps of the proof. `root` bounds all plans, by the screening in `bounds` and the
`duals` of rows that couple items; `candidates` screens to a budget, or `packs` does where exact
packs bind. What survives is a `candidate_set`, from which `lot_model` builds the binaries.
`infeasibility` and `explanation` deal with limits that leave no plan, and `worth` with the others.
"""
