"""The model for a whole plant: each item gets one interval from a calendar.

The calendar's intervals are the *rungs* of a `ladder`, whose `base` may be chosen, and `tables`
gives every cost and column by rung. `split_relaxation` splits the shared costs among the items and
puts duals on the rows (`row_duals`), which bounds every plan and leaves each item a window of
rungs. `indicators` merges the routes that those windows make alike, and `interval_model` writes
them in Pyomo. `interval_search` gives these steps to the proof loop, and `formulation` does so for
a model edited by hand. `rounding` makes plans with no solver, `conflicts` explains why there is
none, and `worth` has each limit's worth and the items that the calendar holds back.
"""
