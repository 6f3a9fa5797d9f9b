"""The model for a whole plant: each item gets one interval from a calendar.

The calendar's intervals are the *rungs* of a `ladder`, and `tables` gives every cost and column by
rung. `split_relaxation` splits the shared costs among the items and puts duals on the rows, which
bounds every plan and leaves each item a window of rungs. `rounding` makes a plan from that with no
solver, and `interval_model` writes the windows in Pyomo. `batches` holds a plan to the work
centres' capacities with its batches as they are played.

`interval_search` gives these steps to the proof loop. `formulation` starts it, on the best base or
on a model that was edited by hand, and `diagnosis` explains its result.
"""
