"""A whole analysis, fitted or sampled and then checked, as one plain record."""
