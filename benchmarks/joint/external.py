"""Scores `joint` on tables that someone else's generator drew.

    python -m benchmarks.joint.external FOLDER

Each table is a CSV file with the exposure x, the outcome y and then a column of reads for each
taxon. `mediators.csv` has a row for each true mediator, under the headings table and taxon.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from tqdm import tqdm

import bayesmaze as bmz
from benchmarks.joint.methods import FDR


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.joint.external", description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    truth = pd.read_csv(folder / "mediators.csv").groupby("table")["taxon"].agg(list)
    paths = sorted(set(folder.glob("*.csv")) - {folder / "mediators.csv"})
    warnings.simplefilter("ignore", bmz.BayesmazeWarning)
    rows = [_score(pd.read_csv(p), truth.get(p.stem, [])) for p in tqdm(paths, disable=None)]
    scores = pd.DataFrame(rows, index=[path.stem for path in paths])
    scores.to_json(folder / "scores.json")
    for keys in (["mediated"], ["mediated", "samples"]):
        groups = scores.groupby(keys)
        print(groups.mean().round(3).assign(tables=groups.size()).to_string(), end="\n\n")


def _score(table: pd.DataFrame, mediators: list[str]) -> dict[str, float]:
    """Where nothing mediates, the FDR is the share of tables with a finding."""
    reads = table.drop(columns=["x", "y"])
    result = bmz.joint(table, exposure="x", outcome="y", mediators=reads, compositional=True)
    two_part, log = (result.mediators[["q_value", "q_value_log"]] <= FDR).to_numpy().T
    true = reads.columns.isin(mediators)
    row = {"mediated": true.any(), "samples": len(table), "rejects": result.p_value <= FDR}
    for test, found in {"two-part": two_part, "log": log, "either": two_part | log}.items():
        row[f"{test} FDR"] = (found & ~true).sum() / max(found.sum(), 1)
        row[f"{test} power"] = found[true].mean() if true.any() else np.nan
    return row


if __name__ == "__main__":
    main()
