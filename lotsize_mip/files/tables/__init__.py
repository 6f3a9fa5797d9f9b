"""The second and third stages: what each table is, and then what its cells mean.

`recognising` makes a `KnownTable` of each table. It keeps the rows that `choosing` asks for, joins
the table to the bill by `keys`, and asks `by_values` for the columns that no header names. Then
`accounting` says what became of every column. `lines` turns the cells into typed `Line`s, in the
period and the units that `units` settles. `known` has the records that pass between these.
"""
