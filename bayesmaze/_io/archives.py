"""A file's bytes, from inside gzip or zip if need be. Nothing is unpacked to disk."""

import gzip
import io
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bayesmaze._core import limits
from bayesmaze._core.errors import InputError

ZIP, _GZIP = b"PK\x03\x04", b"\x1f\x8b"
_CHUNK = 1 << 24


def extension(file: Path) -> str:
    """That of the content: .csv for table.csv.gz."""
    return Path(file.name.lower().removesuffix(".gz")).suffix


def content(file: Path) -> bytes:
    """The whole file. Gzip is known by its first bytes, whatever the file's name."""
    if (size := file.stat().st_size) > limits.FILE_BYTES:
        raise InputError(
            f"it has {size:,} bytes; the limit is {limits.FILE_BYTES:,}. Keep only what you need, "
            "or save it as Parquet."
        )
    raw = file.read_bytes()
    if not raw.startswith(_GZIP):
        return raw
    with _intact(), gzip.open(io.BytesIO(raw)) as stream:
        return _expanded(stream)


def source(file: Path) -> Path | io.BytesIO:
    """For a reader that opens files itself, and so needs no limit unless this one is gzipped."""
    with file.open("rb") as start:
        is_gzipped = start.read(len(_GZIP)) == _GZIP
    return io.BytesIO(content(file)) if is_gzipped else file.resolve()


@contextmanager
def opened_zip(raw: bytes) -> Iterator[zipfile.ZipFile]:
    with _intact(), zipfile.ZipFile(io.BytesIO(raw)) as archive:
        check_zip(archive)
        yield archive


def check_zip(archive: zipfile.ZipFile) -> None:
    # zipfile never yields more of a member than the size that is declared for it.
    check_expansion(sum(member.file_size for member in archive.infolist()))


def _expanded(stream: io.BufferedIOBase) -> bytes:
    whole = io.BytesIO()
    while chunk := stream.read(_CHUNK):
        check_expansion(whole.tell() + len(chunk))
        whole.write(chunk)
    return whole.getvalue()


def check_expansion(size: int) -> None:
    if size > limits.FILE_BYTES:
        raise InputError(
            f"it expands to more than {limits.FILE_BYTES:,} bytes, which is the limit. Keep only "
            "what you need."
        )


@contextmanager
def _intact() -> Iterator[None]:
    try:
        yield
    # zipfile raises RuntimeError for a password or an unknown method of compression.
    except (EOFError, RuntimeError, gzip.BadGzipFile, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(
            f"the archive is damaged or incomplete ({error}). Copy or export it again."
        ) from error
