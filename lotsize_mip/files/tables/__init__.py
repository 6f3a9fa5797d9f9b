"""The second and third stages: what each table is, and then what its cells mean.

`recognising` makes a `KnownTable` of each table. It keeps the rows that `choosing` asks for, and
asks `by_values` for the columns that no header names. `accounting` then says what became of every
column. `lines` reads the tables into `Lines`: `cells` types them, in the period and the units that
`units` settles, and `bill` makes links of the bill's. `known` has the records that pass between.
"""
