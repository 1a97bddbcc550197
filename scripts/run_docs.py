"""Run the code in the README and the manual: python scripts/run_docs.py [PAGE ...]

A page runs in one process, in a new directory that holds a copy of models/. Every block fenced
as `python` runs, and every `bayesmaze` command in a block fenced as `sh`.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```", re.MULTILINE | re.DOTALL)
LINK = re.compile(r"\]\((?!https?:)([^)#]+)")


def program(text: str) -> str:
    parts = []
    for language, code in BLOCK.findall(text):
        if language == "python":
            parts.append(code)
            continue
        for line in code.replace("\\\n", " ").splitlines():
            command = line.removeprefix("scripts/")
            if command.startswith("bayesmaze "):
                parts.append(f"__import__('subprocess').run({command!r}, shell=True, check=True)")
    return "\n".join(parts)


def passes(page: Path) -> bool:
    text, start = page.read_text(encoding="utf-8"), time.perf_counter()
    faults = [f"broken link: {to}" for to in LINK.findall(text) if not (page.parent / to).exists()]
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    with tempfile.TemporaryDirectory() as directory:
        shutil.copytree(ROOT / "models", Path(directory, "models"))
        Path(directory, "page.py").write_text(program(text), encoding="utf-8")
        done = subprocess.run(
            [sys.executable, "page.py"],
            cwd=directory,
            env=os.environ | {"MPLBACKEND": "Agg", "PATH": path},
            capture_output=True,
            text=True,
        )
    if done.returncode:
        faults.append(done.stderr[-3000:])
    verdict = "\n".join(["FAILED", *faults]) if faults else "ok"
    print(f"{page.name} ({time.perf_counter() - start:.0f} s): {verdict}", flush=True)
    return not faults


if __name__ == "__main__":
    pages = [*map(Path, sys.argv[1:])] or [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    with ThreadPoolExecutor(2) as pool:
        sys.exit(not all(list(pool.map(passes, pages))))
