"""The one way that gpred compiles loops.

Compiled loops release the GIL and run on Python threads, not on Numba's own pool: that pool
ignores a job's thread count, spins against BLAS, and is unsafe after a fork.
"""

from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic as _intrinsic

intrinsic: Any = _intrinsic  # Callers omit the first argument, which its type denies.


def jit(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Numba's ``njit``, without the GIL, and cached wherever a cache can be written."""

    def compile_(function: Callable[..., Any]) -> Any:
        settings = {"nogil": True, "error_model": "numpy", **options}
        try:
            return numba.njit(cache=True, **settings)(function)
        except RuntimeError:  # Neither the install nor the home folder is writable.
            return numba.njit(**settings)(function)

    return compile_


def call_llvm(builder: Any, name: str, result: Any, *values: Any) -> Any:
    kind = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


@intrinsic
def prefetch(_: Any, array: Any, offset: Any) -> Any:
    """Start fetching an element of a C-contiguous array. An offset out of bounds is harmless."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        place = builder.bitcast(builder.gep(data, [arguments[1]]), ir.IntType(8).as_pointer())
        manner = map(ir.IntType(32), (0, 2, 1))  # To read, into the second cache, as data.
        call_llvm(builder, "llvm.prefetch.p0", ir.VoidType(), place, *manner)
        return context.get_dummy_value()

    return numba.types.void(array, numba.types.int64), generate
