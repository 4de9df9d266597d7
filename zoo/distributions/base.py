"""What the distributions share.

A structure, such as a graph's edges, travels as a constant parameter. So no Op holds state, and a model that is
unpickled in another process is whole.
"""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Variable

from zoo.errors import InputError


def real(value: Any) -> Any:
    """A float64 tensor. PyTensor would store a plain 0.5 as float32, and take its log in float32."""
    return value.astype("float64") if isinstance(value, Variable) else pt.as_tensor(np.array(value, dtype=float))


def whole(value: Any, what: str) -> np.ndarray:
    """Fixed whole numbers, as integers."""
    numbers = np.asarray(None if isinstance(value, Variable) else value)
    if numbers.dtype.kind not in "iuf" or not (np.isfinite(numbers) & (numbers == np.round(numbers))).all():
        raise InputError(f"`{what}` must hold fixed, finite whole numbers.")
    return numbers.astype(np.int64)


def fixed(parameter: Any) -> np.ndarray:
    """The constant that was given as a parameter, without the axes that broadcasting has put before it."""
    while parameter.owner is not None:
        parameter = parameter.owner.inputs[0]
    return parameter.data


def spread(value: Any, length: int, what: str) -> Any:
    """One value, or `length` of them on the last axis, as `length` of them."""
    value = pt.atleast_1d(real(value))
    if value.type.shape[-1] not in (None, 1, length):
        raise InputError(f"`{what}` needs 1 or {length} values on its last axis, and has {value.type.shape[-1]}.")
    return value + np.zeros(length)


def filled(rv: Any, value: Any) -> Any:
    """`value` in the shape of `rv`, which is not drawn to find that shape."""
    node = rv.owner
    shapes = [tuple(parameter.shape) for parameter in node.op.dist_params(node)]
    return pt.full(node.op.infer_shape(node, [None, None, *shapes])[1], value)


def with_gaps(observed: Any) -> Any:
    """Data as a tensor, with nan where they are masked. In an array, PyMC would make each nan a free variable."""
    if observed is None or isinstance(observed, Variable):
        return observed
    return real(np.ma.filled(np.ma.asarray(observed).astype(float), np.nan))


def batch_of(size: tuple[int, ...] | None, *shapes: tuple[int, ...]) -> tuple[int, ...]:
    """The shape of a batch of draws: `size`, or else what the parameters' batch `shapes` broadcast to."""
    return np.broadcast_shapes(*shapes) if size is None else size
