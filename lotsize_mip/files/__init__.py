"""Reading and writing the files that people have.

`reading` opens the sources (`formats`), and `assembling` is the pipeline from there: `tables` says
what each table is and types its cells, `bill` makes links of the bill's lines, and `joining` adds
what the other tables say. `account` keeps what was done, for the summary. `frames` and `writing`
go the other way.
"""
