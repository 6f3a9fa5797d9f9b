"""Prices on the rows that couple items, so that screening can take them into account.

`column_generation` finds the prices, with a small `master` program. `branch_and_price` splits the
surviving plans into groups, and prices each again.
"""
