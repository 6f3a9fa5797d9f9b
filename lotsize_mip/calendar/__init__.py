"""The model for a whole plant: each item gets one interval from a calendar.

The calendar's intervals are called *rungs*. The rungs that a model still allows an item are the
item's *window*. A *route* is a path from an item, through its parents, to a demand. A *dual* is the
cost put on one unit of a limit's use, and a *row* is a limit that involves several items.

- `ladder` lists the rungs, and `tables` gives each item's costs at each rung.
- `split_relaxation` bounds the cost of every plan, and leaves each item a window.
- `rounding` makes a plan from that bound with no solver.
- `indicators`, `interval_choices` and `interval_model` write the windows as a Pyomo model, and
  `batches` adds the rows that count the batches of uneven runs.
- `interval_search` hands these steps to the proof loop in `mip.proof`.
- `formulation` starts that search, and `diagnosis` explains its result.
"""
