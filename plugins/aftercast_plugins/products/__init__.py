"""Products and subsets of a forecast."""
