"""Probabilities in the population, with the clusters' levels integrated out, and the effects that follow from them.

An event needs w - level <= x' beta, and w - level is itself a mixture of normals, over pairs of components.
"""

import math
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op

from zoo.models.binary.data import Outcomes
from zoo.models.binary.data.contrasts import contrasts
from zoo.models.binary.numerics.link import Link, invert
from zoo.numerics.jit import Array, inner, kernel
from zoo.numerics.mixture import Mixture, log_tail, mixture_of


@inner
def _exact(link: Link, both: Mixture, eta: Array) -> Array:
    out = np.empty((2, len(eta)))
    for k, x in enumerate(eta):
        yes = log_tail(both, x, 1.0)
        no = math.log(-math.expm1(yes)) if yes < -1e-3 else log_tail(both, x, -1.0)
        out[0, k], out[1, k] = math.exp(yes), invert(link, yes - no)
    return out


@inner
def _cubic(values: Array, first: float, spacing: float, x: Array) -> Array:
    """Lagrange's cubic through the four nearest of evenly spaced values, for each row."""
    out = np.empty((len(values), len(x)))
    for c in range(len(x)):
        place = (x[c] - first) / spacing
        k = min(max(int(place), 1), values.shape[1] - 3)
        t = place - k
        for row, v in enumerate(values):
            outer = t * (t - 1) * ((t + 1) * v[k + 2] - (t - 2) * v[k - 1]) / 6
            out[row, c] = outer + (t + 1) * (t - 2) * ((t - 1) * v[k] - t * v[k + 1]) / 2
    return out


@kernel
def population(link: Link, weight: Array, mean: Array, variance: Array, eta: Array) -> Array:
    """The probability at each x' beta, and F_w^-1 of it. A long `eta` is interpolated, to about 1e-6."""
    own, pairs = link.mixture, np.empty((3, len(link.mixture.mean) * len(mean)))
    for k in range(pairs.shape[1]):
        a, b = divmod(k, len(mean))
        pairs[0, k], pairs[1, k] = own.weight[a] * weight[b], own.mean[a] - mean[b]
        pairs[2, k] = own.variance[a] + variance[b]
    both, low, width = mixture_of(pairs[0], pairs[1], pairs[2]), eta.min(), eta.max() - eta.min()
    nodes = 4 + 12 * width / np.sqrt(both.variance.min())
    if not 4 < nodes < len(eta):
        return _exact(link, both, eta)
    return _cubic(_exact(link, both, np.linspace(low, low + width, int(nodes))), low, width / (int(nodes) - 1), eta)


class PopulationEffects(Op):
    """From beta and the mixture: the least-squares projection of F_w^-1(probability) on the design, and each
    contrast's risk difference. Both weight rows by their trials."""

    def __init__(self, link: Link, outcomes: Outcomes, slopes_only: bool) -> None:
        _, rows, profile = np.unique(outcomes.profile, return_index=True, return_inverse=True)
        self.link, self.x = link, outcomes.distinct[outcomes.kind[rows]]
        self.contrasts = contrasts(outcomes.design, outcomes.columns.iloc[rows], slopes_only)
        self.share = np.bincount(profile, outcomes.trials) / outcomes.trials.sum()
        self.projection = np.linalg.solve((self.x.T * self.share) @ self.x, self.x.T * self.share)

    def make_node(self, *inputs: Any) -> Apply:
        outputs = [pt.vector(shape=(size,)) for size in (self.x.shape[1], len(self.contrasts))]
        return Apply(self, [pt.as_tensor_variable(value) for value in inputs], outputs)

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        beta, *mixture = inputs
        eta = self.x @ beta
        versions = np.vstack([eta, *(eta + c.changes @ beta[c.columns] for c in self.contrasts)])
        chance, linked = population(self.link, *mixture, versions.ravel()).reshape(2, *versions.shape)  # type: ignore[call-arg]
        risks = chance[1:] @ self.share
        outputs[0][0] = self.projection @ linked[0]
        outputs[1][0] = (risks[::2] - risks[1::2]) / np.array([c.step for c in self.contrasts])
