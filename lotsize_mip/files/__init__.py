"""Reading and writing the files that people have.

`reading` runs six stages. Each takes the results of those before it, so their order is fixed:

    open       `formats`   `Opened`: grids of cells, and the `options`
    recognise  `tables`    a `KnownTable` each, with every column accounted for
    read       `tables`    `Lines`: typed rows, in one period and one unit
    join       `joining`   a `Plant`: all that is said of each item, work centre and family
    select     `joining`   a `Draft`: the items that are planned
    finish     `joining`   the problem

They share the words and notations of exports: `columns`, `measures`, `figures` and `dates`.
`frames`, `writing`, `results` and `model_file` go the other way, and save by `replacing`.
"""
