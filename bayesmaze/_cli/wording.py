"""The library's messages, in the terms of the command line."""

import re
import shlex
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import pandas as pd

from bayesmaze._analysis.base import Analysis
from bayesmaze._cli.flags import flag_name
from bayesmaze._core.errors import InputError
from bayesmaze._core.findings import Finding
from bayesmaze._core.options import as_list
from bayesmaze._display.page import Block, Bullets, Paragraph, Section

_PHRASES = {
    "effects(method='bootstrap')": "--method bootstrap",
    "answer(method='bootstrap')": "--method bootstrap",
    "margins=True": "--margins",
    "sample(estimator='recommended')": "--posterior --estimator recommended",
    "priors=Priors()": "--map",
    "false_zeros=None": "--no-false-zeros",
    "false_zeros=Exponential(limit) with one that does, or None": "a --limit that does, or "
    "--no-false-zeros",
    "profile_false_zeros()": "the profile in --report",
    "Exponential(limit, eta=)": "--eta",
    "sensitivity_to_zeros()": "--sensitivity zeros",
    "estimate, effects(),": "estimate",
    "Report answer()": "Report the recommended estimate",
    "bayesmaze.joint with compositional=True": "bayesmaze joint --compositional",
    "bayesmaze.joint": "bayesmaze joint",
    "as read_features does": "with --mediator-table and --rank",
    "sample_id=[the data's, the mediators']": "--sample-id and --mediator-sample-id",
    "missing_codes=": "--missing-code",
    "Repeats, Replicates and Validated": "--repeats, --replicates and --validated",
    "Repeats(records, per)": "--record-per",
    "Replicates(records, per)": "--record-per",
    "Validated(records, per)": "--record-per",
    "Repeats": "--repeats",
    "plot.measurement": "the plot in --report",
    "splines=": "--spline",
    "modifiers=": "--modifier",
    "compositional=True": "--compositional",
    "labels=False": "--no-labels",
    "nested=True": "--nested",
    "nested=False": "--no-nested",
    "transposed=True": "--transposed",
    "transposed=False": "--no-transposed",
    "plot.false_share()": "the plot in --report",
    "Compare fit()": "Compare bayesmaze fit",
    "report robust()": "report the robust estimate",
    "from sample()": "from --posterior",
    "outcome_family=Cox(horizon=)": "--horizon",
    "outcome_family=Cox(baseline=)": "--baseline",
    "outcome_family=Ordinal(at_least=)": "--at-least",
    "pandas.Categorical(column, levels, ordered=True)": "--ordered COLUMN=A,B,C",
    "make it a pandas Categorical": "name it with --categorical",
}
_KEYWORDS = (
    "amount|at|cluster|contrast|decimal|encoding|estimator|event|false_share|family|header_line|"
    "groups|mediator_value|min_prevalence|missing|mixing|outcome_family|per|rank|reference|"
    "sample_id|separator|sheet|truncation|unmatched|weights"
)
_ADVICE = re.compile(
    r"(?<![\w=])'[^']*'"  # quoted text is the user's own, and is passed over
    rf"|(?P<phrase>{'|'.join(map(re.escape, _PHRASES))})"
    r"|false_zeros=DetectionLimit\((?P<limit>[\d.e+-]+)\)"
    rf"|(?<![\w-])(?P<keyword>{_KEYWORDS})=(?P<value>'[^']*'|\d+)?"
)


def in_flags(message: str) -> str:
    """Advice to pass `family='negbin'` becomes advice to pass `--family negbin`."""

    def reworded(found: re.Match[str]) -> str:
        if found["limit"]:
            return f"--detection-limit {found['limit']}"
        if not found["keyword"]:
            return _PHRASES.get(found["phrase"], found[0])
        value = re.sub(r"^'(\w[\w-]*)'$", r"\1", found["value"] or "")
        return f"{flag_name(found['keyword'])} {value}".rstrip()

    return _ADVICE.sub(reworded, message)


def with_flags[Kind: Block](blocks: Sequence[Kind], advice: Sequence[str] = ()) -> list[Kind]:
    """Rewords the findings, and any further advice. Other text may hold the user's own."""

    def words(text: str) -> str:
        return in_flags(text) if isinstance(text, Finding) or text in advice else text

    def reworded(block: Any) -> Any:
        if isinstance(block, Section):
            return Section(block.title, with_flags(block.blocks, advice))
        if isinstance(block, Bullets):
            return Bullets(list(map(words, block.items)))
        return Paragraph(words(block.words)) if isinstance(block, Paragraph) else block

    return list(map(reworded, blocks))


def statement(analysis: Analysis) -> str:
    """The flags that state all of its terms."""
    words, roles = [], analysis.table.roles
    for name, given in roles.splines.items():
        words += ["--spline", f"{name}={','.join(map(str, as_list(given)))}"]
    for pair in roles.products:
        words += ["--product", *map(str, pair)]
    if analysis.likelihood:
        form = analysis.form
        words += ["--family", form.mediator.name, "--components", str(form.components)]
    return shlex.join([*words, "--terms", "stated"])


@contextmanager
def rows_from_one(table: pd.DataFrame) -> Iterator[None]:
    """pandas counts rows from 0, which someone looking at a file does not."""
    try:
        yield
    except InputError as error:
        if not table.index.equals(pd.RangeIndex(len(table))):
            raise
        message = re.sub(
            r" in row (\d+)(?=, which | \(and )",
            lambda found: f" in data row {int(found[1]) + 1}",
            str(error),
        )
        raise InputError(message) from None
