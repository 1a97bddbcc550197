"""Next steps, each offered only to a fit that can take it and has not."""

from bayesmaze._mle.estimate import Estimate
from bayesmaze._robust.reweighting import why_no_share
from bayesmaze._spec.study import Study


def next_step(*steps: str | None) -> str:
    """A sentence, with a space before it, of those steps that are open."""
    words = ", or ".join(filter(None, steps))
    return f" {words[0].upper()}{words[1:]}." if words else ""


def log_amount(study: Study) -> str | None:
    is_open = study.options["amount"] == "raw" and study.table.kind == "amount"
    return "compare amount='log1p'" if is_open else None


def vary_share(study: Study) -> str | None:
    return None if why_no_share(study) else "compare sensitivity_to_zeros()"


def use_priors(estimate: Estimate) -> str | None:
    return None if estimate.priors else "fit with priors=Priors()"


def simplify(estimate: Estimate) -> str | None:
    if estimate.form.components > 1:
        return "use fewer components"
    return "use fewer confounders" if estimate.study.table.confounders else None


def sample(study: Study) -> str | None:
    is_open = study.table.design.is_simple and study.options["truncation"] == "mixture"
    is_open = is_open and not study.why_no_likelihood
    return "compare the posterior, from sample()" if is_open else None


def sample_groups(study: Study) -> str | None:
    roles = study.table.roles
    is_open = roles.weights is None and roles.strata is None and not study.why_no_likelihood
    if is_open and roles.cluster not in roles.all_confounders:
        return f"compare random intercepts, from sample(groups={roles.cluster!r})"
    return None
