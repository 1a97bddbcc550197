"""Results as JSON."""

from dataclasses import asdict
from typing import Any

import pandas as pd

from bayesmaze._analysis.base import Analysis
from bayesmaze._analysis.imputed import ImputedAnalysis
from bayesmaze._api.fit import Fit, fitted_of
from bayesmaze._core.version import __version__
from bayesmaze._display.answers import Account, Answers, answers_of
from bayesmaze._display.imputation import of_complete_rows
from bayesmaze._display.measurement import of_one_record
from bayesmaze._display.questions import Reply, at_share
from bayesmaze._display.summary import without_false_zeros
from bayesmaze._families.false_zeros import mechanism_name
from bayesmaze._robust.confounding import Confounding


def of_effects(tables: list[pd.DataFrame], **beside: list[Any]) -> dict[str, Any]:
    """The first contrast's effects at the top, and every contrast's under "contrasts"."""
    entries = [
        {
            **{key: table.attrs[key] for key in ("contrast", "scale", "level", "caption")},
            "effects": table.to_dict("index"),
            **{
                name: None if (other := others[i]) is None else other.to_dict("index")
                for name, others in beside.items()
            },
        }
        for i, table in enumerate(tables)
    ]
    return entries[0] | {"contrasts": entries}


def warnings_of(account: Account) -> list[str]:
    own = (text for one in account.each for text in (*one.findings, *one.warnings))
    return list(dict.fromkeys(own))


def _of_answers(account: Account, answers: list[Answers], **more: list[Any]) -> dict[str, Any]:
    """`answers` have only the stated terms. `effects` is the likelihood's estimate, and `answer`
    the recommended one, with any learnt terms."""
    first, robust = (
        [one.tables[name] for one in answers] for name in (account.stated.estimators[0], "robust")
    )
    document = of_effects(first, answer=account.tables, robust=robust, **more)
    return document | {"verdict": asdict(account.stated.verdict)}


def _as_stated(account: Account) -> list[Answers]:
    stated = account.stated
    return answers_of(stated, account.arguments) if stated.refinement else account.answers


def _of_reply(reply: Reply, stated: Analysis) -> dict[str, Any]:
    if isinstance(found := reply.found, Confounding):
        return reply.attrs | {
            "table": found.table.to_dict("index"),
            "benchmarks": found.benchmarks.to_dict("records"),
            "curve": found.linear and found.curve().to_dict("records"),
        }
    if found.index.name != "effect":
        return reply.attrs | {"rows": found.to_dict("records")}
    if reply.key == "robust_at_share" and stated.refinement:  # as `effects` is to `answer`
        plain = at_share(stated, reply.estimand.on(stated.study), reply.attrs["false_share"]).found
        return plain.attrs | {"effects": plain.to_dict("index"), "answer": found.to_dict("index")}
    return reply.attrs | {"effects": found.to_dict("index")}


def of_fit(fit: Fit, account: Account) -> dict[str, Any]:
    fitted, answers, further = fitted_of(fit), _as_stated(account), dict[str, Any]()
    table, mechanism = fitted.table, fitted.likelihood and fitted.form.mechanism
    plain = [mechanism and without_false_zeros(fitted, one) for one in answers]
    if posterior := account.posterior:
        own = _of_answers(posterior, _as_stated(posterior))
        further["posterior"] = own | {"warnings": posterior.findings}
    if isinstance(fitted, ImputedAnalysis):
        other = of_complete_rows(fitted, answers[0].estimand)
        further["imputation"] = {
            "tables": len(fitted.donors),
            "values": {str(name): len(rows) for name, rows in table.gaps.items()},
            "complete_rows": fitted.complete and len(fitted.complete.table),
            "complete_rows_answer": None if other is None else other.to_dict("index"),
        }
    if look := account.analysis.look:
        alone = of_one_record(account.analysis, account.estimands[0])
        further["measurement"] = {
            "false_share": look.false_share,
            "reliability": look.reliability,
            "table": look.table.to_dict("index"),
            "one_record": alone.to_dict("index"),
        }
    for reply in account.replies:
        further.setdefault(reply.key, []).append(_of_reply(reply, fitted))
    names = ("family", "components", "nobs", "criterion", "converged")
    return {
        **{name: getattr(fit, name) for name in names},
        **{
            name: getattr(fit, name) if fitted.likelihood and not table.gaps else None
            for name in ("loglik", "aic", "bic")
        },
        "params": fitted.likelihood and fit.params,
        **_of_answers(account, answers, effects_without_false_zeros=plain),
        "warnings": warnings_of(account),
        "columns": asdict(table.roles),
        "outcome_family": fitted.study.outcome.name,
        "dropped": table.rows_given - len(table),
        "zeros": int((table.m == 0).sum()),
        "false_zeros": mechanism
        and {
            "mechanism": mechanism_name(mechanism),
            "limit": mechanism.limit,
            "share": fitted.false_share,
        },
        "priors": fit.priors and asdict(fit.priors),
        "coefficients": fit.coefficients(answers[0].estimand.level)
        .reset_index()
        .to_dict("records"),
        "candidates": fit.candidates.to_dict("records"),
        "seed": fit.seed,
        "version": __version__,
        **further,
    }
