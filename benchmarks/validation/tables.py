"""The study's tables, as Markdown. Monte Carlo standard errors stand in parentheses."""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from benchmarks.validation import calibration, scores
from benchmarks.validation.results import Result, Results, pooled_coverage, published, with_total
from benchmarks.validation.scores import INDIRECT, Score

type Row = dict[str, object]

OF_INPUTS = {"missing-code", "non-detects", "derived-confounder", "heavy-weights", "twin-levels"}


def tables(results: Results) -> Iterator[str]:
    paper = results["paper"]
    single = [result.beside("single") for result in paper]
    ranks = with_total(results["calibration"])
    sections = {
        "The paper's scenarios": (row for result in paper for row in _by_effect(result)),
        "Choice of model": map(_choice, paper),
        "One component": (_comparator(result, "single_component") for result in single),
        "Marginal structural model": (_comparator(result, "msm") for result in results["msm"]),
        "No mediation: findings at the 5% level": map(_findings, results["null"]),
        "Harder cases": map(_chosen, results["harder"]),
        "The answer: the paper's scenarios": (_verdict(r.beside("answer")) for r in paper),
        "The answer: no false zeros": map(_verdict, results["true-zeros"]),
        "The answer: false zeros, and a strong effect of presence": map(
            _verdict, results["strong"]
        ),
        "The answer: false zeros that are hard to show": map(_curve, results["weak"]),
        "No moderation: findings at the 5% level": (
            row for r in results["moderation"] for row in _moderation(r)
        ),
        "Other outcomes": map(_overview, results["outcomes"]),
        "Other outcomes: what they say of false zeros": map(_information, results["outcomes"]),
        "Other designs": map(_overview, results["designs"]),
        "Few clusters": map(_clusters, results["clusters"]),
        "Bootstrap": map(_bootstrap, results["bootstrap"]),
        "Posterior": map(_posterior, results["posterior"]),
        "Calibration: p-values for uniform ranks": map(_calibration, ranks),
        "Calibration with groups": map(_calibration, results["groups"]),
    }
    for title, rows in sections.items():
        if text := _markdown(rows):
            yield f"## {title}\n\n{text}\n"


def every_score(results: Results) -> pd.DataFrame:
    """All six effects of every cell, unrounded."""
    single = [result.beside("single") for result in results["paper"]]
    rows = []
    for part, some in (results | {"single": single}).items():
        for result in some:
            for effect in next(iter(result.values("effects")), ()):
                figures = result.score(effect)._asdict()
                row = {"part": part, "design": result.name, "effect": effect}
                row |= {"replicates": len(result.records), "truth": figures.pop("truth")}
                for name, figure in figures.items():
                    row |= {name: figure.value, f"{name}_mcse": figure.error}
                rows.append(row)
    return pd.DataFrame(rows)


def _size(result: Result) -> Row:
    return {"design": result.name, "tables": len(result.records), "failed": result.failures}


def _accuracy(score: Score, prefix: str = "") -> Row:
    return {
        f"{prefix}bias, %": f"{score.percent_bias:+.1f}",
        "SD": f"{score.sd:.4f}",
        "mean SE": f"{score.se:.4f}",
    }


def _in_paper(method: str, name: str, effect: str) -> Row:
    row = published().reindex([(method, name, effect)]).iloc[0]
    return {
        "paper: bias, %": f"{row['percent_bias']:+.1f}".replace("+nan", ""),
        "paper: coverage": f"{row['coverage']:.2f}".replace("nan", ""),
    }


def _by_effect(result: Result) -> Iterator[Row]:
    for effect in INDIRECT:
        score = result.score(effect)
        yield (
            {"design": result.name, "effect": effect, "true": f"{score.truth:.3f}"}
            | _accuracy(score)
            | {"coverage": f"{score.coverage:.3f}"}
            | _in_paper("mixture", result.name, effect)
        )


def _choice(result: Result) -> Row:
    return _size(result) | {
        "true model chosen": f"{result.true_model_chosen():.3f}",
        "paper": f"{published().loc[('mixture', result.name, 'NIE'), 'true_model_chosen']:.2f}",
        "warned of an input": f"{result.warned(OF_INPUTS).value:.3f}",
    }


