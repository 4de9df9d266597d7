"""Slice samplers for one number.

Each takes a log density `f(x, arguments)` and returns `update(x, ..., arguments, rng)`, which gives the new
x and the change in f. They are plain Python; wrap one in `zoo.numerics.jit.specialised` for a compiled f.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

type Density = Callable[[float, Any], float]
type Update = Callable[..., tuple[float, float]]

MOST_STEPS = 50


def stepping_out(f: Density, most: int = MOST_STEPS) -> Update:
    """Neal (2003), "Slice sampling": stepping out to `most` times `width`, then shrinking."""

    def update(x: float, width: float, arguments: Any, rng: np.random.Generator) -> tuple[float, float]:
        here = f(x, arguments)
        level = here - rng.standard_exponential()
        low = x - width * rng.random()
        high, left = low + width, int(most * rng.random())
        for _ in range(left):
            if not f(low, arguments) > level:
                break
            low -= width
        for _ in range(most - 1 - left):
            if not f(high, arguments) > level:
                break
            high += width
        while high - low > 1e-14 * (width + abs(x)):
            new = low + (high - low) * rng.random()
            there = f(new, arguments)
            if there > level:
                return new, there - here
            low, high = (new, high) if new < x else (low, new)
        return x, 0.0

    return update


def elliptical(f: Density) -> Update:
    """Murray, Adams and MacKay (2010), "Elliptical slice sampling", for N(0, 1) times a likelihood f.

    The first bracket is [angle - 2 pi, angle]. A fixed (-pi, pi] would not leave the target invariant.
    """

    def update(x: float, arguments: Any, rng: np.random.Generator) -> tuple[float, float]:
        here = f(x, arguments)
        level, other = here - rng.standard_exponential(), rng.standard_normal()
        angle = 2 * math.pi * rng.random()
        low, high = angle - 2 * math.pi, angle
        while high - low > 1e-15:
            new = x * math.cos(angle) + other * math.sin(angle)
            there = f(new, arguments)
            if there > level:
                return new, there - here
            low, high = (angle, high) if angle < 0 else (low, angle)
            angle = low + (high - low) * rng.random()
        return x, 0.0

    return update
