"""Plans that cost and check themselves, and results. No solver is used here.

`plan` has what every kind of plan shares, and the kinds are `constant`, `calendar` and `mrp`.
`runs` lists single runs at even intervals, `ordering` those of an MRP system, and `cycles` finds
when they repeat. `result_data` is what a method returns, `verdict` words what that proves, and
`policy_bound` bounds every policy at all.
"""