def _overview(result: Result) -> Row:
    coverage = {f"covers {effect}": f"{result.score(effect).coverage:.3f}" for effect in INDIRECT}
    return _size(result) | _accuracy(result.score("NIE"), "NIE: ") | coverage


def _comparator(result: Result, method: str) -> Row:
    return _overview(result) | _in_paper(method, result.name, "NIE")


def _chosen(result: Result) -> Row:
    return _overview(result) | {"true model chosen": f"{result.true_model_chosen():.2f}"}


def _findings(result: Result) -> Row:
    rates = {effect: f"{result.score(effect).misses:.3f}" for effect in INDIRECT}
    return _size(result) | rates


def _verdict(result: Result) -> Row:
    estimators = {"answer": result} | {
        name: result.beside(name) for name in ("likelihood", "robust")
    }
    return {
        "design": result.name,
        "supported": f"{result.share('false_zeros', 'supported').value:.2f}",
        "likelihood recommended": f"{result.share('recommended', 'likelihood').value:.2f}",
        **{f"{name} covers": f"{pooled_coverage([one]):.3f}" for name, one in estimators.items()},
        **{
            f"{name}: NIE bias, %": f"{one.score('NIE').percent_bias:+.0f}"
            for name, one in estimators.items()
        },
    }


def _clusters(result: Result) -> Row:
    """Where false zeros are real, the robust estimator is not meant to cover."""
    names = ["likelihood", *["robust"] * (result.design.params["eta"] is None)]
    row: Row = {"design": result.name, "tables": len(result.records)}
    for effect in (*INDIRECT, "NDE"):
        row[effect] = ", ".join(
            f"{result.beside(n).score(effect).coverage.value:.3f}" for n in names
        )
    return row


def _curve(result: Result) -> Row:
    return _verdict(result) | {
        "answer misses NIE": f"{result.score('NIE').misses.value:.2f}",
        "curve holds NIE": f"{result.share('curve_holds', True).value:.2f}",
        "true share allowed": f"{result.share('true_share_allowed', True).value:.2f}",
    }


def _moderation(result: Result) -> Iterator[Row]:
    for name in ("likelihood", "robust"):
        found = pd.DataFrame(result.values(name))[[*INDIRECT, "NDE"]] < 0.05
        rates = {effect: f"{scores.mean(column):.3f}" for effect, column in found.items()}
        yield {"design": result.name, "tables": len(found), "estimator": name} | rates


def _information(result: Result) -> Row:
    shares, truth = result.values("false_share"), result.design.true_effects()["NIE2"]
    rows = [effects["NIE2"] for effects in result.values("effects")]
    unwidened = scores.mean(abs(row["estimate"] - truth) < 1.96 * row["se"] for row in rows)
    return {
        "design": result.name,
        "mean false share": f"{scores.mean(shares):.3f}",
        "its SD": f"{scores.sd(shares):.3f}",
        "weak-η warning": f"{result.warned({'weak-eta'}):.2f}",
        "NIE2 ± 1.96 SE covers": f"{unwidened:.3f}",
    }


def _bootstrap(result: Result) -> Row:
    return _overview(result) | {"failed resamples": sum(result.values("failed_resamples"))}


def _divergences(result: Result) -> Row:
    return {"runs that diverged": np.count_nonzero(result.values("divergences"))}


def _posterior(result: Result) -> Row:
    return _overview(result) | _divergences(result)


def _calibration(result: Result) -> Row:
    p_values = calibration.uniformity(result.records).map("{:.3f}".format).to_dict()
    size = {"design": result.name, "tables": len(result.records)}
    return size | {"failed": len(result.values("error"))} | p_values | _divergences(result)


def _markdown(rows: Iterable[Row]) -> str:
    if not (rows := list(rows)):
        return ""
    lines = [rows[0], ["---"] * len(rows[0]), *(row.values() for row in rows)]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)
