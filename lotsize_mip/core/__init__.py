"""The data and the cost formulas, which everything else takes and nothing here changes.

Read `items` for the records, `data` for the read-only `ProblemData`, and `network` for its arrays.
`validation` makes it sound. `costs`, `prices` and `limits` say what a lot costs
and what it must meet. `routes`, `splitting` and `pooling` are what the lower bounds are made of.
"""
