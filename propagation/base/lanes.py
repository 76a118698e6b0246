"""Eight numbers that a kernel works on at once. They take +, -, *, min and max, with each other or a number.

The compiler finds such vectors itself, but gives each loop a beginning and an end that cost more than a few
hundred items do. It fits these to whatever the processor has.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir  # type: ignore[import-untyped]
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 8
_VECTOR, _INDEX = ir.VectorType(ir.DoubleType(), LANES), ir.IntType(32)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__("lanes")


_lanes = _Lanes()
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _picked(builder: Any, first: Any, second: Any, places: Any) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(_INDEX, LANES)([*map(_INDEX, places)]))


def _spread(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if kind == _lanes:
        return value
    number = context.cast(builder, value, kind, types.float64)
    one = builder.insert_element(_VECTOR(ir.Undefined), number, _INDEX(0))
    return _picked(builder, one, one, [0] * LANES)


def _on_lanes(work: Callable[..., Any]) -> Callable[..., Any]:
    """Numba's way to generate code, from `work` on a builder and on vectors."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        given = zip(signature.args, arguments, strict=True)
        return work(builder, *(_spread(context, builder, *one) for one in given))

    return generate


for _function, _work in {
    operator.add: ir.IRBuilder.fadd,
    operator.iadd: ir.IRBuilder.fadd,
    operator.sub: ir.IRBuilder.fsub,
    operator.mul: ir.IRBuilder.fmul,
    min: lambda builder, one, other: builder.select(builder.fcmp_ordered("<", one, other), one, other),
    max: lambda builder, one, other: builder.select(builder.fcmp_ordered(">", one, other), one, other),
}.items():
    type_callable(_function)(lambda _: lambda one, other=None: _lanes if _lanes in (one, other) else None)
    for _kinds in (_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes):
        lower_builtin(_function, *_kinds)(_on_lanes(_work))


@intrinsic
def every(_: Any, number: Any) -> Any:
    return _lanes(number), _on_lanes(lambda _, lanes: lanes)


@intrinsic
def counting_from(_: Any, number: Any) -> Any:
    steps = _VECTOR([*map(float, range(LANES))])
    return _lanes(number), _on_lanes(lambda builder, lanes: builder.fadd(lanes, steps))


@intrinsic
def times_plus(_: Any, one: Any, other: Any, added: Any) -> Any:
    """In one step, where the processor has it."""

    def work(builder: Any, *operands: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR] * 3)
        name = f"llvm.fmuladd.v{LANES}f64"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), operands)

    return _lanes(one, other, added), _on_lanes(work)


@intrinsic(prefer_literal=True)
def earlier(_: Any, before: Any, lanes: Any, steps: Any) -> Any:
    """What lies a constant number of steps back from each of `lanes`, which follow those `before`."""
    places = range(LANES - steps.literal_value, 2 * LANES - steps.literal_value)
    return _lanes(before, lanes, steps), _on_lanes(
        lambda builder, one, other, _: _picked(builder, one, other, places)
    )


@intrinsic
def first(_: Any, lanes: Any) -> Any:
    return types.float64(lanes), _on_lanes(lambda builder, own: builder.extract_element(own, _INDEX(0)))


@intrinsic
def added_up(_: Any, lanes: Any) -> Any:
    def work(builder: Any, sums: Any) -> Any:
        for apart in (4, 2, 1):
            sums = builder.fadd(sums, _picked(builder, sums, sums, [lane ^ apart for lane in range(LANES)]))
        return builder.extract_element(sums, _INDEX(0))

    return types.float64(lanes), _on_lanes(work)


@intrinsic
def n_above(_: Any, lanes: Any, limit: Any) -> Any:
    def work(builder: Any, own: Any, limits: Any) -> Any:
        flags = builder.bitcast(builder.fcmp_ordered(">", own, limits), ir.IntType(LANES))
        return builder.ctpop(builder.zext(flags, ir.IntType(64)))

    return types.int64(lanes, limit), _on_lanes(work)


def _address(builder: Any, items: Any, index: Any) -> Any:
    return builder.bitcast(builder.gep(builder.extract_value(items, 0), [index]), _VECTOR.as_pointer())


@intrinsic
def load(_: Any, items: Any, index: Any) -> Any:
    """From that place on in a `bare` array of float64."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(builder, *arguments), align=8)

    return _lanes(items, types.int64), generate


@intrinsic
def store(_: Any, items: Any, index: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(builder, *arguments[:2]), align=8)
        return context.get_dummy_value()

    return types.void(items, types.int64, _lanes), generate
