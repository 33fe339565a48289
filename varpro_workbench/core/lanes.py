"""What kernels are written with: pointers into arrays, and arithmetic on eight numbers at once.

numba takes twice as long to compile slices of arrays as pointers, and the loops that it vectorises
by itself are slow on the short vectors of a small fit. So a kernel's work arrays have rows of whole
blocks of eight, with zeros as padding. Nothing here checks a bound.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic as _intrinsic
from numba.extending import lower_builtin, models, register_model, type_callable

from varpro_workbench.core.problem import Array

LANES = 8

# For annotations. They exist only inside kernels.
Pointer = Any  # to single numbers
Blocks = Any  # to blocks: `blocks[i]` is a `Lanes`
Lanes = Any  # eight numbers, with + - * / between them and with single numbers

# Each of these takes the types of its arguments, and gives its signature and what writes its code.
intrinsic: Callable[[Callable[..., Any]], Any] = _intrinsic


def padded(length: int) -> int:
    return -(-length // LANES) * LANES


def scratch(rows: int, length: int) -> Array:
    """Zeros in rows of whole blocks. Each lies in one cache line, which halves a load's cost."""
    length = padded(length)
    room = np.zeros(rows * length + LANES)
    start = -room.ctypes.data % 64 // 8
    return room[start : start + rows * length].reshape(rows, length)


_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _LanesType(types.Type):
    pass


class _BlocksType(types.Type):
    pass


_LANES, _BLOCKS = _LanesType("varpro_lanes"), _BlocksType("varpro_blocks")
_ANY = (_LANES, types.float64)
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))
register_model(_BlocksType)(
    lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR.as_pointer())
)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind, index = signature.args[0], cgutils.unpack_tuple(builder, arguments[1])
    if not isinstance(kind, types.Array):
        return builder.gep(arguments[0], index, inbounds=True)
    array = context.make_array(kind)(context, builder, arguments[0])
    offset = context.get_constant(types.intp, 0)
    for axis in range(kind.ndim):
        offset = builder.mul(offset, builder.extract_value(array.shape, axis))
        offset = builder.add(offset, index[axis]) if axis < len(index) else offset
    return builder.gep(array.data, [offset], inbounds=True)


def _indexed(result: Any, values: Any, index: Any) -> Any:
    assert getattr(values, "layout", "C") == "C"
    return result(values, types.StarArgUniTuple(types.intp, len(index)))


@intrinsic
def at(typing: Any, values: Any, *index: Any) -> Any:
    """A pointer to `values[index]` of an array, or to so far beyond a pointer."""
    return _indexed(types.CPointer(values.dtype), values, index), _address


@intrinsic
def blocks(typing: Any, values: Any, *index: Any) -> Any:
    """The same place, for reading and writing whole blocks."""

    def code(context: Any, builder: Any, *rest: Any) -> Any:
        # Such a function has its vectors already. Unrolling its loops only slows the compiler.
        builder.function.attributes.add("optsize")
        return builder.bitcast(_address(context, builder, *rest), _VECTOR.as_pointer())

    return _indexed(_BLOCKS, values, index), code


def _type_load(context: Any) -> Any:
    return lambda row, place: _LANES if row == _BLOCKS else None


def _load(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.load(builder.gep(arguments[0], [arguments[1]], inbounds=True), align=8)


def _type_store(context: Any) -> Any:
    return lambda row, place, value: types.none if row == _BLOCKS and value in _ANY else None


def _store(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    row, place, value = arguments
    builder.store(_wide(builder, value), builder.gep(row, [place], inbounds=True), align=8)
    return context.get_dummy_value()


type_callable(operator.getitem)(_type_load)
type_callable(operator.setitem)(_type_store)
lower_builtin(operator.getitem, _BlocksType, types.Integer)(_load)
lower_builtin(operator.setitem, _BlocksType, types.Integer, types.Any)(_store)


def _shuffled(builder: Any, vector: Any, order: list[int]) -> Any:
    places = ir.Constant(ir.VectorType(ir.IntType(32), LANES), order)
    return builder.shuffle_vector(vector, vector, places)


def _wide(builder: Any, value: Any) -> Any:
    """A single number in every lane."""
    if value.type == _VECTOR:
        return value
    first = builder.insert_element(ir.Constant(_VECTOR, None), value, ir.IntType(32)(0))
    return _shuffled(builder, first, [0] * LANES)


def _arithmetic(operation: Callable[..., Any], instruction: str) -> None:
    def typed(context: Any) -> Any:
        return lambda a, b: _LANES if _LANES in (a, b) and a in _ANY and b in _ANY else None

    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(*(_wide(builder, each) for each in arguments))

    type_callable(operation)(typed)
    for pair in [(_LanesType, _LanesType), (_LanesType, types.Float), (types.Float, _LanesType)]:
        lower_builtin(operation, *pair)(code)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _arithmetic(getattr(operator, _name), _instruction)
    _arithmetic(getattr(operator, f"i{_name}"), _instruction)


@intrinsic
def lanes(typing: Any, number: Any) -> Any:
    """Eight times that number."""
    return _LANES(types.float64), lambda context, builder, _, given: _wide(builder, given[0])


@intrinsic
def if_positive(typing: Any, test: Any, then: Any, otherwise: Any) -> Any:
    """In each lane, `then` where `test` is above 0, and else `otherwise`."""

    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        test, then, otherwise = (_wide(builder, each) for each in arguments)
        above = builder.fcmp_ordered(">", test, ir.Constant(_VECTOR, None))
        return builder.select(above, then, otherwise)

    return _LANES(_LANES, then, otherwise), code


@intrinsic
def roots(typing: Any, values: Any) -> Any:
    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind, name = ir.FunctionType(_VECTOR, [_VECTOR]), f"llvm.sqrt.v{LANES}f64"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)

    return _LANES(_LANES), code


def _reduction(combine: Callable[[Any, Any, Any], Any]) -> Any:
    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = arguments[0]
        for half in (4, 2, 1):
            other = _shuffled(builder, vector, [lane ^ half for lane in range(LANES)])
            vector = combine(builder, vector, other)
        return builder.extract_element(vector, ir.IntType(32)(0))

    return intrinsic(lambda typing, values: (types.float64(_LANES), code))


summed = _reduction(lambda builder, a, b: builder.fadd(a, b))
lowest = _reduction(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
