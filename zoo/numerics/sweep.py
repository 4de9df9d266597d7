"""Whole sweeps in compiled code, with no Python between the moves.

A move is a kernel `move(data, state, scales, accepted, rng)`. It changes `state` in place and returns the
change in the log density it works with. It has a proposal scale for each Metropolis decision it may make,
and sets that entry of `accepted` to 0 or 1; an entry left alone was not tried.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from zoo.numerics.jit import leaf, specialised, spliced


class Schedule(NamedTuple):
    """The moves of one sweep. Move k owns the scales from `starts[k]` to `starts[k + 1]`."""

    moves: np.ndarray  # places in the list given to `compose`
    starts: np.ndarray
    targets: np.ndarray  # acceptance rates, one for each scale


def compose(moves: Sequence[Callable[..., float]]) -> Callable[..., tuple[float, np.ndarray]]:
    """`run(schedule, repeats, tuned, scales, data, state, rng)`, which gives the total change in log density
    and each scale's acceptances and tries. Scales adapt if `tuned`, the count of tuning sweeps so far, is not negative.

    Call the result from a kernel in the moves' own module, which is what gets cached.
    """
    choice = _choice(moves, 0)

    def any_move(k: int, data: Any, state: Any, scales: np.ndarray, accepted: np.ndarray, rng: Any) -> float:
        return choice(k, data, state, scales, accepted, rng)

    any_move.__qualname__ += "".join(f".{move.__module__}.{move.__name__}" for move in moves)
    call = specialised(any_move, allocates=False)  # or each branch would count a reference to every array

    def run(
        schedule: Schedule, repeats: int, tuned: int, scales: np.ndarray, data: Any, state: Any, rng: Any
    ) -> tuple[float, np.ndarray]:
        total, accepted, tally = 0.0, np.empty(len(scales)), np.zeros((2, len(scales)))
        for repeat in range(repeats):
            accepted[:] = -1.0
            for k in range(len(schedule.moves)):
                first, last = schedule.starts[k], schedule.starts[k + 1]
                total += call(schedule.moves[k], data, state, scales[first:last], accepted[first:last], rng)
            _record(accepted, tally, scales, schedule.targets, 0.0 if tuned < 0 else (tuned + repeat + 1.0) ** -0.6)
        return total, tally

    return spliced(run)


def _choice(moves: Sequence[Callable[..., float]], first: int) -> Callable[..., float]:
    """`call(k, ...)`, which makes move k - `first`. Numba cannot cache code that is handed functions at run time,
    but it can a tree of ifs."""
    half = len(moves) // 2
    if half == 0:
        (move,) = moves

        def only(k: int, data: Any, state: Any, scales: np.ndarray, accepted: np.ndarray, rng: Any) -> float:
            return move(data, state, scales, accepted, rng)

        return spliced(only)

    middle = first + half
    early, late = _choice(moves[:half], first), _choice(moves[half:], middle)

    def either(k: int, data: Any, state: Any, scales: np.ndarray, accepted: np.ndarray, rng: Any) -> float:
        if k < middle:
            return early(k, data, state, scales, accepted, rng)
        return late(k, data, state, scales, accepted, rng)

    return spliced(either)


@leaf
def _record(accepted: np.ndarray, tally: np.ndarray, scales: np.ndarray, targets: np.ndarray, gain: float) -> None:
    """Count acceptances and tries, and steer each scale towards its target (Andrieu and Thoms 2008)."""
    for j in range(len(scales)):
        if accepted[j] >= 0:
            tally[0, j] += accepted[j]
            tally[1, j] += 1.0
            if gain > 0 and not np.isnan(targets[j]):
                scales[j] *= np.exp(gain * (accepted[j] - targets[j]))


@leaf
def accept(log_ratio: float, accepted: np.ndarray, j: int, rng: np.random.Generator) -> bool:
    """One Metropolis decision, recorded as the move's j-th. A ratio of nan is a rejection."""
    taken = log_ratio > -rng.standard_exponential()
    accepted[j] = taken
    return taken


@leaf
def walk_logit(x: float, jump: float) -> tuple[float, float]:
    """x in (0, 1) moved by `jump` on the logit scale, and the log Jacobian, which is -inf if x rounds to an end."""
    odds = x / (1.0 - x) * np.exp(jump)
    new = odds / (1.0 + odds)
    if not 0.0 < new < 1.0:
        return x, -np.inf
    return new, np.log(new * (1.0 - new) / (x * (1.0 - x)))
