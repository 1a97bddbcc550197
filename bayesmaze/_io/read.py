"""Read a table from a file."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from numbers import Integral
from pathlib import Path

import pandas as pd

from bayesmaze._core.errors import InputError, check_choice
from bayesmaze._io import qiime
from bayesmaze._io.archives import PACKED, ZIP, content, extension
from bayesmaze._io.decoding import decode
from bayesmaze._io.delimited import split
from bayesmaze._io.formats import STATISTICAL, read_parquet, read_sheet, read_statistical
from bayesmaze._io.layout import Cells, to_frame
from bayesmaze._io.write import FilePath, explained

# Files that reach the text reader by their extension, but announce that they are something else.
_SIGNATURES = {
    (ZIP,): "a zip archive or a workbook. Unpack it, or save it as .xlsx",
    (b"\xd0\xcf\x11\xe0",): "an old Excel workbook. Save it as .xlsx or CSV",
    (*PACKED, b"\x28\xb5\x2f\xfd"): "compressed twice, or by Zstandard. Unpack it",
    (b"X\n\0", b"RDX2\n", b"RDX3\n"): "an R object. Export it from R with write.csv",
    (b"\x89HDF",): "an HDF5 file. Export a CSV file",
    (b"#Compressed Format",): "mothur's compressed count table. Run count.seqs(compress=f) on it",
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
        A local file. The extension gives the format; an unknown one means delimited text,
        such as QIIME 2 metadata. Any of them may be compressed by gzip, bzip2 or xz.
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
    reading = Reading(encoding, separator, decimal, sheet, header_line, labels)
    with opened(path) as file:
        if extension(file) in (".biom", ".qza"):
            raise InputError("it is a table of features, for read_features.")
        loaded = reading.load(file)
        return reading.frame(reading.rows(loaded) if isinstance(loaded, bytes) else loaded)


@contextmanager
def opened(path: FilePath) -> Iterator[Path]:
    """Yields a file that exists, and names it in whatever goes wrong."""
    with explained("read", path) as file:
        if file.is_dir():
            raise InputError("it is a directory. Name a file inside it.")
        if not file.exists():
            raise InputError(f"there is no such file. Relative paths start from {Path.cwd()}.")
        yield file


@dataclass(frozen=True)
class Reading:
    """The options of `read_table`, checked."""

    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    header_line: int | None = None
    labels: bool = True

    def __post_init__(self) -> None:
        try:
            "a".encode("utf-8" if self.encoding is None else self.encoding)
        except (LookupError, TypeError, ValueError):
            raise InputError(
                f"encoding must name a text encoding, such as 'cp1252'; got {self.encoding!r}."
            ) from None
        if (mark := self.separator) is not None and not (
            isinstance(mark, str) and re.fullmatch(r'[^"\r\n]', mark)
        ):
            raise InputError(
                f"separator must be one character, such as ',', ';', '\\t' or ' '; got {mark!r}."
            )
        if self.decimal is not None:
            check_choice("decimal", self.decimal, (".", ","))
        if self.sheet is not None and not isinstance(self.sheet, str):
            raise InputError(f"sheet must be the name of a sheet; got {self.sheet!r}.")
        if (line := self.header_line) is not None and (
            isinstance(line, bool) or not isinstance(line, Integral) or line < 1
        ):
            raise InputError(f"header_line must be a line number, from 1; got {line!r}.")
        if not isinstance(self.labels, bool):
            raise InputError(f"labels must be True or False; got {self.labels!r}.")

    def load(self, file: Path) -> bytes | Cells | pd.DataFrame:
        """The bytes of text or the cells of a workbook. Other formats carry their own layout."""
        if (kind := extension(file)) in (".xlsx", ".xlsm"):
            self.allow_only("a workbook", "sheet", "decimal", "header_line")
            return read_sheet(file, self.sheet, self.decimal)
        if kind in (".parquet", ".pq"):
            self.allow_only("a Parquet file")
            return read_parquet(file)
        if kind in STATISTICAL:
            self.allow_only(f"a {kind} file", "encoding", "labels")
            return read_statistical(file, self.encoding, self.labels)
        return content(file)

    def rows(self, raw: bytes) -> Cells:
        self.allow_only("a text file", "encoding", "separator", "decimal", "header_line")
        for signatures, advice in _SIGNATURES.items():
            if raw.startswith(signatures):
                raise InputError(f"it is {advice}.")
        return split(decode(raw, self.encoding), self.separator)

    def frame(self, rows: Cells | pd.DataFrame) -> pd.DataFrame:
        if isinstance(rows, Cells):
            if (start := qiime.header_line(rows)) and self.header_line in (None, start):
                return qiime.read_metadata(rows, start, self.decimal)
            rows = to_frame(rows, self.header_line, self.decimal)
        if rows.empty:
            raise InputError("it holds no data. Export the table again.")
        return rows

    def allow_only(self, kind: str, *allowed: str) -> None:
        for option, value in vars(self).items():
            if option not in allowed and value != getattr(Reading, option):
                raise InputError(f"{option}={value!r} does not apply to {kind}. Leave it out.")
