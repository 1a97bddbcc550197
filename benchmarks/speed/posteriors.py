"""The sampler, beside a plain PyTensor graph."""

import os
from collections.abc import Iterator
from pathlib import Path

import bayesmaze as bmz
from benchmarks.speed import plain_pymc
from benchmarks.speed.stock_pymc import waits
from benchmarks.speed.timing import Row, once, seconds

_REAL = {
    "twoyear": "phsrank univ lwage female black hispanic stotal ne nc south",
    "bwght": "motheduc cigs bwght white parity male faminc fatheduc",
}


def sampler() -> Iterator[Row]:
    ours, plain = plain_pymc.gradients()
    measured = f"{seconds(ours)} against {seconds(plain)}, {plain / ours:.1f} ×"
    yield Row("log density and gradient, n = 1000, K = 2", measured, "≥ 5 ×", plain / ours >= 5)
    run = plain_pymc.ours()
    yield Row(
        "lowest effect ESS, 4 × 1000 draws", f"{run.lowest_ess:,.0f} in {seconds(run.seconds)}"
    )


def second_posterior() -> Iterator[Row]:
    first, second = plain_pymc.kernels_compiled()
    measured = f"{second} kernels compiled; the first process compiled {first}"
    yield Row("a second posterior, in a new process", measured, "none", first > 0 and second == 0)


def stock_pymc() -> Iterator[Row]:
    ours, plain = waits("ours"), waits("regression")
    for cache, one, other in zip(("empty", "warm"), ours, plain, strict=True):
        ratio = one.first_draw / other.first_draw
        measured = f"{seconds(one.first_draw)} against {seconds(other.first_draw)}, {ratio:.1f} ×"
        target = ("≤ 2 ×", ratio <= 2) if cache == "empty" else ()
        yield Row(
            f"pm.sample's first draw against a regression's, {cache} cache", measured, *target
        )
    rates = ours[1].lowest_ess / ours[1].sampling, plain_pymc.ours().ess_a_second
    measured = f"{rates[0]:,.0f} against {rates[1]:,.0f}, {rates[0] / rates[1]:.2f} ×"
    yield Row(
        "its effective draws a second against sample()'s",
        measured,
        "≥ 1/3",
        3 * rates[0] >= rates[1],
    )


def real_posteriors() -> Iterator[Row]:
    if not (folder := os.environ.get("BAYESMAZE_DATA")):
        yield Row("sample() on real tables", "skipped: set BAYESMAZE_DATA")
        return
    for name, columns in _REAL.items():
        x, m, y, *confounders = columns.split()
        data = bmz.read_table(Path(folder, f"{name}.csv"))
        fit = bmz.fit(data, exposure=x, mediator=m, outcome=y, confounders=confounders)
        fit.sample(draws=10, tune=10, chains=1)
        yield Row(f"sample() on {name}", seconds(once(fit.sample)))
