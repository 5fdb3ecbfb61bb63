"""Reading and writing files: NetCDF, Zarr, GRIB and tables."""
