"""The groups of `sample(groups=...)`: which rows share intercepts, and in which predictors."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmaze._bayes.tree import entry
from bayesmaze._bayes.variables import DRAWS, draw_coords, row_labels
from bayesmaze._core.errors import InputError
from bayesmaze._core.ops import Array
from bayesmaze._data.columns import refuse
from bayesmaze._data.table import Table
from bayesmaze._spec.form import BASE, LOCATIONS, ZERO, Form
from bayesmaze._spec.scaling import Layout

SD, INTERCEPT = "group_sd", "group_intercept"
PARTS: dict[str, int | slice] = {"outcome": BASE, "amount": LOCATIONS, "zero": ZERO}
"""The predictors that each of a group's intercepts is added to."""
_MEMBERSHIP = "group_of_row"


@dataclass(frozen=True, eq=False)
class Grouping:
    form: Form
    name: str
    codes: Array
    """Each row's position in `labels`."""
    labels: Array

    @staticmethod
    def of(table: Table, form: Form, name: Hashable) -> "Grouping":
        column = table.column(name, "groups")
        if column.name in table.roles.names and column.name != table.roles.cluster:
            raise InputError(
                f"The groups column {column.name!r} has another role in the model. Each group "
                "gets its own intercepts, so leave it out of the confounders."
            )
        hint = "Fill it in, or drop those rows before fitting."
        refuse(column, column.isna().to_numpy(), "groups", "is missing", hint)
        codes, found = pd.factorize(column, sort=True)
        if not 2 <= len(found) < len(table):
            raise InputError(
                f"The groups column {column.name!r} has {len(found):,} distinct value(s) in "
                f"{len(table):,} rows. It needs at least two groups, and some with several rows."
            )
        if table.roles.cluster is not None and not _same_partition(codes, table.design.unit):
            raise InputError(
                f"The groups of {column.name!r} are not the model's clusters, of "
                f"{table.roles.cluster!r}. Only one level has intercepts: use one column for both."
            )
        labels = np.array(found.tolist())
        labels = labels if labels.dtype.kind in "if" else np.array(list(map(str, found)))
        return Grouping(form, str(column.name), codes, labels)

    @staticmethod
    def stored_in(idata: xr.DataTree, form: Form) -> "Grouping | None":
        if (codes := entry(idata, "constant_data", _MEMBERSHIP)) is None:
            return None
        name, labels = str(codes["groups_column"].item()), idata["posterior"]["groups"].to_numpy()
        return Grouping(form, name, codes.to_numpy().ravel().astype(np.intp), labels)

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def parts(self) -> list[str]:
        return [part for part in PARTS if part != "zero" or self.form.has_zeros]

    @cached_property
    def loadings(self) -> Array:
        """Shape (parts, predictors): 1 where a part's intercept enters."""
        result = np.zeros((len(self.parts), self.form.predictors))
        for row, part in zip(result, self.parts, strict=True):
            row[PARTS[part]] = 1.0
        return result

    @property
    def coords(self) -> dict[str, Any]:
        # Not "group", which is a dimension in ArviZ's own plots.
        return {"part": self.parts, "groups": self.labels}

    def units(self, layout: Layout) -> Array:
        """What one standardised unit of each part is in the data's units."""
        return (self.loadings * layout.factors).max(1)

    def shifts(self, intercepts: Array) -> Array:
        """From (parts, groups) to (predictors, rows)."""
        return (self.loadings.T @ intercepts).take(self.codes, 1)

    def sums(self, values: Array) -> Array:
        """From (any, rows) to (any, groups)."""
        return np.array([np.bincount(self.codes, row, len(self)) for row in values])

    def dataset(self, sd: Array, intercepts: Array) -> xr.Dataset:
        variables = {
            SD: ((*DRAWS, "part"), sd),
            INTERCEPT: ((*DRAWS, "part", "groups"), intercepts),
        }
        return xr.Dataset(variables, {**draw_coords(sd), **self.coords})

    def clustered(self, table: Table) -> Table:
        """The table with these groups as its clusters."""
        if table.roles.cluster is not None:
            return table
        frame = table.frame.assign(**{self.name: self.codes})
        return replace(table, frame=frame, roles=replace(table.roles, cluster=self.name))

    def membership(self, table: Table) -> xr.DataArray:
        """For `constant_data`. The column's name is a label, since PyMC keeps no attributes."""
        coords = {"groups_column": [self.name], "row": row_labels(table)}
        return xr.DataArray(self.codes[None], coords, name=_MEMBERSHIP)


def _same_partition(one: Array, other: Array) -> bool:
    return np.array_equal(pd.factorize(one)[0], pd.factorize(other)[0])
