"""Point estimation: finding the highest mode, and the curvature there."""
