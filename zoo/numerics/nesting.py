"""A model's moves, used inside a larger model that holds its data and state.

Import the module, not the function: that is how the cache of a kernel comes to depend on this file.
"""

from collections.abc import Callable
from typing import Any

from zoo.numerics.jit import Array, Rng, specialised


def lifted(move: Callable[..., float], field: str, data_type: Any, state_type: Any) -> Callable[..., float]:
    """`move`, made on this field of the larger model's data and of its state. It keeps its name."""
    # By place, because Numba's `getattr` counts one reference too many, and the field's arrays would never be freed.
    in_data, in_state = data_type._fields.index(field), state_type._fields.index(field)

    def within(data: Any, state: Any, scales: Array, accepted: Array, rng: Rng) -> float:
        return move(data[in_data], state[in_state], scales, accepted, rng)

    within.__name__ = within.__qualname__ = move.__name__
    return specialised(within, allocates=False)
