"""A result as one netCDF file, which holds only numbers and text."""
