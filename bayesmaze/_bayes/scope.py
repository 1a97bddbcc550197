"""Which models have a posterior."""

from bayesmaze._core.errors import InputError
from bayesmaze._spec.form import Form
from bayesmaze._spec.study import Study


def check_has_posterior(study: Study, form: Form, *, grouped: bool = False) -> None:
    roles = study.table.roles
    if roles.weights is not None or roles.strata is not None:
        raise InputError(
            "The likelihood's posterior cannot use weights= or strata=: it would treat the rows as "
            "equally likely, and be too narrow. Use sample(estimator='recommended'), whose robust "
            "posterior allows for them."
        )
    if roles.cluster is not None and not grouped:
        raise InputError(
            "With cluster= alone, a posterior would treat the rows as independent and be too "
            f"narrow. Give each cluster its own intercepts with groups={roles.cluster!r}, or "
            "use sample(estimator='recommended')."
        )
    if form.truncation == "component":
        raise InputError(
            "truncation='component' exists only to reproduce MAZE's point estimates: its effects "
            "do not follow from its likelihood, so it is not sampled. Use truncation='mixture'."
        )
