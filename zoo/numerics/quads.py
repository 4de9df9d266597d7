"""Four floats as one value in compiled code, for loops that are too short or too scattered to be vectorised for us.

A quad has +, -, * and / with another. Nothing checks bounds, so an array must have room for a quad that overhangs.
Each function's body says what it does, and runs under NUMBA_DISABLE_JIT.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import lower_builtin, models, register_model, type_callable

WIDTH = 4
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


class _Quad(types.Type):
    def __init__(self) -> None:
        super().__init__("quad")


@register_model(_Quad)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, quad: _Quad) -> None:
        super().__init__(manager, quad, _VECTOR)


_QUAD = _Quad()


def load(a: np.ndarray, first: Any) -> Any:
    return a[first : first + WIDTH].copy()


def store(a: np.ndarray, first: Any, quad: Any) -> None:
    a[first : first + WIDTH] = quad


def full(value: float) -> Any:
    return np.full(WIDTH, value)


def sqrt(quad: Any) -> Any:
    return np.sqrt(quad)


def _is_floats(a: Any) -> bool:
    return isinstance(a, types.Array) and (a.dtype, a.ndim, a.layout) == (types.float64, 1, "C")


type_callable(load)(lambda _: lambda a, first: _QUAD if _is_floats(a) else None)
type_callable(store)(lambda _: lambda a, first, quad: types.none if _is_floats(a) else None)
type_callable(full)(lambda _: lambda value: _QUAD)
type_callable(sqrt)(lambda _: lambda quad: _QUAD)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    first = context.cast(builder, arguments[1], signature.args[1], types.intp)
    return builder.bitcast(builder.gep(data, [first]), _VECTOR.as_pointer())


@lower_builtin(load, types.Array, types.Integer)
def _load(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.load(_address(context, builder, signature, arguments), align=8)


@lower_builtin(store, types.Array, types.Integer, _Quad)
def _store(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)
    return context.get_dummy_value()


@lower_builtin(full, types.float64)
def _full(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    quad = ir.Constant(_VECTOR, ir.Undefined)
    for k in range(WIDTH):
        quad = builder.insert_element(quad, arguments[0], ir.IntType(32)(k))
    return quad


@lower_builtin(sqrt, _Quad)
def _sqrt(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    root = cgutils.get_or_insert_function(builder.module, ir.FunctionType(_VECTOR, [_VECTOR]), "llvm.sqrt.v4f64")
    return builder.call(root, arguments)


def _define(function: Callable[..., Any], instruction: str) -> None:
    type_callable(function)(lambda _: lambda a, b: _QUAD if a == b == _QUAD else None)

    @lower_builtin(function, _Quad, _Quad)
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(*arguments, flags=("contract",))


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
