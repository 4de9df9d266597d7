"""SIMD vectors of four floats, for compiled loops that are too short or too scattered for LLVM to vectorise.

The type is made with Numba's low-level extension API. Two vectors have +, -, * and /. Nothing checks bounds, so an
array must have room for a vector that overhangs its last element. Each function's Python body shows what it does, and
runs under NUMBA_DISABLE_JIT.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import lower_builtin, models, register_model, type_callable

WIDTH = 4
_LLVM_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__("float64x4")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _VectorType) -> None:
        super().__init__(manager, vector, _LLVM_VECTOR)


_VECTOR_TYPE = _VectorType()


def load(a: np.ndarray, first: Any) -> Any:
    """Return the vector that starts at `a[first]`."""
    return a[first : first + WIDTH].copy()


def store(a: np.ndarray, first: Any, vector: Any) -> None:
    """Write a vector into `a`, from `a[first]` on."""
    a[first : first + WIDTH] = vector


def full(value: float) -> Any:
    """Return the vector with this value in every element."""
    return np.full(WIDTH, value)


def sqrt(vector: Any) -> Any:
    """Return each element's square root."""
    return np.sqrt(vector)


def _is_float_array(a: Any) -> bool:
    return isinstance(a, types.Array) and (a.dtype, a.ndim, a.layout) == (types.float64, 1, "C")


# The types of the four functions' results.
type_callable(load)(lambda _: lambda a, first: _VECTOR_TYPE if _is_float_array(a) else None)
type_callable(store)(lambda _: lambda a, first, vector: types.none if _is_float_array(a) else None)
type_callable(full)(lambda _: lambda value: _VECTOR_TYPE)
type_callable(sqrt)(lambda _: lambda vector: _VECTOR_TYPE)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    first = context.cast(builder, arguments[1], signature.args[1], types.intp)
    return builder.bitcast(builder.gep(data, [first]), _LLVM_VECTOR.as_pointer())


@lower_builtin(load, types.Array, types.Integer)
def _load(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.load(_address(context, builder, signature, arguments), align=8)


@lower_builtin(store, types.Array, types.Integer, _VectorType)
def _store(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)
    return context.get_dummy_value()


@lower_builtin(full, types.float64)
def _full(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    vector = ir.Constant(_LLVM_VECTOR, ir.Undefined)
    for k in range(WIDTH):
        vector = builder.insert_element(vector, arguments[0], ir.IntType(32)(k))
    return vector


@lower_builtin(sqrt, _VectorType)
def _sqrt(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    root = cgutils.get_or_insert_function(
        builder.module, ir.FunctionType(_LLVM_VECTOR, [_LLVM_VECTOR]), "llvm.sqrt.v4f64"
    )
    return builder.call(root, arguments)


def _define_operator(function: Callable[..., Any], instruction: str) -> None:
    type_callable(function)(lambda _: lambda a, b: _VECTOR_TYPE if a == b == _VECTOR_TYPE else None)

    @lower_builtin(function, _VectorType, _VectorType)
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(*arguments, flags=("contract",))


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")
