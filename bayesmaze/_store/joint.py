"""A joint fit as plain values: its data, what was chosen for them, and its table of mediators."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from bayesmaze._analysis.joint import JointAnalysis, JointSelection
from bayesmaze._core.findings import Finding
from bayesmaze._data.roles import Roles
from bayesmaze._joint.composition import Composition
from bayesmaze._joint.outcome import Choice
from bayesmaze._joint.terms import Terms
from bayesmaze._spec.joint import JointStudy, shared_study
from bayesmaze._store.records import Record

_SETTINGS = ("names", "compositional", "amount", "min_prevalence", "reference", "learnt")
_OF_THE_TABLE = ("rows_given", "weightless", "emptied")


def record(analysis: JointAnalysis) -> Record:
    spec, choice, sizes = analysis.spec, analysis.model.choice, analysis.model.terms.composition
    table, values, at = spec.table, sparse.csr_array(spec.values), analysis.question["at"]
    knots = [(name, term.knots) for name, term in table.terms.items() if term.knots]
    return {
        "data": table.frame,
        "columns": vars(table.roles) | {"splines": knots},
        "outcome_family": spec.study.outcome.name,
        "missing": list(table.missing.items()),
        **{name: getattr(table, name) for name in _OF_THE_TABLE},
        **{name: getattr(spec, name) for name in _SETTINGS},
        "values": (values.data, values.indices, values.indptr),
        "composition": sizes and vars(sizes),
        "nuisance": list(choice.nuisance.T),
        "chosen": choice.chosen.tolist(),
        "added": analysis.model.added.tolist(),
        "is_complete": choice.is_complete,
        "question": analysis.question | {"at": at if isinstance(at, str) else list(at.items())},
        "mediators": analysis.mediators,
        "about_mediators": analysis.mediators.attrs,
        "findings": [(each.code, str(each), each.severity) for each in analysis.findings],
    }


def restore(record: Record) -> JointAnalysis:
    roles = Roles(**record["columns"] | {"splines": dict(record["columns"].get("splines", ()))})
    study = shared_study(record["data"], roles, outcome_family=record["outcome_family"])
    dropped = {key: record[key] for key in _OF_THE_TABLE if key in record}
    study = study.with_table(replace(study.table, missing=dict(record["missing"]), **dropped))
    rows = len(study.table)
    values = sparse.csr_array(record["values"], shape=(rows, len(record["names"])))
    values.check_format()  # a damaged index would be followed outside the array
    settings = {name: record[name] for name in _SETTINGS if name in record}
    spec = JointStudy(study, values=values.toarray(), **settings)
    sizes = record["composition"] and Composition(**record["composition"])
    nuisance = np.reshape(record["nuisance"], (-1, rows)).T
    choice = Choice(nuisance, np.array(record["chosen"], dtype=int), record["is_complete"])
    at, mediators = record["question"]["at"], record["mediators"]
    if "q_value_log" not in mediators:  # the file is older than that test
        mediators = mediators.assign(p_value_log=np.nan, q_value_log=np.nan)
    mediators.attrs = record["about_mediators"]
    return JointAnalysis(
        JointSelection(spec, Terms.of(spec, sizes), choice, np.array(record["added"], dtype=int)),
        record["question"] | {"at": at if isinstance(at, str) else dict(at)},
        mediators,
        tuple(Finding(*parts) for parts in record["findings"]),
    )
