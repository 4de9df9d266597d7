"""Slice samplers for one number, or for one angle on an ellipse.

Each factory takes a log density `logp(x, context)` and returns a function that makes one update. The functions are
plain Python, so wrap one in `zoo.numerics.jit.kernel` if the log density is a kernel.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

type LogDensity = Callable[[float, Any], float]
type Update = Callable[..., tuple[float, float]]

MOST_STEPS = 50

# The elliptical search stays at the current point once its bracket is as narrow as this.
NARROWEST_BRACKET = 1e-15


def stepping_out(logp: LogDensity, most_steps: int = MOST_STEPS) -> Update:
    """Make the slice sampler of Neal (2003), "Slice sampling", with stepping out and shrinkage.

    Parameters
    ----------
    logp : callable
    most_steps : int
        The interval grows to at most this many times its first width.

    Returns
    -------
    update : callable
        `update(x, width, context, rng)` returns the new x and the change in `logp`.
    """

    def update(x: float, width: float, context: Any, rng: np.random.Generator) -> tuple[float, float]:
        current_logp = logp(x, context)
        threshold = current_logp - rng.standard_exponential()

        left = x - width * rng.random()
        right = left + width
        steps_left = int(most_steps * rng.random())
        for _ in range(steps_left):
            if not logp(left, context) > threshold:
                break
            left -= width
        for _ in range(most_steps - 1 - steps_left):
            if not logp(right, context) > threshold:
                break
            right += width

        while right - left > 1e-14 * (width + abs(x)):
            proposal = left + (right - left) * rng.random()
            proposal_logp = logp(proposal, context)
            if proposal_logp > threshold:
                return proposal, proposal_logp - current_logp
            if proposal < x:
                left = proposal
            else:
                right = proposal
        return x, 0.0

    return update


def elliptical(log_likelihood: LogDensity) -> Update:
    """Make the search of Murray, Adams and MacKay (2010), "Elliptical slice sampling", for a point within the slice.

    The first bracket is [angle - 2 pi, angle]. A fixed bracket of (-pi, pi] would not leave the target invariant.

    Parameters
    ----------
    log_likelihood : callable
        `log_likelihood(angle, context)` is that of the point at this angle on the ellipse. The current point is at 0.

    Returns
    -------
    search : callable
        `search(threshold, context, rng)` returns an angle whose log likelihood is above the threshold, and that log
        likelihood. The angle is the last one that was tried.
    """

    def search(threshold: float, context: Any, rng: np.random.Generator) -> tuple[float, float]:
        angle = 2 * math.pi * rng.random()
        lowest_angle = angle - 2 * math.pi
        highest_angle = angle
        while highest_angle - lowest_angle > NARROWEST_BRACKET:
            proposed = log_likelihood(angle, context)
            if proposed > threshold:
                return angle, proposed
            if angle < 0:
                lowest_angle = angle
            else:
                highest_angle = angle
            angle = lowest_angle + (highest_angle - lowest_angle) * rng.random()
        return 0.0, log_likelihood(0.0, context)

    return search
