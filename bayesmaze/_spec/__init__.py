"""The analysis as data: options, a model's form, parameters, priors and the effects' formulas."""
