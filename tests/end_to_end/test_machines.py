"""What other platforms do, played on this one."""

import contextlib
import io
import os
import stat
import sys
from concurrent.futures import ThreadPoolExecutor

import llvmlite.binding as llvm
import pandas as pd
import pytest
from support import XMY, fit, scenario
from threadpoolctl import threadpool_info, threadpool_limits

import bayesmaze as bmz
from bayesmaze._compiler.machine import MachineError, compile_kernel
from bayesmaze._io.write import atomic_write, write_csv

DATA = scenario("poisson-30", 200)
ONE = {"family": "poisson", "components": 1}


def printed_in_cp1252(write):
    with contextlib.redirect_stdout(io.TextIOWrapper(raw := io.BytesIO(), "cp1252")) as stream:
        write()
        stream.flush()
        return raw.getvalue()


def test_results_print_under_a_windows_code_page():
    result = fit(DATA.rename(columns={"M": "IL-1β"}), mediator="IL-1β", **ONE)
    shown = printed_in_cp1252(
        lambda: print(result, result.summary(), result.model, result.verdict, result.answer())
    )
    assert b"X -> IL-1beta -> Y" in shown


def test_data_go_out_as_utf_8():
    written = printed_in_cp1252(lambda: write_csv(pd.DataFrame({"mediator": ["IL-1β"]}), None))
    assert written.decode() == "mediator\nIL-1β\n"


@pytest.mark.skipif(sys.platform == "win32", reason="POSIX modes")
def test_a_draft_is_a_plain_file_beside_its_target(tmp_path):
    """In a private directory it would take that one's permissions with it, on Windows."""
    os.umask(umask := os.umask(0))
    with atomic_write(tmp_path / "out.csv") as draft:
        assert draft.parent == tmp_path
    assert stat.S_IMODE((tmp_path / "out.csv").stat().st_mode) == 0o666 & ~umask


def test_no_executable_memory_is_an_error(monkeypatch):
    def denied():
        raise PermissionError(1, "cannot allocate executable memory")

    monkeypatch.setattr(llvm, "check_jit_execution", denied)
    with pytest.raises(MachineError, match="MemoryDenyWriteExecute"):
        compile_kernel("define void @kernel() { ret void }", 0)


def test_an_unresolved_symbol_is_an_error(monkeypatch, tmp_path):
    monkeypatch.setenv("BAYESMAZE_CACHE", str(tmp_path))
    text = "declare void @absent()\ndefine void @kernel() { call void @absent() ret void }"
    with pytest.raises(MachineError, match="needs absent"):
        compile_kernel(text, 0)


@pytest.mark.filterwarnings("ignore::bayesmaze.BayesmazeWarning")
def test_fits_in_threads_give_blas_its_threads_back():
    with threadpool_limits(2, "blas"), ThreadPoolExecutor(4) as pool:
        before = [library["num_threads"] for library in threadpool_info()]
        list(pool.map(lambda _: bmz.fit(DATA, **XMY, **ONE), range(8)))
        assert [library["num_threads"] for library in threadpool_info()] == before
