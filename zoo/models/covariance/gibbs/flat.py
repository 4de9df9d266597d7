"""The flat comparators. With k = `flat_subjects`, the prior is inverse-Wishart(k - p, k I), which in Cholesky
form is gamma_t ~ IG((k - 2 p + t) / 2, k / 2) and phi_t ~ N(0, gamma_t / k), for t from 1 to p."""

import math
from collections.abc import Collection
from typing import Any

import numpy as np

from zoo.models.covariance.numerics import means
from zoo.models.covariance.numerics.arrays import Arrays
from zoo.models.covariance.numerics.state import Data, State, choose, first_of, log_gamma_draw, residual_squares
from zoo.numerics import normal
from zoo.numerics.jit import Array, inner
from zoo.steps import Step


@inner
def wishart(d: Data, s: State, scales: Array, accepted: Array, rng: Any) -> float:
    """Each time's variance with its GARPs integrated out, then those. For complete data and a flat prior, this is
    a draw from inverse-Wishart(n - p, Y'Y)."""
    size, weight, change = d.present.shape[1], d.hyper.flat_subjects, 0.0
    logs, garps = s.variances.candidate.reshape(-1, size), s.garps.candidate.reshape(-1, first_of(size))
    for owner in range(len(logs)):
        for t in range(size):
            cross, count = weight * np.eye(t + 1), weight - 2 * size + t + 1
            for m in range(len(d.present)):
                if s.variances.block[m, 0] == owner * size:
                    count += d.present[m, t]
                    for a in range(t + 1):
                        normal.add(1.0, s.cross[m, t, a, : t + 1], cross[a])
            lower, power = normal.lower_factor(cross), 0.5 * (count + t) + 1
            change += power * logs[owner, t] + 0.5 * residual_squares(cross, garps[owner], t) / math.exp(logs[owner, t])
            logs[owner, t] = math.log(0.5 * lower[t, t] ** 2) - log_gamma_draw(0.5 * count, rng)
            whitened = lower[t, :t] + math.exp(0.5 * logs[owner, t]) * rng.standard_normal(t)
            for k, value in enumerate(normal.backward(lower, whitened)):
                garps[owner, first_of(t) + k] = value
            change -= power * logs[owner, t] + 0.5 * residual_squares(cross, garps[owner], t) / math.exp(logs[owner, t])
    choose(s.garps)
    choose(s.variances)
    return change


def scheme(arrays: Arrays, free: Collection[str]) -> list[Step]:
    step = arrays.stepper(free)
    return step(means.mean, "mean_coefficient", "covariate_coefficient") + step(
        wishart, "garp_candidate", "variance_candidate"
    )
