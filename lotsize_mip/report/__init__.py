"""Results for people: terminal text, the notebook view, the report page and plots.

- `summary` and `sections` choose what a planner is shown of a result.
- `wording` turns figures and names into text that is safe to print.
- `terminal` and `page` lay that text out. They choose nothing, so every view says the same thing.
- `plots` draws a plan with Matplotlib.
- `schedule` shows a finite schedule, and `inspection` shows how the input was read.

No module here solves or costs anything. The figures come from the layers below.
"""
