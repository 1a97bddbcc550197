"""A fit or a posterior as one netCDF file, which holds only numbers and text."""

from bayesmaze._store.netcdf import load, save

__all__ = ["load", "save"]
