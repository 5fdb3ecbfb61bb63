"""GRIB 1 and 2, message by message through ecCodes.

cfgrib would keep the control apart from the perturbed members and drop accumulation periods.
"""
