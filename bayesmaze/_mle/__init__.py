"""The mixture model at the maximum of its likelihood, or at its posterior mode."""
