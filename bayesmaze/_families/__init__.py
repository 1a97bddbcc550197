"""The model's three slots: a mediator family, an outcome family and a false-zero mechanism."""
