"""The compiled sweep of `paper`."""

from typing import Any

from zoo.models.binary.conditionals import components, regression
from zoo.numerics.jit import kernel
from zoo.numerics.sweep import compose

MOVES = [regression, components]
_run = compose(MOVES)


@kernel
def run(schedule: Any, repeats: int, tuned: int, scales: Any, data: Any, state: Any, rng: Any) -> Any:
    return _run(schedule, repeats, tuned, scales, data, state, rng)
