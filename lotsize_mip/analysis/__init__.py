"""Uses of a problem or a plan that need no solver.

`evaluation` costs given lots, and `scheduling` lists or plays their runs. `rules_of_thumb` sets a
result beside simpler plans, and `actions` has its changes and weekly loads. `overview` has the
figures by which a misread shows, and `generator` makes seeded problems.
"""
