"""NumPy's `.npz` archive as data: an array a variable. Nothing in it is ever unpickled."""

import math
import zipfile
from pathlib import Path
from typing import Any

from numpy.lib import format as npy

from stanslr.errors import InputError
from stanslr.inputs import limits
from stanslr.inputs.values import Unusable


def is_archive(path: Path) -> bool:
    """By content. A pipe is not looked into, since that would use it up."""
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            return file.read(4) in (b"PK\x03\x04", b"PK\x05\x06")
    except (OSError, ValueError):
        return False  # the reader of text says why


def read_npz(path: Path) -> dict[str, Any]:
    try:
        with zipfile.ZipFile(path) as archive:
            members = [m for m in archive.infolist() if m.filename.endswith(".npy")]
            if archive.infolist() and not members:
                raise ValueError("it holds no arrays")
            if sum(member.file_size for member in members) > limits.DATA_BYTES:
                raise ValueError(f"unpacked, it is over {limits.DATA_BYTES / 1e6:,.0f} MB")
            return {m.filename.removesuffix(".npy"): _read_array(archive, m) for m in members}
    except MemoryError:
        raise
    except Exception as error:  # zipfile, zlib and numpy each fail in their own ways
        raise InputError(
            f"{path} cannot be read as a .npz file: {error}. "
            "Write one with numpy.savez(path, N=2, y=[0, 1])."
        ) from None


def _read_array(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Any:
    with archive.open(member) as entry:
        is_first = npy.read_magic(entry) == (1, 0)
        read_header = npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0
        shape, _, dtype = read_header(entry)
        if dtype.hasobject:
            return Unusable("holds Python objects, which are not read. Save it as numbers.")
        if math.prod(shape) * dtype.itemsize > member.file_size:
            raise ValueError(f"{member.filename} is cut short")
        entry.seek(0)
        return npy.read_array(entry, allow_pickle=False)
