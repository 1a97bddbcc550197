"""A table's rows, standardised and packed for the compiled code."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesmaze._compiler.program import WIDTH
from bayesmaze._core.ops import NUMPY, Array, take_rows
from bayesmaze._data.table import Table
from bayesmaze._families.outcomes import OutcomeFamily
from bayesmaze._likelihood.rows import Fields
from bayesmaze._spec.scaling import Units
from bayesmaze._spec.study import Study, once_a_study

FIRST_COLUMN = len(Fields._fields)


@dataclass(frozen=True, eq=False)
class Blocks:
    """Every candidate model on a table shares these."""

    units: Units
    fields: Fields
    """Arrays over the rows, sorted so that results do not depend on the order they came in."""
    columns: Array
    """Standardised design rows, sorted likewise."""
    log_jacobian: Array
    """Takes each sorted row's log-likelihood from the standardised outcome's to the outcome's."""
    origin: Array
    """Each sorted row's position in the table."""
    packed: Array
    """Shape (blocks, fields + columns, WIDTH). Padding repeats a row with a weight of 0."""
    slots: Array
    """Each sorted row's position among the packed ones."""
    positive_blocks: int

    def __len__(self) -> int:
        return len(self.origin)

    @staticmethod
    @once_a_study
    def of(study: Study) -> "Blocks":
        return Blocks.of_rows(study.table, study.need_likelihood(), study.units, study.order)

    @staticmethod
    def of_rows(table: Table, outcome: OutcomeFamily, units: Units, origin: Array) -> "Blocks":
        m, y, event, per = (v[origin] for v in (table.m, table.y, table.event, table.per))
        response = outcome.response(NUMPY, y)
        if outcome.link == "identity":
            response = (response - units.outcome_centre) / units.outcome_spread
        log_m = np.log(np.where(m > 0, m, 1.0))
        fields = Fields(m, log_m, response, event, table.weight[origin], np.log(per), 1 / per)
        log_jacobian = outcome.log_jacobian(NUMPY, y, event) - event * np.log(units.outcome_spread)
        columns = units.standardise(take_rows(table.rows, origin))
        return _pack(units, fields, columns, log_jacobian, origin)

    def reweighted(self, factors: Array) -> "Blocks":
        """Each sorted row counted so many times; those counted 0 times are left out."""
        kept = np.flatnonzero(factors)
        fields = Fields(*(field[kept] for field in self.fields))
        fields = fields._replace(weight=fields.weight * factors[kept])
        columns = take_rows(self.columns, kept)
        return _pack(self.units, fields, columns, self.log_jacobian[kept], self.origin[kept])

    def in_table_order(self, values: Array) -> Array:
        """Along the last axis."""
        return values.take(self._ranks, -1)

    @cached_property
    def table_slots(self) -> Array:
        return self.in_table_order(self.slots)

    @cached_property
    def _ranks(self) -> Array:
        ranks = np.empty_like(self.origin)
        ranks[self.origin] = np.arange(len(self))
        return ranks


def aligned_zeros(*shape: int) -> Array:
    """Zeros that start on a cache line, so that no vector straddles two."""
    buffer = np.zeros(math.prod(shape) + WIDTH)
    skip = -buffer.ctypes.data // 8 % WIDTH
    return buffer[skip : skip - WIDTH].reshape(shape)


def _pack(
    units: Units, fields: Fields, columns: Array, log_jacobian: Array, origin: Array
) -> Blocks:
    rows, positives = len(origin), int(np.count_nonzero(fields.m))
    slots = np.arange(rows)
    slots[positives:] += -positives % WIDTH
    blocks = slots[-1] // WIDTH + 1
    packed = aligned_zeros(blocks, FIRST_COLUMN + columns.shape[1], WIDTH)
    source = np.repeat(np.arange(rows), np.diff(slots, append=blocks * WIDTH))
    real_weight = np.zeros(blocks * WIDTH)
    real_weight[slots] = fields.weight
    for position, values in enumerate([*fields, *columns.T]):
        packed[:, position] = values[source].reshape(blocks, WIDTH)
    packed[:, Fields._fields.index("weight")] = real_weight.reshape(blocks, WIDTH)
    positive_blocks = -(-positives // WIDTH)
    return Blocks(units, fields, columns, log_jacobian, origin, packed, slots, positive_blocks)
