"""Plans that price and check themselves, and results. No solver is used here.

`plan` has what every kind of plan shares, and each kind has a file. `result_data` is what a method
returns, `verdict` words what that proves, and `policy_bound` bounds every policy at all.
"""
