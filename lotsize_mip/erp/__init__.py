"""What an ERP system makes of a plan, when it orders from real stock.

`trials` plays one rule per item from many opening stocks, with the player in `plans.ordering`.
`choosing` turns the plan into rules that hold up in such trials, and `steps` finds which of those
pay against today's rules, and in what order. `advice` joins them, and gives the figures and tables.
"""
