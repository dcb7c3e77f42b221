"""Inner loops written as LLVM vectors, which LLVM lowers to whatever the processor has.

Left to itself the compiler uses half-width registers and cannot keep a tile of sums in them.
Offsets count elements of C-contiguous arrays, and nothing here checks bounds.
"""

from functools import reduce
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from gpred._jit import call_llvm, intrinsic

TILE_ROWS, TILE_COLUMNS = 4, 2
STRIP = 64
MOST_ROWS = 128

_I32, _I64, _F32, _F64 = ir.IntType(32), ir.IntType(64), ir.FloatType(), ir.DoubleType()
_WORDS = ir.VectorType(_I64, 8)


def _data(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    """The arguments, with each array replaced by the address of its first element."""
    return [
        context.make_array(kind)(context, builder, value).data
        if isinstance(kind, types.Array)
        else value
        for kind, value in zip(signature.args, arguments, strict=True)
    ]


def _at(builder: Any, data: Any, offset: Any, more: int, kind: Any) -> Any:
    return builder.bitcast(builder.gep(data, [builder.add(offset, _I64(more))]), kind.as_pointer())


def _load(builder: Any, data: Any, offset: Any, more: int, kind: Any) -> Any:
    return builder.load(_at(builder, data, offset, more, kind), align=1, typ=kind)


def _spread(builder: Any, value: Any, lanes: int) -> Any:
    one = builder.insert_element(ir.VectorType(value.type, lanes)(None), value, _I32(0))
    return builder.shuffle_vector(one, one, ir.VectorType(_I32, lanes)(None))


@intrinsic
def signed_tile(_: Any, planes: Any, row: Any, column: Any, blocks: Any) -> Any:
    """Products of -1/0/1 calls, of a tile of individuals from ``row`` and from ``column``.

    ``planes`` is individuals × blocks × (non-zero, sign) × 8 words.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        planes, row, column, blocks = _data(context, builder, signature, arguments)
        pairs = [(i, j) for i in range(TILE_ROWS) for j in range(TILE_COLUMNS)]
        sums = [[cgutils.alloca_once_value(builder, _WORDS(None)) for _ in "+-"] for _ in pairs]
        with cgutils.for_range(builder, blocks) as loop:

            def load(first: Any, i: int) -> list[Any]:
                block = builder.add(builder.mul(builder.add(first, _I64(i)), blocks), loop.index)
                offset = builder.mul(block, _I64(16))
                return [_load(builder, planes, offset, more, _WORDS) for more in (0, 8)]

            left = [load(row, i) for i in range(TILE_ROWS)]
            right = [load(column, j) for j in range(TILE_COLUMNS)]
            for (i, j), slots in zip(pairs, sums, strict=True):
                both = builder.and_(left[i][0], right[j][0])
                opposed = builder.and_(both, builder.xor(left[i][1], right[j][1]))
                for slot, bits in zip(slots, (both, opposed), strict=True):
                    count = call_llvm(builder, "llvm.ctpop.v8i64", _WORDS, bits)
                    builder.store(builder.add(builder.load(slot), count), slot)
        totals = []
        for slots in sums:
            both, opposed = map(builder.load, slots)
            lanes = builder.sub(both, builder.add(opposed, opposed))
            totals.append(call_llvm(builder, "llvm.vector.reduce.add.v8i64", _I64, lanes))
        return context.make_tuple(builder, signature.return_type, totals)

    result = types.UniTuple(types.int64, TILE_ROWS * TILE_COLUMNS)
    return result(planes, types.int64, types.int64, types.int64), generate


@intrinsic
def expand_signs(_: Any, word: Any, out: Any, offset: Any) -> Any:
    """Write the 32 packed codes of a word as float32: 1 for code 0, -1 for code 3, else 0."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word, out, offset = _data(context, builder, signature, arguments)
        codes, singles = ir.VectorType(_I32, 16), ir.VectorType(_F32, 16)
        masks = codes([3 << 2 * k for k in range(16)])
        for half in range(2):
            bits = builder.trunc(builder.lshr(word, _I64(32 * half)), _I32)
            fields = builder.and_(_spread(builder, bits, 16), masks)
            values = singles(None)
            for code, value in ((codes(None), 1.0), (masks, -1.0)):
                found = builder.icmp_unsigned("==", fields, code)
                values = builder.select(found, singles([value] * 16), values)
            builder.store(values, _at(builder, out, offset, 16 * half, singles), align=1)
        return context.get_dummy_value()

    return types.void(types.uint64, out, types.int64), generate


def in_three_singles(weights: np.ndarray) -> np.ndarray:
    """Weights from -1 to 1, each as a multiple of 2⁻¹⁷, a multiple of 2⁻³⁴, and what is left.

    Up to ``MOST_ROWS`` of the first two add up exactly in float32, and the rounding of the third is
    below float64's. The three sums take less time than one that converts each call to float64.
    """
    coarse, fine = np.rint(weights * 2**17) / 2**17, np.rint(weights * 2**34) / 2**34
    return np.column_stack([coarse, fine - coarse, weights - fine]).astype(np.float32)


@intrinsic
def weighted_rows(_: Any, panel: Any, weights: Any, rows: Any, lo: Any, hi: Any, out: Any) -> Any:
    """out = Σ weights[j]·panel[j] over j in rows[lo:hi], for a float32 panel of STRIP columns.

    The panel holds -1, 0 and 1, the weights are ``in_three_singles``, and out is float64.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        panel, weights, rows, lo, hi, out = _data(context, builder, signature, arguments)
        # Twelve vectors of sums fit the registers, so narrower vectors take the strip in two goes.
        lanes = 16 if "+avx512f" in context.codegen().magic_tuple()[2] else 8
        doubles, singles = ir.VectorType(_F64, lanes), ir.VectorType(_F32, lanes)
        for first in range(0, STRIP, 4 * lanes):
            sums = {
                column: [cgutils.alloca_once_value(builder, singles(None)) for _ in range(3)]
                for column in range(first, first + 4 * lanes, lanes)
            }
            with cgutils.for_range(builder, hi, start=lo) as loop:
                j = builder.zext(_load(builder, rows, loop.index, 0, _I32), _I64)
                parts = [
                    _load(builder, weights, builder.mul(j, _I64(3)), k, _F32) for k in range(3)
                ]
                for column, slots in sums.items():
                    values = _load(builder, panel, builder.mul(j, _I64(STRIP)), column, singles)
                    for weight, slot in zip(parts, slots, strict=True):
                        terms = values, _spread(builder, weight, lanes), builder.load(slot)
                        builder.store(
                            call_llvm(builder, f"llvm.fmuladd.v{lanes}f32", singles, *terms), slot
                        )
            for column, slots in sums.items():
                total = reduce(
                    builder.fadd, (builder.fpext(builder.load(s), doubles) for s in slots)
                )
                builder.store(total, _at(builder, out, _I64(0), column, doubles), align=1)
        return context.get_dummy_value()

    return types.void(panel, weights, rows, types.int64, types.int64, out), generate


@intrinsic
def add_lookups(_: Any, word: Any, tables: Any, first: Any, out: Any, row: Any, lanes: Any) -> Any:
    """out[row] += Σ tables[first + b, byte b of word], for rows of ``len(lanes)`` numbers."""
    width = len(lanes)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word, tables, first, out, row, _ = _data(context, builder, signature, arguments)
        kind = ir.VectorType(_F64, width) if width > 1 else _F64
        tables = builder.gep(tables, [builder.mul(first, _I64(256 * width))])
        terms = []
        for b in range(8):
            byte = builder.and_(builder.lshr(word, _I64(8 * b)), _I64(255))
            offset = builder.mul(byte, _I64(width))
            terms.append(_load(builder, tables, offset, 256 * width * b, kind))
        place = _at(builder, out, builder.mul(row, _I64(width)), 0, kind)
        total = builder.load(place, align=1, typ=kind)
        for term in terms:
            total = builder.fadd(total, term)
        builder.store(total, place, align=1)
        return context.get_dummy_value()

    return types.void(types.uint64, tables, types.int64, out, types.int64, lanes), generate


@intrinsic
def load_word(_: Any, data: Any, offset: Any) -> Any:
    """The eight bytes at ``offset`` of an array of bytes, aligned or not."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data, offset = _data(context, builder, signature, arguments)
        return _load(builder, data, offset, 0, _I64)

    return types.uint64(data, types.int64), generate


@intrinsic
def lowest_bit(_: Any, word: Any) -> Any:
    """The place of the lowest set bit."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], ir.IntType(1)(1))

    return types.int64(types.uint64), generate
