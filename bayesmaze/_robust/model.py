"""The model that the robust estimator's regressions describe."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import roots_hermitenorm

from bayesmaze._core.ops import NUMPY, Array
from bayesmaze._data.splines import bends
from bayesmaze._families.outcome_model import OutcomeModel
from bayesmaze._spec.params import amount_label
from bayesmaze._spec.parts import Amount, Predictor, Response
from bayesmaze._spec.study import Study

_NORMAL_NODES = 32


@dataclass(frozen=True, eq=False)
class TwoPartLaw:
    """The mediator is present or not, and if it is, its amount varies about a mean."""

    present: Array
    means: list[Array]
    """Of each curve, where the mediator is present."""
    nodes: Callable[[], tuple[Array, Array]]
    """Amounts, and their masses."""

    @property
    def levels(self) -> list[Array]:
        return [self.present * mean for mean in self.means]

    def total(self, response: Response, present: float) -> Array:
        amounts, masses = self.nodes()
        return self.present * (response.mean(present, amounts) * masses).sum(-1)


@dataclass(frozen=True, eq=False)
class RobustModel:
    """A parameter set is the regressions' coefficients end to end, on standardised data."""

    study: Study
    by_depth: bool = False
    """Whether the mediator's presence and amount are regressed on log `per` too."""
    ratios: Array = field(default_factory=lambda: np.empty(0))
    """Nodes for the law of an amount over its mean, which an outcome that is not linear needs."""
    damping: Array | None = None
    """For a usual level under such an outcome: from the mediator's slopes to `Response.varying`."""

    @property
    def outcome(self) -> OutcomeModel:
        return self.study.outcome

    @property
    def amount(self) -> Amount:
        return self.study.options["amount"]

    @property
    def is_closed_form(self) -> bool:
        return self.outcome.linear or self.study.table.kind == "binary"

    @property
    def is_normal(self) -> bool:
        return self.study.table.kind == "normal"

    def curves(self, amounts: Array) -> list[Array]:
        """The amount and then its bends, as the outcome sees them. A binary mediator has none."""
        if self.study.table.kind == "binary":
            return []
        return list(map(np.subtract, self._raw_curves(amounts), self._centres))

    @cached_property
    def curve_sizes(self) -> list[float]:
        table, curves = self.study.table, self.curves(self.study.amounts)
        weight = table.weight * table.present
        return [np.average(curve**2, weights=weight) ** 0.5 for curve in curves]

    @cached_property
    def ceilings(self) -> dict[int, float]:
        """Where each bend of an amount levels off. Its mean is a logit's share of that, since a
        log link would go on rising where the bend cannot."""
        tops = self.curves(np.array(max(self.study.mediator_knots, default=0.0)))
        return {} if self.is_normal else {k: float(top) for k, top in enumerate(tops) if k}

    @cached_property
    def response(self) -> Array:
        """The outcome as its regression sees it."""
        centre, spread = self._outcome_units
        return (self.outcome.response(NUMPY, self.study.table.y) - centre) / spread

    @cached_property
    def columns(self) -> dict[str, list[int]]:
        """The design columns of each kind of predictor. Log depth stands last in a row."""
        table, has_zeros = self.study.table, self.study.has_zeros
        x, v = table.positions([table.roles.exposure]), table.positions(table.roles.modifiers)
        depth = [-1] if self.by_depth else []

        def slope(name: str) -> list[int]:
            return [0, *x, *v] if name in self.study.options["interactions"] else [0, *v]

        return {
            "base": [0, *x, *table.adjusters("outcome")],
            "presence": slope("presence") if has_zeros else [],
            "amount": slope("amount"),
            "odds": [0, *x, *table.adjusters("zero"), *depth] if has_zeros else [],
            "mean": [0, *x, *table.adjusters("mediator"), *depth],
            # The exposure may change the amounts' spread, which under a curved link is an effect.
            "masses": [0, *x],
        }

    @cached_property
    def spans(self) -> dict[tuple[str, int, int], slice]:
        """Where coefficients stand in a parameter set, by their kind, the outcome's predictor and
        the curve. The amount's own mean comes last, and then its shape."""
        curves, keys = range(len(self.curve_sizes)), []
        for j in range(len(self.outcome.part_names)):
            keys += [("base", j, 0), ("presence", j, 0), *(("amount", j, k) for k in curves)]
        keys += [("extras", 0, 0), ("odds", 0, 0), *(("mean", 0, k) for k in reversed(curves))]
        keys.append(("shape", 0, 0))
        sizes = {kind: len(columns) for kind, columns in self.columns.items()}
        sizes["extras"] = self.outcome.extra_parameters(self.response)
        sizes["shape"] = sizes["masses"] * len(self.ratios)
        if self.is_normal and not self.outcome.linear:
            sizes["shape"] = 1
        ends = np.cumsum([0, *(sizes[key[0]] for key in keys)]).tolist()
        return dict(zip(keys, map(slice, ends, ends[1:]), strict=True))

    def span(self, kind: str, predictor: int = 0, curve: int = 0) -> slice:
        return self.spans[kind, predictor, curve]

    def standardise(self, rows: Array, per: Array) -> Array:
        standardised = self.study.units.standardise(rows)
        if not self.by_depth:
            return standardised
        return np.column_stack([standardised, np.log(per) - self._typical_log_depth])

    def outcome_terms(self, design: Array, present: Array, curves: Sequence[Array]) -> Array:
        """The outcome's columns that hold the mediator."""
        terms = [design[:, self.columns["presence"]] * present[:, None]]
        for curve, size in zip(curves, self.curve_sizes, strict=True):
            terms.append(design[:, self.columns["amount"]] * (curve / size)[:, None])
        return np.hstack(terms)

    def parts(self, sets: Array, rows: Array, per: Array) -> tuple[Response, TwoPartLaw]:
        design, (centre, unit) = self.standardise(rows, per), self._outcome_units

        def own(*key: Any) -> Array:
            # Most of a complex step's sets leave these coefficients real, and real is far cheaper.
            values = sets[:, self.span(*key)]
            return values if values.imag.any() else values.real

        def at(kind: str, j: int = 0, k: int = 0) -> Array:
            return own(kind, j, k) @ design[:, self.columns[kind]].T

        sizes = list(enumerate(self.curve_sizes))
        predictors, varying = [], []
        for j in range(len(self.outcome.part_names)):
            slopes = [at("amount", j, k) * unit / size for k, size in sizes]
            base = at("base", j) * unit + centre
            predictors.append(Predictor(base, at("presence", j) * unit, slopes))
            if self.damping is not None:
                damped = np.hstack([own("presence", j), own("amount", j)]) @ self.damping.T
                first, second = np.split(damped, [len(self.columns["presence"])], axis=1)
                slope = second @ design[:, self.columns["amount"]].T / self.curve_sizes[0]
                varying.append(
                    Predictor(base, first @ design[:, self.columns["presence"]].T, [slope])
                )
        has_zeros, link = self.study.has_zeros, np.positive if self.is_normal else np.exp
        present = NUMPY.expit(at("odds")) if has_zeros else np.ones((len(sets), len(rows)))
        means = [
            NUMPY.expit(at("mean", 0, k)) * self.ceilings[k]
            if k in self.ceilings
            else link(at("mean", 0, k)) * size
            for k, size in sizes
        ]
        law = TwoPartLaw(present, means, cache(lambda: self._nodes(means[0], own("shape"), design)))
        extras = own("extras")
        return Response(self.outcome, predictors, has_zeros, self.curves, extras, varying), law

    def labelled(self, sets: Array) -> tuple[pd.MultiIndex, Array]:
        """The regressions' coefficients in the data's units, by part and term."""
        table, units, (centre, unit) = self.study.table, self.study.units, self._outcome_units
        baseline = [] if table.roles.baseline is None else [table.roles.baseline]
        idle = () if self.outcome.has_intercept else (0, *table.positions(baseline))
        index, values = [], []
        for (kind, j, k), span in self.spans.items():
            if kind not in self.columns or not (columns := self.columns[kind]):
                continue
            own = np.zeros((len(sets), len(table.labels) + 1), sets.dtype)
            own[:, columns] = sets[:, span]
            own[:, :-1] = own[:, :-1] @ units.to_standard.T
            own[:, 0] -= own[:, :-1] @ units.column_centres + own[:, -1] * self._typical_log_depth
            part = self.outcome.part_names[j]
            if kind == "odds":
                part = f"log odds of {self._presence_label}"
            elif kind == "mean" and self.is_normal:
                part, own = f"mean of {self._curve_label(k)}", own * self.curve_sizes[k]
            elif kind == "mean" and k in self.ceilings:
                part = f"logit of the mean of {self._curve_label(k)} over its ceiling"
            elif kind == "mean":
                part = f"log mean of {self._curve_label(k)}, where positive"
                own[:, 0] += np.log(self.curve_sizes[k])
            else:
                own *= unit / self.curve_sizes[k] if kind == "amount" else unit
                own[:, 0] += centre if kind == "base" else 0.0
            for c, label in zip(columns, self._labels(kind, k), strict=True):
                if kind != "base" or c not in idle:
                    index.append((part, label))
                    values.append(own[:, c])
        return pd.MultiIndex.from_tuples(index, names=["part", "term"]), np.column_stack(values)

    @property
    def outcome_labels(self) -> list[str]:
        """Of the columns of the outcome's design."""
        keys = [
            ("base", 0),
            ("presence", 0),
            *(("amount", k) for k in range(len(self.curve_sizes))),
        ]
        return [label for key in keys for label in self._labels(*key)]

    def _labels(self, kind: str, curve: int) -> list[str]:
        table = self.study.table
        names = [*table.labels, f"log {table.roles.per}"]
        factor = {"presence": self._presence_label, "amount": self._curve_label(curve)}.get(kind)
        return [
            f"{names[c]} × ({factor})" if factor and c else factor or names[c]
            for c in self.columns[kind]
        ]

    @property
    def _presence_label(self) -> str:
        table, name = self.study.table, self.study.table.roles.mediator
        return f"{name} = {table.event_level(name)}" if table.kind == "binary" else f"{name} > 0"

    def _curve_label(self, k: int) -> str:
        amount = amount_label(self.study.table, self.amount)
        amount += " less its mean" if self.is_normal else ""
        return f"{amount}[bend {k}]" if k else amount

    def _nodes(self, mean: Array, shape: Array, design: Array) -> tuple[Array, Array]:
        if not self.is_normal:
            columns = self.columns["masses"]
            masses = design[:, columns] @ shape.reshape(len(shape), len(columns), -1)
            return mean[..., None] * self.ratios, masses
        rows, (nodes, masses) = len(self.study.table), roots_hermitenorm(_NORMAL_NODES)
        sd = (
            np.exp(shape) * self.curve_sizes[0] * np.sqrt(rows / (rows - len(self.columns["mean"])))
        )
        return (self._centres[0] + mean)[..., None] + sd[..., None] * nodes, masses / masses.sum()

    def _raw_curves(self, amounts: Array) -> list[Array]:
        return [amounts, *bends(self.study.mediator_knots, amounts)]

    @cached_property
    def _centres(self) -> list[float]:
        """A normal mediator may lie far from 0, which means nothing for it."""
        weight, curves = self.study.table.weight, self._raw_curves(self.study.amounts)
        return [np.average(curve, weights=weight) if self.is_normal else 0.0 for curve in curves]

    @property
    def _outcome_units(self) -> tuple[float, float]:
        units = self.study.units
        return (units.outcome_centre, units.outcome_spread) if self.outcome.linear else (0.0, 1.0)

    @cached_property
    def _typical_log_depth(self) -> float:
        return float(np.log(self.study.table.per).mean())
