"""Inner loops written as LLVM vectors, which LLVM lowers to whatever the processor has.

Left to itself the compiler uses half-width registers and cannot keep a tile of sums in them.
Offsets count elements of C-contiguous arrays, and nothing here checks bounds.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from gpred._jit import intrinsic

TILE_ROWS, TILE_COLUMNS = 4, 2
STRIP = 64

_I32, _I64, _F64 = ir.IntType(32), ir.IntType(64), ir.DoubleType()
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


def _call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    kind = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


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
                    count = _call(builder, "llvm.ctpop.v8i64", _WORDS, bits)
                    builder.store(builder.add(builder.load(slot), count), slot)
        totals = []
        for slots in sums:
            both, opposed = map(builder.load, slots)
            lanes = builder.sub(both, builder.add(opposed, opposed))
            totals.append(_call(builder, "llvm.vector.reduce.add.v8i64", _I64, lanes))
        return context.make_tuple(builder, signature.return_type, totals)

    result = types.UniTuple(types.int64, TILE_ROWS * TILE_COLUMNS)
    return result(planes, types.int64, types.int64, types.int64), generate


@intrinsic
def expand_signs(_: Any, word: Any, out: Any, offset: Any) -> Any:
    """Write the 32 packed codes of a word as float32: 1 for code 0, -1 for code 3, else 0."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word, out, offset = _data(context, builder, signature, arguments)
        codes, singles = ir.VectorType(_I32, 16), ir.VectorType(ir.FloatType(), 16)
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


@intrinsic
def weighted_rows(_: Any, panel: Any, weights: Any, rows: Any, lo: Any, hi: Any, out: Any) -> Any:
    """out = Σ weights[j]·panel[j] over j in rows[lo:hi], for a float32 panel of STRIP columns."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        panel, weights, rows, lo, hi, out = _data(context, builder, signature, arguments)
        doubles, singles = ir.VectorType(_F64, 8), ir.VectorType(ir.FloatType(), 8)
        sums = [cgutils.alloca_once_value(builder, doubles(None)) for _ in range(STRIP // 8)]
        with cgutils.for_range(builder, hi, start=lo) as loop:
            j = builder.zext(_load(builder, rows, loop.index, 0, _I32), _I64)
            weight = _spread(builder, _load(builder, weights, j, 0, _F64), 8)
            for k, slot in enumerate(sums):
                values = _load(builder, panel, builder.mul(j, _I64(STRIP)), 8 * k, singles)
                terms = builder.fpext(values, doubles), weight, builder.load(slot)
                builder.store(_call(builder, "llvm.fmuladd.v8f64", doubles, *terms), slot)
        for k, slot in enumerate(sums):
            builder.store(builder.load(slot), _at(builder, out, _I64(0), 8 * k, doubles), align=1)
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
