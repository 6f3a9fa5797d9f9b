"""The Pyomo model, and everything that talks to a solver."""
