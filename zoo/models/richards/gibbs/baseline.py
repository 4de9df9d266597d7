"""One unit's theta0. It is normal given the curve, and integrating it out only shrinks the sums towards their means."""

import math

from zoo.models.richards.numerics.state import Data, State, log_normal, noise, refresh_unit
from zoo.numerics.jit import Rng, leaf


@leaf
def _given_curve(d: Data, s: State, i: int) -> tuple[float, float]:
    """Its mean and variance."""
    weight = noise(s, i) / d.baseline_variance[i]
    share = 1.0 / (d.starts[i + 1] - d.starts[i] + weight)
    return share * (weight * d.baseline_mean[i] + s.totals[i] - s.theta[0, i] * s.sums[i, 0, 5]), share * noise(s, i)


@leaf
def integrate_out(d: Data, s: State, i: int) -> float:
    """Returns its log density given the curve."""
    mean, spread = _given_curve(d, s, i)
    density = log_normal(s.theta0[i], mean, spread)
    s.theta0[i], s.centring[i] = d.baseline_mean[i], spread / noise(s, i)
    refresh_unit(d, s, i)
    return density


@leaf
def draw(d: Data, s: State, i: int, rng: Rng) -> float:
    """Returns the log density of the draw."""
    mean, spread = _given_curve(d, s, i)
    s.theta0[i], s.centring[i] = mean + math.sqrt(spread) * rng.standard_normal(), 0.0
    refresh_unit(d, s, i)
    return log_normal(s.theta0[i], mean, spread)
