"""A repeating schedule in which no work centre does two things at once, and its list of orders.

The words that these files use:

- A *task* is one operation of one item. A *run* makes one lot of a task.
- A task's *users* are the tasks that draw its output, and its *parts* are those that it draws on.
  A *product* is a task with no users.
- A *job* is what a work centre does without a break: one run, or the runs that follow one setup of
  their family. A *slot* is a time at which a family is set up.
- A *placement* is a lot and a time for every run of one cycle.

From a problem to a cycle:

- `schedule` has the public call and its answer.
- `tasks` reads the problem as tasks that supply each other.
- `search` tries many placements and keeps the cheapest. It begins from the intervals that `rhythms`
  offers, with the products staggered by `phases`.
- `placing` works out one placement, going down the bill. `cutting` cuts what is drawn of a task
  into lots, and `dispatching` moves runs that want a work centre at the same time. `flows` adds up
  what is made and drawn over time.

From a cycle to a list of orders:

- `listing` repeats the cycle and rounds its lots to whole packs, and `retiming` fits the times to
  the new lots. `spoiling` says what to change if whole packs outlast a shelf life.

For both, `rows` makes the table of runs, and `replay` checks and costs that table. `replay` shares
no code with the other files, so a fault in them cannot pass as a schedule.
"""
