"""This checkout beside an earlier release, and the cost of learning terms."""

import json
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

import bayesmaze as bmz
from benchmarks.joint import communities
from benchmarks.speed.fits import ROOT, SCENARIOS, analyse, draw
from benchmarks.speed.timing import Row, once, run, seconds, warm
from benchmarks.terms.designs import Curved

RELEASE = "5cc0396"


def _long(name: str) -> float:
    options = {"family": SCENARIOS[name]["family"], "components": 2}
    analyse(draw(name), **options)
    return once(partial(analyse, draw(name, 10**6), **options))


def _wide(count: int) -> float:
    noise = pd.DataFrame(np.random.default_rng(0).normal(size=(2000, count))).add_prefix("z")
    return warm(partial(analyse, draw("negbin-50", 2000).join(noise), confounders=list(noise)))


def _joint(taxa: int) -> float:
    drawn = communities.draw(communities.Design(samples=400, taxa=taxa), np.random.default_rng(0))
    roles = {"exposure": "x", "outcome": "y", "confounders": ["z"], "compositional": True}
    return warm(lambda: bmz.joint(drawn.samples, mediators=drawn.reads, **roles).effects())


JOBS = {
    "a million rows, log-normal": partial(_long, "lognormal-50"),
    "a million rows, negative binomial": partial(_long, "negbin-50"),
    "2,000 rows, 5 confounders": partial(_wide, 5),
    "2,000 rows, 50 confounders": partial(_wide, 50),
    "joint, 400 samples by 400 taxa": partial(_joint, 400),
    "joint, 400 samples by 4,000 taxa": partial(_joint, 4000),
}
_MOST_OF_RELEASE = {0: 0.5, 1: 0.5, 4: 2.0}
_MOST_OF_PREVIOUS = {3: 10, 5: 15}


def beside_release() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        archive = ["git", "-C", ROOT, "archive", RELEASE, "bayesmaze"]
        subprocess.run(
            ["tar", "x", "-C", folder], input=subprocess.check_output(archive), check=True
        )
        previous = np.nan
        for number, work in enumerate(JOBS):
            ours, theirs = (_timed(work, package) for package in (str(ROOT), folder))
            text = f"{seconds(ours)} against {seconds(theirs)}, {ours / theirs:.2f} ×"
            if most := _MOST_OF_PREVIOUS.get(number):
                text += f"; {ours / previous:.1f} × the row above"
                yield Row(work, text, f"≤ {most} × the row above", ours <= most * previous)
            elif most := _MOST_OF_RELEASE.get(number):
                yield Row(work, text, f"≤ {most} × {RELEASE}", ours <= most * theirs)
            else:
                yield Row(work, text)
            previous = ours


def _timed(work: str, package: str) -> float:
    """In a process that takes `bayesmaze` from that folder."""
    code = (
        f"import sys; sys.path[:0] = {[package, str(ROOT)]!r}; "
        f"from benchmarks.speed.release import report; report({work!r})"
    )
    return json.loads(run([sys.executable, "-c", code]))


def report(work: str) -> None:
    warnings.simplefilter("ignore", bmz.BayesmazeWarning)
    print(JOBS[work]())


def learning() -> Iterator[Row]:
    for kind in ("straight", "exposure", "confounder", "product", "mediator"):
        table, options, *_ = Curved(kind).draw(0)
        learnt, stated = (
            warm(lambda t=terms, d=table, o=options: bmz.fit(d, **o, terms=t).answer(), repeats=5)
            for terms in ("learnt", "stated")
        )
        most = 3.0 if bmz.fit(table, **options).verdict.terms else 1.5
        measured = f"{seconds(learnt)} against {seconds(stated)}, {learnt / stated:.2f} ×"
        yield Row(f"learnt terms: {kind}", measured, f"≤ {most} ×", learnt <= most * stated)
