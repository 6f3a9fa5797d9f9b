"""The model for a whole plant: each item gets one interval from a calendar.

docs/calendar.md gives the model and the proof, with examples. These files use the following words.

- A *rung* is one of the calendar's intervals, numbered from 0, and the *ladder* lists the rungs.
- A *lot* is an interval times the demand, in finished units. Plans are handed around as lots.
- An item's *window* is the set of rungs that a model still allows it. Windows are a mask with a row
  per rung and a column per item.
- A *route* is a path from an item, through its parents, to a demand.
- A *steady* item may run no more often than anything that it goes into, so its runs are even.
- A *column* is a figure of a plan that limits are written on, such as an item's setups per period.
- A *row* is a limit that involves several items, and its *dual* is a charge per unit of its use.

Read the files in this order:

- `ladder` lists the rungs, and `tables` gives each item's costs at each rung.
- `split_relaxation` bounds the cost of every plan, and leaves each item a window.
- `mending` makes a plan from that bound with no solver.
- `indicators`, `interval_choices` and `interval_model` write the windows as a Pyomo model, and
  `batches` adds the rows that count the batches of uneven runs.
- `interval_search` hands these steps to the proof loop in `mip.proof`.
- `formulation` starts that search, and `diagnosis` explains its result.
"""
