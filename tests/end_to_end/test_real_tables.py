"""Other people's tables, as they stand."""

import numpy as np
import pandas as pd
import pytest
from support import fit, quiet

pytestmark = pytest.mark.slow
PERIODONTAL = ["Clinic", "Age", "Black", "Education", "Use.Tob", "BMI", "BL..PD.5"]
ANALYSES = {
    "twoyear": (
        ("phsrank", "univ", "lwage"),
        {"confounders": ["female", "black", "hispanic", "stotal", "ne", "nc", "south"]},
    ),
    "bwght": (
        ("motheduc", "cigs", "bwght"),
        {"confounders": ["white", "parity", "male", "faminc", "fatheduc"]},
    ),
    "jobcorps": (
        ("assignment", "earny2", "earny4"),
        {"confounders": ["female", "age", "black", "hispanic", "educ", "mwearn"]},
    ),
    "opt_periodontal": (("Group", "V3..PD.5", "Birthweight"), {"confounders": PERIODONTAL}),
    "opt_periodontal-binary": (
        ("Group", "V3..PD.5", "Preg.ended...37.wk"),
        {"confounders": PERIODONTAL, "outcome_family": "binomial"},
    ),
    "rotterdam": (
        ("size", "nodes", "dtime"),
        {
            "confounders": ["age", "meno", "grade", "year"],
            "outcome_family": "weibull",
            "event": "death",
            "components": (1, 2),
        },
    ),
    "infant_diet_veillonella": (
        ("diet", "Veillonella", "Propionate"),
        {"confounders": ["Age", "Gender"], "cluster": "Subject"},
    ),
    "zinb10": (("X", "Mobs", "Y"), {}),
}


def analyse(directory, name):
    data = pd.read_csv(directory / f"{name.partition('-')[0]}.csv")
    (exposure, mediator, outcome), options = ANALYSES[name]
    [mediator] = [column for column in data if column.endswith(mediator)]
    return fit(data, exposure=exposure, mediator=mediator, outcome=outcome, **options)


@pytest.mark.parametrize("name", ANALYSES)
def test_the_default_analysis_gives_finite_effects(shared_data, name):
    result = analyse(shared_data, name)
    with quiet():
        effects = result.effects()
    assert result.converged
    assert np.isfinite(effects).all(axis=None)
    assert (effects["se"] > 0).all()
    assert "n/a" not in repr(result)
    assert len(repr(result).splitlines()) <= 30
    if name not in ("infant_diet_veillonella", "zinb10"):  # the rest record every zero truly
        assert result.verdict.false_zeros != "supported"
        with quiet():
            answer, plain = result.answer(), result.refined.robust()
        assert (abs(answer.estimate - plain.estimate) < plain.se).all()


def test_birth_weight_has_no_false_zeros_to_speak_of(shared_data):
    data, roles = (
        pd.read_csv(shared_data / "bwght.csv"),
        {"exposure": "motheduc", "mediator": "cigs", "outcome": "bwght"},
    )
    options = roles | {"confounders": ["white", "parity"], "family": "negbin", "components": 1}
    stated, learnt = fit(data, **options, terms="stated"), fit(data, **options)
    assert (stated.verdict.false_zeros, learnt.verdict.false_zeros) == ("unsupported", "none")
    assert stated.answer((12, 14)).estimate["NIE"] == pytest.approx(0.715, abs=0.001)
