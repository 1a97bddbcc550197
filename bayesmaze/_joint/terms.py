"""Each mediator's amount and presence, as the outcome sees them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesmaze._core.ops import Array
from bayesmaze._joint import composition
from bayesmaze._joint.composition import Composition
from bayesmaze._joint.controls import shared_factors
from bayesmaze._joint.regressions import Projection
from bayesmaze._spec.joint import JointStudy

FEW_ZEROS = 5
"""A mediator with fewer has no path through presence, unless that is its only one."""
_BARELY_SEEN = 0.1
_MISSED = 1.5
"""Samples where a taxon is missed, for each where it has a single read. That is about right for
log-normal abundances."""


def by_path(values: Array) -> Array:
    """The last axis of terms, split into a first axis of the two paths."""
    return np.stack(np.split(values, 2, axis=-1))


@dataclass(frozen=True, eq=False)
class Terms:
    rows: Projection
    amount: Array
    """(rows, mediators)."""
    composition: Composition | None = None

    @staticmethod
    def of(spec: JointStudy, sizes: Composition | None = None) -> "Terms":
        """A composition's size factors are estimated, unless they are given."""
        table, values = spec.table, spec.values[:, spec.kept]
        design = spec.study.standardised
        exposure = slice(1, 1 + len(table.exposure.labels))
        rows = Projection(design, exposure, table.weight, table.design)
        if not spec.compositional:
            return Terms(rows, np.log1p(values) if spec.amount == "log1p" else values)
        sizes = sizes or Composition.of(rows, values, spec.is_reference[spec.kept])
        return Terms(rows, composition.amounts(rows, values, sizes.log_size), sizes)

    def in_logs(self, spec: JointStudy) -> "Terms":
        """With the amounts on a composition's scale, which has no unit."""
        values = spec.values[:, spec.kept]
        return Terms(self.rows, composition.amounts(self.rows, values, np.zeros(len(values))))

    @cached_property
    def present(self) -> Array:
        return (self.amount > 0).astype(float)

    @cached_property
    def paths(self) -> Array:
        """Which terms are in the model. One positive value throughout is presence alone."""
        zeros = len(self.rows) - self.present.sum(0)
        varies = ((self.amount > 0) & (self.amount < self.amount.max(0))).any(0)
        return np.concatenate([varies, (zeros >= FEW_ZEROS) | ~varies])

    @cached_property
    def typical(self) -> Array:
        """The mean of each mediator's positive amounts."""
        return self.rows.mean(self.amount) / self.rows.mean(self.present)

    def recorded(self) -> Array:
        return np.hstack([self.amount, self.present])

    @cached_property
    def values(self) -> Array:
        """(rows, terms). In a composition, presence is as it would be at the typical depth."""
        if self.composition is None:
            return self.recorded()
        depth = np.outer(self.composition.log_depth, self.composition.detection)
        return np.hstack([self.amount, self.present - depth])

    @cached_property
    def factors(self) -> Array:
        """What the mediators share, beyond the design: (rows, factors)."""
        root = np.sqrt(self.rows.weight)[:, None]
        columns = self.rows.residuals(self.recorded()) * self.paths
        return shared_factors(*np.hsplit(columns * root, 2)) / root

    def anchor_errors(self) -> Array:
        """Each row's part in the error of a composition's mode, as it shows in each term."""
        if self.composition is None:
            return np.zeros_like(self.values)
        shown = composition.responsiveness(self.rows, self.amount), self.composition.detection
        return np.outer(self.composition.anchor_error, np.concatenate(shown))

    def barely_seen(self) -> Array:
        """Which taxa are often at a single read, and so are often missed."""
        single = self.composition.detection if self.composition else 0.0
        return single / self.rows.mean(self.present) > _BARELY_SEEN

    def hidden(self) -> Array:
        """For each term, how much larger its effect might be with no false zeros, as a share.

        Missing a taxon shrinks the change in its mean. It also hides carriers among the zeros,
        which shrinks the slope of its presence.
        """
        if self.composition is None:
            return np.zeros(len(self.paths))
        missed, seen = _MISSED * self.composition.detection, self.rows.mean(self.present)
        return np.minimum(np.r_[missed / seen, missed / np.maximum(seen * (1 - seen), 1e-12)], 1)

    def net_presence(self) -> Array:
        """A composition's presences, less what a change in abundance alone does to being seen."""
        assert self.composition
        logs = self.amount / composition.responsiveness(self.rows, self.amount)
        return np.hsplit(self.values, 2)[1] - self.composition.detection * logs

    def load_effects(self, positions: Array) -> Array:
        """How these amounts would change if the differences in load, beyond the design, were all
        errors in the size factors."""
        assert self.composition
        load, amount = self.rows.residuals(self.composition.log_load), self.amount[:, positions]
        return np.log1p(np.expm1(amount) * np.exp(-load)[:, None]) - amount
