"""Reading and writing the files that people have.

`reading` runs six stages. Each takes the results of those before it, so their order is fixed:

    stage      package     result
    open       `formats`   `Opened`: grids of cells, and the `options`
    recognise  `tables`    a `KnownTable` each, with every column accounted for
    read       `tables`    `Lines`: typed rows, in one period and one unit
    join       `joining`   a `Plant`: all that is said of each item, work centre and family
    select     `joining`   a `Draft`: the items that are planned
    finish     `joining`   the problem

The stages share the words and notations of exports, which are in `columns`, `measures`, `figures`
and `dates`. `frames`, `writing`, `results` and `model_file` go the other way, from a problem or a
result to a file. They all save through `replacing`, so that a failure cannot damage an existing
file.

The modules of this package share these words:

    ours, theirs  our name for a column, such as `min_lot`, and the user's header, such as "MOQ"
    at            a column's position in its table, from 0
    known         a `KnownTable`: a table, with what has been worked out about it
    bill          the bill of materials
    free          a column that has data, but as yet no use and no reason to be left out
    claim         to give a free column a use, by entering it in `Headings.found`
    chosen        named by the user with --column
    unconfirmed   a column that is not used and might matter, or that is used on a guess
    line          a row whose cells have been read as names, numbers and dates
    fault         an error in the input. Faults are collected, and raised together.
    doubt         a guess that gets a warning, or with --strict an error
    account       the `Account`: the notes, doubts and faults of the reading so far
"""
