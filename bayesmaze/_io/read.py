"""Read a table from a file."""

import os
from numbers import Integral
from pathlib import Path

import pandas as pd

from bayesmaze._core import limits
from bayesmaze._core.errors import InputError, check_choice
from bayesmaze._io.decoding import check_encoding, decode
from bayesmaze._io.delimited import check_separator, split
from bayesmaze._io.formats import STATISTICAL, read_parquet, read_statistical
from bayesmaze._io.layout import to_frame
from bayesmaze._io.workbook import read_sheet
from bayesmaze._io.write import as_path

# Files that reach the text reader by their extension, but announce that they are something else.
_SIGNATURES = {
    (b"PK\x03\x04",): "a zip archive or a workbook. Unpack it, or save it as .xlsx",
    (b"\xd0\xcf\x11\xe0",): "an old Excel workbook. Save it as .xlsx or CSV",
    (b"\x1f\x8b", b"\xfd7zXZ", b"BZh9"): "compressed. Unpack it, or export it from R as CSV",
    (b"PAR1\x15",): "a Parquet file. Give it the extension .parquet",
    (b"<stata_dta>",): "a Stata file. Give it the extension .dta",
    (b"$FL2", b"$FL3"): "an SPSS file. Give it the extension .sav",
    (b"%PDF", b"<!DOCTYPE", b"<!doctype", b"<html", b"<?xml"): "a document. Export a CSV file",
    (b'{"', b"[{", b"{\n", b"[\n"): "JSON. Export a CSV file",
}


def read_table(
    path: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    header_line: int | None = None,
    labels: bool = True,
) -> pd.DataFrame:
    """Read delimited text, an Excel workbook, or a Parquet, Stata, SPSS or SAS file.

    Each option is worked out from the file when left out. Where the file does not settle one,
    the error names it.

    Parameters
    ----------
    path
        A local file. The extension gives the format; an unknown one means delimited text.
    encoding
        The text encoding, such as ``"cp1250"``.
    separator
        The character between cells; ``" "`` stands for any run of spaces and tabs.
    decimal
        The decimal mark, ``"."`` or ``","``. The other is then a thousands mark.
    sheet
        The name of a workbook's sheet.
    header_line
        The line or sheet row that holds the column names, counting from 1.
    labels
        Whether a Stata or SPSS column whose every code has a label holds those labels, as levels
        in the order of the codes. If not, it holds the codes.

    Raises
    ------
    InputError
        If the file is unreadable or ambiguous, or an option does not apply to its format.
    """
    file = as_path(path)
    _check_options(encoding, separator, decimal, sheet, header_line)
    if not isinstance(labels, bool):
        raise InputError(f"labels must be True or False; got {labels!r}.")
    try:
        _check_exists(file)
        frame = _read(file, encoding, separator, decimal, sheet, header_line, labels)
        if frame.empty:
            raise InputError("it holds no data. Export the table again.")
    except InputError as error:
        raise InputError(f"Cannot read {os.fspath(path)}: {error}") from error.__cause__
    except OSError as error:
        raise InputError(f"Cannot read {os.fspath(path)}: {error.strerror}.") from error
    return frame


def _read(
    file: Path,
    encoding: str | None,
    separator: str | None,
    decimal: str | None,
    sheet: str | None,
    header_line: int | None,
    labels: bool,
) -> pd.DataFrame:
    extension = file.suffix.lower()
    if not labels and extension not in STATISTICAL:
        _refuse("a file without value labels", labels=labels)
    if extension in (".xlsx", ".xlsm"):
        _refuse("a workbook", encoding=encoding, separator=separator)
        return to_frame(read_sheet(file, sheet, decimal), header_line, decimal)
    layout = {"separator": separator, "decimal": decimal, "header_line": header_line}
    if extension in (".parquet", ".pq"):
        _refuse("a Parquet file", encoding=encoding, sheet=sheet, **layout)
        return read_parquet(file)
    if extension in STATISTICAL:
        _refuse(f"a {extension} file", sheet=sheet, **layout)
        return read_statistical(file, encoding, labels)
    _refuse("a text file", sheet=sheet)
    return to_frame(split(_text(file, encoding), separator), header_line, decimal)


def _text(file: Path, encoding: str | None) -> str:
    if (size := file.stat().st_size) > limits.FILE_BYTES:
        raise InputError(
            f"it has {size:,} bytes; the limit for text is {limits.FILE_BYTES:,}. Keep only "
            "what you need, or save it as Parquet."
        )
    raw = file.read_bytes()
    for signatures, advice in _SIGNATURES.items():
        if raw.startswith(signatures):
            raise InputError(f"it is {advice}.")
    return decode(raw, encoding)


def _check_exists(file: Path) -> None:
    if file.is_dir():
        raise InputError("it is a directory. Name a file inside it.")
    if not file.exists():
        raise InputError(f"there is no such file. Relative paths start from {Path.cwd()}.")


def _check_options(
    encoding: str | None,
    separator: str | None,
    decimal: str | None,
    sheet: str | None,
    header_line: int | None,
) -> None:
    if encoding is not None:
        check_encoding(encoding)
    if separator is not None:
        check_separator(separator)
    if decimal is not None:
        check_choice("decimal", decimal, (".", ","))
    if sheet is not None and not isinstance(sheet, str):
        raise InputError(f"sheet must be the name of a sheet; got {sheet!r}.")
    if header_line is not None and (
        isinstance(header_line, bool) or not isinstance(header_line, Integral) or header_line < 1
    ):
        raise InputError(f"header_line must be a line number, from 1; got {header_line!r}.")


def _refuse(kind: str, **options: object) -> None:
    for option, value in options.items():
        if value is not None:
            raise InputError(f"{option}={value!r} does not apply to {kind}. Leave it out.")
