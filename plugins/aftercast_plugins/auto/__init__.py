"""The choice among the methods."""
