"""Example tables that come with the package.

rand
    5,473 people in the RAND Health Insurance Experiment (Manning and others 1987; public domain),
    from the extract of Cameron and Trivedi (2005) as distributed with statsmodels. `coins` is the
    randomised coinsurance rate in percent, `mdvis` the visits to a doctor in the first year, and
    `log_spend` is log(1 + medical spending in the second). `xage` is age, `female` is 0 or 1,
    `disea` is an index of chronic disease, and `site` is one of six places.

nhanes
    4,742 adults who recalled a day's diet for the National Health and Nutrition Examination Survey
    of 2017–2018 (CDC, National Center for Health Statistics; public domain). `seafood1` and
    `seafood2` are the grams of seafood eaten on two days, which we summed from the recalls' food
    codes, and `alcohol1` and `alcohol2` are grams of alcohol. Two questionnaires give a check:
    `seafood_meals_30d`, and `drink_days_year`, which we converted from its bins. `mercury` (µg/L),
    its natural log `log_mercury`, and `hdl` (mg/dL) are from blood. `income_ratio` is family
    income over the poverty line, capped at 5; `age` is capped at 80, and `female` is 0 or 1. The
    survey's design is in `weight_day1`, `psu` and `stratum`. Missing values are left in.
"""

from importlib.resources import files

import pandas as pd

from bayesmaze._core.errors import check_choice

__all__ = ["load"]


def load(name: str) -> pd.DataFrame:
    """A fresh copy of an example table: "rand" or "nhanes"."""
    check_choice("The example", name, ("rand", "nhanes"))
    with files(__package__).joinpath(f"{name}.csv").open("rb") as file:
        return pd.read_csv(file)
