"""`bayesmaze pool`."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

import bayesmaze as bmz
from bayesmaze._api.result import analysis_of
from bayesmaze._cli import documents, terminal, wording
from bayesmaze._cli.flags import EFFECTS, OUTPUT, flag, switch
from bayesmaze._cli.options import EffectFlags, Spec
from bayesmaze._core.errors import InputError
from bayesmaze._display.answers import or_blank
from bayesmaze._display.facts import title
from bayesmaze._display.page import to_text
from bayesmaze._display.pooled import sections
from bayesmaze._io.write import check_outputs
from bayesmaze._spec.estimand import ask_each


class PoolFlags(EffectFlags):
    four_way: bool | None = switch(EFFECTS, "Adds INTref, INTmed and PIE.")
    estimator: str | None = flag(EFFECTS, "NAME", "likelihood (default), robust or recommended.")
    false_share: float | None = flag(EFFECTS, "S", "Of the zeros, for the robust estimator.")
    json: bool | None = switch(OUTPUT, "Print JSON in place of the table.")
    report: Path | None = flag(OUTPUT, "FILE.html", "Write a one-page report.")


def pool(
    *files: Annotated[Path, Parameter(help="Two or more files from bayesmaze fit --save.")],
    spec: Spec = None,
    options: PoolFlags | None = None,
) -> None:
    """Pool saved fits to imputed tables, by Rubin's rules."""
    options = (options or PoolFlags()).with_spec(spec)
    asked = options.effect_arguments() | options.given("four_way", "estimator", "false_share")
    check_outputs([options.report], [*files, spec])
    fits = _load(files)
    study = analysis_of(fits[0]).study
    estimands = ask_each(study, asked)
    with terminal.held_warnings() as held:
        if len(estimands) == 1:  # `pool` chooses a default contrast that suits every table
            tables = [bmz.pool(fits, **asked)]
        else:
            each: list[dict[str, Any]] = [asked | {"contrast": one.contrast} for one in estimands]
            tables = [
                or_blank(partial(bmz.pool, fits, **own), study, one)
                for own, one in zip(each, estimands, strict=True)
            ]
    of_tables = (text for table in tables for text in table.attrs["warnings"])
    warnings = list(dict.fromkeys([*of_tables, *held]))
    if options.report:
        from bayesmaze._report.render import write_pooled  # matplotlib is slow to import

        write_pooled(tables, options.report)
    if options.json:
        terminal.print_json(
            {"fits": len(fits), **documents.of_effects(tables), "warnings": warnings}
        )
        return
    print(to_text([title(study), *wording.with_flags(sections(tables))]))


def _load(files: tuple[Path, ...]) -> list[bmz.Fit]:
    if len(files) < 2:
        raise InputError("Name two or more saved fits, one for each imputed table.")
    fits = []
    for i, file in enumerate(files):
        if not isinstance(fit := bmz.load(file), bmz.Fit):
            kind = "joint fit" if isinstance(fit, bmz.Joint) else "posterior"
            raise InputError(f"{file} holds a {kind}, and pool takes fits.")
        if file.resolve() in map(Path.resolve, files[:i]):
            raise InputError(f"{file} is named twice.")
        fits.append(fit)
    return fits
