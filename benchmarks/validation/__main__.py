"""Runs what is left of the validation study, prints its tables and checks its targets.

It can be stopped and started again. Delete the records after changing the library.
"""

import argparse
import sys
from pathlib import Path

from bayesmaze._core.threads import cores
from benchmarks.validation import figures, results, runner, tables, targets
from benchmarks.validation.study import PARTS


def main(arguments: list[str] | None = None) -> int:
    options = _parser().parse_args(arguments)
    parts = options.only or list(PARTS)
    if not options.no_run:
        cells = [cell for part in parts for cell in PARTS[part]]
        runner.run(cells, options.records, options.workers)

    found = results.load(options.records, parts)
    if not any(found.values()):
        sys.exit(f"There are no records in {options.records}.")
    verdicts = list(targets.verdicts(found))
    print(*tables.tables(found), *verdicts, sep="\n")
    done = sum(len(result.records) for part in parts for result in found[part])
    planned = sum(cell.replicates for part in parts for cell in PARTS[part])
    print(f"{done:,} of {planned:,} replicates are done.")
    tables.every_score(found).to_csv(options.records / "scores.csv", index=False)
    figures.save_all(found, options.figures or options.records)
    return 0 if done == planned and all(verdict.met for verdict in verdicts) else 1


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("python -m benchmarks.validation", description=__doc__)
    records = Path(__file__).parents[1] / "results" / "validation"
    parser.add_argument("--only", nargs="+", choices=PARTS, help="these parts of the study")
    parser.add_argument("--no-run", action="store_true", help="report the records as they stand")
    parser.add_argument("--workers", type=int, default=cores(), help="processes; one a core")
    parser.add_argument("--records", type=Path, default=records, help="the folder of records")
    parser.add_argument("--figures", type=Path, help="a folder for the figures, if not that one")
    return parser


if __name__ == "__main__":
    sys.exit(main())
