"""Uses of a problem or a plan that need no solver.

`evaluation` costs given lots, and `scheduling` lists or plays their runs. `rules_of_thumb` sets a
result beside simpler plans, for which `separation` takes a plant's products apart. `actions` has
the tables that a planner acts on, and `generator` makes seeded problems.
"""
