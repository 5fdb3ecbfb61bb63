"""Rapid adjustment of forecast trajectories."""
