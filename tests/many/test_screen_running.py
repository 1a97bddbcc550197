"""However a screen is run, stopped and resumed, it gives the same table."""

import json
import multiprocessing
import os
import subprocess
import sys
import time
from contextlib import ExitStack
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest
from distributed import Client, LocalCluster
from pandas.testing import assert_frame_equal
from screening import ROBUST, expected, screen, study
from support import quiet

import bayesmaze as bmz
from bayesmaze._cli import main
from bayesmaze._screen import workers
from bayesmaze._screen.pair import Pair

pytestmark = pytest.mark.slow
SAMPLES, TAXA = study()
LONG = study(200, 18)
UNGUARDED_SCRIPT = """
import multiprocessing
from screening import screen, study

multiprocessing.set_start_method("spawn")
screen(*study(200, 18), workers=2, checkpoint="run.jsonl")
"""


@pytest.fixture(scope="module")
def long_table():
    return screen(*LONG)


@pytest.fixture
def fitted(monkeypatch):
    """The numbers of the pairs that this process goes on to fit."""
    numbers, real = [], workers.analyse
    monkeypatch.setattr(
        workers, "analyse", lambda plan, pair: numbers.append(pair.number) or real(plan, pair)
    )
    return numbers


def wait_until(condition):
    deadline = time.monotonic() + 180
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def recorded(path):
    lines = path.read_text().split("\n")[1:-1] if path.exists() else []
    return {json.loads(line)["number"] for line in lines}


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_a_killed_run_resumes_and_loses_nothing(tmp_path, long_table, fitted):
    (tmp_path / "script.py").write_text(UNGUARDED_SCRIPT)
    path, tests = tmp_path / "run.jsonl", {"PYTHONPATH": str(Path(__file__).parents[1])}
    with subprocess.Popen(
        [sys.executable, "script.py"], cwd=tmp_path, env=os.environ | tests
    ) as run:
        wait_until(lambda: len(recorded(path)) >= 3 or run.poll() is not None)
        (parent := psutil.Process(run.pid)).suspend()
        children = parent.children()
        run.kill()
    done = recorded(path)
    assert 3 <= len(done) < 20
    with path.open("a") as file:
        file.write('{"number": 19, "status": "o')
    assert_frame_equal(screen(*LONG, checkpoint=path), long_table, check_exact=True)
    assert sorted([*fitted, *done]) == list(range(20))
    assert_frame_equal(screen(*LONG, checkpoint=path), long_table, check_exact=True)
    assert len(fitted) + len(done) == 20
    assert len(children) >= 2
    wait_until(lambda: all(map(has_ended, children)))


class Fatal:
    """Ends the process that unpickles it."""

    def __reduce__(self):
        return os._exit, (1,)


def test_a_pair_that_kills_its_worker_costs_only_its_own_row(tmp_path):
    path = tmp_path / "run.jsonl"
    result = screen(mediators=TAXA[["amount"]].assign(fatal=Fatal()), workers=2, checkpoint=path)
    assert "worker died" in result.status.iloc[-1]
    assert result.nie[0] == expected().nie[0]
    assert recorded(path) == {0}


def test_dask_survives_a_killed_worker(tmp_path, monkeypatch, long_table, capsys):
    with ExitStack() as stack:
        cluster = stack.enter_context(
            LocalCluster(
                n_workers=0,
                host="127.0.0.1",
                dashboard_address=None,
                scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
                local_directory=str(tmp_path),
            )
        )
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
        command += ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
        command += ["--no-nanny", "--nthreads=2", f"--local-directory={tmp_path}"]
        processes = [stack.enter_context(subprocess.Popen(command)) for _ in range(2)]
        for process in processes:
            stack.callback(process.kill)
        client = stack.enter_context(Client(cluster, set_as_default=False))
        client.wait_for_workers(2, timeout=180)

        def killing(*arguments, real=workers._on_cluster):
            for count, finished in enumerate(real(*arguments)):
                if count == 1:
                    assert all(client.processing().values())  # both are at work
                    processes[0].kill()
                yield finished

        with monkeypatch.context() as patch:
            patch.setattr(workers, "_on_cluster", killing)
            assert_frame_equal(screen(*LONG, client=client), long_table, check_exact=True)
        assert len(client.nthreads()) == 1

        SAMPLES.join(TAXA).to_csv(data := tmp_path / "data.csv")
        flags = "--exposure x --outcome y --confounder z --family negbin --components 1 --json"
        flags += f" --mediator amount --scheduler {cluster.scheduler_address}"
        assert main(["screen", str(data), *flags.split()]) == 0
        [row] = json.loads(capsys.readouterr().out)["pairs"]
        assert row["nie"] == pytest.approx(expected().nie[0])
        wait_until(lambda: not cluster.scheduler.tasks)

        client.close()
        with pytest.raises(bmz.InputError, match="scheduler was lost"):
            screen(client=client)


