"""The likelihood as one PyMC distribution over the pair (recorded mediator, outcome)."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.pytensorf import rvs_in_graph

from bayesmaze._bayes import compiled, density
from bayesmaze._bayes.density import PairLaw, RowInputs
from bayesmaze._bayes.tensors import as_double
from bayesmaze._core.errors import InputError, check_choice, check_count
from bayesmaze._core.ops import Array, Value
from bayesmaze._core.options import checked
from bayesmaze._families.false_zeros import Mechanism
from bayesmaze._families.mediators import MEDIATORS
from bayesmaze._families.outcomes import OUTCOMES
from bayesmaze._spec.form import Predictors
from bayesmaze._spec.generate import draw
from bayesmaze._spec.options import DEFAULT_FALSE_ZEROS, MODEL_OPTIONS
from bayesmaze._spec.parts import Amount

type Backend = Literal["compiled", "graph"]

BACKENDS = {"compiled": compiled.log_likelihood, "graph": density.log_likelihood}

_BY_COMPONENT = [field in ("locations", "psi") for field in RowInputs._fields]
_SIGNATURE = ",".join("(k)" if own else "()" for own in _BY_COMPONENT) + "->(2)"
_NODES = 96
"""For a Gaussian outcome; other families ask for a multiple."""


def MediatorOutcome(
    name: str,
    *,
    family: str,
    locations: Value,
    base: Value,
    slope: Value,
    presence: Value = 0.0,
    psi: Value = (1.0,),
    zero: Value = None,
    sigma: Value = None,
    r: Value = None,
    delta: Value = None,
    eta: Value = None,
    false_zeros: Mechanism | None = DEFAULT_FALSE_ZEROS,
    outcome_family: str = "gaussian",
    amount: Amount = "raw",
    per: Value = 1.0,
    event: Value = None,
    backend: Backend | None = None,
    nodes: int | None = None,
    observed: Any = None,
    **kwargs: Any,
) -> pt.TensorVariable:
    """The recorded mediator and the outcome, with component and true-or-false zero summed out.

    Values have shape (rows, 2). Each parameter is in the data's units, and is shared by the rows
    or has one value for each.

    Parameters
    ----------
    locations, psi
        Each component's α·d and weight, with the components on the last axis.
    base, presence, slope
        The outcome's predictor is base + presence · (M > 0) + slope · M.
    zero
        The log odds of a structural zero, γ·d; None for a mediator that is never zero.
    sigma, r, delta, eta
        Give those that the families and the false-zero mechanism have.
    family, false_zeros, outcome_family, amount
        As for `bayesmaze.Model`.
    per, event
        The values of those columns. Predictive draws of a survival time are uncensored.
    backend
        "compiled" is the library's machine code. "graph" is plain PyTensor: much slower, but it
        has second derivatives and runs under JAX. By default it is used only with `nodes`, or if
        `per` is itself a random variable.
    nodes
        For the graph's false-zero integral over a log-normal mediator. The default is 96 for a
        Gaussian outcome and more for the others.
    observed, **kwargs
        As for any PyMC distribution: `dims`, `shape` and so on.
    """
    law = _law(family, outcome_family, false_zeros, zero is not None, amount, nodes)
    mechanism, scalars = law.mechanism, law.form(1).scalars.values()
    given = {"sigma": sigma, "r": r, "delta": delta, "eta": eta, "event": event}
    wanted = {scalar.name for scalar in scalars} | ({"event"} if law.outcome.censored else set())
    for key, value in given.items():
        if (value is None) == (key in wanted):
            need = "needs" if value is None else "has no"
            raise InputError(f"With these families and false_zeros, the model {need} {key}=.")
    locations, psi = _by_component(as_double(locations), as_double(psi))
    if observed is not None and not isinstance(observed, pt.TensorVariable):
        observed = _checked_pairs(law, observed)

    def log_of(*choices: Value) -> Value:
        return pt.log(as_double(next((c for c in choices if c is not None), 1.0)))

    inputs = RowInputs(
        base,
        presence,
        slope,
        log_scale=log_of(delta),
        log_shape=log_of(sigma, r),
        zero=0.0 if zero is None else zero,
        log_rate=2 * log_of(eta, mechanism and mechanism.fixed_eta),
        locations=locations + log_of(per)[..., None],
        psi=psi,
        per=as_double(per),
        event=1.0 if event is None else event,
    )
    methods = _Methods(law, _backend(backend, nodes is not None or rvs_in_graph([inputs.per])))
    return pm.CustomDist(
        name,
        *map(as_double, inputs),
        logp=methods.logp,
        random=methods.random,
        signature=_SIGNATURE,
        class_name="MediatorOutcome",
        observed=observed,
        **kwargs,
    )


@dataclass(frozen=True)
class _Methods:
    law: PairLaw
    backend: str

    def logp(self, value: Value, *parameters: Value) -> Value:
        shapes = [p[..., 0] if own else p for p, own in zip(parameters, _BY_COMPONENT, strict=True)]
        m, y, *_ = pt.broadcast_arrays(value[..., 0], value[..., 1], *shapes)

        def by_row(parameter: Value, by_component: bool) -> Value:
            batch = parameter.ndim - by_component
            if all(parameter.type.broadcastable[:batch]):  # shared, so it is worked on only once
                return parameter.dimshuffle("x", *range(batch, parameter.ndim))
            if parameter.type.shape[:batch] != m.type.shape or None in m.type.shape:
                parameter += pt.shape_padright(pt.zeros_like(m), by_component)
            return pt.join_dims(parameter, 0, m.ndim)

        inputs = RowInputs(*map(by_row, parameters, _BY_COMPONENT))
        loglik = BACKENDS[self.backend](self.law, m.ravel(), y.ravel(), inputs).reshape(m.shape)
        psi = inputs.psi
        valid = psi >= 0, pt.isclose(psi.sum(1), 1.0)
        return check_parameters(loglik, *valid, msg="psi are shares that sum to 1")

    def random(self, *parameters: Array, rng: np.random.Generator, size: Any) -> Array:
        columns = [
            np.asarray(p) if own else np.asarray(p)[..., None]
            for p, own in zip(parameters, _BY_COMPONENT, strict=True)
        ]
        shape = np.broadcast_shapes(*(p.shape[:-1] for p in columns), () if size is None else size)
        flat = [np.broadcast_to(p, (*shape, p.shape[-1])).reshape(-1, p.shape[-1]) for p in columns]
        *predictors, per, _ = (
            p if own else p[:, 0] for p, own in zip(flat, _BY_COMPONENT, strict=True)
        )
        at = Predictors(*predictors)
        with np.errstate(over="ignore"):
            _, recorded, outcome = draw(self.law.form(at.psi.shape[-1]), at, rng, per)
        return np.stack([recorded, outcome], -1).reshape(*shape, 2)


def _law(
    family: str,
    outcome_family: str,
    false_zeros: Mechanism | None,
    has_zeros: bool,
    amount: Amount,
    nodes: int | None,
) -> PairLaw:
    check_choice("family", family, MEDIATORS)
    given = {"false_zeros": false_zeros, "outcome_family": outcome_family, "amount": amount}
    checked(given, MODEL_OPTIONS)
    mediator, outcome = MEDIATORS[family], OUTCOMES[outcome_family]
    if not has_zeros and false_zeros not in (None, DEFAULT_FALSE_ZEROS):
        raise InputError("false_zeros needs zero=, the log odds of a structural zero.")
    mechanism = false_zeros if has_zeros else None
    if nodes is not None:
        check_count("nodes", nodes, 8, 2048)
        if mediator.discrete or mechanism is None:
            raise InputError("nodes applies only to a log-normal mediator with false zeros.")
    nodes = nodes or round(_NODES * outcome.node_factor * (1.5 if amount == "log1p" else 1.0))
    return PairLaw(mediator, outcome, mechanism, has_zeros, amount, nodes)


def _backend(given: Backend | None, needs_graph: object) -> str:
    if given is None:
        return "graph" if needs_graph else "compiled"
    check_choice("backend", given, BACKENDS)
    if needs_graph and given != "graph":
        raise InputError("nodes=, and a per= that is a random variable, need backend='graph'.")
    return given


def _by_component(locations: Value, psi: Value) -> tuple[Value, Value]:
    """Rows must not pass for components, nor one weight be broadcast over several."""
    lengths = {*locations.type.shape[-1:], *psi.type.shape[-1:]} - {None}
    if min(locations.ndim, psi.ndim) == 0 or len(lengths) > 1:
        raise InputError(
            "locations and psi must have the components on their last axis; got shapes "
            f"{locations.type.shape} and {psi.type.shape}. For one, pass location[:, None]."
        )
    k = lengths.pop() if lengths else psi.shape[-1]
    locations, psi = (pt.specify_shape(p, (*[None] * (p.ndim - 1), k)) for p in (locations, psi))
    return locations, psi


def _checked_pairs(law: PairLaw, observed: Any) -> Array:
    pairs = np.asarray(observed, dtype=float)
    if pairs.shape[-1:] != (2,) or not np.isfinite(pairs).all():
        raise InputError("observed must be rows of (mediator, outcome), with no missing values.")
    m, y = pairs[..., 0], pairs[..., 1]
    faults = {
        "negative mediator": m < 0,
        "zero mediator, but zero= is not given": (m == 0) & (not law.has_zeros),
        "fractional mediator under a count family": (m % 1 > 0) & law.mediator.discrete,
        "mediator below the detection limit": law.mechanism and (m > 0) & law.mechanism.forbids(m),
        f"outcome that is not {law.outcome.support}": ~law.outcome.allows(y),
    }
    for fault, rows in faults.items():
        if rows is not None and rows.any():
            raise InputError(f"observed has {rows.sum():,} row(s) with a(n) {fault}.")
    return pairs
