"""A DataTree that lets ArviZ's power-scaling plots run, although we have a variable `alpha`.

Those plots stack all the variables along a new dimension of that name, which xarray refuses. So
our datasets let the variable give way to the dimension, there and nowhere else.
"""

from collections.abc import Mapping
from typing import Any, Self

import xarray as xr

_CONTESTED = "alpha"


class _Dataset(xr.Dataset):
    __slots__ = ()

    def drop_indexes(self, *arguments: Any, **options: Any) -> Self:
        """The last thing that ArviZ does to the stacked draws before it adds the dimension."""
        result = super().drop_indexes(*arguments, **options)
        stacked = "sample" in self.xindexes and "sample" not in result.xindexes
        contested = stacked and _CONTESTED in result.data_vars
        return result.rename_vars({_CONTESTED: "alpha_slope"}) if contested else result


class Tree(xr.DataTree):
    __slots__ = ()

    @staticmethod
    def of(groups: Mapping[str, Any]) -> "Tree":
        return Tree(children={name: Tree(xr.Dataset(*_parts(own))) for name, own in groups.items()})

    def to_dataset(self, *arguments: Any, **options: Any) -> xr.Dataset:
        return _Dataset(*_parts(super().to_dataset(*arguments, **options)))


def _parts(group: xr.Dataset | xr.DataTree) -> tuple[Any, ...]:
    return dict(group.data_vars), group.coords, group.attrs


def groups_of(idata: xr.DataTree) -> dict[str, xr.Dataset]:
    return {name: node.to_dataset() for name, node in idata.children.items()}


def entry(idata: xr.DataTree, group: str, name: str) -> Any:
    """A variable or coordinate, or None."""
    return idata[group].get(name) if group in idata else None
