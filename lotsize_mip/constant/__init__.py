"""The search for constant lots in whole multiples, for one finished item.

`formulation` is the way in, and `search` has the steps of the proof. The work passes through these:

- `RootBound` bounds all plans with no model, by the screening in `bounds` and the rows' `duals`.
- `Survivors` are the graphs of lots that screening leaves within a *budget*, which is a cost.
- The `Shortlister` chooses each budget and makes a `Shortlist` for it. Where exact packs bind,
  `packs` does that.
- A shortlist's `LotArcs` are its survivors and the known plans as one set of states and arcs.
- `lot_model` makes a binary of each arc. Those are the model's `Choices`.

`conflicts` deals with limits that leave no plan, and `worth` with the others. `free_items`,
`functions` and `scaling` treat free parts, users' functions and real final lots.
"""
