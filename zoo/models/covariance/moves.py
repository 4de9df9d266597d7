"""Every move of the model, and the sweep that runs them.

The `pm.Model` has the likelihood of the observed values. Each sweep first imputes the gaps, and the moves work
with the completed data; the gaps' own conditional density is taken out of the change that a sweep reports.
"""

from typing import Any

import numpy as np

from zoo.models.covariance import collapsed, flat, garps, means, sticks, variances
from zoo.models.covariance.state import Data, State, choose
from zoo.numerics.jit import Array, inner, kernel
from zoo.numerics.sweep import Schedule, compose


@inner
def garp_sticks(d: Data, s: State, scales: Array, accepted: Array, rng: Any) -> float:
    """The dummies of step 2, and step 3."""
    return sticks.given_dummies(s.garps, d.hyper, rng)


@inner
def variance_sticks(d: Data, s: State, scales: Array, accepted: Array, rng: Any) -> float:
    """The dummies of step 6, and step 7."""
    return sticks.given_dummies(s.variances, d.hyper, rng)


@inner
def garp_stick_parameters(d: Data, s: State, scales: Array, accepted: Array, rng: Any) -> float:
    """Step 9."""
    return sticks.parameters(s.garps, d.hyper, rng)


@inner
def variance_stick_parameters(d: Data, s: State, scales: Array, accepted: Array, rng: Any) -> float:
    """Step 11."""
    return sticks.parameters(s.variances, d.hyper, rng)


@inner
def garp_weights(d: Data, s: State, scales: Array, accepted: Array, rng: Any) -> float:
    """The sticks and their parameters, the labels among candidates of one value, and the candidates' order."""
    change = sticks.collapsed(s.garps, d.hyper, rng)
    change += sticks.stretch(s.garps, d.hyper, garps.same_values(d, s), scales, accepted, rng)
    return change + sticks.reorder(s.garps, len(d.lag) > 0, rng)


@inner
def variance_weights(d: Data, s: State, scales: Array, accepted: Array, rng: Any) -> float:
    """The sticks and their parameters, the labels, and the candidates' order."""
    change = sticks.collapsed(s.variances, d.hyper, rng)
    change += sticks.stretch(s.variances, d.hyper, variances.likelihoods(d, s), scales, accepted, rng)
    return change + sticks.reorder(s.variances, len(s.psi) == 0, rng)


MOVES = [
    means.mean,
    garps.garp_candidates,
    garps.garp_labels,
    garp_sticks,
    garps.zero_chances,
    variances.inverse_gamma_candidates,
    variances.lognormal_candidates,
    variances.variance_labels,
    variance_sticks,
    garps.slab_variance,
    garp_stick_parameters,
    variances.lambdas,
    variances.lognormal_hyperparameters,
    variance_stick_parameters,
    collapsed.garp_block,
    garps.garp_hyperparameters,
    garp_weights,
    variances.inverse_gamma_block,
    variances.lognormal_block,
    variance_weights,
    flat.wishart,
]
_run = compose(MOVES)


@kernel
def run(
    schedule: Schedule, repeats: int, tuned: int, scales: Array, d: Data, s: State, rng: Any
) -> tuple[float, Array]:
    choose(s.garps)
    choose(s.variances)
    means.centre(d, s)
    total, tally = 0.0, np.zeros((2, len(scales)))
    for repeat in range(repeats):
        total += means.gaps(d, s, repeats > 0, rng)
        change, counts = _run(schedule, 1, tuned + repeat if tuned >= 0 else tuned, scales, d, s, rng)
        total += change - means.gaps(d, s, repeats < 0, rng)
        tally += counts
    return total, tally
