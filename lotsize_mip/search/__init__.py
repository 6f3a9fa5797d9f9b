"""Finds the candidate lots that a model needs, and the bounds that prove it. No Pyomo here."""
