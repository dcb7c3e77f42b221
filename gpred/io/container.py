"""gpred's own files: a JSON header, then arrays that are mapped rather than read.

The layout is given in docs/formats.md. Nothing in a file is ever executed.
"""

import json
import math
import mmap
import re
import struct
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pandas.api.types import infer_dtype

from gpred.errors import GpredError, InputError
from gpred.io import limits
from gpred.io.atomic import PathLike, atomic
from gpred.io.text import open_binary

Meta = dict[str, Any]  # JSON, whose types are checked as it is unpacked.
Arrays = dict[str, np.ndarray]

MAGIC = b"\x89GPRED\r\n"
_LAYOUT = 1
_PREAMBLE = struct.Struct("<8sIIQ")  # Magic, layout, CRC-32 of the header, its length.
_ALIGNMENT = 64
_CHECKED = 2**24  # Larger numeric arrays have no checksum, which would defeat the mapping.
_AGAIN = "Copy it again, or make it again from its inputs."
_FAULTS = (
    *(ArithmeticError, AssertionError, AttributeError, LookupError),
    *(RecursionError, StopIteration, TypeError, ValueError),
)


def write_container(
    path: PathLike,
    kind: str,
    version: int,
    meta: Mapping[str, object],
    arrays: Mapping[str, ArrayLike],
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
) -> tuple[int, Meta, Arrays]:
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
    if length > limits.HEADER_BYTES:
        raise limits.beyond(path, f"has a header of over {limits.HEADER_BYTES:,} bytes", _AGAIN)
    if zlib.crc32(header := memory[_PREAMBLE.size : start]) != checksum:
        raise _damaged(path, "damaged in its header")
    with unpacking(path):
        contents = json.loads(header)
        version = contents["version"]
        if contents["kind"] != kind:
            raise InputError(f"{path} is a stored {contents['kind']} file, not a {kind} file.")
        if newest is not None and version > newest:
            raise _newer(path, version, newest)
        if len(memory) != (size := start + contents["bytes"]):
            state = "truncated" if len(memory) < size else "too long"
            raise _damaged(path, f"{state}: it has {len(memory):,} bytes, not {size:,}")
        arrays, end = {}, 0
        for name, entry in contents["arrays"].items():
            require(entry["offset"] >= end and entry["bytes"] >= 0, f"{name!r} overlaps another")
            end = entry["offset"] + entry["bytes"]
            payload = np.frombuffer(memory, np.uint8, entry["bytes"], start + entry["offset"])
            if "crc32" in entry and zlib.crc32(payload.data) != entry["crc32"]:
                raise _damaged(path, f"damaged in its array {name!r}")
            arrays[name] = _decode(entry, payload)
        return version, contents["meta"], arrays


@contextmanager
def unpacking(path: PathLike) -> Iterator[None]:
    """Wrap the rebuilding of an object from a stored file, so that damage is an InputError.

    Checksums pass a file that was written wrongly, whose parts are absent or of the wrong type.
    """
    try:
        with limits.within_memory(path):
            yield
    except GpredError:
        raise
    except _FAULTS as error:
        detail = f"it lacks {error}" if isinstance(error, KeyError) else str(error)
        raise _damaged(path, f"damaged ({detail[:200]})") from error


def require(condition: object, fault: str) -> None:
    """A check of what was stored, for use within ``unpacking``."""
    if not condition:
        raise ValueError(fault)


def stored_array(
    arrays: Mapping[str, np.ndarray],
    name: str,
    kinds: str,
    shape: tuple[int, ...] | None = None,
    below: int | np.ndarray | None = None,
    least: int = 0,
) -> np.ndarray:
    """An array of one of NumPy's ``kinds`` of type and of this ``shape``, by default a vector.

    Positions must be from ``least`` and ``below`` a bound, since compiled loops do not check them.
    """
    array = arrays[name]
    fits = array.ndim == 1 if shape is None else array.shape == shape
    require(fits and array.dtype.kind in kinds, f"{name!r} has the wrong type or shape")
    if kinds == "O":
        require(infer_dtype(array, skipna=False) in ("string", "empty"), f"{name!r} is not text")
    if below is not None:
        require(((array >= least) & (array < below)).all(), f"{name!r} is out of range")
    return array


def is_container(path: PathLike) -> bool:
    with open_binary(path) as file:
        return file.read(len(MAGIC)) == MAGIC


def _encode(array: np.ndarray) -> tuple[Meta, np.ndarray]:
    if array.dtype.kind in "OUT":
        text = json.dumps(array.ravel().tolist(), separators=(",", ":")).encode()
        return {"dtype": "text", "shape": array.shape}, np.frombuffer(text, np.uint8)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"Arrays of {array.dtype} cannot be stored.")
    dtype = array.dtype.newbyteorder("<")
    payload = np.ascontiguousarray(array, dtype).reshape(-1).view(np.uint8)
    return {"dtype": dtype.str, "shape": array.shape}, payload


def _decode(entry: Meta, payload: np.ndarray) -> np.ndarray:
    shape = entry["shape"]
    require(len(shape) <= 32 and all(0 <= size < 2**40 for size in shape), "a shape is impossible")
    if entry["dtype"] == "text":
        items = json.loads(text := payload.tobytes())
        bracketed = text.find(b"[", 1) > 0 or b"{" in text
        flat = type(items) is list and not (bracketed and {list, dict} & set(map(type, items)))
        require(flat and len(items) == math.prod(shape), "an array of text has the wrong shape")
        return np.fromiter(items, object, len(items)).reshape(shape)
    require(re.fullmatch(r"[<|](b1|[iu][1248]|f(2|4|8|16))", entry["dtype"]), "a type is unknown")
    return payload.view(entry["dtype"]).reshape(shape)


def _damaged(path: PathLike, state: str) -> InputError:
    return InputError(f"{path} is {state}. {_AGAIN}")


def _newer(path: PathLike, found: int, known: int) -> InputError:
    return InputError(
        f"{path} was written by a newer gpred: it has format version {found}, and this gpred "
        f"reads up to {known}. Upgrade gpred."
    )
