"""A report on effects pooled over imputed tables."""

import math

import pandas as pd

from bayesmaze import plot
from bayesmaze._core.errors import InputError
from bayesmaze._core.text import percent
from bayesmaze._display.grids import effects_grid
from bayesmaze._display.page import Bullets, Grid, Paragraph
from bayesmaze._report import closing, methods
from bayesmaze._report.parts import Document, Section, figure, forest_size
from bayesmaze.plot._forest import setting


def document(table: pd.DataFrame) -> Document:
    if not {"df", "fmi"} <= set(table) or "imputations" not in table.attrs:
        raise InputError("report takes a Fit, a Posterior, or the table that pool() returned.")
    forest = figure("The pooled effects.", forest_size(1), plot.forest, table)
    warnings = list(dict.fromkeys(table.attrs["warnings"]))
    key = (
        "FMI is the fraction of an effect's information that is missing, and df the degrees of "
        "freedom of its t interval. For the data, the model and its checks, report one of the fits."
    )
    caption = Paragraph(table.attrs["caption"])
    sections = [
        *[Section("Warnings", [Bullets(warnings)])] * bool(warnings),
        Section("Pooled effects", [caption, _grid(table), Paragraph(key), forest]),
        Section("Causal assumptions", closing.assumptions(None)),
        Section("Methods", [Paragraph(_paragraph(table))]),
        Section("Versions", closing.provenance({}, sampled=False)),
    ]
    return Document(f"Mediation, pooled over {table.attrs['imputations']} imputed tables", sections)


def _grid(table: pd.DataFrame) -> Grid:
    grid = effects_grid(table, table.attrs["mediator_value"])
    freedom = ["∞" if math.isinf(df) else f"{df:,.1f}" for df in table["df"]]
    header, *rows = (
        [*line[:-1], df, line[-1]]
        for line, df in zip([grid.header, *grid.rows], ["df", *freedom], strict=True)
    )
    return Grid(header, rows, f"{grid.alignment[:-1]}><")


def _paragraph(table: pd.DataFrame) -> str:
    attrs = table.attrs
    how = methods.ROBUST_METHOD if attrs.get("estimator") == "robust" else methods.METHOD
    return (
        f"Each of {attrs['imputations']} imputed data sets was analysed by {how}. "
        f"{setting(table)}{',' * (', ' in setting(table))} are expressed as a {attrs['scale']}. "
        "They were pooled by Rubin's rules"
        f"{' on the log scale' * attrs['ratio']}, with {100 * attrs['level']:g}% intervals from "
        "Student's t distribution with Barnard and Rubin's degrees of freedom. The fraction of "
        "missing information was "
        f"{percent(table['fmi']['NIE'])} for the natural indirect effect and "
        f"{percent(table['fmi']['NDE'])} for the natural direct effect. {methods.ASSUMPTION}"
    )
