"""What the constant-lot model and the calendar model share, to talk to Pyomo and to solvers.

The search:

- `proof` is the loop that every search follows, and `settings` has what the user asked for.
- `search_state` keeps the best plan and the best bound so far.

The Pyomo model:

- `model` has the variables that users write their own rows against.
- `choices` has the binaries, which each kind of model adds in its own way.
- `model_reader` reads the user's rows back out of Pyomo, as `side_constraints`.
- `snapshot` tells what the user changed in a model from `build_model`.

One run of a solver, which `model_solver` directs:

- `conditioning` restates and scales the model.
- `solvers` runs the solver, through `highs_run` or one of Pyomo's `interfaces`.
- `outcome` is what every solver's answer is translated to.
- `checking` costs and checks the solver's plan again, outside the solver.

`conflicts` narrows an infeasible set of limits, and `highs` serves the small helper programs.
"""
