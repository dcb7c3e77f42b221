"""Vector loops that go straight to LLVM, which compiles one in less time than Numba takes to load.

A ``native`` function runs once, with a ``Code`` and stand-ins for its arguments, and what it does
with them becomes machine code. So a ``for`` over ``code.loop`` is a loop of that code, while one
over a ``range`` is unrolled, with its values in registers. Nothing checks bounds.
"""

import ctypes
import os
import threading
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from llvmlite import binding, ir

from gpred.kernels.exact.values import INDEX, Array, Operand, Value, call, llvm_type


class Processor(NamedTuple):
    name: str
    features: str

    @property
    def lanes(self) -> int:
        """The 32-bit numbers in a vector. Those with sixteen also have twice the registers."""
        return 16 if "+avx512bw" in self.features else 8


@cache
def processor() -> Processor:
    """This one, or the one to which Numba's variables hold it."""
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    name, features = os.environ.get("NUMBA_CPU_NAME"), os.environ.get("NUMBA_CPU_FEATURES")
    if features is None:
        features = "" if name else binding.get_host_cpu_features().flatten()
    return Processor(name or binding.get_host_cpu_name(), features)


class Code:
    """The body of a function, as it is being written."""

    def __init__(self, builder: ir.IRBuilder) -> None:
        self._builder, self.lanes = builder, processor().lanes

    def constant(self, numbers: float | list[int], dtype: type) -> Value:
        """A number, or a vector of a list of them."""
        kind = llvm_type(dtype)
        kind = ir.VectorType(kind, len(numbers)) if isinstance(numbers, list) else kind
        return Value(self._builder, kind(numbers))

    def zeros(self, dtype: type) -> Value:
        return self.constant([0] * self.lanes, dtype)

    def loop(
        self, start: Operand, stop: Operand, step: int = 1, carried: list[Value] | None = None
    ) -> Iterator[Value]:
        """Like ``range``. Only what is assigned to items of ``carried`` outlives a round."""
        builder, carried = self._builder, carried or []
        start, stop = map(self.constant(0, np.int64).alike, (start, stop))
        before = builder.block
        head, body, after = (builder.append_basic_block() for _ in range(3))
        builder.branch(head)
        builder.position_at_end(head)
        firsts = [start, *carried]
        index, *current = [Value(builder, builder.phi(each.raw.type)) for each in firsts]
        builder.cbranch((index < stop).raw, body, after)
        builder.position_at_end(body)
        carried[:] = current
        yield index
        nexts = [index + step, *carried]
        for phi, first, following in zip([index, *current], firsts, nexts, strict=True):
            phi.raw.add_incoming(first.raw, before)
            phi.raw.add_incoming(following.raw, builder.block)
        builder.branch(head)
        builder.position_at_end(after)
        carried[:] = current

    def logic(self, rule: Callable[[Any, Any, Any], Any], a: Value, b: Value, c: Value) -> Value:
        """A bitwise rule of three vectors, which AVX-512 applies in one step, from its table."""
        if self.lanes < 16:
            return rule(a, b, c)
        table = self.constant(rule(0b11110000, 0b11001100, 0b10101010) & 255, np.int32)
        return call("llvm.x86.avx512.pternlog.d.512", a.raw.type, a, b, c, table)


def native(write: Callable[..., None]) -> Callable[..., None]:
    """Compile on first use. Arguments are whole numbers and C-contiguous arrays. Frees the GIL."""
    lock = threading.Lock()

    def run(*arguments: np.ndarray | int) -> None:
        kinds, words = [], []
        for each in arguments:
            if isinstance(each, np.ndarray):
                assert each.flags.c_contiguous
                kinds.append((each.dtype, each.ndim))
                words += [each.ctypes.data, *each.shape]
            else:
                kinds.append((np.dtype(np.int64), 0))
                words.append(int(each))
        with lock:
            function, _ = _compiled(write, tuple(kinds), processor())
        function(*words)

    return run


@cache
def _compiled(
    write: Callable[..., None], kinds: tuple[tuple[np.dtype, int], ...], target: Processor
) -> tuple[Callable[..., None], object]:
    """The function, and the engine that owns its memory."""
    module, count = ir.Module(), sum(1 + axes for _, axes in kinds)
    function = ir.Function(module, ir.FunctionType(ir.VoidType(), [INDEX] * count), "run")
    builder = ir.IRBuilder(function.append_basic_block())
    words = (Value(builder, word) for word in function.args)
    stand_ins = [
        Array(next(words), dtype, [next(words) for _ in range(axes)]) if axes else next(words)
        for dtype, axes in kinds
    ]
    write(Code(builder), *stand_ins)
    builder.ret_void()
    module.triple = binding.get_process_triple()
    parsed = binding.parse_assembly(str(module))
    parsed.verify()
    machine = binding.Target.from_triple(module.triple).create_target_machine(*target, jit=True)
    engine = binding.create_mcjit_compiler(parsed, machine)
    engine.finalize_object()
    signature = ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * count)
    return signature(engine.get_function_address("run")), engine
