"""What is recorded of each way to analyse a table."""

from typing import Any

import pandas as pd

import bayesmaze as bmz
from benchmarks.validation.comparators import marginal_structural_model
from benchmarks.validation.designs import CONTRAST, Design

type Record = dict[str, Any]

RESAMPLES = 199
SAMPLING = {"chains": 1, "tune": 150, "draws": 500, "log_likelihood": False}


def wald(design: Design, replicate: int) -> Record:
    return _describe(design, design.fit(design.table(replicate)))


def paper(design: Design, replicate: int) -> Record:
    """As `wald`, and beside it the default answer, and the best model with one component."""
    fit = design.fit(table := design.table(replicate), terms="learnt")
    ranked = fit.candidates
    record = _describe(design, fit) | {"answer": _answer(fit)}
    for family in ranked["family"][ranked["components"] == 1].head(1):
        record["single"] = _describe(design, design.fit(table, family=family, components=1))
    return record


def answer(design: Design, replicate: int) -> Record:
    """What the verdict recommends, and beside it each estimator."""
    return _answer(design.fit(design.table(replicate)))


def curve(design: Design, replicate: int) -> Record:
    """As `answer`, and whether the sensitivity to false zeros holds the true NIE."""
    table, truth = design.table(replicate), design.true_effects()["NIE"]
    fit, share = design.fit(table), (table["M_true"][table["M"] == 0] > 0).mean()
    held = "allowed and nie_lower <= @truth <= nie_upper"
    return _answer(fit) | {
        "curve_holds": len(fit.sensitivity_to_zeros(CONTRAST).query(held)) > 0,
        "true_share_allowed": fit.sensitivity_to_zeros(CONTRAST, shares=share)["allowed"][0],
        "truth": truth,
    }


def moderation(design: Design, replicate: int) -> Record:
    """The p-values of the differences between two subgroups."""
    fit, record = design.fit(design.table(replicate)), {}
    for estimator in ("likelihood", "robust"):
        table = fit.effects_by("V", CONTRAST, estimator=estimator).dropna(subset="versus")
        record[estimator] = table.set_index("effect")["p_value"].to_dict()
    return record


def _answer(fit: bmz.Fit) -> Record:
    return {
        "effects": _as_record(fit.answer(CONTRAST)),
        "likelihood": {"effects": _as_record(fit.effects(CONTRAST))},
        "robust": {"effects": _as_record(fit.robust(CONTRAST))},
        "false_zeros": fit.verdict.false_zeros,
        "recommended": fit.verdict.recommended,
    }


def bootstrap(design: Design, replicate: int) -> Record:
    fit = design.fit(design.table(replicate))
    effects = fit.effects(
        CONTRAST, at=design.at, method="bootstrap", resamples=RESAMPLES, seed=replicate
    )
    return {"effects": _as_record(effects), "failed_resamples": effects.attrs["failures"]}


def posterior(design: Design, replicate: int) -> Record:
    """Of the model that BIC chooses, under the default priors."""
    result = design.fit(design.table(replicate)).sample(**SAMPLING, seed=replicate)
    return {"effects": _as_record(result.effects(CONTRAST, at=design.at)), **describe_run(result)}


def describe_run(result: "bmz.Posterior") -> Record:
    divergences = int(result.idata["sample_stats"]["diverging"].sum())
    return {"divergences": divergences, "warnings": result.warnings}


def msm(design: Design, replicate: int) -> Record:
    return {"effects": _as_record(marginal_structural_model(design.table(replicate), CONTRAST))}


def _describe(design: Design, fit: bmz.Fit) -> Record:
    return {
        "effects": _as_record(fit.effects(CONTRAST, at=design.at)),
        "model": [fit.family, fit.components],
        "converged": fit.converged,
        "loglik": fit.loglik,
        "false_share": fit._analysis.estimate.false_share,
        "warnings": [finding.code for finding in fit._analysis.findings],
    }


def _as_record(effects: pd.DataFrame) -> Record:
    return effects.to_dict("index")
