"""What both models share to talk to Pyomo and to solvers.

`model` has the names that users write against, and `extension` what they call. `model_reader`
turns their rows into `side_constraints`. `conditioning` restates a model for one of the `solvers`,
and `checking` prices its answer again. `search_state` keeps the best plan and the bound.
"""
