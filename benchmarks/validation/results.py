"""The records on disk, each set beside its design's truth."""

from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import pandas as pd

from benchmarks.validation import scores
from benchmarks.validation.designs import Design
from benchmarks.validation.methods import Record
from benchmarks.validation.scores import Figure, Score
from benchmarks.validation.study import PARTS


@dataclass(frozen=True, eq=False)
class Result:
    design: Design
    records: list[Record]

    @property
    def name(self) -> str:
        return self.design.name

    @property
    def failures(self) -> int:
        return sum(map(scores.failed, self.records))

    def beside(self, name: str) -> "Result":
        """The fits recorded beside the chosen one. They fail with it."""
        return replace(self, records=[r if "error" in r else r[name] for r in self.records])

    def values(self, key: str) -> list:
        return [record[key] for record in self.records if key in record]

    def score(self, effect: str) -> Score:
        return Score.of(self.records, effect, self.design.true_effects()[effect])

    def coverage_of_tables(self) -> list[float]:
        """A table's three intervals are not independent, so for pooling each table counts once."""
        truth = self.design.true_effects()
        return [
            sum(scores.covers(record, effect, truth[effect]) for effect in scores.INDIRECT) / 3
            for record in self.records
        ]

    def true_model_chosen(self) -> Figure:
        model = list(self.design.true_model.values())
        return scores.mean(record.get("model") == model for record in self.records)

    def share(self, key: str, value: object) -> Figure:
        return scores.mean(record.get(key) == value for record in self.records)

    def warned(self, codes: set[str]) -> Figure:
        return scores.mean(bool(codes & set(record.get("warnings", ()))) for record in self.records)


type Results = dict[str, list[Result]]


def load(folder: Path, parts: list[str]) -> Results:
    return {
        part: [
            Result(cell.design, records)
            for cell in cells
            if part in parts and (records := cell.records(folder))
        ]
        for part, cells in PARTS.items()
    }


def pooled_coverage(results: list[Result]) -> Figure:
    return scores.mean(share for result in results for share in result.coverage_of_tables())


def with_total(results: list[Result]) -> list[Result]:
    """For ranks, which are uniform in any design and so can be pooled."""
    records = [record for result in results for record in result.records]
    totals = [Result(replace(r.design, name="all", family="all"), records) for r in results[:1]]
    return results + totals


@cache
def published() -> pd.DataFrame:
    """The simulation tables, from 100 replicates, of Jiang, Lee, O'Malley, Li and Li, "Causal
    Mediation Analysis for Zero-inflated Mixture Mediators"."""
    path = Path(__file__).with_name("paper.csv")
    return pd.read_csv(path, index_col=["method", "scenario", "effect"]).sort_index()
