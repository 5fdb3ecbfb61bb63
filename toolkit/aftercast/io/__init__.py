"""Reading and writing files: NetCDF, GRIB and tables."""
