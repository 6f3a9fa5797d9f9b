"""What both models share to talk to Pyomo and to solvers.

`proof` is the loop that every search follows, and `search_state` keeps its best plan and bound.
`model` has the names that users write against, `extension` what they call, and `choices` what each
model adds. `model_reader` turns users' rows into `side_constraints`. `model_solver` runs one model:
`conditioning` restates it for one of the `solvers`, and `checking` costs the answer again.
"""
