"""The first stage: from files and DataFrames to `Table`s, whose cells are not yet understood.

`sources` finds the files and hands each to its format: `text` for CSV and JSON, and `workbook` for
xlsx. `table` has the `Table` that they all return, and finds its header row.
"""
