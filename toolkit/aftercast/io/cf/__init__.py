"""The CF conventions, for NetCDF files, Zarr stores and xarray objects alike."""
