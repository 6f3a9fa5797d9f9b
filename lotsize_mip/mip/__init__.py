"""What both models share to talk to Pyomo and to solvers.

`proof` is the loop that every search follows, `settings` what it is asked for, and `search_state`
its best plan and bound. `model` has the names that users write against, and `choices` what each
model adds. `model_reader` turns users' rows into `side_constraints`, and `snapshot` tells what an
edit by hand changed. `model_solver` runs one model: `conditioning` restates it, one of the
`solvers` gives an `outcome` through `highs_run` or Pyomo's `interfaces`, and `checking` costs it.
"""
