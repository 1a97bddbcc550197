"""One command line for each kind of result, with what it printed and the page that it wrote."""

import io
import shlex
import tempfile
from contextlib import chdir, redirect_stderr, redirect_stdout
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmaze._cli import main

LINEAGE = "d__Bacteria;p__Firmicutes;c__Clostridia;o__Lachnospirales;f__{};g__uncultured;s__uncultured_organism_from_the_human_gut"  # noqa: E501
TAXA = [LINEAGE.format(family) for family in ("Lachnospiraceae", "Ruminococcaceae")]
HEBREW = "מינון", "ביקור רופא", "עלות"

_SIMPLE = "--family poisson --components 1 --confounder age --terms stated"
_FIT = f"fit data.csv --exposure dose --mediator visits --outcome score {_SIMPLE}"
KINDS = {
    "posterior": f"{_FIT} --posterior --draws 60 --chains 2 --false-share 0.3 --rho -0.2 0.2"
    " --benchmark age --sensitivity zeros --no-false-zeros --full",
    "robust posterior": "fit data.csv --exposure dose --mediator mood --family normal"
    " --outcome grade --outcome-family ordinal --posterior --draws 50 --full",
    "learnt terms": "fit data.csv --exposure dose --mediator visits --outcome curved"
    " --confounder age --family poisson --components 1 --four-way --margins --proportion --full",
    "subgroups": "fit data.csv --exposure arm --mediator visits --outcome time --event died"
    " --outcome-family cox --modifier sex --by sex --terms stated --strata region"
    " --sensitivity confounding",
    "right to left": "fit data.csv --exposure {} --mediator '{}' --outcome {}".format(*HEBREW)
    + " --outcome-family two-part --method bootstrap --resamples 20",
    "imputed": "fit data.csv --exposure dose --mediator mood --family normal --outcome score"
    " --confounder gappy --missing impute --terms stated --full",
    "second look": "fit data.csv --exposure dose --mediator visits --outcome score --repeats day2"
    " --full",
    "pooled": "pool a.nc b.nc --estimator robust",
    "joint": "joint data.csv --exposure site --mediator 'd__*' --outcome ill"
    " --outcome-family binomial --scale ratio",
}


class Output(NamedTuple):
    printed: str
    page: str


@cache
def table(n=400):
    rng = np.random.default_rng(3)
    dose, age, sex = rng.normal(size=n), rng.normal(50, 10, n), rng.integers(0, 2, n)
    visits = rng.poisson(np.exp(1 + 0.3 * dose)) * (rng.normal(size=n) < 0.5 + 0.5 * dose)
    score = 0.3 * dose + 0.4 * visits + 0.02 * age + rng.normal(size=n)
    site = np.digitize(dose, [-0.7, 0, 0.7])
    up, down = (rng.poisson(3 + 3 * site) * (rng.random(n) < 0.8) for _ in TAXA)
    columns = {"dose": dose, "age": age, "sex": sex, "visits": visits, "score": score}
    return pd.DataFrame(columns).assign(
        arm=np.array(["a", "b", "c"])[np.digitize(dose, [-0.5, 0.5])],
        site=np.array(["first", "second", "the third site", "the very last site"])[site],
        curved=score + (age - 50) ** 2 / 50,
        mood=dose + visits / 3 + rng.normal(size=n),
        grade=1 + np.digitize(score, [1, 2, 3]),
        time=rng.exponential(np.exp(-score / 4)),
        died=(rng.random(n) < 0.7) * 1,
        region=np.arange(n) % 4,
        gappy=np.where(rng.random(n) < 0.1, np.nan, age),
        day2=rng.poisson(visits * 0.9 + 0.1),
        ill=(0.25 * (up - down) + rng.logistic(size=n) > 0) * 1,
        **dict(zip(TAXA, (up, down), strict=True)),
        **dict(zip(HEBREW, (dose, visits > 0, 1e5 * np.maximum(score - 1, 0) ** 2), strict=True)),
    )


def run(line):
    with redirect_stdout(out := io.StringIO()), redirect_stderr(err := io.StringIO()):
        assert main(shlex.split(line)) == 0, err.getvalue()
    assert "warning" not in err.getvalue()
    return out.getvalue()


@cache
def output(kind):
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        if kind == "pooled":
            for seed, name in enumerate("ab"):
                noise = np.random.default_rng(seed).normal(0, 0.3, len(table()))
                table().assign(score=table()["score"] + noise).to_csv("data.csv", index=False)
                run(f"{_FIT.replace('dose', 'arm')} --no-false-zeros --save {name}.nc")
        table().to_csv("data.csv", index=False)
        printed = run(f"{KINDS[kind]} --report page.html")
        return Output(printed, Path("page.html").read_text(encoding="utf-8"))
