"""A result as plain values, in the terms of the public interface so that they outlast the code."""

from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmaze._analysis.base import Analysis
from bayesmaze._analysis.fitted import PointAnalysis
from bayesmaze._core.findings import Finding
from bayesmaze._core.ops import Array
from bayesmaze._families.false_zeros import MECHANISMS, mechanism_name
from bayesmaze._families.scalar import VANISHED
from bayesmaze._mle.estimate import Estimate
from bayesmaze._mle.optimum import Optimum
from bayesmaze._spec.form import WEIGHTS, ZERO, Form
from bayesmaze._spec.options import MODEL_OPTIONS
from bayesmaze._spec.params import theta_from_params, to_params
from bayesmaze._spec.priors import Priors
from bayesmaze._spec.scaling import Layout
from bayesmaze._spec.study import Study

if TYPE_CHECKING:
    from bayesmaze._analysis.sampled import PosteriorAnalysis

type Record = dict[str, Any]
type Restored = tuple[PointAnalysis | None, PosteriorAnalysis | None]

_NOW_THE_VERDICT = (
    "false-zero model decides",
    "can pose as false zeros, so the",
    "may be standing in for it",
    "The fitted mean of",
)
"""Warnings of format 1 whose advice could contradict the verdict. They are kept, as notes."""


def record(*analyses: Analysis) -> Record:
    """Of a fit, a posterior, or one of each for the same model."""
    result: Record = {"model": _model_record(analyses[0]), "fit": None, "posterior": None}
    for analysis in analyses:
        common = {
            "mode": _optimum_record(analysis.optimum),
            "seed": analysis.seed,
            "warnings": list(map(str, analysis.findings)),
            "raised": list(map(str, analysis.alerts)),
            "codes": [finding.code for finding in analysis.findings],
        }
        if isinstance(analysis, PointAnalysis):
            candidates = analysis.candidates.to_dict("list")
            result["fit"] = common | {"criterion": analysis.criterion, "candidates": candidates}
        else:
            result["posterior"] = common
    return result


def restore(record: Record, idata: xr.DataTree) -> Restored:
    study, form = _model(record["model"])
    fitted = sampled = None

    def common(own: Record) -> tuple[Optimum, int, tuple[Finding, ...]]:
        return _optimum(own["mode"], study, form), own["seed"], _findings(own)

    if own := record["fit"]:
        fitted = PointAnalysis(*common(own), own["criterion"], pd.DataFrame(own["candidates"]))
    if own := record["posterior"]:
        from bayesmaze._analysis.sampled import PosteriorAnalysis  # ArviZ is slow to import
        from bayesmaze._bayes.draws import Draws
        from bayesmaze._bayes.idata import restored

        sampled = PosteriorAnalysis(*common(own), restored(Draws(study, form, idata, own["seed"])))
    return fitted, sampled


def _model_record(analysis: Analysis) -> Record:
    table, mechanism = analysis.table, analysis.study.false_zeros
    return analysis.study.options | {
        "data": table.frame,
        "columns": {role: names for role, names in vars(table.roles).items() if role != "splines"},
        "splines": [(term.name, term.knots) for term in table.terms.values() if term.knots],
        "family": analysis.form.mediator.name,
        "components": analysis.form.components,
        "false_zeros": mechanism and [mechanism_name(mechanism), vars(mechanism)],
        "rows_given": table.rows_given,
        "missing": list(table.missing.items()),
        "weightless": table.weightless,
    }


def _model(record: Record) -> tuple[Study, Form]:
    """An option that the file does not know of takes its default."""
    options, mechanism = {k: record[k] for k in MODEL_OPTIONS if k in record}, record["false_zeros"]
    options["false_zeros"] = mechanism and MECHANISMS[mechanism[0]](**mechanism[1])
    options["splines"] = dict(record.get("splines", ()))
    study = Study.of(record["data"], **record["columns"], **options | {"missing": "raise"})
    dropped = {key: record[key] for key in ("rows_given", "weightless")}
    study = study.with_table(replace(study.table, missing=dict(record["missing"]), **dropped))
    return study, study.form(record["family"], record["components"])


def _findings(record: Record) -> tuple[Finding, ...]:
    texts = record["warnings"]
    codes, raised = record.get("codes", ["saved"] * len(texts)), record.get("raised", list(texts))
    if "codes" not in record:
        raised = [text for text in raised if not any(map(text.__contains__, _NOW_THE_VERDICT))]
    return tuple(
        Finding(code, text, "warning" if text in raised else "note")
        for code, text in zip(codes, texts, strict=True)
    )


def _optimum_record(optimum: Optimum) -> Record:
    estimate = optimum.estimate

    def params(mode: Estimate) -> Record:
        return to_params(mode.form, mode.natural)

    return {
        "priors": estimate.priors and asdict(estimate.priors),
        "converged": optimum.converged,
        "params": params(estimate),
        "params_without_false_zeros": params(optimum.without_false_zeros),
        "rivals": [
            {"lower_by": drop, "params": params(replace(estimate, matrix=matrix))}
            for drop, matrix in optimum.rivals
        ],
    }


def _optimum(record: Record, study: Study, form: Form) -> Optimum:
    layout = Layout(form, study.units)
    plain = Layout(replace(form, mechanism=None), study.units)
    priors = record["priors"] and Priors(**record["priors"])
    return Optimum(
        Estimate(study, form, priors, _matrix(layout, record["params"])),
        record["converged"],
        _matrix(plain, record["params_without_false_zeros"]),
        tuple((rival["lower_by"], _matrix(layout, rival["params"])) for rival in record["rivals"]),
    )


def _matrix(layout: Layout, params: Record) -> Array:
    """Standardised again, with whatever lay at an edge put back exactly on it."""
    matrix = layout.unpack(theta_from_params(layout, params))
    for predictor, scalar in layout.form.scalars.items():
        for bound in (scalar.lower, scalar.upper):
            if abs(matrix[predictor, 0] - bound) < 1e-9:
                matrix[predictor, 0] = bound
    if params["gamma"] and np.isneginf(params["gamma"][0]):
        matrix[ZERO, 0] = -VANISHED
    if params["psi"]:
        logits = matrix[WEIGHTS, 0]
        logits[np.equal(params["psi"], 0)] = logits.max() - VANISHED
        logits -= logits[0]
    return matrix
