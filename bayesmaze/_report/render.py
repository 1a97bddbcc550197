"""One self-contained HTML page about a result."""

import warnings
from collections.abc import Sequence
from html import escape
from importlib.resources import files
from typing import TYPE_CHECKING, Any

import jinja2
import pandas as pd

from bayesmaze._analysis.base import Analysis
from bayesmaze._api.fit import Fit
from bayesmaze._api.joint import Joint
from bayesmaze._api.result import analysis_of
from bayesmaze._core.errors import BayesmazeWarning, InputError
from bayesmaze._core.text import left_to_right, printable
from bayesmaze._display import pooled
from bayesmaze._display.answers import Account
from bayesmaze._display.facts import title
from bayesmaze._display.joint import title as title_of_joint
from bayesmaze._display.page import Section, markup
from bayesmaze._io.write import FilePath, atomic_write, check_outputs, check_report_name
from bayesmaze._report import closing, joint, methods, single
from bayesmaze._report.parts import MOST_CONTRASTS_DRAWN, diagrams, extended, forest
from bayesmaze.plot._results import Drawable, arguments_for

if TYPE_CHECKING:
    from bayesmaze._api.posterior import Posterior


class Report(str):
    """The page's HTML. A notebook shows the page itself, unless it went to a file."""

    written: bool = False

    def __repr__(self) -> str:
        return f"<bayesmaze report, {len(self) / 1000:,.0f} kB of HTML>"

    def _repr_html_(self) -> str | None:
        style = "width:100%;height:48em;border:1px solid #ccc"
        frame = f'<iframe sandbox title="Report" style="{style}" srcdoc="{escape(self)}"></iframe>'
        return None if self.written else frame


def report(
    result: "Fit | Posterior | Joint | pd.DataFrame",
    path: FilePath | None = None,
    *,
    posterior: "Posterior | None" = None,
    **effects_arguments: Any,
) -> str:
    """Return one page: the answer in a sentence, all of `summary()`, plots, and the methods.

    Parameters
    ----------
    result
        A fit, a posterior, a joint fit, or the table from `pool`.
    path
        A file to write the page to, whole or not at all.
    posterior
        Of the same model, to show beside a fit. By default the fit's own, if it kept one.
    effects_arguments
        As for `Fit.effects`. With no `contrast`, every level of the exposure is set against
        the first. A joint fit takes only `scale` and `proportion`.
    """
    check_outputs([path], [])
    check_report_name(path)
    if isinstance(result, Joint | pd.DataFrame) and posterior is not None:
        raise InputError("posterior= goes beside a Fit, not a joint fit or a pooled table.")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", BayesmazeWarning)  # they go on the page
        if isinstance(result, Joint):
            analysis = result._analysis
            return write(
                title_of_joint(analysis), joint.sections(analysis, effects_arguments), path
            )
        if isinstance(result, pd.DataFrame):
            if effects_arguments:
                raise InputError(
                    "A pooled table is reported as it stands. Give the options to pool()."
                )
            return write_pooled([result], path)
        benchmarks, results = effects_arguments.pop("benchmarks", ()), _results(result, posterior)
        account = Account.of(*map(analysis_of, results), **arguments_for(result, effects_arguments))
        words = title(account.analysis.study).words
        return write(words, single.sections(account, results, benchmarks), path)


def _results(result: Drawable, posterior: "Posterior | None") -> list[Drawable]:
    ours = analysis_of(result)
    if not isinstance(result, Fit):
        if posterior is not None:
            raise InputError("posterior= goes beside a Fit, and this result is a Posterior itself.")
        return [result]
    if (posterior := posterior or result.posterior) is None:
        return [result]
    if isinstance(posterior, Fit):
        raise InputError("posterior must be a Posterior, such as fit.sample() returns; got a Fit.")
    theirs = analysis_of(posterior)
    if not any(_is_same_model(one, theirs) for one in (ours, ours.answering)):
        raise InputError(
            "The posterior is of another model or other data than the fit, and one page describes "
            "one model. Pass fit.sample(), or make a report of each."
        )
    return [result, posterior]


def _is_same_model(one: Analysis, other: Analysis) -> bool:
    if one.likelihood and other.likelihood and one.form != other.form:
        return False
    same_study = one.table.roles == other.table.roles and one.study.options == other.study.options
    return same_study and one.table.frame.equals(other.table.frame)


def write_pooled(tables: list[pd.DataFrame], path: FilePath | None) -> Report:
    """From a table for each contrast."""
    if not (whole := [one for one in tables if "fmi" in one and "imputations" in one.attrs]):
        raise InputError("report takes a Fit, a Posterior, or the table that pool() returned.")
    columns = pooled.columns(whole[0])
    more = {
        "Answer": diagrams(columns, tables),
        "Pooled effects": (forest("The pooled effects.", t) for t in whole[:MOST_CONTRASTS_DRAWN]),
        **closing.sections(closing.assumptions(None, *columns), methods.of_pooled(whole[0])),
    }
    return write(
        "Mediation: {} → {} → {}".format(*columns), extended(pooled.sections(tables), more), path
    )


def write(title: str, sections: Sequence[Section], path: FilePath | None) -> Report:
    source = files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    names = {"tab": left_to_right(printable(title)), "heading": markup(title)}
    page = Report(environment.from_string(source).render(sections=sections, **names))
    if path is not None:
        with atomic_write(path) as draft:
            draft.write_text(page, encoding="utf-8", newline="\n")
        page.written = True
    return page
