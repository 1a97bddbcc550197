"""The file: ArviZ's groups if there is a posterior, and one group of our own."""

import io
import zlib
from collections.abc import Buffer
from pathlib import Path

import numpy as np
import xarray as xr

from bayesmaze._analysis.base import Analysis
from bayesmaze._analysis.joint import JointAnalysis
from bayesmaze._core.errors import InputError
from bayesmaze._core.version import __version__
from bayesmaze._io.write import FilePath, atomic_write, check_result_name, explained
from bayesmaze._store import joint, records, values

FORMAT = 3
"""Raise it with any change that an older release would misread, and keep reading the old ones."""

_GROUP = "bayesmaze"
_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_ADVICE = "Restore a copy, or fit again."
_SEAL = b"bayesmaze-crc32:"


def save(path: FilePath, *analyses: Analysis) -> None:
    record = records.record(*analyses) | {"imputation": records.imputation(analyses[0])}
    _write(path, record, xr.DataTree.from_dict(records.groups(analyses[-1])))


def save_joint(path: FilePath, joined: JointAnalysis) -> None:
    _write(path, {"joint": joint.record(joined)}, xr.DataTree())


def _write(path: FilePath, record: records.Record, tree: xr.DataTree) -> None:
    check_result_name(path)
    text, arrays = values.dumps(record)
    arrays["record"] = np.frombuffer(text.encode("ascii"), np.uint8)
    tree[_GROUP] = xr.Dataset(
        {name: (f"{name}_length", array) for name, array in arrays.items()},
        attrs={"format_version": FORMAT, "bayesmaze_version": __version__},
    )
    encoding = {
        node.path: {
            # These checksums outlast the seal. Draws barely compress, and there are many.
            name: {"fletcher32": True, "zlib": node.name == _GROUP}
            for name, variable in node.to_dataset(inherit=False).variables.items()
            if variable.dtype.kind in "biuf" and variable.ndim and variable.size
        }
        for node in tree.subtree
    }
    # Made in memory: HDF5 cannot recover from a write that fails, as on a full disk.
    # Not as xarray's memoryview, which crashes Python 3.12.1 if a traceback holds it in a cycle.
    tree.to_netcdf(memory := io.BytesIO(), engine="h5netcdf", encoding=encoding)
    content = memory.getvalue()
    with atomic_write(path) as draft, draft.open("wb") as file:
        file.writelines([content, _seal(content)])


def load(path: FilePath) -> records.Restored | JointAnalysis:
    with explained("load", path) as file:
        content = _content(file)
        try:
            return _restore(content)
        except (InputError, MemoryError):
            raise
        except Exception as error:  # Damage shows as anything from KeyError to OSError.
            cause = f"{type(error).__name__}: {error}"
            raise InputError(f"it is damaged ({cause}). {_ADVICE}") from error


def _seal(content: Buffer) -> bytes:
    """Follows the netCDF data, where its readers do not look, and goes if one edits the file."""
    return _SEAL + zlib.crc32(content).to_bytes(4)


def _content(file: Path) -> bytes:
    """Checked before HDF5 sees it, since some damage crashes that library."""
    with file.open("rb") as opened:
        if not opened.peek().startswith(_SIGNATURE):
            raise InputError("it is not a saved result, or its start is damaged.")
        content = opened.read()
    end = len(content) - len(_seal(b""))
    if content.startswith(_SEAL, end) and content[end:] != _seal(memoryview(content)[:end]):
        raise InputError(f"it is damaged (its checksum is wrong). {_ADVICE}")
    return content


def _restore(content: bytes) -> records.Restored | JointAnalysis:
    with xr.open_datatree(io.BytesIO(content), engine="h5netcdf") as tree:
        _check_format(tree)
        tree.load()
    arrays = {str(name): array.to_numpy() for name, array in tree[_GROUP].data_vars.items()}
    record = values.loads(arrays["record"].tobytes(), arrays)
    if "joint" in record:
        return joint.restore(record["joint"])
    groups = {name: node.to_dataset() for name, node in tree.children.items() if name != _GROUP}
    return records.restore(record, groups)


def _check_format(tree: xr.DataTree) -> None:
    if _GROUP not in tree.children:
        raise InputError("it is a netCDF or HDF5 file, but not one that bayesmaze saved.")
    stated = tree[_GROUP].attrs
    if stated["format_version"] > FORMAT:
        raise InputError(
            f"it has format {stated['format_version']}, from bayesmaze "
            f"{stated.get('bayesmaze_version')}, and this release ({__version__}) reads formats up "
            f"to {FORMAT}. Upgrade bayesmaze."
        )
