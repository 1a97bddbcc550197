"""Files that carry their own column types: Parquet, Stata, SPSS and SAS."""

from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any

import pandas as pd

from bayesmaze._core.errors import InputError
from bayesmaze._io.archives import extension, source
from bayesmaze._io.cells import clean

# By extension: what to call the file, and pyreadstat's function for it.
STATISTICAL = {
    ".dta": ("a Stata file", "read_dta"),
    ".sav": ("an SPSS file", "read_sav"),
    ".zsav": ("an SPSS file", "read_sav"),
    ".sas7bdat": ("a SAS file", "read_sas7bdat"),
    ".xpt": ("a SAS transport file", "read_xport"),
}


@contextmanager
def optional_reader(package: str, kind: str, extra: str = "files") -> Iterator[Any]:
    """Import a reader from an extra, and report its failures as bad input."""
    try:
        module = import_module(package)
    except ImportError as error:
        raise InputError(
            f"reading {kind} needs {package}, from the `{extra}` extra: "
            f"pip install 'bayesmaze[{extra}]'."
        ) from error
    try:
        yield module
    except (InputError, MemoryError):
        raise
    except Exception as error:  # A damaged file raises anything from KeyError to zlib.error.
        raise InputError(
            f"it cannot be read as {kind} ({error}). Check the extension, or export it again."
        ) from error


def read_parquet(path: Path) -> pd.DataFrame:
    with optional_reader("pyarrow", "a Parquet file"):
        frame = pd.read_parquet(source(path), engine="pyarrow")
        # pandas hides a column that was the index when the file was written.
        hidden = [name for name in frame.index.names if name is not None and name not in frame]
        return frame.reset_index(hidden) if hidden else frame


def read_statistical(path: Path, encoding: str | None, use_labels: bool) -> pd.DataFrame:
    kind, function = STATISTICAL[extension(path)]
    with optional_reader("pyreadstat", kind) as pyreadstat:
        # By default pyreadstat turns user-missing codes, such as 99 or .a, into NaN.
        frame, metadata = getattr(pyreadstat, function)(source(path), encoding=encoding)
    labels = metadata.variable_value_labels if use_labels else {}
    return pd.DataFrame({name: _labelled(frame[name], labels.get(name, {})) for name in frame})


def _labelled(column: pd.Series, labels: Mapping[Any, str]) -> pd.Series:
    """Replace codes by their labels, if every code that occurs has one."""
    if pd.api.types.infer_dtype(column) == "string":
        column = column.map(clean, na_action="ignore").astype("str")
        column = column.mask(column == "")
    if not labels:
        return column
    codes = sorted(column.dropna().unique())
    if not codes or not all(code in labels for code in codes):
        return column
    names = {code: clean(labels[code]) for code in codes}
    # Codes that share a label are still different values.
    uses = Counter(names.values())
    levels = [name if uses[name] == 1 else f"{name} ({code})" for code, name in names.items()]
    return column.astype(pd.CategoricalDtype(codes)).cat.rename_categories(levels)
