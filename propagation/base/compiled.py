"""How the hot loops are compiled.

A kernel is called from Python, and its parts from kernels. None of them allocates, so they are spared
reference counting, which would cost more than their loops. Parts need no wrapper, which halves compile time.
"""

from typing import Any

from llvmlite import ir  # type: ignore[import-untyped]
from numba import njit, types
from numba.core.cgutils import create_struct_proxy
from numba.extending import intrinsic, register_jitable

from propagation.base.cache import cached_njit

AT_ONCE = 16
# No arithmetic is rearranged, so a kernel from the cache gives the digits that it gave when compiled.
# The last two are stated because a function would otherwise inherit them from its first caller.
_OPTIONS = {
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "_nrt": False,
    "forceinline": False,
    "fastmath": False,
}

kernel = cached_njit(**_OPTIONS, nogil=True)
part = register_jitable(**_OPTIONS)
inlined = register_jitable(**_OPTIONS | {"forceinline": True})
# Copied into its one caller before compiling, as the compiler optimises all callees again at each level.
merged = njit(**_OPTIONS, inline="always")


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Ask the processor to bring `array[index]` into its cache. It is harmless if there is no such item."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = create_struct_proxy(array)(context, builder, arguments[0]).data
        byte, word = ir.IntType(8).as_pointer(), ir.IntType(32)
        hint = builder.module.declare_intrinsic(
            "llvm.prefetch", [byte], ir.FunctionType(ir.VoidType(), [byte, *[word] * 3])
        )
        for_reading, into_every_cache, of_data = word(0), word(3), word(1)
        builder.call(
            hint,
            [
                builder.bitcast(builder.gep(data, [arguments[1]]), byte),
                for_reading,
                into_every_cache,
                of_data,
            ],
        )
        return context.get_dummy_value()

    return types.void(array, types.int64), generate


@intrinsic
def rarely(_: Any, condition: Any) -> Any:
    """Whether it is true. The compiler then keeps the registers and the straight way for the other case."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        flag = ir.IntType(1)
        hint = builder.module.declare_intrinsic("llvm.expect", [flag], ir.FunctionType(flag, [flag, flag]))
        return builder.call(hint, [context.cast(builder, arguments[0], condition, types.boolean), flag(0)])

    return types.boolean(condition), generate


@intrinsic
def lowest_bit(_: Any, word: Any) -> Any:
    """The place of the lowest bit that is set in an integer other than 0."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], ir.IntType(1)(1))

    return types.int64(types.int64), generate


@intrinsic
def count_up_to(_: Any, values: Any, start: Any, count: Any, limit: Any) -> Any:
    """How many of `count` float32 from `start` on are at most `limit`, without a loop to mispredict.

    It reads AT_ONCE of them whatever the count, which may not be larger.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = create_struct_proxy(values)(context, builder, arguments[0]).data
        vector, word = ir.VectorType(ir.FloatType(), AT_ONCE), ir.IntType(64)
        row = builder.load(builder.bitcast(builder.gep(data, [arguments[1]]), vector.as_pointer()), align=4)
        one = builder.insert_element(vector(ir.Undefined), arguments[3], word(0))
        limits = builder.shuffle_vector(one, one, ir.VectorType(ir.IntType(32), AT_ONCE)(None))
        flags = builder.bitcast(builder.fcmp_ordered("<=", row, limits), ir.IntType(AT_ONCE))
        wanted = builder.sub(builder.shl(word(1), arguments[2]), word(1))
        return builder.ctpop(builder.and_(builder.zext(flags, word), wanted))

    return types.int64(values, types.int64, types.int64, types.float32), generate
