"""Inner loops written as LLVM vectors, which LLVM lowers to whatever the processor has.

Left to itself the compiler uses half-width registers and cannot keep a tile of sums in them.
Offsets count elements of C-contiguous arrays, and nothing here checks bounds.
"""

from llvmlite import ir
from numba import types

from gpred._jit import Context, Intrinsic, Signature, intrinsic

_I64, _F64 = ir.IntType(64), ir.DoubleType()


def _data(
    context: Context, builder: ir.IRBuilder, signature: Signature, arguments: list[ir.Value]
) -> list[ir.Value]:
    """The arguments, with each array replaced by the address of its first element."""
    return [
        context.make_array(kind)(context, builder, value).data
        if isinstance(kind, types.Array)
        else value
        for kind, value in zip(signature.args, arguments, strict=True)
    ]


def _at(
    builder: ir.IRBuilder, data: ir.Value, offset: ir.Value, more: int, kind: ir.Type
) -> ir.Value:
    return builder.bitcast(builder.gep(data, [builder.add(offset, _I64(more))]), kind.as_pointer())


def _load(
    builder: ir.IRBuilder, data: ir.Value, offset: ir.Value, more: int, kind: ir.Type
) -> ir.Value:
    return builder.load(_at(builder, data, offset, more, kind), align=1, typ=kind)


@intrinsic
def add_lookups(
    _: object,
    word: types.Integer,
    tables: types.Array,
    first: types.Integer,
    out: types.Array,
    row: types.Integer,
    lanes: types.UniTuple,
) -> Intrinsic:
    """out[row] += Σ tables[first + b, byte b of word], for rows of ``len(lanes)`` numbers."""
    width = len(lanes)

    def generate(
        context: Context, builder: ir.IRBuilder, signature: Signature, arguments: list[ir.Value]
    ) -> ir.Value:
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
def load_word(_: object, data: types.Array, offset: types.Integer) -> Intrinsic:
    """The eight bytes at ``offset`` of an array of bytes, aligned or not."""

    def generate(
        context: Context, builder: ir.IRBuilder, signature: Signature, arguments: list[ir.Value]
    ) -> ir.Value:
        data, offset = _data(context, builder, signature, arguments)
        return _load(builder, data, offset, 0, _I64)

    return types.uint64(data, types.int64), generate
