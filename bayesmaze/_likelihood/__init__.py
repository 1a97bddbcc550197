"""The fast statement of the likelihood. The PyTensor graph in `_bayes` is its specification."""
