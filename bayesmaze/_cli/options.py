"""The groups of options that commands share. A command's options inherit those it takes."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, make_dataclass, replace
from itertools import batched
from pathlib import Path
from typing import Annotated, Any, ClassVar

import pandas as pd
from cyclopts import Parameter

import bayesmaze as bmz
from bayesmaze._cli.flags import (
    COLUMNS,
    EFFECTS,
    FALSE_ZEROS,
    MODEL,
    READING,
    flag,
    number,
    switch,
    whole,
)
from bayesmaze._cli.spec import Options, assignments, flag_name, repeatable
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
    Path | None,
    Parameter(metavar="FILE.toml", help="A TOML file of options. Flags override it."),
]
Data = Annotated[
    Path | None,
    Parameter(help="A CSV, TSV, Excel, Parquet, Stata, SPSS or SAS file, or example:rand."),
]

SplineFlag = Annotated[
    dict[str, int | list[float]] | None,
    repeatable(assignments),
    flag(COLUMNS, "COLUMN=DF", "A curve in that column. Repeatable."),
    Parameter(name="--spline"),
]
ProductFlag = Annotated[
    list[list[str]] | None,
    repeatable(_pairs, n_tokens=2),
    flag(
        COLUMNS,
        "COLUMN COLUMN",
        "Their product enters the model. Repeatable.",
        name="--product",
    ),
]
MissingCodeFlag = Annotated[
    list[str | float] | dict[str, list[str | float] | str | float] | None,
    repeatable(_codes, allow_leading_hyphen=True),
    flag(COLUMNS, "[COLUMN=]CODE", "Stands for missing. Repeatable.", name="--missing-code"),
]


@dataclass(frozen=True, kw_only=True)
class TableFlags(Options):
    data: Annotated[Path | None, Parameter(parse=False)] = None
    categorical: Annotated[
        list[str] | None,
        repeatable(list),
        flag(READING, "COLUMN", "A column whose numbers are codes for levels. Repeatable."),
    ] = None
    ordered: Annotated[
        dict[str, list[str]] | None,
        repeatable(_orders),
        flag(READING, "COLUMN=A,B,C", "A column's levels, from low to high. Repeatable."),
    ] = None
    encoding: Annotated[str | None, flag(READING, "NAME", "Such as cp1250.")] = None
    separator: Annotated[
        str | None, flag(READING, "CHARACTER", "Between cells; or the word tab or space.")
    ] = None
    decimal: Annotated[str | None, flag(READING, "MARK", "A point or a comma.")] = None
    sheet: Annotated[str | None, flag(READING, "NAME", "A workbook's sheet.")] = None
    header_line: Annotated[
        int | None, whole(READING, "N", "The line of the column names, from 1.")
    ] = None
    labels: Annotated[
        bool | None, switch(READING, "With --no-labels, Stata and SPSS columns keep their codes.")
    ] = None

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


@dataclass(frozen=True, kw_only=True)
class FalseZeroFlags(Options):
    rivals: ClassVar[tuple[tuple[str, ...], ...]] = (
        ("limit", "eta"),
        ("detection_limit",),
        ("false_zeros",),
    )

    limit: Annotated[
        float | None,
        number(FALSE_ZEROS, "L", "No value above this is ever recorded as zero. Default: 20."),
    ] = None
    eta: Annotated[
        float | None, number(FALSE_ZEROS, "ETA", "Fixes the rate at which misses fall with size.")
    ] = None
    detection_limit: Annotated[
        float | None,
        number(FALSE_ZEROS, "L", "Instead, every value below this is recorded as zero."),
    ] = None
    false_zeros: Annotated[
        bool | None, switch(FALSE_ZEROS, "With --no-false-zeros, every zero is true.")
    ] = None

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


@dataclass(frozen=True, kw_only=True)
class OutcomeFlags(Options):
    outcome_family: Annotated[
        str | None, flag(MODEL, "NAME", f"{', '.join(OUTCOME_MODELS)}. Default: the first.")
    ] = None
    horizon: Annotated[
        float | None, number(MODEL, "TIME", "For cox: effects are on the risk by this time.")
    ] = None
    entry: Annotated[
        str | None, flag(COLUMNS, "COLUMN", "For cox: when each row came under observation.")
    ] = None
    baseline: Annotated[
        str | None, flag(COLUMNS, "COLUMN", "For cox: each level has its own baseline hazard.")
    ] = None
    at_least: Annotated[
        str | int | None,
        repeatable(lambda words: words[0], n_tokens=1, allow_repeating=False),
        flag(MODEL, "LEVEL", "For ordinal: effects are on the chance of this level or above."),
    ] = None

    def outcome_model(self) -> dict[str, Any]:
        """The `outcome_family` argument, if it has settings."""
        found: dict[str, Any] = {}
        for family, model in OUTCOME_MODELS.items():
            settings = self.given(*vars(model))
            if settings and family != self.outcome_family:
                raise InputError(f"{flag_name(min(settings))} needs --outcome-family {family}.")
            found |= {"outcome_family": replace(model, **settings)} if settings else {}
        return found


def declared_flags(names: Iterable[str]) -> Any:
    """A flag for each of these options of `fit` that takes one column or one of a few words."""
    fields: list[Any] = []
    for name in names:
        option = FIT_OPTIONS[name]
        if option.choices:
            words = ", ".join(
                f"{word} (default)" if word == option.default else word for word in option.choices
            )
            parameter = flag(MODEL, "NAME", f"{words}. {option.help}")
        elif name in COLUMN_OPTIONS and name not in _SEVERAL_COLUMNS:
            parameter = flag(COLUMNS, "COLUMN", option.help)
        else:
            continue
        fields.append((name, Annotated[str | None, parameter], None))
    return make_dataclass("DeclaredFlags", fields, frozen=True, kw_only=True)


@dataclass(frozen=True, kw_only=True)
class RoleFlags:
    """A class of its own only so that the help lists these first."""

    exposure: Annotated[str | None, flag(COLUMNS, "COLUMN", "Numbers or levels.")] = None
    outcome: Annotated[str | None, flag(COLUMNS, "COLUMN", "See --outcome-family.")] = None


DeclaredFlags: Any = declared_flags(FIT_OPTIONS)


@dataclass(frozen=True, kw_only=True)
class ModelFlags(DeclaredFlags, OutcomeFlags, FalseZeroFlags, RoleFlags):
    """All that `bayesmaze.fit` takes, but the table and the mediator."""

    confounders: Annotated[
        list[str] | dict[str, list[str]] | None,
        repeatable(list),
        flag(COLUMNS, "COLUMN", "Repeatable. A spec can list them by part.", name="--confounder"),
    ] = None
    modifiers: Annotated[
        list[str] | None,
        repeatable(list),
        flag(
            COLUMNS, "COLUMN", "One that the effects may depend on. Repeatable.", name="--modifier"
        ),
    ] = None
    splines: SplineFlag = None
    products: ProductFlag = None
    missing_codes: MissingCodeFlag = None
    family: Annotated[
        list[str] | None,
        repeatable(_words),
        flag(
            MODEL,
            "NAME",
            "lognormal, poisson or negbin (repeatable; by default all that suit); binary; normal.",
        ),
    ] = None
    components: Annotated[
        list[int] | None,
        repeatable(_counts),
        flag(MODEL, "K", "Mixture components. Repeatable, or as 1,2."),
    ] = None
    interactions: Annotated[
        list[str] | None,
        repeatable(_words),
        flag(MODEL, "NAME", "presence (default), amount or none. Repeatable."),
        Parameter(name="--interaction"),
    ] = None
    map: Annotated[
        bool | None, switch(MODEL, "The posterior mode, in place of maximum likelihood.")
    ] = None
    priors: Annotated[
        dict[str, float | list[float]] | None,
        repeatable(assignments),
        flag(MODEL, "NAME=MEAN,SD", "Replaces a default prior, and implies --map. Repeatable."),
        Parameter(name="--prior"),
    ] = None
    seed: Annotated[int | None, whole(MODEL, "N", "For all that is random. Default: 0.")] = None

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


@dataclass(frozen=True, kw_only=True)
class EffectFlags(Options):
    contrast: Annotated[
        list[str | float | bool] | None,
        repeatable(list, n_tokens=2, allow_repeating=False, allow_leading_hyphen=True),
        flag(EFFECTS, "FROM TO", "Values or levels of the exposure. Default: its quartiles."),
    ] = None
    at: Annotated[
        str | dict[str, str | float | bool] | None,
        repeatable(_setting),
        flag(EFFECTS, "WHERE", "mean (default), average, or COLUMN=VALUE, which is repeatable."),
    ] = None
    mediator_value: Annotated[
        float | None, number(EFFECTS, "M", "Where CDE holds the mediator. Default: 0.")
    ] = None
    level: Annotated[float | None, number(EFFECTS, "P", "Of the intervals. Default: 0.95.")] = None
    scale: Annotated[str | None, flag(EFFECTS, "NAME", "difference (default) or ratio.")] = None

    def effect_arguments(self) -> dict[str, Any]:
        """Keywords for `effects`."""
        if self.level is not None:
            check_level(self.level)
        return self.given("contrast", "at", "mediator_value", "level", "scale")
