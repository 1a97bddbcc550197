"""What the study must show."""

from collections.abc import Iterator
from typing import NamedTuple

from benchmarks.validation.results import Result, Results, pooled_coverage
from benchmarks.validation.scores import INDIRECT, Score


class Verdict(NamedTuple):
    target: str
    met: bool
    found: str

    def __str__(self) -> str:
        return f"{'met   ' if self.met else 'MISSED'}  {self.target}: {self.found}"


def verdicts(results: Results) -> Iterator[Verdict]:
    if paper := results["paper"]:
        failures = sum(result.failures for result in paper)
        fits = sum(len(result.records) for result in paper)
        yield Verdict("Scenarios, no failed fit", not failures, f"{failures} of {fits}")
        yield from _coverage("Scenarios", paper, each=(0.92, 0.98), pooled=(0.94, 0.96))
        yield _bias(paper)
    if null := results["null"]:
        # An interval that leaves out a true 0 is a false finding.
        yield from _coverage("No mediation", null, each=(0.92, 1), pooled=(0.945, 1))
    if outcomes := results["outcomes"]:
        yield from _coverage("Other outcomes", outcomes, each=(0.89, 1), pooled=(0.93, 1))
    if clusters := results.get("clusters"):
        likelihood = [result.beside("likelihood") for result in clusters]
        yield from _coverage("Few clusters", likelihood, each=(0.93, 1), pooled=(0.93, 1))
    if answers := [r.beside("answer") for r in paper if r.values("answer")]:
        yield _rate("Scenarios", answers, "recommended", "likelihood", (0.9, 1))
        yield from _coverage("Scenarios, the answer", answers, pooled=(0.93, 0.97))
    if true_zeros := results.get("true-zeros"):
        yield _rate("No false zeros", true_zeros, "false_zeros", "supported", (0, 0.05))
        yield from _coverage("No false zeros, the answer", true_zeros, pooled=(0.92, 1))
    if strong := results.get("strong"):
        yield _rate("Real false zeros", strong, "false_zeros", "supported", (0.9, 1))


def _rate(
    subject: str, results: list[Result], key: str, value: str, span: tuple[float, float]
) -> Verdict:
    rates = [result.share(key, value).value for result in results]
    met = span[0] <= min(rates) and max(rates) <= span[1]
    found = f"{min(rates):.2f} to {max(rates):.2f}"
    return Verdict(f"{subject}, {key} is {value!r} in {list(span)} of each cell", met, found)


def _scores(results: list[Result]) -> dict[str, Score]:
    return {
        f"{result.name} {effect}": result.score(effect) for result in results for effect in INDIRECT
    }


def _coverage(
    subject: str,
    results: list[Result],
    pooled: tuple[float, float],
    each: tuple[float, float] | None = None,
) -> Iterator[Verdict]:
    if each:
        cells = {name: round(score.coverage.value, 9) for name, score in _scores(results).items()}
        # Among dozens of cells, some stray beyond a limit by chance.
        slack = 2 * (0.95 * 0.05 / min(len(result.records) for result in results)) ** 0.5
        low, high = each[0] - slack, each[1] + slack
        outside = [f"{name} {rate:.3f}" for name, rate in cells.items() if not low <= rate <= high]
        found = "; ".join([f"{min(cells.values()):.3f} to {max(cells.values()):.3f}", *outside])
        yield Verdict(
            f"{subject}, each cell's coverage within 2 errors of {list(each)}", not outside, found
        )
    overall = pooled_coverage(results)
    met = pooled[0] <= overall.value <= pooled[1]
    yield Verdict(f"{subject}, coverage in {list(pooled)} pooled", met, f"{overall:.4f}")


def _bias(results: list[Result]) -> Verdict:
    biases = {name: score.percent_bias for name, score in _scores(results).items()}
    outside = [
        f"{name} {bias:+.1f}"
        for name, bias in biases.items()
        if not (abs(bias.value) < 3 or abs(bias.value) <= 3.5 * bias.error)
    ]
    found = "; ".join(
        [f"at most {max(abs(bias.value) for bias in biases.values()):.1f}%", *outside]
    )
    return Verdict("Scenarios, bias under 3% or 3.5 Monte Carlo errors", not outside, found)
