"""The posterior: sampling it, checking the run, and stating the model for PyMC."""
