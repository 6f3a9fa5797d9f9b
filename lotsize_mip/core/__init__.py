"""The data and the cost formulas, which every other part of the package takes as given.

Read `items` for the records, `data` for the read-only `ProblemData`, and `network` for its arrays.
`validation` checks a problem. `costs`, `prices` and `limits` say what a lot costs and what limits
it must meet. The lower bounds are built from `routes`, `splitting` and `pooling`.
"""
