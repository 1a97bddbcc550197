"""A result as plain values, in the terms of the public interface so that they outlast the code."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd
import xarray as xr

from bayesmaze._analysis.base import Analysis
from bayesmaze._analysis.fitted import PointAnalysis
from bayesmaze._analysis.imputed import ImputedAnalysis
from bayesmaze._checks.verdict import Estimator, Judgement, Verdict, judge, without_robust
from bayesmaze._core.errors import InputError, NoSolutionError
from bayesmaze._core.findings import Finding, warnings_among
from bayesmaze._core.ops import Array
from bayesmaze._families.false_zeros import MECHANISMS
from bayesmaze._families.registry import OUTCOME_MODELS
from bayesmaze._families.scalar import VANISHED
from bayesmaze._families.second_looks import SECOND_LOOKS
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

_REFINED = "refined_"
_OF_THE_TABLE = ("rows_given", "weightless", "kind", "emptied")
_FALSE_ZEROS: dict[str, Any] = {**MECHANISMS, **SECOND_LOOKS}
_OUTCOMES: dict[str, Any] = {name: type(model) for name, model in OUTCOME_MODELS.items()}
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
            "mode": analysis.likelihood and _optimum_record(_modes(analysis)[0]),
            "seed": analysis.seed,
            "judgement": _judgement_record(analysis.judgement),
            "refinement": analysis.refinement and record(analysis.refinement),
            **_findings_record(analysis.findings),
        }
        if isinstance(analysis, PointAnalysis):
            candidates = analysis.candidates.to_dict("list")
            result["fit"] = common | {"criterion": analysis.criterion, "candidates": candidates}
            if isinstance(analysis, ImputedAnalysis):
                result["fit"]["other_modes"] = list(map(_optimum_record, analysis.optima[1:]))
        else:
            sampled = cast("PosteriorAnalysis", analysis)
            own = {"priors": asdict(sampled.priors), "robust_draws": sampled.robust_draws}
            result["posterior"] = common | own
    return result


def _modes(analysis: Analysis) -> Sequence[Optimum]:
    return analysis.optima if isinstance(analysis, ImputedAnalysis) else [analysis.optimum]


def imputation(analysis: Analysis) -> Record | None:
    """What a fit and its refinement share."""
    if not isinstance(analysis, ImputedAnalysis):
        return None
    donors = [np.concatenate(list(one.values())) for one in analysis.donors]
    return {"donors": donors, "complete": analysis.complete and record(analysis.complete)}


def _imputed(first: PointAnalysis, own: Record, shared: Record) -> ImputedAnalysis:
    gaps = first.table.gaps
    ends = np.cumsum([len(rows) for rows in gaps.values()])[:-1]
    donors = [dict(zip(gaps, np.split(rows, ends), strict=True)) for rows in shared["donors"]]

    def refit(analysis: PointAnalysis, studies: Sequence[Study]) -> list[Optimum]:
        modes = (own if analysis is first else own["refinement"]["fit"])["other_modes"]
        return [_optimum(*pair, analysis.form) for pair in zip(modes, studies, strict=True)]

    complete = shared["complete"] and restore(shared["complete"], {})[0]
    return ImputedAnalysis.of(first, donors, complete, refit)


def groups(analysis: Analysis) -> dict[str, xr.Dataset]:
    """ArviZ's, and under other names those of the model with the learnt terms."""
    if isinstance(analysis, PointAnalysis):
        return {}
    trees = {"": cast("PosteriorAnalysis", analysis).idata}
    if analysis.refinement and analysis.refinement.draws:
        trees[_REFINED] = analysis.refinement.draws.idata
    return {
        prefix + name: node.to_dataset()
        for prefix, tree in trees.items()
        for name, node in tree.children.items()
        if not (prefix and name == "log_likelihood")
    }


def restore(record: Record, stored: dict[str, xr.Dataset]) -> Restored:
    study, form = _model(record["model"])
    refined = {
        name.removeprefix(_REFINED): stored[name] for name in stored if name.startswith(_REFINED)
    }
    fitted = sampled = None

    def common(own: Record, place: int) -> Record:
        return {
            "study": study,
            "seed": own["seed"],
            "findings": _findings(own),
            "likelihood": own["mode"] and _optimum(own["mode"], study, cast(Form, form)),
            "refinement": own.get("refinement") and restore(own["refinement"], refined)[place],
            "judgement": own.get("judgement") and _judgement(own["judgement"]),
        }

    if own := record["fit"]:
        candidates = pd.DataFrame(own["candidates"])
        fitted = _judged(
            PointAnalysis(**common(own, 0), criterion=own["criterion"], candidates=candidates), own
        )
        if shared := record.get("imputation"):
            fitted = _imputed(fitted, own, shared)
    if own := record["posterior"]:
        ours = {name: group for name, group in stored.items() if not name.startswith(_REFINED)}
        sampled = _judged(_posterior(common(own, 1), own, ours), own)
    return fitted, sampled


