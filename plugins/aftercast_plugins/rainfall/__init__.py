"""Rainfall on a grid: calibration areas, bc-ECC and accumulation."""
