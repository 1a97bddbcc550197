"""The effects of several results, side by side."""

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Unpack

import pandas as pd

from bayesmaze._api.result import Result, warned
from bayesmaze._core.errors import InputError
from bayesmaze._core.options import takes
from bayesmaze._display.answers import answer_labels
from bayesmaze._engine.tables import Captioned
from bayesmaze._spec.estimand import ask
from bayesmaze._spec.options import TableOptions

_COLUMNS = ["estimate", "se", "lower", "upper"]


@takes(TableOptions)
def compare(
    *results: Result | Mapping[Hashable, Result],
    contrast: Any = None,
    **options: Unpack[TableOptions],
) -> pd.DataFrame:
    """One table of the effects of any fits and posteriors, with a row for each (effect, result).

    Where a result's answer is the robust estimate, or has learnt terms, that has a row of its own,
    first.

    Parameters
    ----------
    results
        Fits and posteriors; or a mapping from your own names to them.
    contrast
        As for `Fit.effects`. By default, results with the same exposure all take the first one's
        contrast, so that their rows answer one question.
    """
    named, frames = _named(results), {}
    answers: dict[str, pd.DataFrame] = {}
    contrasts: dict[Hashable, Any] = {}
    for name, result in named.items():
        analysis, (source, recommended) = result._analysis, result._analysis.source("recommended")
        exposure, own = analysis.table.roles.exposure, analysis.estimators[0]
        estimand = ask(analysis.study, contrasts.get(exposure, contrast), **options)
        frames[name] = warned(analysis.effects(own, estimand).table())
        contrasts[exposure] = estimand.contrast
        if source is not analysis or recommended != own:
            answers[name] = warned(source.effects(recommended, estimand.on(source.study)).table())
    entries = [
        (label, named[name], answers[name]) for label, name in answer_labels(answers).items()
    ]
    entries += [(name, one, frames[name]) for name, one in named.items()]
    rows = [
        {
            "effect": effect,
            "result": label,
            **frame.loc[effect, _COLUMNS],
            **_model(result, frame),
            "nobs": result.nobs,
            "recommended": label not in answers,
        }
        for effect in frames[name].index
        for label, result, frame in entries
    ]
    table = Captioned(pd.DataFrame(rows).set_index(["effect", "result"]))
    table["components"] = table["components"].astype(
        "Int64" if table["components"].isna().any() else int
    )
    table.attrs = {
        "caption": _caption(frames, estimand.level),
        "contrasts": {name: frame.attrs["contrast"] for name, frame in frames.items()},
        "level": estimand.level,
        "warnings": _warnings(named, frames),
    }
    return table


def _model(result: Result, frame: pd.DataFrame) -> dict[str, Any]:
    if frame.attrs["estimator"] == "robust":
        return {"method": "robust", "family": None, "components": None}
    return {
        "method": result._analysis.method,
        "family": result.family,
        "components": result.components,
    }


def _named(given: tuple[Any, ...]) -> dict[str, Result]:
    if len(given) == 1 and isinstance(given[0], Mapping):
        names, results = list(map(str, given[0])), _checked(given[0].values())
    else:
        results = _checked(given[0] if len(given) == 1 and isinstance(given[0], list) else given)
        names = [result._analysis.method for result in results]
        if len(set(names)) < len(names):
            names = [f"{r._analysis.method}, {r.family}, K = {r.components}" for r in results]
    repeats = Counter(names)
    return {
        f"{name} ({i})" if repeats[name] > 1 else name: result
        for i, (name, result) in enumerate(zip(names, results, strict=True), start=1)
    }


def _checked(given: Any) -> list[Result]:
    if not (results := list(given)):
        raise InputError("compare needs at least one Fit or Posterior.")
    for result in results:
        if not isinstance(result, Result):
            kind = "table" if isinstance(result, pd.DataFrame) else type(result).__name__
            raise InputError(
                "compare takes fits and posteriors, or one mapping from names to them; got a "
                f"{kind}. Give the contrast as contrast=."
            )
    return results


def _caption(frames: dict[str, pd.DataFrame], level: float) -> str:
    asked = _by_text({name: [one.attrs["caption"].but(notes=())] for name, one in frames.items()})
    kinds = "Wald for a fit, equal-tailed for a posterior"
    if skewed := [name for name, frame in frames.items() if frame.attrs.get("skewed")]:
        kinds += f"; widened for skew for {'; '.join(skewed)}"
    if widened := [name for name, frame in frames.items() if frame.attrs.get("widened")]:
        kinds += f"; widened over the values of η that the data allow for {'; '.join(widened)}"
    return f"{' '.join(asked)} {100 * level:g}% intervals: {kinds}."


def _warnings(named: dict[str, Result], frames: dict[str, pd.DataFrame]) -> tuple[str, ...]:
    """A result's numbers never appear without what a reader of them must know."""
    own = {}
    for name, frame in frames.items():
        analysis = named[name]._analysis
        doubts = analysis.doubts(frame.attrs["estimator"], "Report the recommended row.")
        others = [finding for finding in analysis.alerts if finding.code != "verdict"]
        own[name] = [*doubts, *others, *frame.attrs["warnings"]]
    return _by_text(own)


def _by_text(texts: Mapping[str, Sequence[str]]) -> tuple[str, ...]:
    """Each text once, led by the results it belongs to unless that is all of them."""
    owners: dict[str, list[str]] = {}
    for name, own in texts.items():
        for text in dict.fromkeys(own):
            owners.setdefault(text, []).append(name)
    return tuple(
        text if len(names) == len(texts) else f"[{'; '.join(names)}] {text}"
        for text, names in owners.items()
    )
