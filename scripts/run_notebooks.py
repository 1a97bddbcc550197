"""Execute the notebooks, and fail if one raises, runs too long or is too large to store.

python scripts/run_notebooks.py              # all of them
python scripts/run_notebooks.py 1 3 --write  # those whose names start so, storing the outputs
"""

import argparse
import os
import re
import sys
import tempfile
import time
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError, CellTimeoutError, DeadKernelError

NOTEBOOKS = Path(__file__).resolve().parents[1] / "notebooks"
MOST_BYTES = 1_000_000
CELL_SECONDS = 180
CELL_FILE = re.compile(r"[\w/.-]*/ipykernel_\d+/\d+\.py")
"""A warning names its cell by a temporary file."""


def find(name: str) -> list[Path]:
    if Path(name).is_file():
        return [Path(name)]
    paths = [path for path in sorted(NOTEBOOKS.glob("*.ipynb")) if path.name.startswith(name)]
    return paths or sys.exit(f"No notebook in {NOTEBOOKS} starts with {name!r}.")


def execute(path: Path, timeout: int) -> str:
    """The notebook with fresh outputs. It runs in an empty directory, as a reader's copy would."""
    notebook = nbformat.read(path, as_version=4)
    # A progress bar would be stored as a trail of half-drawn lines.
    environment = os.environ | {"BAYESMAZE_PROGRESS": "0"}
    environment.pop("MPLBACKEND", None)  # any but the kernel's own would lose the pictures
    with tempfile.TemporaryDirectory() as directory:
        client = NotebookClient(notebook, timeout=timeout, record_timing=False)
        client.execute(cwd=directory, env=environment)
    notebook.metadata.pop("widgets", None)
    return CELL_FILE.sub("cell", nbformat.writes(notebook)) + "\n"


def check(path: Path, timeout: int, write: bool) -> str | None:
    """What is wrong with this notebook, if anything."""
    try:
        text = execute(path, timeout)
    except (CellExecutionError, CellTimeoutError, DeadKernelError) as error:
        return str(error)
    size = max(len(text.encode()), 0 if write else path.stat().st_size)
    if size > MOST_BYTES:
        return f"It takes {size:,} bytes with its outputs; the limit is {MOST_BYTES:,}."
    if write:
        path.write_text(text, encoding="utf-8", newline="\n")
    return None


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("names", nargs="*", help="paths, or the starts of notebooks' names")
    parser.add_argument("--write", action="store_true", help="store the outputs")
    parser.add_argument("--timeout", type=int, default=CELL_SECONDS, help="seconds for one cell")
    arguments = parser.parse_args()
    failed = False
    for path in [path for name in arguments.names or [""] for path in find(name)]:
        if "BAYESMAZE_DATA" in path.read_text("utf-8") and not os.environ.get("BAYESMAZE_DATA"):
            print(f"{path.name}: skipped; set BAYESMAZE_DATA to the directory of real tables")
            continue
        start = time.monotonic()
        fault = check(path, arguments.timeout, arguments.write)
        verdict = f"FAILED\n{fault}" if fault else "ok"
        print(f"{path.name} ({time.monotonic() - start:.0f} s): {verdict}", flush=True)
        failed |= fault is not None
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
