"""Arrays cut down to a pointer and a length, for loops that are too branchy to vectorise.

Numba's own take seven words to pass on and three instructions at each use, to allow for a negative index.
"""

import operator
from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable


class _Bare(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"bare({dtype})")


@register_model(_Bare)
class _Layout(models.StructModel):
    def __init__(self, manager: Any, kind: _Bare) -> None:
        super().__init__(manager, kind, [("data", types.CPointer(kind.dtype)), ("size", types.intp)])


def _bared(kind: Any) -> Any:
    if isinstance(kind, types.Array) and (kind.ndim, kind.layout) == (1, "C"):
        return _Bare(kind.dtype)
    if isinstance(kind, types.BaseNamedTuple):
        return types.BaseTuple.from_types(list(map(_bared, kind)), kind.instance_class)
    return kind


def _convert(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if isinstance(_bared(kind), _Bare):
        array = context.make_array(kind)(context, builder, value)
        items = cgutils.create_struct_proxy(_bared(kind))(context, builder)
        items.data, items.size = array.data, array.nitems
        return items._getvalue()
    if isinstance(kind, types.BaseNamedTuple):
        fields = zip(kind, cgutils.unpack_tuple(builder, value), strict=True)
        return context.make_tuple(builder, _bared(kind), [_convert(context, builder, *one) for one in fields])
    return value


@intrinsic
def bare(_: Any, kind: Any) -> Any:
    """An array of one dimension, or a named tuple with all such in it. They then know only [i] and len."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _convert(context, builder, kind, arguments[0])

    return _bared(kind)(kind), generate


@type_callable(operator.getitem)
def _type_of_item(_: Any) -> Any:
    return lambda items, index: items.dtype if isinstance(items, _Bare) else None


@type_callable(operator.setitem)
def _type_of_storing(_: Any) -> Any:
    return lambda items, index, value: types.none if isinstance(items, _Bare) else None


@type_callable(len)
def _type_of_length(_: Any) -> Any:
    return lambda items: types.intp if isinstance(items, _Bare) else None


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    index = context.cast(builder, arguments[1], signature.args[1], types.intp)
    return builder.gep(builder.extract_value(arguments[0], 0), [index], inbounds=True)


@lower_builtin(operator.getitem, _Bare, types.Integer)
def _item(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    address = _address(context, builder, signature, arguments)
    return context.unpack_value(builder, signature.return_type, address)


@lower_builtin(operator.setitem, _Bare, types.Integer, types.Any)
def _store(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    items, _, given = signature.args
    value = context.cast(builder, arguments[2], given, items.dtype)
    context.pack_value(builder, items.dtype, value, _address(context, builder, signature, arguments))
    return context.get_dummy_value()


@lower_builtin(len, _Bare)
def _length(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.extract_value(arguments[0], 1)
