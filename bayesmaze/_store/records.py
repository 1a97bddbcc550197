"""A result as plain values, in the terms of the public interface so that they outlast the code."""

from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmaze._design import Layout
from bayesmaze._estimate import Estimate
from bayesmaze._families.false_zeros import MECHANISMS, mechanism_name
from bayesmaze._families.scalar import VANISHED
from bayesmaze._fit import Fit
from bayesmaze._model import Model
from bayesmaze._ops import Array
from bayesmaze._params import theta_from_params, to_params
from bayesmaze._priors import Priors
from bayesmaze._setup import Setup
from bayesmaze._solution import Solution
from bayesmaze._structure import WEIGHTS, ZERO

if TYPE_CHECKING:
    from bayesmaze._posterior import Posterior

type Record = dict[str, Any]


def record(result: "Fit | Posterior") -> Record:
    fit, posterior = (result, result.posterior) if isinstance(result, Fit) else (None, result)
    return {
        "model": _model_record(result.model),
        "fit": fit and _fit_record(fit),
        "posterior": posterior and _posterior_record(posterior),
    }


def restore(record: Record, idata: xr.DataTree) -> "Fit | Posterior":
    model = _model(record["model"])
    posterior = record["posterior"] and _posterior(record["posterior"], model, idata)
    return _fit(record["fit"], model, posterior) if record["fit"] else posterior


def _model_record(model: Model) -> Record:
    setup, table = model._setup, model._setup.table
    mechanism = setup.false_zeros
    return {
        "data": table.frame,
        "columns": vars(table.roles),
        "family": model.family,
        "components": model.components,
        "outcome_family": setup.outcome.name,
        "interactions": list(setup.interactions),
        "truncation": setup.truncation,
        "amount": setup.amount,
        "false_zeros": mechanism and [mechanism_name(mechanism), vars(mechanism)],
        "rows_given": table.rows_given,
        "missing": list(table.missing.items()),
        "weightless": table.weightless,
    }


def _model(record: Record) -> Model:
    mechanism = record["false_zeros"]
    setup = Setup.of(
        record["data"],
        **record["columns"],
        **{key: record[key] for key in ("outcome_family", "interactions", "truncation", "amount")},
        false_zeros=mechanism and MECHANISMS[mechanism[0]](**mechanism[1]),
        missing="raise",
    )
    dropped = {key: record[key] for key in ("rows_given", "weightless")}
    setup = setup.with_table(replace(setup.table, missing=dict(record["missing"]), **dropped))
    return Model._of(setup, setup.structure(record["family"], record["components"]))


def _fit_record(fit: Fit) -> Record:
    return {
        "mode": _solution_record(fit._solution),
        "criterion": fit.criterion,
        "candidates": fit.candidates.to_dict("list"),
        "seed": fit.seed,
        "warnings": list(fit.warnings),
        "raised": list(fit._alerts),
    }


def _fit(record: Record, model: Model, posterior: "Posterior | None") -> Fit:
    return Fit(
        model=model,
        criterion=record["criterion"],
        seed=record["seed"],
        warnings=tuple(record["warnings"]),
        _solution=_solution(record["mode"], model),
        _candidates=pd.DataFrame(record["candidates"]),
        _alerts=tuple(record["raised"]),
        posterior=posterior,
    )


def _posterior_record(posterior: "Posterior") -> Record:
    return {
        "mode": _solution_record(posterior._solution),
        "seed": posterior.seed,
        "warnings": list(posterior.warnings),
    }


def _posterior(record: Record, model: Model, idata: xr.DataTree) -> "Posterior":
    from bayesmaze._posterior import Posterior

    solution = _solution(record["mode"], model)
    assert solution.estimate.priors
    posterior = Posterior(
        model, solution.estimate.priors, idata, tuple(record["warnings"]), record["seed"]
    )
    vars(posterior)["_solution"] = solution
    _ = posterior._coefficients  # draws that are missing should fail now, not at the first question
    return posterior


def _solution_record(solution: Solution) -> Record:
    estimate = solution.estimate

    def params(mode: Estimate) -> Record:
        return to_params(mode.structure, mode.natural)

    return {
        "priors": estimate.priors and asdict(estimate.priors),
        "converged": solution.converged,
        "params": params(estimate),
        "params_without_false_zeros": params(solution.without_false_zeros),
        "rivals": [
            {"lower_by": drop, "params": params(replace(estimate, matrix=matrix))}
            for drop, matrix in solution.rivals
        ],
    }


def _solution(record: Record, model: Model) -> Solution:
    setup, structure = model._setup, model._structure
    layout = Layout(structure, setup.units)
    plain = Layout(replace(structure, mechanism=None), setup.units)
    priors = record["priors"] and Priors(**record["priors"])
    return Solution(
        Estimate(setup, structure, priors, _matrix(layout, record["params"])),
        record["converged"],
        _matrix(plain, record["params_without_false_zeros"]),
        tuple((rival["lower_by"], _matrix(layout, rival["params"])) for rival in record["rivals"]),
    )


def _matrix(layout: Layout, params: Record) -> Array:
    """Standardised again, with whatever lay at an edge put back exactly on it."""
    matrix = layout.unpack(theta_from_params(layout, params))
    for predictor, scalar in layout.structure.scalars.items():
        for bound in (scalar.lower, scalar.upper):
            if abs(matrix[predictor, 0] - bound) < 1e-9:
                matrix[predictor, 0] = bound
    if params["gamma"] and np.isneginf(params["gamma"][0]):
        matrix[ZERO, 0] = -VANISHED
    logits = matrix[WEIGHTS, 0]
    logits[np.equal(params["psi"], 0)] = logits.max() - VANISHED
    logits -= logits[0]
    return matrix
