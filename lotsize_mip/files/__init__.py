"""Reading and writing the files that people have.

`reading` runs six stages. Each takes the results of those before it, so their order is fixed:

    open       `formats`   `Opened`: grids of cells, and the `options`
    recognise  `tables`    a `KnownTable` each, with every column accounted for
    read       `tables`    `Lines`: typed rows, in one period and one unit
    join       `joining`   a `Plant`: all that is said of each item, work centre and family
    select     `joining`   a `Draft`: the items that are planned
    finish     `joining`   the problem

The stages share the words and notations of exports, which are in `columns`, `measures`, `figures`
and `dates`. Throughout, `at` is a column's position from 0, "ours" is our name for a column, and
`known` is a `KnownTable`.

`frames`, `writing`, `results` and `model_file` go the other way, from a problem or a result to a
file. They all save through `replacing`, so that a failure cannot damage an existing file.
"""
