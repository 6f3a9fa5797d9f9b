"""Plans that cost and check themselves, and results. No solver is used here.

`plan` has what every kind of plan shares, and the kinds are `constant`, `calendar` and `mrp`.
`runs` lists single runs at even intervals, `ordering` is the one MRP player, and `cycles` finds
when runs repeat. `simulation` plays any plan's runs. `result_data` is what a method returns,
`verdict` words what that proves, and `policy_bound` bounds every policy at all.
"""
