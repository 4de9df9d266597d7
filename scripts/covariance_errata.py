"""Two steps of `grouped-covariance` as the appendix prints them. They are wrong, and serve the risk study alone."""

import math
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np

from zoo.models.base import Model
from zoo.models.covariance.numerics import garps, variances
from zoo.models.covariance.numerics.state import Data, State, choose, first_of, redraw_gamma, sum_of
from zoo.numerics.jit import FIRST, Array, inner
from zoo.numerics.sweep import accept
from zoo.steps import Step
from zoo.steps.compiled import CompiledStep


@inner
def printed_lambdas(d: Data, s: State, scales: Array, accepted: Array, rng: Any) -> float:
    """Erratum 1. Step 10 under its Gamma(1, 1) priors, with lambda2 to the power -lambda1 p H."""
    logs, old = s.variances.candidate, s.lambda1[0]
    redraw_gamma(1 + old * logs.size, 1 + sum_of(variances.precisions(s)), s.lambda2, rng)
    new, ratio = old + scales[0] * rng.standard_normal(), -math.inf
    if new > 0:
        ratio = (old - new) * (1 + sum_of(logs) + logs.size * math.log(s.lambda2[0]))
        ratio += logs.size * (math.lgamma(old) - math.lgamma(new))
    if accept(ratio, accepted, FIRST, rng):
        s.lambda1[0] = new
    return 0.0


@inner
def printed_candidates(d: Data, s: State, scales: Array, accepted: Array, rng: Any) -> float:
    """Erratum 4. Step 1 of A2.3, which is `lag-block`'s, with sigma*^2 / sigma^2 in the odds."""
    part, slab = s.garps, s.slab_variance[0]
    for lag in range(len(s.zero_chance)):
        eps = s.zero_chance[lag]
        precision, linear = np.full(len(part.candidate), 1 / slab), np.zeros(len(part.candidate))
        for m, t in d.rows:
            k = t - 1 - lag
            if k >= 0:
                h, weight = part.label[m, first_of(t) + k], math.exp(-s.variances.value[m, t])
                precision[h] += weight * s.cross[m, t, k, k]
                linear[h] += weight * garps.regression(s.cross[m, t], part.value[m], t, k)
        for h in range(len(linear)):
            mean, spread = linear[h] / precision[h], 1 / precision[h]
            odds = math.log((1 - eps) / eps * spread / slab) + 0.5 * mean**2 / spread
            part.candidate[h, lag] = 0.0 if rng.logistic(0.0, 1.0) > odds else rng.normal(mean, spread**0.5)
        choose(part)
    return 0.0


def scheme(model: Model, errata: Collection[int]) -> list[Step]:
    """`paper`, with whichever of the `errata` concern the model's priors."""
    printed = {"lambdas": printed_lambdas} if 1 in errata else {}
    if 4 in errata and model.options["garp_prior"] == "lag-block":
        printed["garp_candidates"] = printed_candidates
    steps: list[Any] = model.steps("paper")
    moves = [replace(move, function=printed.get(move.name, move.function)) for step in steps for move in step.moves]
    return [CompiledStep(replace(steps[0].program, module=__name__), moves, model=model.pymc)]
