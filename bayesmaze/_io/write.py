"""Checks the names of files, and writes files whole or not at all."""

import os
import secrets
import shutil
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from bayesmaze._core.errors import InputError

type FilePath = str | os.PathLike[str]

_OTHER_FORMATS = (".csv", ".tsv", ".xlsx", ".parquet", ".dta", ".sav", ".toml", ".pdf", ".docx")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def as_path(path: FilePath) -> Path:
    if not isinstance(path, str | os.PathLike) or not os.fspath(path) or "\0" in os.fspath(path):
        shown = repr(path) if isinstance(path, str) else f"a {type(path).__name__}"
        raise InputError(f"path must be the name of a file; got {shown}.")
    return Path(os.path.expanduser(path))


@contextmanager
def explained(
    verb: str, path: FilePath, kinds: tuple[type[Exception], ...] = (OSError, InputError)
) -> Iterator[Path]:
    """Yields the file, and names it in whatever goes wrong."""
    file = as_path(path)
    try:
        yield file
    except BrokenPipeError:
        raise
    except kinds as error:
        reason = f"{error.strerror}." if isinstance(error, OSError) and error.strerror else error
        origin = error.__cause__ if isinstance(error, InputError) else error
        raise InputError(f"Cannot {verb} {os.fspath(path)}: {reason}") from origin


def check_result_name(path: FilePath | None) -> None:
    _check_not_mislabelled(path, "a saved result is netCDF", ".nc")


def check_report_name(path: FilePath | None) -> None:
    _check_not_mislabelled(path, "a report is HTML", ".html")


def _check_not_mislabelled(path: FilePath | None, content: str, extension: str) -> None:
    """Under a table's or a document's extension, a file would mislead or replace the user's own."""
    if path is not None and (given := as_path(path).suffix.lower()) in _OTHER_FORMATS:
        raise InputError(
            f"Cannot write {os.fspath(path)}: {content}, not {given}. Name it {extension}."
        )


def check_outputs(outputs: Iterable[FilePath | None], inputs: Iterable[FilePath | None]) -> None:
    """Before any work, refuse an output that cannot be written or that would replace another file
    of the same run. None stands for a file that was not asked for."""
    taken = [(as_path(path), "an input") for path in inputs if path is not None]
    for path in (path for path in outputs if path is not None):
        with explained("write", path), _draft(target := _target(path)):
            for other, role in taken:
                if _same_file(target, other):
                    raise InputError(f"it is also {role}. Choose another name.")
        taken.append((target, "another output"))


@contextmanager
def atomic_write(path: FilePath) -> Iterator[Path]:
    """Yields a scratch path to write to, which replaces `path` only if the block ends well."""
    with explained("write", path):
        target = _target(path)
    with explained("write", path, (OSError,)), _draft(target) as draft:
        yield draft
        with draft.open("r+b") as written:
            if _is_stream(target):
                with target.open("ab") as stream:
                    shutil.copyfileobj(written, stream)
                return
            os.fsync(written.fileno())
        draft.replace(target)


def write_csv(frame: pd.DataFrame, path: FilePath | None, *, index: bool = False) -> None:
    """UTF-8 at full precision, to standard output if there is no path.

    Text that a spreadsheet would run as a formula gets a leading apostrophe.
    """
    frame = frame.reset_index(allow_duplicates=True) if index else frame.copy(deep=False)
    for j, dtype in enumerate(frame.dtypes):
        if not pd.api.types.is_numeric_dtype(dtype):
            frame.isetitem(j, frame.iloc[:, j].astype(object).map(_inert))
    frame = frame.rename(columns=_inert)
    if path is None:
        sys.stdout.flush()
        # Beneath the text layer, whose encoding may not hold the user's names.
        frame.to_csv(getattr(sys.stdout, "buffer", sys.stdout), index=False, lineterminator="\n")
        return
    with atomic_write(path) as draft:
        # With both line-end characters in the terminator, a cell that holds either is quoted.
        frame.to_csv(draft, index=False, compression=None, lineterminator="\r\n")


def _inert(cell: Any) -> Any:
    is_formula = isinstance(cell, str) and cell.lstrip(" ").startswith(_FORMULA_STARTS)
    return f"'{cell}" if is_formula else cell


def _target(path: FilePath) -> Path:
    """The file itself, so that a link to it stays a link."""
    given = as_path(path)
    target = given if _is_stream(given) else Path(os.path.realpath(given))
    if target.is_dir() or os.fspath(path).endswith(os.sep):
        raise InputError("it is a directory. Name a file.")
    if not target.parent.is_dir():
        raise InputError(f"there is no directory {given.parent}.")
    if target.exists() and not os.access(target, os.W_OK):
        raise InputError("it is read-only.")
    return target


def _is_stream(path: Path) -> bool:
    """Devices, pipes and redirected output are written to, never replaced."""
    descriptor = str(path).startswith(("/dev/stdout", "/dev/stderr", "/dev/fd/"))
    return descriptor or path.is_char_device() or path.is_fifo()


@contextmanager
def _draft(target: Path) -> Iterator[Path]:
    """An empty file beside the target, since a rename is atomic only within one file system.

    On Windows, `tempfile` would leave the result to its owner alone, and retry without end in a
    folder that cannot be written (CPython issues 118486 and 66305).
    """
    is_stream = _is_stream(target)
    folder = Path(tempfile.gettempdir()) if is_stream else target.parent
    draft = folder / f".bayesmaze-{secrets.token_hex(8)}{target.suffix}"
    replaces = target.exists() and not is_stream
    draft.touch(0o600 if is_stream or replaces else 0o666, exist_ok=False)
    try:
        if replaces:
            shutil.copymode(target, draft)
        yield draft
    finally:
        draft.unlink(missing_ok=True)


def _same_file(first: Path, second: Path) -> bool:
    if _is_stream(first):
        return False
    return first.samefile(second) if first.exists() and second.exists() else first == second
