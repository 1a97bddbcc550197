"""Which models have a posterior."""

from bayesmaze._core.errors import InputError
from bayesmaze._spec.form import Form
from bayesmaze._spec.study import Study


def check_has_posterior(study: Study, form: Form) -> None:
    check_independent_rows(study)
    if form.truncation == "component":
        raise InputError(
            "truncation='component' exists only to reproduce MAZE's point estimates: its effects "
            "do not follow from its likelihood, so it is not sampled. Use truncation='mixture'."
        )


def check_independent_rows(study: Study) -> None:
    if study.table.needs_sandwich:
        raise InputError(
            "A posterior cannot use weights= or cluster=: it would treat the rows as independent "
            "and equally likely, and be too narrow. Use the fit's sandwich errors or its "
            "bootstrap, or put the design in the model, as with the random intercept per site in "
            "notebooks/4-extending-the-model.ipynb."
        )
