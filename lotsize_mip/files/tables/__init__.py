"""The second and third stages: what each table is, and then what its cells mean.

`recognising` makes a `KnownTable` of each table, with the help of these modules:

    choosing       keeps the rows and columns that --where and --ignore ask for
    finding_bill   picks the bill of materials
    kinds          says what each other table holds, and joins it to the bill by `keys`
    dated          finds the dates of a table of demand
    by_values      finds quantities, units and suppliers under headers that we do not know
    accounting     says what became of every column, and reports the unconfirmed ones

`lines` then reads the tables into `Lines`. For that, `cells` types the cells, in the period and the
units that `units` settles, and `bill` turns the bill's lines into links. `known` has the records
that pass between all of these.
"""
