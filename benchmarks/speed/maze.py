"""The R package MAZE on the same tables, where it is already installed."""

import os
import shutil
import signal
import subprocess
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import pandas as pd

from benchmarks.speed.fits import ROOT, analyse
from benchmarks.speed.timing import Row, seconds, warm

CAP = 120.0
"""Seconds allowed for one of MAZE's fits."""

_NAMES = {"lognormal": "zilonm", "poisson": "zipm", "negbin": "zinbm"}
_CALL = """
given <- commandArgs(TRUE)
suppressMessages(library(MAZE))
clock <- system.time(result <- MAZE(read.csv(given[1]), distM = given[2], K = 1,
    selection = "BIC", X = "X", M = given[3], Y = "Y", x1 = 0, x2 = 1))
cat("\\n", clock[["elapsed"]], format(result$BIC, digits = 12))
"""


def beside_maze() -> Iterator[Row]:
    if not _installed():
        yield Row("beside MAZE", "not measured: Rscript with MAZE is not installed", "≥ 1,000 ×")
        return
    tables = ROOT / "tests/reference/tables"
    cases = [(tables / f"{family}-plain.csv", family, "M") for family in ("poisson", "negbin")]
    if directory := os.environ.get("BAYESMAZE_DATA"):  # MAZE's own example
        cases += [(Path(directory, "zinb10.csv"), family, "Mobs") for family in _NAMES]
    for path, family, mediator in cases:
        job = partial(analyse, pd.read_csv(path), mediator, family=family, components=1)
        ours, fit = warm(job, repeats=21), job()
        work = f"beside MAZE: {path.stem}, {family}, n = {fit.nobs}"
        try:
            theirs, bic = _run_maze(path, family, mediator)
        except subprocess.SubprocessError as error:
            cause = "failed" if isinstance(error, subprocess.CalledProcessError) else "was stopped"
            yield Row(work, f"{seconds(ours)}; MAZE {cause} (cap {CAP:.0f} s)")
            continue
        measured = (
            f"{seconds(ours)} against {seconds(theirs)}, {theirs / ours:,.0f} ×; "
            f"BIC {fit.bic:.2f} against {bic:.2f}"
        )
        yield Row(work, measured, "≥ 1,000 ×", theirs / ours >= 1000)


def _installed() -> bool:
    check = ["Rscript", "-e", "library(MAZE)"]
    return (
        bool(shutil.which("Rscript")) and not subprocess.run(check, capture_output=True).returncode
    )


def _run_maze(path: Path, family: str, mediator: str) -> tuple[float, float]:
    """Its own clock, which leaves out starting R, and its BIC."""
    command = ["Rscript", "-e", _CALL, str(path), _NAMES[family], mediator]
    with subprocess.Popen(
        command,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        text=True,
        start_new_session=True,
    ) as process:
        try:
            output, _ = process.communicate(timeout=CAP)
        except BaseException:
            os.killpg(process.pid, signal.SIGKILL)  # with the worker that it starts
            raise
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    elapsed, bic = map(float, output.split()[-2:])
    return elapsed, bic
