"""Helpers that the distributions share.

A structure, such as a graph's edges, travels as a constant parameter. So no Op holds state, and a model can be
unpickled in another process.
"""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Variable

from zoo.errors import InputError


def as_float64(value: Any) -> Any:
    """Return a float64 tensor. PyTensor would store a plain 0.5 as float32, and take its log in float32."""
    return value.astype("float64") if isinstance(value, Variable) else pt.as_tensor(np.array(value, dtype=float))


def as_integers(value: Any, argument: str) -> np.ndarray:
    """Return fixed whole numbers as integers, or raise an `InputError` that names the argument."""
    numbers = np.asarray(None if isinstance(value, Variable) else value)
    if numbers.dtype.kind not in "iuf" or not (np.isfinite(numbers) & (numbers == np.round(numbers))).all():
        raise InputError(f"`{argument}` must hold fixed, finite whole numbers.")
    return numbers.astype(np.int64)


def constant_of(parameter: Any) -> np.ndarray:
    """Return the constant that was given as a parameter, without the axes that broadcasting has put before it."""
    while parameter.owner is not None:
        parameter = parameter.owner.inputs[0]
    return parameter.data


def broadcast_to_length(value: Any, length: int, argument: str) -> Any:
    """Return a tensor with `length` values on its last axis, given one value or that many."""
    value = pt.atleast_1d(as_float64(value))
    if value.type.shape[-1] not in (None, 1, length):
        raise InputError(f"`{argument}` needs 1 or {length} values on its last axis, and has {value.type.shape[-1]}.")
    return value + np.zeros(length)


def full_like_rv(rv: Any, value: Any) -> Any:
    """Return `value` in the shape of `rv`, without drawing `rv` to find that shape."""
    node = rv.owner
    shapes = [tuple(parameter.shape) for parameter in node.op.dist_params(node)]
    return pt.full(node.op.infer_shape(node, [None, None, *shapes])[1], value)


def with_nan_for_masked(observed: Any) -> Any:
    """Return data as a tensor with nan where they are masked. Given an array, PyMC would impute each nan."""
    if observed is None or isinstance(observed, Variable):
        return observed
    return as_float64(np.ma.filled(np.ma.asarray(observed).astype(float), np.nan))


def batch_shape(size: tuple[int, ...] | None, *shapes: tuple[int, ...]) -> tuple[int, ...]:
    """Return the shape of a batch of draws: `size`, or else what the parameters' batch shapes broadcast to."""
    return np.broadcast_shapes(*shapes) if size is None else size
