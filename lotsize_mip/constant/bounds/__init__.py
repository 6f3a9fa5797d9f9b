"""From a budget to the few lots that a plan within it can have.

In order: `domain` has what the limits allow, and the `relaxation` gives a first bound. `windows`,
`local_changes` and `final_lots` narrow the ranges. What is left is counted and
becomes a `graph`, which `message_passing` prunes. `screening` runs these steps, and on a large bill
solves its `subtrees` first.
"""
