"""The model for a whole plant: each item gets one interval from a calendar."""
