"""An archive is arrays and JSON in one safetensors file, with a format version and a checksum.

Loading an archive runs no stored code.
"""

import json
import zlib
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import safetensors

from lveg.errors import InputError
from lveg.files import write_pieces_atomically

FORMAT_VERSION = 3
_HEADER = "header"  # the JSON lives in an array: a vocabulary would outgrow the file's own metadata


class Archive(NamedTuple):
    """Pickled models name this class, so it must stay where it is."""

    header: dict[str, Any]
    arrays: dict[str, np.ndarray]


def _bytes_of(array: np.ndarray) -> memoryview:
    return array.reshape(-1).view(np.uint8).data


def _checksum(arrays: dict[str, np.ndarray]) -> str:
    check = 0
    for name in sorted(arrays):
        array = arrays[name]
        check = zlib.crc32(f"{name}{array.dtype}{array.shape}".encode(), check)
        check = zlib.crc32(_bytes_of(array), check)
    return f"{check:08x}"


def encode(archive: Archive, kind: str) -> bytes:
    return b"".join(_pieces(archive, kind))


def write(path: Path, archive: Archive, kind: str) -> None:
    write_pieces_atomically(path, _pieces(archive, kind))


def _pieces(archive: Archive, kind: str) -> list[bytes | memoryview]:
    """Return the file's bytes in pieces, which share the arrays' memory.

    The writers of the safetensors library would copy the arrays twice, or make a file that other users cannot read.
    """
    arrays = {name: np.ascontiguousarray(array) for name, array in archive.arrays.items()}
    arrays[_HEADER] = np.frombuffer(json.dumps(archive.header).encode(), np.uint8)
    metadata = {"format": f"lveg {kind}", "format_version": str(FORMAT_VERSION), "crc32": _checksum(arrays)}
    index: dict[str, Any] = {"__metadata__": metadata}
    contents = []
    end = 0
    for name in sorted(arrays, key=lambda name: (-arrays[name].itemsize, name)):  # so that each is aligned
        array = arrays[name]
        dtype = "BOOL" if array.dtype == bool else f"{array.dtype.kind.upper()}{8 * array.itemsize}"
        index[name] = {"dtype": dtype, "shape": array.shape, "data_offsets": [end, end + array.nbytes]}
        contents.append(_bytes_of(array))
        end += array.nbytes
    text = json.dumps(index, separators=(",", ":")).encode()
    text += b" " * (-len(text) % 8)
    return [len(text).to_bytes(8, "little"), text, *contents]


def read(path: Path, kind: str) -> Archive:
    """Read an archive of this `kind`, or raise an `InputError` that says in what way the file is not one."""
    return from_arrays(read_arrays(path, kind), path, kind)


def read_arrays(path: Path, kind: str) -> dict[str, np.ndarray]:
    """Read and check an archive, but leave its header among the arrays, since JSON is slow to decode and to send."""
    try:
        with open(path, "rb") as raw:
            opening = raw.read(9)
        with safetensors.safe_open(path, "numpy") as file:
            metadata = file.metadata() or {}
            if metadata.get("format") != f"lveg {kind}":
                raise InputError(f"not an lveg {kind}, but a safetensors file of another kind", path)
            version = metadata.get("format_version", "")
            if version.isdecimal() and int(version) > FORMAT_VERSION:
                cause = f"the {kind} has the newer format {version}, not {FORMAT_VERSION} or less: upgrade lveg"
                raise InputError(cause, path)
            arrays = {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118
    except OSError as error:
        raise InputError(f"cannot read the {kind}: {error.strerror or error}", path) from None
    except (safetensors.SafetensorError, TypeError):
        if opening[8:] == b"{":
            raise InputError(f"the {kind} is truncated or damaged", path) from None
        raise InputError(f"not an lveg {kind}" if opening else f"the {kind} file is empty", path) from None
    if metadata.get("crc32") != _checksum(arrays) or _HEADER not in arrays:
        raise InputError(f"the {kind} is damaged: its checksum is wrong", path)
    return arrays


def from_arrays(arrays: dict[str, np.ndarray], path: Path, kind: str) -> Archive:
    """Decode what `read_arrays` returned for this path."""
    try:
        header = json.loads(arrays[_HEADER].tobytes())
    except (ValueError, RecursionError):
        raise InputError(f"the {kind} is damaged: its header is not JSON", path) from None
    return Archive(header=header, arrays={name: array for name, array in arrays.items() if name != _HEADER})
