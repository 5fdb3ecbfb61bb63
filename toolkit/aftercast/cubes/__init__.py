"""Cubes as plain arrays with labels, and back; matching by label; units."""
