"""Dependence between lead times, places and variables."""
