"""The effects from three regressions, which assume no shape for the outcome or the mediator."""
