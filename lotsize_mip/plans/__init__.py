"""Plans that cost and check themselves, and results. No solver is used here.

- `plan` has what every kind of plan shares. The kinds are `constant`, `calendar` and `mrp`.
- `runs` lists a plan's single runs at even intervals, and `cycles` finds when runs repeat.
- `batches` counts the batches that the runs of a plan on a calendar take.
- `ordering` simulates how an MRP system orders, and `simulation` follows any plan's stock.
- `result_data` is what a method returns, and `verdict` puts what it proves into words.
- `policy_bound` is a cost that no way of ordering beats.
"""
