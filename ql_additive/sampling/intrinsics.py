"""The few operations that the kernel needs and Numba has no Python spelling for."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

WIDTH = 8


@intrinsic  # type: ignore[untyped-decorator]
def as_float(context: Any, word: Any) -> Any:
    """Read 64 bits as a double."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], ir.DoubleType())

    return types.float64(types.uint64), generate


@intrinsic  # type: ignore[untyped-decorator]
def as_word(context: Any, number: Any) -> Any:
    """Read a double as 64 bits."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], ir.IntType(64))

    return types.uint64(types.float64), generate


@intrinsic  # type: ignore[untyped-decorator]
def prefetch(context: Any, array: Any, index: Any) -> Any:
    """Start bringing the line that holds array[index] into the second-level cache."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, args[0]).data
        address, small = (
            builder.bitcast(builder.gep(data, [args[1]]), cgutils.voidptr_t),
            ir.IntType(32),
        )
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, small, small, small])
        prefetch = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(prefetch, [address, small(0), small(2), small(1)])
        return context.get_dummy_value()

    return types.void(array, types.int64), generate


@intrinsic  # type: ignore[untyped-decorator]
def eight_cubics(context: Any, rows: Any, index: Any, t: Any, out: Any, start: Any) -> Any:
    """Set out[j] to the cubic rows[index[j]] at t[j], for eight j from start.

    The compiler would gather the 32 coefficients one by one. Loading eight whole rows and
    transposing them in registers is faster, and LLVM lowers it for any processor.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        rows, index, t, out = (
            context.make_array(kind)(context, builder, value).data
            for kind, value in zip(signature.args[:4], args[:4], strict=True)
        )
        start, double, word = args[4], ir.DoubleType(), ir.IntType(64)

        def vector(array: Any, at: Any, size: int) -> Any:
            return builder.bitcast(
                builder.gep(array, [at]), ir.VectorType(double, size).as_pointer()
            )

        def pick(both: list[Any], lanes: Any) -> Any:
            mask = ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), list(lanes))
            return builder.shuffle_vector(*both, mask)

        loaded = []
        for lane in range(WIDTH):
            row = builder.load(builder.gep(index, [builder.add(start, word(lane))]))
            loaded.append(builder.load(vector(rows, row, 4), align=8))
        pairs = [pick([loaded[i], loaded[i + 2]], range(8)) for i in (0, 1, 4, 5)]
        even, odd = ([0, 8, 2, 10, 4, 12, 6, 14], [1, 9, 3, 11, 5, 13, 7, 15])
        c02, c13 = ([pick(pairs[:2], lanes), pick(pairs[2:], lanes)] for lanes in (even, odd))
        low, high = ([0, 1, 4, 5, 8, 9, 12, 13], [2, 3, 6, 7, 10, 11, 14, 15])
        value, at = pick(c13, high), builder.load(vector(t, start, WIDTH), align=8)
        for coefficient in (pick(c02, high), pick(c13, low), pick(c02, low)):
            product = builder.fmul(value, at, flags=["contract"])
            value = builder.fadd(product, coefficient, flags=["contract"])
        builder.store(value, vector(out, start, WIDTH), align=8)
        return context.get_dummy_value()

    return types.void(rows, index, t, out, types.int64), generate
