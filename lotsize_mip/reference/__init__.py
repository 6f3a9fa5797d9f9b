"""Methods that check the models, and share no search code with them.

For constant lots, `dp` is the paper's dynamic program, and `grids` takes a problem to it.
For a calendar, `calendar_cuts` uses minimum cuts.
"""
