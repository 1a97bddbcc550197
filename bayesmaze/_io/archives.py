"""A file's bytes, from inside gzip, bzip2, xz or zip if need be. Nothing is unpacked to disk."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bayesmaze._core import limits
from bayesmaze._core.errors import InputError

ZIP = b"PK\x03\x04"
_PACKINGS = {b"\x1f\x8b": gzip, b"\xfd7zXZ\0": lzma} | {b"BZh%d" % n: bz2 for n in range(1, 10)}
PACKED = tuple(_PACKINGS)
_CHUNK = 1 << 24


def unpacked(file: Path) -> Path:
    """The name of the content: table.csv for table.csv.gz."""
    return Path(re.sub(r"(?i)\.(gz|bz2|xz)$", "", file.name))


def extension(file: Path) -> str:
    return unpacked(file).suffix.lower()


def content(file: Path) -> bytes:
    """The whole file. Compression is known by its first bytes, whatever the file's name."""
    if (size := file.stat().st_size) > limits.FILE_BYTES:
        raise InputError(
            f"it has {size:,} bytes; the limit is {limits.FILE_BYTES:,}. Keep only what you need, "
            "or save it as Parquet."
        )
    raw = file.read_bytes()
    if not raw.startswith(PACKED):
        return raw
    packing = next(module for start, module in _PACKINGS.items() if raw.startswith(start))
    whole = io.BytesIO()
    with _intact(), packing.open(io.BytesIO(raw)) as stream:
        while chunk := stream.read(_CHUNK):
            check_expansion(whole.tell() + len(chunk))
            whole.write(chunk)
    return whole.getvalue()


def source(file: Path) -> Path | io.BytesIO:
    """For a reader that opens files itself, and so needs no limit unless this one is compressed."""
    with file.open("rb") as start:
        is_packed = start.read(max(map(len, PACKED))).startswith(PACKED)
    return io.BytesIO(content(file)) if is_packed else file.resolve()


@contextmanager
def opened_zip(raw: bytes) -> Iterator[zipfile.ZipFile]:
    with _intact(), zipfile.ZipFile(io.BytesIO(raw)) as archive:
        # zipfile never yields more of a member than the size that is declared for it.
        check_expansion(sum(member.file_size for member in archive.infolist()))
        yield archive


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
    except (EOFError, RuntimeError, OSError, lzma.LZMAError, zipfile.BadZipFile, zlib.error) as e:
        raise InputError(
            f"the archive is damaged or incomplete ({e}). Copy or export it again."
        ) from e
