"""The search for constant lots in whole multiples, for one finished item.

Read docs/formulation.md first. Equation numbers such as (10) are those of Crowston, Wagner and
Williams (1971). Lots are counted in finished units, and item 0 is the finished item, whose lot is
the *final lot*.

The model has one binary for each candidate choice of lots, so most of this package exists to keep
the candidates few. It picks a cost, the *budget*, and drops every choice that no plan within the
budget can make. That is called *screening*.

These words recur in every module:

- A plan is *allowed* if it meets every limit. A *coupling row* is a limit on several items, such as
  a capacity. `side` holds all the limits, with the user's own rows, costs and variables.
- *Upstream* is towards the bought parts. The bill is a *tree* if no part is shared. The
  *branch-and-price tree* is another thing, whose nodes are groups of plans.
- L, or `floor`, is the first lower bound on the cost. An *excess* is an amount above a bound.
- `magnitude` is the usual size of a plan's cost, and `noise` is that cost's rounding error.
- The final lot is *real* if it may be any real number, as with continuous demand. Only some real
  lots can be tried: either a *geometric grid*, whose ratio has the log `spacing`, or the multiples
  of the `grid` that the user gives. (A lattice's grids are explained in `bounds.graph`.)
- `kept` is a mask of the items that a model has, which are as a rule all of them.

`formulation` is the way in, and `search` has the steps of the proof. The work goes in this order:

1. `root_bound` bounds the cost of all plans with no model. It uses the screening in `bounds`, and
   the Lagrangian `duals` of any rows that tie items together.
2. `shortlists` chooses a budget and screens to it. What is left is a `Shortlist` of candidates.
   Where exact packs rule out most final lots, `packs` makes the shortlists instead.
3. `lot_model` turns a shortlist into binaries and rows, which a solver then solves.

The other modules each deal with one special matter:

- `conflicts` proves that the limits leave no plan, and `conflict_causes` words the reason.
- `worth` estimates what loosening a limit would save.
- `free_items` sets aside the items that cost nothing to order or hold.
- `functions` finds the least values of the functions that users give to `of_lot`.
- `scaling` moves a plan to the best final lot for its multiples.
"""
