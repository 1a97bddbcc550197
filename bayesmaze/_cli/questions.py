"""The further questions that `bayesmaze fit` can put to a result."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple

import pandas as pd
from cyclopts import Group, Parameter

from bayesmaze._api.confounding import confounding_of
from bayesmaze._api.fit import Fit
from bayesmaze._cli.flags import flag, number
from bayesmaze._cli.spec import Options, repeatable
from bayesmaze._core.errors import InputError, check_choice
from bayesmaze._core.options import declared
from bayesmaze._display import sensitivity
from bayesmaze._display.grids import subgroups_grid
from bayesmaze._display.page import Block, Bullets, Grid, Paragraph
from bayesmaze._display.summary import effect_blocks
from bayesmaze._spec.estimand import Estimand
from bayesmaze._spec.options import CurveOptions

QUESTIONS = Group("Further questions", sort_key=3)


class Reply(NamedTuple):
    key: str
    """In the JSON, where there is a list with an entry for each contrast."""
    heading: str
    blocks: list[Block]
    document: dict[str, Any]
    attrs: Mapping[Any, Any]


@dataclass(frozen=True, kw_only=True)
class QuestionFlags(Options):
    by: Annotated[
        list[str] | None,
        repeatable(list),
        flag(QUESTIONS, "COLUMN", "The answer at each value of this modifier. Repeatable."),
    ] = None
    sensitivity: Annotated[
        list[str] | None,
        repeatable(list),
        flag(QUESTIONS, "TO", "confounding or zeros. Repeatable."),
    ] = None
    benchmarks: Annotated[
        list[str] | None,
        repeatable(list),
        flag(QUESTIONS, "COLUMN", "A confounder to compare a hidden one with. Repeatable."),
        Parameter(name="--benchmark"),
    ] = None
    rho: Annotated[
        list[float] | None,
        repeatable(
            lambda words: list(map(float, words)),
            n_tokens=2,
            allow_repeating=False,
            allow_leading_hyphen=True,
        ),
        flag(QUESTIONS, "LOW HIGH", "With --posterior: the effects under this prior for ρ."),
    ] = None
    false_share: Annotated[
        float | None,
        number(QUESTIONS, "S", "The robust effects with this share of the zeros false."),
    ] = None

    def check_questions(self, sampled: bool) -> None:
        for subject in self.sensitivity or ():
            check_choice("--sensitivity", subject, ("confounding", "zeros"))
        if self.rho is not None and not sampled:
            raise InputError("--rho applies only with --posterior.")

    def replies(self, fit: Fit, estimand: Estimand, asked: dict[str, Any]) -> Iterator[Reply]:
        asked, subjects = asked | {"contrast": estimand.contrast}, self.sensitivity or ()
        natural = {
            name: asked[name] for name in ("contrast", *declared(CurveOptions)) if name in asked
        }
        share = self.given("false_share")
        if share:
            yield _of_effects("robust_at_share", "Robust effects", fit.robust(**asked, **share))
        for column in self.by or ():
            table = fit.effects_by(column, estimator="recommended", **asked)
            yield _of_rows("effects_by", f"Effects by {column}", table, subgroups_grid(table))
        if "zeros" in subjects:
            table = fit.sensitivity_to_zeros(**natural)
            yield _of_rows(
                "sensitivity_to_zeros", "False zeros", table, sensitivity.zeros_grid(table)
            )
        if "confounding" in subjects or self.benchmarks:
            found = confounding_of(
                fit.sensitivity_to_confounding(**natural, **share, **self.given("benchmarks"))
            )
            document = {
                "table": found.table.to_dict("index"),
                "benchmarks": found.benchmarks.to_dict("records"),
                "curve": found.linear and found.curve().to_dict("records"),
            }
            yield Reply(
                "sensitivity_to_confounding",
                "Unmeasured confounding",
                sensitivity.blocks(found),
                document,
                found.table.attrs,
            )
        if self.rho is not None and fit.posterior:
            table = fit.posterior.sensitivity_to_confounding(rho=self.rho, **asked, **share)
            yield _of_effects("effects_under_rho", "Effects under a prior for ρ", table)


def _of_effects(key: str, heading: str, table: pd.DataFrame) -> Reply:
    blocks = effect_blocks(table) + _warnings(table)
    return Reply(key, heading, blocks, {"effects": table.to_dict("index")}, table.attrs)


def _of_rows(key: str, heading: str, table: pd.DataFrame, grid: Grid) -> Reply:
    blocks = [Paragraph(table.attrs["caption"]), grid, *_warnings(table)]
    return Reply(key, heading, blocks, {"rows": table.to_dict("records")}, table.attrs)


def _warnings(table: pd.DataFrame) -> list[Block]:
    return [Bullets(table.attrs["warnings"])] if table.attrs["warnings"] else []
