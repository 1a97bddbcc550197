"""Reads an example table."""

from importlib.resources import files

import pandas as pd

from bayesmaze._core.errors import check_choice


def load(name: str) -> pd.DataFrame:
    """A fresh copy of an example table: "rand" or "nhanes"."""
    check_choice("The example", name, ("rand", "nhanes"))
    with files(__package__).joinpath(f"{name}.csv").open("rb") as file:
        return pd.read_csv(file)
