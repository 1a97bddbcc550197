"""A `Model` in PyMC: its `GraphParts`, one distribution for the recorded pairs, and the effects.

A user may change the parts on their way to the likelihood. What was changed is worked out here,
and left in the model as constant data, so that every trace carries it.
"""

import hashlib
import json
from collections.abc import Callable, Hashable, Mapping
from contextlib import suppress
from dataclasses import asdict
from functools import partial, wraps
from typing import Any
from uuid import uuid4
from weakref import WeakKeyDictionary

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph import ancestors
from pytensor.scalar import Add, Sub
from pytensor.tensor.elemwise import DimShuffle

from bayesmaze._bayes import population
from bayesmaze._bayes.callback import called, offer_to_jax
from bayesmaze._bayes.distribution import Backend, MediatorOutcome
from bayesmaze._bayes.extension import BUILT, CHANGES, Extension
from bayesmaze._bayes.fused import FusedModel
from bayesmaze._bayes.grouping import Grouping
from bayesmaze._bayes.idata import contrast_labels
from bayesmaze._bayes.parts import GraphParts
from bayesmaze._bayes.variables import RECORDED, Variables, row_labels
from bayesmaze._core.errors import InfiniteMeanError
from bayesmaze._core.ops import Array, Value
from bayesmaze._spec.estimand import Estimand, ask_each
from bayesmaze._spec.form import Form
from bayesmaze._spec.means import EFFECTS, combine, mean_steps
from bayesmaze._spec.priors import Priors, check_priors
from bayesmaze._spec.study import Study

_PARTS: WeakKeyDictionary[Study, dict[str, GraphParts]] = WeakKeyDictionary()
"""By the ID in their record, for as long as their `Model` lives."""


def build(
    study: Study, form: Form, priors: Priors | None, groups: Hashable | None, backend: Backend
) -> pm.Model:
    with FusedModel(model=None) as graph:
        observe(study, form, **parameters(study, form, priors, {}, groups), backend=backend)
        if (parts := open_parts()) and groups is None and backend == "compiled":
            graph.fuse(parts)
    return graph


def parameters(
    study: Study,
    form: Form,
    priors: Priors | None,
    replace: Mapping[str, Value],
    groups: Hashable | None,
) -> dict[str, Any]:
    """The priors, in the current PyMC model, and the keywords of `MediatorOutcome`."""
    study.need_posterior(form, grouped=groups is not None)
    parts = GraphParts(study, form, check_priors(priors) or Priors(), replace, groups)
    _PARTS.setdefault(study, {})[key := uuid4().hex] = parts
    _record(BUILT, {"id": key, "priors": asdict(parts.priors), "model": fingerprint(study, form)})
    return dict(parts.predictors)


def observe(study: Study, form: Form, **given: Any) -> pt.TensorVariable:
    table, graph, parts = study.table, pm.modelcontext(None), open_parts()
    study.need_posterior(form, grouped=bool(parts and parts.grouping))
    graph.add_coords({"row": row_labels(table), "pair": ["mediator", "outcome"]})
    recorded = watched(MediatorOutcome)(
        RECORDED,
        family=form.mediator.name,
        outcome_family=form.outcome.name,
        false_zeros=form.mechanism,
        amount=form.amount,
        per=1.0 if table.roles.per is None else table.per,
        event=table.event if form.outcome.censored else None,
        observed=np.column_stack([table.m, table.y]),
        dims=("row", "pair"),
        **given,
    )
    if parts and not _extension(parts).spoils_effects:
        _add_effects(parts, ask_each(study, {}))
        if given.get("backend") == "graph":
            offer_to_jax()
    return recorded


def watched[**P](distribution: Callable[P, Value]) -> Callable[P, Value]:
    """Records how the parts that it is given differ from those that `parameters` made."""

    @wraps(distribution)
    def recording(*name: P.args, **given: P.kwargs) -> Value:
        variable = distribution(*name, **given)
        if (parts := open_parts()) and not parts.observed:
            parts.observed = {part: given.get(part) for part in parts.predictors}
            _record(CHANGES, asdict(_extension(parts)))
        return variable

    return recording


