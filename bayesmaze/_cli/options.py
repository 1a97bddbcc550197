"""The groups of options that commands share. A command's options inherit those it takes."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import batched
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
from cyclopts import Parameter

import bayesmaze as bmz
from bayesmaze._cli.flags import (
    COLUMNS,
    EFFECTS,
    FALSE_ZEROS,
    MODEL,
    NO_FLAG,
    READING,
    Options,
    assignments,
    flag,
    flag_name,
    switch,
    two_values,
)
from bayesmaze._core.errors import InputError, check_choice, check_level
from bayesmaze._data.columns import in_order
from bayesmaze._data.frames import find_column
from bayesmaze._families.false_zeros import Mechanism
from bayesmaze._families.registry import OUTCOME_MODELS
from bayesmaze._spec.options import COLUMN_OPTIONS, FIT_OPTIONS

_SEVERAL_COLUMNS = ("confounders", "modifiers", "splines", "products")
EXAMPLE = "example:"


def _words(words: Sequence[str]) -> list[str]:
    return [word.strip() for given in words for word in given.split(",")]


def _counts(words: Sequence[str]) -> list[int]:
    try:
        return [int(word) for word in _words(words)]
    except ValueError:
        raise InputError(f"it takes whole numbers; got {' '.join(words)!r}.") from None


def _pairs(words: Sequence[str]) -> list[list[str]]:
    return [list(pair) for pair in batched(words, 2)]


def _codes(words: Sequence[str]) -> list[str] | dict[str, list[str]]:
    if not any("=" in word for word in words):
        return _words(words)
    if not all("=" in word for word in words):
        raise InputError("it takes codes for every column, or COLUMN=CODE, but not both.")
    codes: dict[str, list[str]] = {}
    for name, _, values in (word.rpartition("=") for word in words):
        codes.setdefault(name, []).extend(_words([values]))
    return codes


def _orders(words: Sequence[str]) -> dict[str, list[str]]:
    if not all("=" in word for word in words):
        raise InputError(f"it takes COLUMN=LOWEST,NEXT,...; got {' '.join(words)!r}.")
    return {name: _words([levels]) for name, _, levels in (word.partition("=") for word in words)}


def _setting(words: Sequence[str]) -> str | dict[str, str]:
    if list(words) in (["mean"], ["average"]):
        return words[0]
    if not all("=" in word for word in words):
        raise InputError(f"it takes mean, average or COLUMN=VALUE; got {' '.join(words)!r}.")
    setting = dict(word.split("=", 1) for word in words)
    if len(setting) < len(words):
        raise InputError("it names one column twice.")
    return setting


Spec = Annotated[
    Path | None, Parameter(metavar="FILE.toml", help="A TOML file of options. Flags override it.")
]
Data = Annotated[
    Path | None,
    Parameter(help="A CSV, TSV, Excel, Parquet, Stata, SPSS or SAS file, or example:rand."),
]


class TableFlags(Options):
    data: Path | None = NO_FLAG
    categorical: list[str] | None = flag(
        READING, "COLUMN", "A column whose numbers are codes for levels. Repeatable."
    )
    ordered: dict[str, list[str]] | None = flag(
        READING, "COLUMN=A,B,C", "A column's levels, from low to high. Repeatable.", _orders
    )
    encoding: str | None = flag(READING, "NAME", "Such as cp1250.")
    separator: str | None = flag(READING, "CHARACTER", "Between cells; or the word tab or space.")
    decimal: str | None = flag(READING, "MARK", "A point or a comma.")
    sheet: str | None = flag(READING, "NAME", "A workbook's sheet.")
    header_line: int | None = flag(READING, "N", "The line of the column names, from 1.")
    labels: bool | None = switch(
        READING, "With --no-labels, Stata and SPSS columns keep their codes."
    )

    def read(self) -> pd.DataFrame:
        if self.data is None:
            raise InputError("Name a data file, or example:rand, or give `data` in a --spec file.")
        reading = self.given("encoding", "separator", "decimal", "sheet", "header_line", "labels")
        if self.separator in (named := {"tab": "\t", "\\t": "\t", "space": " "}):
            reading["separator"] = named[self.separator]
        if not str(self.data).startswith(EXAMPLE):
            table = bmz.read_table(self.data, **reading)
        elif reading:
            raise InputError(f"{flag_name(next(iter(reading)))} does not apply to an example.")
        else:
            table = bmz.datasets.load(str(self.data).removeprefix(EXAMPLE))
        for name in self.categorical or ():
            column = find_column(name, list(table.columns), "categorical column")
            table[column] = table[column].convert_dtypes().astype("category")
        for name, levels in (self.ordered or {}).items():
            column = find_column(name, list(table.columns), "ordered column")
            table[column] = in_order(table[column], levels)
        return table


class FalseZeroFlags(Options):
    rivals = frozenset({("limit", "eta"), ("detection_limit",), ("false_zeros",)})

    limit: float | None = flag(
        FALSE_ZEROS, "L", "No value above this is ever recorded as zero. Default: 20."
    )
    eta: float | None = flag(FALSE_ZEROS, "ETA", "Fixes the rate at which misses fall with size.")
    detection_limit: float | None = flag(
        FALSE_ZEROS, "L", "Instead, every value below this is recorded as zero."
    )
    false_zeros: bool | None = switch(FALSE_ZEROS, "With --no-false-zeros, every zero is true.")

    def mechanism(self) -> dict[str, Mechanism | None]:
        """The `false_zeros` argument, unless it is left to its default."""
        exponential = self.given("limit", "eta")
        asked = [flag_name(name) for name in exponential][:1]
        asked += map(flag_name, self.given("detection_limit"))
        asked += ["--no-false-zeros"] if self.false_zeros is False else []
        if len(asked) > 1:
            raise InputError(f"{' and '.join(asked)} exclude each other. Give one.")
        if self.detection_limit is not None:
            return {"false_zeros": bmz.DetectionLimit(self.detection_limit)}
        if exponential:
            return {"false_zeros": bmz.Exponential(**exponential)}
        return {"false_zeros": None} if asked else {}


class OutcomeFlags(Options):
    outcome_family: str | None = flag(
        MODEL, "NAME", f"{', '.join(OUTCOME_MODELS)}. Default: the first."
    )
    horizon: float | None = flag(MODEL, "TIME", "For cox: effects are on the risk by this time.")
    entry: str | None = flag(COLUMNS, "COLUMN", "For cox: when each row came under observation.")
    baseline: str | None = flag(
        COLUMNS, "COLUMN", "For cox: each level has its own baseline hazard."
    )
    at_least: str | int | None = flag(
        MODEL, "LEVEL", "For ordinal: effects are on the chance of this level or above."
    )

    def outcome_model(self) -> dict[str, Any]:
        """The `outcome_family` argument, if it has settings."""
        found: dict[str, Any] = {}
        for family, model in OUTCOME_MODELS.items():
            settings = self.given(*vars(model))
            if settings and family != self.outcome_family:
                raise InputError(f"{flag_name(min(settings))} needs --outcome-family {family}.")
            found |= {"outcome_family": replace(model, **settings)} if settings else {}
        return found


def _declared_flags() -> Any:
    """A flag for each option of `fit` that takes one column or one of a few words."""
    flags = {}
    for name, option in FIT_OPTIONS.items():
        words = [f"{word} (default)" if word == option.default else word for word in option.choices]
        if words:
            flags[name] = flag(MODEL, "NAME", f"{', '.join(words)}. {option.help}")
        elif name in COLUMN_OPTIONS and name not in _SEVERAL_COLUMNS:
            flags[name] = flag(COLUMNS, "COLUMN", option.help)
    annotations = dict.fromkeys(flags, str | None)
    return type("DeclaredFlags", (Options,), flags | {"__annotations__": annotations})


class RoleFlags(Options):
    """A class of its own only so that the help lists these first."""

    exposure: str | None = flag(COLUMNS, "COLUMN", "Numbers or levels.")
    outcome: str | None = flag(COLUMNS, "COLUMN", "See --outcome-family.")


DeclaredFlags: Any = _declared_flags()


class ModelFlags(DeclaredFlags, OutcomeFlags, FalseZeroFlags, RoleFlags):
    """All that `bayesmaze.fit` takes, but the table and the mediator."""

    confounders: list[str] | dict[str, list[str]] | None = flag(
        COLUMNS, "COLUMN", "Repeatable. A spec can list them by part."
    )
    modifiers: list[str] | None = flag(
        COLUMNS, "COLUMN", "One that the effects may depend on. Repeatable."
    )
    splines: dict[str, int | list[float]] | None = flag(
        COLUMNS, "COLUMN=DF", "A curve in that column. Repeatable.", assignments
    )
    products: list[list[str]] | None = flag(
        COLUMNS, "COLUMN COLUMN", "Their product enters the model. Repeatable.", _pairs, n_tokens=2
    )
    missing_codes: list[str | float] | dict[str, list[str | float] | str | float] | None = flag(
        COLUMNS,
        "[COLUMN=]CODE",
        "Stands for missing. Repeatable.",
        _codes,
        allow_leading_hyphen=True,
    )
    family: list[str] | None = flag(
        MODEL,
        "NAME",
        "lognormal, poisson or negbin (repeatable; by default all that suit); binary; normal.",
        _words,
    )
    components: list[int] | None = flag(
        MODEL, "K", "Mixture components. Repeatable, or as 1,2.", _counts
    )
    interactions: list[str] | None = flag(
        MODEL, "NAME", "presence (default), amount or none. Repeatable.", _words
    )
    map: bool | None = switch(MODEL, "The posterior mode, in place of maximum likelihood.")
    priors: dict[str, float | list[float]] | None = flag(
        MODEL,
        "NAME=MEAN,SD",
        "Replaces a default prior, and implies --map. Repeatable.",
        assignments,
    )
    seed: int | None = flag(MODEL, "N", "For all that is random. Default: 0.")

    def model_arguments(self) -> dict[str, Any]:
        """Keywords for `bayesmaze.fit`."""
        plain = FIT_OPTIONS.keys() - {"false_zeros", "priors"}
        arguments = self.required("exposure", "outcome") | self.given(*plain) | self.mechanism()
        arguments |= self.outcome_model()
        if self.interactions == ["none"]:
            arguments["interactions"] = ()
        if self.priors is not None and self.map is False:
            raise InputError("Priors imply --map, so they cannot go with --no-map.")
        if self.priors is not None or self.map:
            for name in self.priors or ():
                check_choice("A prior's name", name, vars(bmz.Priors()))
            arguments["priors"] = bmz.Priors(**self.given("priors").get("priors", {}))
        return arguments


class EffectFlags(Options):
    contrast: list[str | float | bool] | None = two_values(
        EFFECTS, "FROM TO", "Values or levels of the exposure. Default: its quartiles."
    )
    at: str | dict[str, str | float | bool] | None = flag(
        EFFECTS, "WHERE", "mean (default), average, or COLUMN=VALUE, which is repeatable.", _setting
    )
    mediator_value: float | None = flag(EFFECTS, "M", "Where CDE holds the mediator. Default: 0.")
    level: float | None = flag(EFFECTS, "P", "Of the intervals. Default: 0.95.")
    scale: str | None = flag(EFFECTS, "NAME", "difference (default) or ratio.")

    def effect_arguments(self) -> dict[str, Any]:
        """Keywords for `effects`."""
        if self.level is not None:
            check_level(self.level)
        return self.given("contrast", "at", "mediator_value", "level", "scale")
