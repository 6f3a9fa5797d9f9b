"""Duals on the rows that couple items, so that screening can take them into account.

A row's *dual* is what one more unit of its use costs. The `lagrangian` adds that to the stages'
costs, which gives *penalised* costs, and `column_generation` finds good duals. `branch_and_price`
splits the surviving plans into groups, and finds new duals for each.
"""
