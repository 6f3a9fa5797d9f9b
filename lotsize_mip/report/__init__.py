"""Results for people: terminal text, the notebook view, the report page and plots.

`summary` and `sections` choose what a planner is shown, and `wording` turns figures and names into
safe text. `terminal` and `page` only lay those out, so every view says the same.
`schedule` and `inspection` show a finite schedule and a reading. Nothing here solves or costs
anything: the figures come from the layers below.
"""
