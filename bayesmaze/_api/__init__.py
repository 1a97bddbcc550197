"""`Model`, `Fit`, `Posterior`, and the functions that make or combine them."""
