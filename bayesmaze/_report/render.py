"""One self-contained HTML page about a result."""

import warnings
from html import escape
from importlib.resources import files
from typing import TYPE_CHECKING, Any

import jinja2
import pandas as pd

from bayesmaze._api.joint import Joint
from bayesmaze._core.errors import BayesmazeWarning, InputError
from bayesmaze._core.text import printable
from bayesmaze._io.write import FilePath, atomic_write, check_outputs, check_report_name
from bayesmaze._report import joint, pooled, sections
from bayesmaze._report.contents import Contents
from bayesmaze._report.parts import Document

if TYPE_CHECKING:
    from bayesmaze._api.fit import Fit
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
    """Return one page with the effects, plots, checks, warnings and a methods paragraph.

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
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", BayesmazeWarning)  # they go on the page
        if isinstance(result, Joint):
            if posterior is not None:
                raise InputError("posterior= goes beside a Fit, not a joint fit.")
            document = joint.document(result._analysis, effects_arguments)
        elif not isinstance(result, pd.DataFrame):
            document = sections.document(Contents.of(result, posterior, effects_arguments))
        elif posterior is None and not effects_arguments:
            document = pooled.document(result)
        else:
            raise InputError("A pooled table is reported as it stands. Give the options to pool().")
    page = Report(_render(document))
    if path is not None:
        with atomic_write(path) as draft:
            draft.write_text(page, encoding="utf-8", newline="\n")
        page.written = True
    return page


def _render(document: Document) -> str:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    source = files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    page = environment.from_string(source).render(document=document)
    return "\n".join(map(printable, page.split("\n")))