def test_only_a_pair_that_kills_a_worker_alone_is_blamed():
    def run(batches, alone):
        """As a worker with two threads, which takes two batches down with it."""
        while running := sum(islice(batches, 1 if alone else 2), ()):
            if any(pair.mediator == "fatal" for pair in running):
                return list(running)
            yield from ((pair.number, {}) for pair in running)
        return []

    pairs = (Pair(i, "x", "fatal" if i == 2 else i, None) for i in range(9))
    rows = dict(workers._with_blame(run, pairs, 2))
    assert rows == {i: None if i == 2 else {} for i in range(9)}


def in_a_pool():
    with quiet():
        return screen(workers=2, **ROBUST)


def test_a_screen_runs_inside_a_pool():
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        assert_frame_equal(pool.apply(in_a_pool), screen(**ROBUST))


@pytest.mark.parametrize(
    ("version", "writer", "refitted", "message"),
    [(1, "0.1.0", [0, 1], "so they are refitted"), (2, "0.0.9", [], "so they are kept")],
)
def test_a_checkpoint_of_another_release_resumes(
    tmp_path, fitted, version, writer, refitted, message
):
    """Each file was written by the release that brought its format. Never write them again."""
    files = Path(__file__).parents[1] / "files"
    text = (files / f"screen-v{version}.jsonl").read_text()
    (path := tmp_path / "run.jsonl").write_text(text.replace('"0.1.0"', f'"{writer}"', 1))
    data = pd.read_csv(files / "faults" / "clean.csv").assign(N=lambda d: d.M.to_numpy()[::-1])
    options = {"exposure": "X", "outcome": "Y", "confounders": ["age"], "checkpoint": path}
    with pytest.warns(bmz.BayesmazeWarning, match=message):
        result = screen(data, ["M", "N"], **options)
    assert fitted == refitted
    assert result.nie[0] == pytest.approx(json.loads(text.splitlines()[1])["nie"], rel=1e-5)
    assert result.robust_nie.notna().all()


@pytest.fixture(scope="module")
def checkpoint(tmp_path_factory):
    path = tmp_path_factory.mktemp("screen") / "run.jsonl"
    screen(checkpoint=path)
    return path


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"data": SAMPLES.assign(y=SAMPLES.y + 1e-9)}, "other data"),
        ({"mediators": TAXA.assign(null3=TAXA.null3 + (TAXA.index == "007"))}, "other data"),
        ({"mediators": TAXA.iloc[:, ::-1]}, "other data"),
        ({"mediators": TAXA.iloc[:, :-1]}, "other data"),
        ({"seed": 1}, "'seed'"),
        ({"contrast": (1, 0)}, "'contrast'"),
        ({"false_zeros": bmz.Exponential(19)}, "'false_zeros'"),
        ({"confounders": {"outcome": ["z"]}}, "'confounders'"),
        ({"priors": bmz.Priors(), "level": 0.9}, "'priors', 'level'"),
    ],
)
def test_a_checkpoint_of_another_analysis_is_refused(checkpoint, change, message):
    before = checkpoint.read_bytes()
    with pytest.raises(bmz.InputError, match=message):
        screen(checkpoint=checkpoint, **change)
    assert checkpoint.read_bytes() == before


def test_another_adjustment_needs_no_fits(checkpoint, fitted):
    result = screen(mediators=TAXA[::-1].astype(float), checkpoint=checkpoint, adjust="by")
    assert not fitted
    assert result.q_value.min() > expected().q_value.min()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"x,y\n1,2\n", "not a checkpoint"),
        (b"\xff\x00", "not a checkpoint"),
        (b'{"format": "bayesmaze-screen", "version": 3}\n', "version 3"),
    ],
)
def test_another_file_is_left_alone(tmp_path, content, message):
    (path := tmp_path / "other").write_bytes(content)
    with pytest.raises(bmz.InputError, match=message):
        screen(checkpoint=path)
    assert path.read_bytes() == content


def test_failures_missing_errors_and_odd_levels_survive_a_checkpoint(tmp_path, fitted):
    data = SAMPLES.assign(x=pd.cut(SAMPLES.x, [-1, 0, 1]))
    taxa = pd.DataFrame({"none": 0, "separated": TAXA.amount + SAMPLES.x})
    first, second = (screen(data, taxa, checkpoint=tmp_path / "run") for _ in range(2))
    assert fitted == [0, 1]
    assert first.status[1] == "ok"
    assert np.isnan(first.cde_se[1])
    assert_frame_equal(first, second, check_exact=True)
