"""Lagrangian duals on the rows that couple items, so that screening can take them into account.

A row's *dual* is what one more unit of its use costs. `lagrangian` adds that charge to the items'
costs, which gives *penalised* costs. `column_generation` searches for the duals that give the best
bound, with the linear program in `master`. `branch_and_price` splits the surviving plans into
groups, and finds new duals for each group.
"""
