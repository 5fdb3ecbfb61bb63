"""Zarr stores, through xarray."""
