"""Uses of a problem or a plan that need no solver.

`evaluation` prices given lots, `scheduling` lists runs, and `simulation` plays them. `comparison`
sets a result beside rules of thumb, for which `separation` takes a plant's products apart.
`actions` has the tables that a planner acts on, and `generator` makes seeded problems.
"""
