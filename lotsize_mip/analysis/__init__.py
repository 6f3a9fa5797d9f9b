"""Uses of a problem or a plan that need no solver.

`evaluation` prices given lots, `scheduling` lists runs, `simulation` plays them, and `comparison`
sets a result beside rules of thumb. `generator` makes seeded problems.
"""
