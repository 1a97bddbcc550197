"""One model on one table."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, Unpack

from bayesmaze._analysis.base import Analysis
from bayesmaze._analysis.fitted import PointAnalysis
from bayesmaze._analysis.fitting import analyse
from bayesmaze._core.errors import InputError, NoLikelihoodError, warn
from bayesmaze._core.ops import Array
from bayesmaze._core.options import takes
from bayesmaze._display.page import Block, Displayed
from bayesmaze._display.summary import of_model
from bayesmaze._likelihood.blocks import Blocks
from bayesmaze._likelihood.likelihood import Likelihood
from bayesmaze._spec.form import Form
from bayesmaze._spec.options import ModelOptions, SamplerOptions
from bayesmaze._spec.params import theta_from_params
from bayesmaze._spec.priors import Priors
from bayesmaze._spec.study import Study

if TYPE_CHECKING:
    import pandas as pd
    import pymc as pm

    from bayesmaze._api.fit import Fit
    from bayesmaze._api.posterior import Posterior


@takes(ModelOptions)
@dataclass(frozen=True, init=False, repr=False, eq=False)
class Model(Displayed):
    """A mediation model with a given family and number of components. Immutable.

    Parameters
    ----------
    data
        A pandas or polars DataFrame, or a dict of arrays. It is never changed.
    exposure, mediator, outcome
        Column names. The exposure may be numeric, boolean, text or categorical.
    family
        Of the mediator's components: "lognormal", "poisson" or "negbin".
    components
        How many components its positive values have.
    """

    _study: Study
    _form: Form | None
    """None behind a fit that has no likelihood."""

    def __init__(
        self,
        data: Any,
        *,
        exposure: Hashable,
        mediator: Hashable,
        outcome: Hashable,
        family: str,
        components: int = 1,
        **options: Unpack[ModelOptions],
    ) -> None:
        study = Study.of(data, exposure=exposure, mediator=mediator, outcome=outcome, **options)
        study.table.need_observed("A Model")
        vars(self).update(_study=study, _form=study.form(family, components))

    @property
    def family(self) -> str | None:
        kind = self._study.table.kind
        return self._form.mediator.name if self._form else None if kind == "amount" else kind

    @property
    def components(self) -> int | None:
        return self._form.components if self._form else None

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return len(self._study.table)

    @property
    def data(self) -> "pd.DataFrame":
        """A copy of the columns and rows used. What was imputed is missing here."""
        table = self._study.table
        frame = table.frame.copy()
        for name, rows in table.gaps.items():
            frame.iloc[rows, list(frame).index(name)] = None
        return frame

    def loglik(self, params: Mapping[str, Any]) -> Array:
        """Each used row's log-likelihood, unweighted, at parameters in the data's units."""
        likelihood = Likelihood(study_and_form(self)[1], Blocks.of(self._study))
        return likelihood.pointwise(theta_from_params(likelihood.layout, params))

    def fit(self, priors: Priors | None = None, seed: int = 0) -> "Fit":
        """The maximum-likelihood estimate or, with `priors`, the posterior mode."""
        from bayesmaze._api.fit import as_fit

        self._study.table.need_observed("A Model")
        one = {"family": self.family, "components": self.components} if self._form else {}
        fitted, _ = analyse(self._study, **one, priors=priors, seed=seed)
        warn(fitted.alerts)
        return as_fit(fitted)

    @takes(SamplerOptions)
    def sample(
        self, priors: Priors | None = None, **options: Unpack[SamplerOptions]
    ) -> "Posterior":
        """Draw from the posterior, under the default priors unless given others."""
        return posterior_of(self, priors, None, options)

    def to_pymc(
        self,
        priors: Priors | None = None,
        *,
        groups: Hashable | None = None,
        backend: Literal["compiled", "graph"] = "compiled",
    ) -> "pm.Model":
        """The same model in PyMC, which `pm.sample()` takes with no other argument.

        Parameters
        ----------
        priors, groups
            As for `sample`.
        backend
            "graph" states the likelihood in plain PyTensor. That is far slower, but has second
            derivatives and runs under JAX.
        """
        from bayesmaze._bayes.graph import build

        return build(*study_and_form(self), priors, groups, backend)

    def _blocks(self) -> list[Block]:
        return of_model(self._study, self._form)


def posterior_of(
    model: Model, priors: Priors | None, fit: PointAnalysis | None, options: Mapping[str, Any]
) -> "Posterior":
    from bayesmaze._analysis.sampling import sample  # ArviZ is slow to import
    from bayesmaze._api.posterior import as_posterior

    model._study.table.need_observed("A posterior")
    sampled = sample(model._study, model._form, priors, fit, **options)
    posterior = as_posterior(sampled)
    warn(sampled.alerts)
    return posterior


def as_model(analysis: Analysis) -> Model:
    model = object.__new__(Model)
    vars(model).update(_study=analysis.study, _form=analysis.form if analysis.likelihood else None)
    return model


def study_and_form(model: Any) -> tuple[Study, Form]:
    """The plain records behind a model."""
    if not isinstance(model, Model):
        raise InputError(f"Expected a Model, such as fit.model; got {type(model).__name__}.")
    model._study.table.need_observed("A Model")
    if model._form is None:
        model._study.need_likelihood()
        raise NoLikelihoodError(
            "This needs the likelihood, and the model is the robust estimator's."
        )
    return model._study, model._form
