"""The sampler, beside a plain PyTensor graph."""

from collections.abc import Iterator

from benchmarks.speed import plain_pymc
from benchmarks.speed.timing import Row, seconds


def sampler() -> Iterator[Row]:
    ours, plain = plain_pymc.gradients()
    measured = f"{seconds(ours)} against {seconds(plain)}, {plain / ours:.1f} ×"
    yield Row("log density and gradient, n = 1000, K = 2", measured, "≥ 5 ×", plain / ours >= 5)
    runs = plain_pymc.ours(), plain_pymc.plain()
    ratio = runs[0].ess_a_second / runs[1].ess_a_second
    measured = " against ".join(f"{run.lowest_ess:,.0f} in {seconds(run.seconds)}" for run in runs)
    yield Row(
        "lowest effect ESS, 4 × 1000 draws", f"{measured}, {ratio:.0f} ×", "≥ 15 ×", ratio >= 15
    )


def second_posterior() -> Iterator[Row]:
    first, second = plain_pymc.kernels_compiled()
    measured = f"{second} kernels compiled; the first process compiled {first}"
    yield Row("a second posterior, in a new process", measured, "none", first > 0 and second == 0)
