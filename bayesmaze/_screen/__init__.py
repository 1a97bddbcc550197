"""Many mediators, one at a time, with a false discovery rate over them all."""
