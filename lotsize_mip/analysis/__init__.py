"""What can be done with a problem or a plan without a solver.

- `evaluation` costs the lots or intervals that a user gives.
- `scheduling` lists a plan's runs, and simulates its stock.
- `rules_of_thumb` sets a result beside simpler plans and beside the lower bounds.
- `actions` lists how a plan differs from today's lots, and each work centre's load by week.
- `overview` sums a problem up in a few figures, so that a user can spot a misread file.
- `generator` makes seeded problems for experiments.
"""
