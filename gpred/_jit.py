"""How gpred compiles loops with Numba.

Compiled loops release the GIL and run on Python threads, not on Numba's own pool: that pool
ignores a job's thread count, spins against BLAS, and is unsafe after a fork.
"""

import os
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from hashlib import sha256
from pathlib import Path
from types import ModuleType
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.base import BaseContext as Context
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps
from numba.core.typing import Signature
from numba.extending import intrinsic as _intrinsic

from gpred._version import __version__

intrinsic: Any = _intrinsic  # Callers omit the first argument, which its type denies.
# What an intrinsic gives for its arguments' types: its signature, and the writer of its code.
Intrinsic = tuple[Signature, Callable[[Context, ir.IRBuilder, Signature, list[ir.Value]], ir.Value]]


def jit(**options: Any) -> Callable[[Callable[..., object]], Any]:
    """Numba's ``njit``, without the GIL, and cached wherever a cache can be written."""

    def compile_(function: Callable[..., object]) -> Any:
        compiled = numba.njit(**{"nogil": True, "error_model": "numpy", **options})(function)
        with suppress(RuntimeError, OSError):  # Neither the install nor the home is writable.
            store: Any = FunctionCache(function)
            store._cache_file = _Entries(store.cache_path, store._impl.filename_base, function)
            compiled._cache = store
        return compiled

    return compile_


class _Entries:
    """A function's compiled code, with a file for each signature and processor.

    Numba numbers its files and lists them in an index. Two jobs that write at once can take one
    number, and a killed job can list a file that it never replaced; the index then leads to code
    for other types or another processor. Here a file is named and sealed by what it was made for.
    """

    def __init__(self, folder: str, name: str, function: Callable[..., object]) -> None:
        self._stem = os.path.join(folder, name)
        # Code and constants from the modules that it imports are compiled into it too.
        modules = {
            each.__name__ if isinstance(each, ModuleType) else str(getattr(each, "__module__", ""))
            for each in function.__globals__.values()
        }
        files = {sys.modules[name].__file__ for name in modules if name.startswith("gpred.")}
        sources = sorted(map(_file_hash, files | {function.__code__.co_filename}))
        self._origin = repr([__version__, numba.__version__, sources])

    def _file(self, key: object) -> Path:
        return Path(f"{self._stem}.{sha256(repr(key).encode()).hexdigest()[:20]}.nbc")

    def _seal(self, key: object, code: bytes) -> bytes:
        return sha256(f"{self._origin}{key!r}".encode() + code).digest()

    def load(self, key: object) -> object:
        with suppress(OSError):
            stored = self._file(key).read_bytes()
            if stored[:32] == self._seal(key, stored[32:]):
                return pickle.loads(stored[32:])
        return None

    def save(self, key: object, compiled: object) -> None:
        code, draft = dumps(compiled), Path(f"{self._stem}.{os.urandom(8).hex()}.part")
        with suppress(OSError):  # A full disk costs only the next compilation.
            try:
                draft.write_bytes(self._seal(key, code) + code)
                draft.replace(self._file(key))
            finally:
                draft.unlink(missing_ok=True)

    def flush(self) -> None:
        """Numba calls this to forget stale code, which a seal here rejects anyway."""


@cache
def _file_hash(file: str) -> str:
    return sha256(Path(file).read_bytes()).hexdigest()


def call_llvm(builder: ir.IRBuilder, name: str, result: ir.Type, *values: ir.Value) -> ir.Value:
    kind = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


@intrinsic
def prefetch(_: object, array: types.Array, offset: types.Integer) -> Intrinsic:
    """Start fetching an element of a C-contiguous array. An offset out of bounds is harmless."""

    def generate(
        context: Context, builder: ir.IRBuilder, signature: Signature, arguments: list[ir.Value]
    ) -> ir.Value:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        place = builder.bitcast(builder.gep(data, [arguments[1]]), ir.IntType(8).as_pointer())
        manner = map(ir.IntType(32), (0, 2, 1))  # To read, into the second cache, as data.
        call_llvm(builder, "llvm.prefetch.p0", ir.VoidType(), place, *manner)
        return context.get_dummy_value()

    return types.void(array, types.int64), generate
