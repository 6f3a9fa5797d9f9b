"""Duals on the rows that couple items, so that screening can take them into account.

A `lagrangian` turns duals into stage costs, and `column_generation` finds good ones with a small
`master` program. `branch_and_price` splits the surviving plans into groups, and finds new duals for
each.
"""
