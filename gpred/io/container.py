"""gpred's own files: a JSON header, then arrays that are mapped rather than read.

The layout is given in docs/formats.md. Nothing in a file is ever executed.
"""

import json
import math
import mmap
import struct
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from gpred.errors import InputError
from gpred.io.atomic import PathLike, atomic
from gpred.io.text import open_binary

MAGIC = b"\x89GPRED\r\n"
_LAYOUT = 1
_PREAMBLE = struct.Struct("<8sIIQ")  # Magic, layout, CRC-32 of the header, its length.
_ALIGNMENT = 64
_CHECKED = 2**24  # Larger numeric arrays have no checksum, which would defeat the mapping.


def write_container(
    path: PathLike, kind: str, version: int, meta: Mapping[str, Any], arrays: Mapping[str, Any]
) -> None:
    """Store JSON-able ``meta`` and named arrays of numbers or text in one file."""
    entries, payloads, offset = {}, [], 0
    for name, array in arrays.items():
        entry, payload = _encode(np.asarray(array))
        if payload.size <= _CHECKED or entry["dtype"] == "text":
            entry["crc32"] = zlib.crc32(payload.data)
        entries[name] = {**entry, "offset": offset, "bytes": payload.size}
        payloads.append(payload)
        offset += payload.size + -payload.size % _ALIGNMENT
    contents = {"kind": kind, "version": version, "bytes": offset, "meta": meta, "arrays": entries}
    header = json.dumps(contents, default=lambda value: value.tolist()).encode()
    header += b" " * (-(_PREAMBLE.size + len(header)) % _ALIGNMENT)
    with atomic(path, "wb") as file:
        file.write(_PREAMBLE.pack(MAGIC, _LAYOUT, zlib.crc32(header), len(header)) + header)
        for payload in payloads:
            file.write(payload.data)
            file.write(bytes(-payload.size % _ALIGNMENT))


def read_container(
    path: PathLike, kind: str, newest: int | None = None
) -> tuple[int, dict[str, Any], dict[str, np.ndarray]]:
    """The version, meta and read-only arrays of a file. A version above ``newest`` is refused."""
    with open_binary(path) as file:
        preamble = file.read(_PREAMBLE.size)
        if not preamble or not MAGIC.startswith(preamble[:8]):
            raise InputError(f"{path} is not a {kind} file that gpred stored.")
        if len(preamble) < _PREAMBLE.size:
            raise _damaged(path, "truncated")
        memory = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    _, layout, checksum, length = _PREAMBLE.unpack(preamble)
    if layout > _LAYOUT:
        raise _newer(path, layout, _LAYOUT)
    start = _PREAMBLE.size + length
    if len(memory) < start:
        raise _damaged(path, "truncated")
    if zlib.crc32(header := memory[_PREAMBLE.size : start]) != checksum:
        raise _damaged(path, "damaged in its header")
    try:
        contents = json.loads(header)
        version = contents["version"]
        if contents["kind"] != kind:
            raise InputError(f"{path} is a stored {contents['kind']} file, not a {kind} file.")
        if newest is not None and version > newest:
            raise _newer(path, version, newest)
        if len(memory) != (size := start + contents["bytes"]):
            state = "truncated" if len(memory) < size else "too long"
            raise _damaged(path, f"{state}: it has {len(memory):,} bytes, not {size:,}")
        arrays = {}
        for name, entry in contents["arrays"].items():
            payload = np.frombuffer(memory, np.uint8, entry["bytes"], start + entry["offset"])
            if "crc32" in entry and zlib.crc32(payload.data) != entry["crc32"]:
                raise _damaged(path, f"damaged in its array {name!r}")
            arrays[name] = _decode(entry, payload)
        return version, contents["meta"], arrays
    except InputError:
        raise
    except (KeyError, TypeError, ValueError) as error:
        raise _damaged(path, f"damaged ({error})") from error


def is_container(path: PathLike) -> bool:
    with open_binary(path) as file:
        return file.read(len(MAGIC)) == MAGIC


def _encode(array: np.ndarray) -> tuple[dict[str, Any], np.ndarray]:
    if array.dtype.kind in "OUT":
        text = json.dumps(array.ravel().tolist(), separators=(",", ":")).encode()
        return {"dtype": "text", "shape": array.shape}, np.frombuffer(text, np.uint8)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"Arrays of {array.dtype} cannot be stored.")
    dtype = array.dtype.newbyteorder("<")
    payload = np.ascontiguousarray(array, dtype).reshape(-1).view(np.uint8)
    return {"dtype": dtype.str, "shape": array.shape}, payload


def _decode(entry: dict[str, Any], payload: np.ndarray) -> np.ndarray:
    if entry["dtype"] == "text":
        items = json.loads(payload.tobytes())
        return np.fromiter(items, object, math.prod(entry["shape"])).reshape(entry["shape"])
    return payload.view(entry["dtype"]).reshape(entry["shape"])


def _damaged(path: PathLike, state: str) -> InputError:
    return InputError(f"{path} is {state}. Copy it again, or make it again from its inputs.")


def _newer(path: PathLike, found: int, known: int) -> InputError:
    return InputError(
        f"{path} was written by a newer gpred: it has format version {found}, and this gpred "
        f"reads up to {known}. Upgrade gpred."
    )
