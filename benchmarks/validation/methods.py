"""What is recorded of each way to analyse a table."""

from typing import Any

import pandas as pd

import bayesmaze as bmz
from bayesmaze._checks.residuals import outcome_residuals
from bayesmaze._checks.shapes import normality
from bayesmaze._inference.wald import wald_effects
from bayesmaze._spec.estimand import ask
from benchmarks.validation.comparators import marginal_structural_model
from benchmarks.validation.designs import CONTRAST, Design

type Record = dict[str, Any]

RESAMPLES = 199
SAMPLING = {"chains": 2, "draws": 500, "log_likelihood": False}


def wald(design: Design, replicate: int) -> Record:
    """The model that BIC chooses, and beside it the true one and the best with one component."""
    table = design.table(replicate)
    fit = design.fit(table)
    ranked = fit.candidates

    def refit(family: str, components: int) -> Record:
        same = (family, components) == (fit.family, fit.components)
        return _describe(
            design, fit if same else design.fit(table, family=family, components=components)
        )

    record = _describe(design, fit) | {
        "params": fit.params,
        "candidates": ranked[["family", "components", "score", "status"]].to_numpy().tolist(),
        "residuals": normality(outcome_residuals(fit._analysis.estimate)),
        "plain": {"effects": _as_record(_without_false_zeros(design, fit))},
        "true_model": refit(**design.true_model),
    }
    for family in ranked["family"][ranked["components"] == 1].head(1):
        record["single"] = refit(family, 1)
    return record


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
        "warnings": fit._analysis.alerts,
    }


def _without_false_zeros(design: Design, fit: bmz.Fit) -> pd.DataFrame:
    """As the summary shows them."""
    setup = fit.model._study
    question = ask(setup, CONTRAST, at=design.at)
    return wald_effects(fit._analysis.optimum.without_false_zeros, question)


def _as_record(effects: pd.DataFrame) -> Record:
    return effects.to_dict("index")