def fingerprint(study: Study, form: Form) -> str:
    """The same for the same model on the same rows."""
    table, options = study.table, sorted(study.options.items())
    digest = hashlib.sha256(repr((options, form.mediator.name, form.components)).encode())
    digest.update(
        np.c_[table.rows, table.m, table.y, table.per, table.event].astype("<f4").tobytes()
    )
    return digest.hexdigest()[:16]


def open_parts() -> GraphParts | None:
    """Those of the current PyMC model."""
    graph = pm.Model.get_context(error_if_none=False)
    return next((parts for parts in known_parts().values() if parts.graph is graph), None)


def known_parts(study: Study | None = None) -> dict[str, GraphParts]:
    """Of this study, or of all."""
    studies = list(_PARTS.values()) if study is None else [_PARTS.get(study, {})]
    return {key: parts for own in studies for key, parts in own.items()}


def _record(name: str, record: dict[str, Any]) -> None:
    pm.modelcontext(None).add_coord(f"{name}_record", [json.dumps(record)])
    pm.Data(name, np.ones(1), dims=f"{name}_record")


def _extension(parts: GraphParts) -> Extension:
    changed, lost = [], []
    for name, ours in parts.predictors.items():
        if (theirs := parts.observed[name]) is not ours:
            changed.append(name)
            terms = _terms_beside(ours, theirs)
            if terms is None or _among(parts, terms):
                lost += _among(parts, [ours])
    return Extension(tuple(parts.replaced), tuple(changed), tuple(lost))


def _among(parts: GraphParts, outputs: list[Value]) -> list[str]:
    """The parameters that these depend on."""
    reached = set(ancestors(outputs))
    return sorted(name for name, variable in parts.named.items() if variable in reached)


def _terms_beside(ours: Value, theirs: Any) -> list[Value] | None:
    """What was added to ours, or None if it does not stand as one term of a sum."""
    if theirs is ours:
        return []
    if (node := getattr(theirs, "owner", None)) is None:
        return None
    operation: object = getattr(node.op, "scalar_op", node.op)
    if not isinstance(operation, Add | Sub | DimShuffle):
        return None
    for i in range(len(node.inputs) if isinstance(operation, Add) else 1):
        if (terms := _terms_beside(ours, node.inputs[i])) is not None:
            return [*terms, *node.inputs[:i], *node.inputs[i + 1 :]]
    return None


def _add_effects(parts: GraphParts, estimands: list[Estimand]) -> None:
    """As a `Posterior` has them. Effects that are infinite at the mode are left out."""
    variables, sd = parts.variables, [] if parts.sd is None else [parts.sd]
    effects = partial(_effects, variables, parts.grouping, estimands)
    if np.isnan(effects(*variables.values(parts.mode).values(), np.ones(3))).any():
        return
    parts.effects, dims = effects, "contrast" if len(estimands) > 1 else None
    if dims:
        parts.graph.add_coord("contrast", contrast_labels(estimands))
    shapes = [(len(estimands),) if dims else ()] * len(EFFECTS)
    outputs = called(effects, shapes, *map(parts.named.__getitem__, variables.places), *sd)
    for name, output in zip(EFFECTS, outputs, strict=True):
        if name not in parts.graph.named_vars:
            pm.Deterministic(name, output, dims=dims)


def _effects(
    variables: Variables, grouping: Grouping | None, estimands: list[Estimand], *values: Array
) -> Array:
    """From the parameters, and then any groups' SDs, to shape (effects, estimands)."""
    form = variables.layout.form
    sets = variables.assembled(dict(zip(variables.places, values, strict=False)))[None]
    steps = partial(mean_steps, form, sets)
    if grouping:
        steps = partial(population.steps, grouping, sets, values[-1][None, : len(grouping.parts)])
    with suppress(InfiniteMeanError):
        return combine(form.outcome, np.vstack(list(map(steps, estimands))), estimands[0]).T
    return np.full((len(EFFECTS), len(estimands)), np.nan)
