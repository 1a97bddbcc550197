"""From any estimator's parts to a table of effects."""
