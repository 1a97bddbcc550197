"""A `Model` in PyMC: priors, linear predictors, and one distribution for the recorded pairs.

The free variables are the parameters in the data's units, under the names they have in a
`Posterior`, so PyMC's functions accept its `idata`. `Priors` are stated on standardised data;
here each is carried over to the data's units.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from bayesmaze._bayes.distribution import MediatorOutcome
from bayesmaze._bayes.scope import check_has_posterior
from bayesmaze._bayes.variables import RECORDED, Variables, row_labels
from bayesmaze._core.ops import Value
from bayesmaze._spec.form import AMOUNT, BASE, FIRST_COMPONENT, PRESENCE, RATE, ZERO, Form
from bayesmaze._spec.priors import Priors, check_priors
from bayesmaze._spec.scaling import Layout
from bayesmaze._spec.study import Study


def build(study: Study, form: Form, priors: Priors | None = None) -> pm.Model:
    with pm.Model(model=None) as graph:
        observe(study, form, **parameters(study, form, priors))
    return graph


def parameters(study: Study, form: Form, priors: Priors | None = None) -> dict[str, Any]:
    """The priors, in the current PyMC model, and the keywords of `MediatorOutcome`."""
    check_has_posterior(study, form)
    check_priors(priors)
    variables = Variables(Layout(form, study.units), study.table)
    pm.modelcontext(None).add_coords(variables.coords)
    prior = _Builder(variables, priors or Priors())

    result = {
        "base": prior.regression(BASE, "beta0", "beta3", "beta_z"),
        "slope": prior.regression(AMOUNT, "beta1", "beta5", "beta_amount"),
        "locations": prior.regression(FIRST_COMPONENT, "alpha0", "alpha"),
    }
    if form.has_zeros:
        result["presence"] = prior.regression(PRESENCE, "beta2", "beta4", "beta_presence")
        result["zero"] = prior.regression(ZERO, "gamma0", "gamma")
    if form.components > 1:
        concentration = np.full(form.components, float(prior.priors.psi))
        result["psi"] = pm.Dirichlet("psi", concentration, dims="k")
    if form.weights_vary:
        result["psi"] = prior.varying_weights(result["psi"])
    return result | {s.name: prior.positive(a, s.name) for a, s in form.scalars.items()}


def observe(study: Study, form: Form, **parameters: Any) -> pt.TensorVariable:
    check_has_posterior(study, form)
    table = study.table
    pm.modelcontext(None).add_coords({"row": row_labels(table), "pair": ["mediator", "outcome"]})
    return MediatorOutcome(
        RECORDED,
        family=form.mediator.name,
        outcome_family=form.outcome.name,
        false_zeros=form.mechanism,
        amount=form.amount,
        per=1.0 if table.roles.per is None else table.per,
        event=table.event if form.outcome.censored else None,
        observed=np.column_stack([table.m, table.y]),
        dims=("row", "pair"),
        **parameters,
    )


class _Builder:
    def __init__(self, variables: Variables, priors: Priors) -> None:
        self.priors, self._layout = priors, variables.layout
        self._places, self._rows = variables.places, variables.table.rows

    def regression(self, predictor: int, intercept: str, *slopes: str) -> Value:
        """A linear predictor for each row. The intercept's prior is on its value at the mean."""
        units, unit = self._layout.units, self._layout.factors[predictor]
        varying, at_mean = 0.0, 0.0
        for name in filter(self._places.get, slopes):
            columns = self._places[name].columns
            slope = self._normal(name, 0.0, unit / units.column_spreads[columns])
            slope, columns = pt.atleast_1d(slope).T, np.atleast_1d(columns)
            varying += self._rows[:, columns] @ slope
            at_mean += units.column_centres[columns] @ slope
        return self._normal(intercept, self._layout.offsets[predictor] - at_mean, unit) + varying

    def varying_weights(self, at_mean: Value) -> Value:
        """Each row's weights. The slopes sum to 0 over the components, so none is special."""
        units, (_, columns, dims, _) = self._layout.units, self._places["kappa"]
        sd = self.priors.kappa / np.sqrt(2)
        scaled = pm.ZeroSumNormal("kappa_scaled", sd, dims=dims[::-1])
        slopes = pm.Deterministic("kappa", scaled.T / units.column_spreads[columns], dims=dims)
        centred = (self._rows - units.column_centres)[:, columns]
        return pt.special.softmax(pt.log(at_mean) + centred @ slopes.T, axis=-1)

    def positive(self, predictor: int, name: str) -> Value:
        mean, sd = getattr(self.priors, name)
        power = 0.5 if predictor == RATE else 1.0  # that prior is on log η²
        mu, sigma = power * np.array([self._layout.offsets[predictor] + mean, sd])
        return pm.LogNormal(name, mu, sigma)

    def _normal(self, name: str, origin: Value, unit: Value) -> Value:
        mean, sd = np.array(getattr(self.priors, self._places[name].prior or name))
        return pm.Normal(
            name,
            mu=origin + mean * unit,
            sigma=sd * unit,
            dims=self._places[name].dims or None,
            default_transform=_Standardised(float(sd)),
        )


class _Standardised(Transform):
    """Lets a sampler move a normal variable on the standardised scale, whatever its units."""

    name = "standardised"
    ndim_supp = 0

    def __init__(self, sd: float) -> None:
        self._sd = np.float64(sd)

    def forward(self, value: Value, *inputs: Value) -> Value:
        *_, mu, sigma = inputs
        return (value - mu) / sigma * self._sd

    def backward(self, value: Value, *inputs: Value) -> Value:
        *_, mu, sigma = inputs
        return mu + value / self._sd * sigma

    def log_jac_det(self, value: Value, *inputs: Value) -> Value:
        return pt.log(inputs[-1] / self._sd) + pt.zeros_like(value)
