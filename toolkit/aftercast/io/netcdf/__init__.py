"""NetCDF files, through netCDF4. `aftercast.io.cf` gives their contents a meaning."""
