"""From a budget to the few lots that a plan within the budget can have.

`screening` runs these steps in order:

1. `domain` works out the lots that the limits allow, whatever they cost.
2. `relaxation` gives a first lower bound, L, and an ideal lot for each item.
3. `windows` gives each item a range of lots from the budget. On a large bill of materials,
   `subtrees` narrows those ranges.
4. `local_changes` drops the lots that a small change to the plan would improve on.
5. `final_lots` narrows the finished item's range by sampling it.
6. `graph` lists the lots that are left, and the multiples that join them.
7. `message_passing` bounds every choice in that graph, and drops those above the budget.
"""
