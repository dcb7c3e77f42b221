"""One pass over a marker's calls, as LLVM vectors. The compiler's own loop is far slower."""

from functools import reduce
from itertools import product

from llvmlite import ir
from numba import types
from numba.core import cgutils

from gpred._jit import Context, Intrinsic, Signature, call_llvm, intrinsic

NO_CALL = -128
STRIP = 64  # Rows are padded to a multiple of this.
_LANES = 16
_I32, _I64, _F32 = ir.IntType(32), ir.IntType(64), ir.FloatType()
_SINGLES, _BYTES = ir.VectorType(_F32, _LANES), ir.VectorType(ir.IntType(8), _LANES)


@intrinsic
def update_and_multiply(
    _: object,
    calls: types.Array,
    row: types.Integer,
    mean: types.Float,
    gaps: types.Boolean,
    weights: types.Array,
    held: types.Array,
    change: types.Float,
    sums: types.Array,
) -> Intrinsic:
    """sums −= change × held; then held = weights × x, and the result is sums · x.

    x is a row of the calls less its mean, and zero where there is no call, which takes ``gaps``.
    """
    whole = isinstance(calls.dtype, types.Integer)

    def generate(
        context: Context, builder: ir.IRBuilder, signature: Signature, arguments: list[ir.Value]
    ) -> ir.Value:
        calls, row, mean, gaps, weights, held, change, sums = (
            context.make_array(kind)(context, builder, own)
            if isinstance(kind, types.Array)
            else own
            for kind, own in zip(signature.args, arguments, strict=True)
        )
        width = builder.extract_value(calls.shape, 1)
        first = builder.mul(row, width)

        def spread(value: ir.Value) -> ir.Value:
            one = builder.insert_element(_SINGLES(None), value, _I32(0))
            return builder.shuffle_vector(one, one, ir.VectorType(_I32, _LANES)(None))

        def place(array: cgutils.Structure, at: ir.Value, kind: ir.Type = _SINGLES) -> ir.Value:
            return builder.bitcast(builder.gep(array.data, [at]), kind.as_pointer())

        def load(array: cgutils.Structure, at: ir.Value, kind: ir.Type = _SINGLES) -> ir.Value:
            return builder.load(place(array, at, kind), align=1, typ=kind)

        def add_product(*terms: ir.Value) -> ir.Value:
            return call_llvm(builder, f"llvm.fmuladd.v{_LANES}f32", _SINGLES, *terms)

        def centred(at: ir.Value, gapped: bool) -> ir.Value:
            if not whole:  # These are centred already.
                return load(calls, builder.add(first, at))
            x = builder.sitofp(load(calls, builder.add(first, at), _BYTES), _SINGLES)
            if not gapped:
                return builder.fsub(x, means)
            called = builder.fcmp_ordered("!=", x, spread(_F32(NO_CALL)))
            return builder.select(called, builder.fsub(x, means), _SINGLES(None))

        def one_pass(gapped: bool, changed: bool) -> None:
            with cgutils.for_range(builder, builder.udiv(width, _I64(STRIP))) as loop:
                strip = builder.mul(loop.index, _I64(STRIP))
                # Ask early for a later marker's calls. Beyond the last, that is harmless.
                later = builder.add(builder.mul(builder.add(row, _I64(2)), width), strip)
                wanted = place(calls, later, ir.IntType(8)), *map(_I32, (0, 2, 1))
                call_llvm(builder, "llvm.prefetch.p0", ir.VoidType(), *wanted)
                for k, total in enumerate(totals):
                    left = load(sums, at := builder.add(strip, _I64(k * _LANES)))
                    if changed:
                        left = add_product(factor, load(held, at), left)
                        builder.store(left, place(sums, at), 1)
                    x = centred(at, gapped)
                    builder.store(builder.fmul(x, load(weights, at)), place(held, at), 1)
                    builder.store(add_product(left, x, builder.load(total)), total)

        means, factor = spread(mean), spread(builder.fneg(change))
        totals = [
            cgutils.alloca_once_value(builder, _SINGLES(None)) for _ in range(STRIP // _LANES)
        ]
        flags = gaps, builder.fcmp_ordered("!=", change, _F32(0))
        for case in product((False, True), repeat=2):
            met = (own if on else builder.not_(own) for own, on in zip(flags, case, strict=True))
            with builder.if_then(builder.and_(*met)):
                one_pass(*case)
        lanes = reduce(builder.fadd, map(builder.load, totals))
        for half in (8, 4, 2, 1):
            order = ir.VectorType(_I32, _LANES)([at ^ half for at in range(_LANES)])
            lanes = builder.fadd(lanes, builder.shuffle_vector(lanes, lanes, order))
        return builder.extract_element(lanes, _I32(0))

    single = types.float32
    return single(calls, types.int64, single, types.boolean, weights, held, single, sums), generate
