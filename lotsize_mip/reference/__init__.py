"""Independent methods that check the models. They share no search code with them.

For constant lots, `dp` is the paper's dynamic program, and `grids` runs it on a problem until the
answer is proven. For a calendar, `calendar_cuts` uses minimum cuts.
"""
