"""Results for people: terminal text, plots, notebooks and the HTML page."""