def _posterior(fields: Record, own: Record, groups: dict[str, xr.Dataset]) -> "PosteriorAnalysis":
    from bayesmaze._analysis.sampled import PosteriorAnalysis  # ArviZ is slow to import
    from bayesmaze._bayes.draws import Draws
    from bayesmaze._bayes.idata import restored
    from bayesmaze._bayes.tree import Tree

    tree = Tree.of(groups)
    if mode := fields["likelihood"]:
        fields["draws"] = restored(Draws(fields["study"], mode.estimate.form, tree, own["seed"]))
    if "priors" not in own:  # formats 1 and 2 have no group `answer`, and gain it
        return PosteriorAnalysis(**fields, priors=mode.estimate.priors)
    return PosteriorAnalysis(
        **fields, priors=Priors(**own["priors"]), robust_draws=own["robust_draws"], saved=tree
    )


def _judged[Kind: Analysis](analysis: Kind, record: Record) -> Kind:
    """Formats 1 and 2 hold no verdict. Format 2's findings show which estimator it recommended."""
    if "judgement" in record:
        return analysis
    robust, study = None, analysis.study
    with suppress(NoSolutionError):
        robust = analysis.robust_estimate()
        study = robust.study
    optimum = replace(analysis.optimum, estimate=replace(analysis.estimate, study=study))
    judgement = judge(study, optimum, robust, strict=False)
    if analysis.draws and analysis.draws.extension.changed:
        judgement = without_robust(judgement, "The robust estimator lacks your terms")
    saved: Estimator = "robust" if "verdict" in record.get("codes", ()) else "likelihood"
    if "codes" in record and saved != judgement.verdict.recommended:
        reason = (
            f"The {saved} estimate was recommended when this result was saved; a new fit would"
            " recommend the other."
        )
        judgement = Judgement(Verdict(judgement.verdict.false_zeros, saved, (reason,)), ())
    return replace(analysis, judgement=judgement, solved=robust)


def _model_record(analysis: Analysis) -> Record:
    study, table, roles = analysis.study, analysis.table, analysis.table.roles
    derived = ("splines", "entry", "baseline", "records")
    splines = {term.name: term.knots for term in table.terms.values() if term.knots}
    splines |= {roles.mediator: study.mediator_knots} if study.mediator_knots else {}
    return study.options | {
        "data": table.frame,
        "columns": {role: names for role, names in vars(roles).items() if role not in derived},
        "splines": list(splines.items()),
        "family": analysis.likelihood and analysis.form.mediator.name,
        "components": analysis.likelihood and analysis.form.components,
        "false_zeros": _named(study.options["false_zeros"], _FALSE_ZEROS),
        "outcome_family": _named(study.options["outcome_family"], _OUTCOMES),
        "terms": "learnt" if study.learns else "stated",
        "missing": list(table.missing.items()),
        "gaps": list(table.gaps.items()),
        **{name: getattr(table, name) for name in _OF_THE_TABLE},
    }


def _model(record: Record) -> tuple[Study, Form | None]:
    """An option that the file does not know of takes its default, but no terms were learnt."""
    options = {"terms": "stated"} | {k: record[k] for k in MODEL_OPTIONS if k in record}
    for option, kinds in {"false_zeros": _FALSE_ZEROS, "outcome_family": _OUTCOMES}.items():
        if isinstance(named := record[option], list):
            options[option] = kinds[named[0]](**named[1])
    options |= {"splines": dict(record.get("splines", ())), "missing": "raise"}
    study = Study.of(record["data"], record.get("kind", "amount"), **record["columns"], **options)
    own = {key: record[key] for key in _OF_THE_TABLE if key in record}
    own["gaps"] = dict(record.get("gaps", ()))
    study = study.with_table(
        replace(study.table, missing=dict(record["missing"]), source=None, **own)
    )
    return study, record["family"] and study.form(record["family"], record["components"])


def _named(option: Any, kinds: Mapping[str, type]) -> Any:
    """An option that is a record of settings, by its kind's name."""
    if option is None or isinstance(option, str):
        return option
    for name in (name for name, kind in kinds.items() if type(option) is kind):
        return [name, asdict(option)]
    raise InputError(
        f"{type(option).__name__} is not one of bayesmaze's own, so a file cannot hold it."
    )


def _judgement_record(judgement: Judgement) -> Record:
    return judgement._asdict() | {
        "verdict": asdict(judgement.verdict),
        "findings": _findings_record(judgement.findings),
    }


def _judgement(record: Record) -> Judgement:
    verdict, findings = Verdict(**record["verdict"]), _findings(record["findings"])
    return Judgement(verdict, findings, record["doubt"], record["statement"])


def _findings_record(findings: Sequence[Finding]) -> Record:
    return {
        "warnings": list(map(str, findings)),
        "raised": list(map(str, warnings_among(findings))),
        "codes": [finding.code for finding in findings],
    }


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
