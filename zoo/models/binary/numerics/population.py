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
from zoo.models.binary.numerics.state import sd_of
from zoo.numerics.jit import Array, kernel
from zoo.numerics.mixture import log_tail, mixture_of


@kernel
def _cubic(values: Array, first: float, spacing: float, x: Array) -> Array:
    """Lagrange's cubic through the four nearest of evenly spaced values."""
    powers, out, last = np.empty((len(values), 4)), np.empty(len(x)), len(values) - 3.0
    for k in range(1, len(values) - 2):
        square = (values[k - 1] + values[k + 1]) / 2 - values[k]
        cube = (values[k + 2] - values[k - 1]) / 6 + (values[k] - values[k + 1]) / 2
        powers[k, 0], powers[k, 1] = values[k], values[k + 1] - values[k] - square - cube
        powers[k, 2], powers[k, 3] = square, cube
    for c in range(len(x)):
        place = (x[c] - first) * (1.0 / spacing)
        node = int(last if place > last else place if place > 1.0 else 1.0)
        t, own = place - node, np.uint64(node)
        out[c] = powers[own, 0] + t * (powers[own, 1] + t * (powers[own, 2] + t * powers[own, 3]))
    return out


@kernel
def exact_population(link: Link, weight: Array, mean: Array, variance: Array, eta: Array) -> Array:
    """The probability at each x' beta, and F_w^-1 of it."""
    own, pairs = link.mixture, np.empty((3, len(link.mixture.mean) * len(mean)))
    for k in range(pairs.shape[1]):
        a, b = divmod(k, len(mean))
        pairs[0, k], pairs[1, k] = own.weight[a] * weight[b], own.mean[a] - mean[b]
        pairs[2, k] = own.variance[a] + variance[b]
    both, out = mixture_of(pairs[0], pairs[1], pairs[2]), np.empty((2, len(eta)))
    for k, x in enumerate(eta):
        yes = log_tail(both, x, 1.0)
        no = math.log(-math.expm1(yes)) if yes < -1e-3 else log_tail(both, x, -1.0)
        out[0, k], out[1, k] = math.exp(yes), invert(link, yes - no)
    return out


def population(
    link: Link, weight: Array, mean: Array, variance: Array, eta: Array, linked: int | None = None
) -> list[Array]:
    """The same, with F_w^-1 only for the first `linked`. A long `eta` is interpolated, to about 1e-6."""
    low = eta.min()
    width = eta.max() - low
    nodes = 4 + 12 * width / math.sqrt(link.mixture.variance.min() + variance.min())
    if not 4 < nodes < len(eta):
        chance, predictor = exact_population(link, weight, mean, variance, eta)
        return [chance, predictor[:linked]]
    spacing = width / (int(nodes) - 1)
    both = exact_population(link, weight, mean, variance, low + spacing * np.arange(int(nodes)))
    return [_cubic(values, low, spacing, at) for values, at in zip(both, (eta, eta[:linked]), strict=True)]


@kernel
def sloped_population(
    link: Link, weight: Array, mean: Array, variance: Array, factor: Array, eta: Array, z: Array, linked: int
) -> Array:
    """The same with slopes, for a centred mixture; only the first `linked` rows get F_w^-1.

    `factor` has the slopes' rows of the effects' Cholesky factor. At z, a cluster's whole effect is a multiple of its
    level plus an independent normal, and so is still a mixture of normals.
    """
    own, out, sd = link.mixture, np.zeros((2, len(eta))), sd_of(weight, mean, variance)
    for c, x in enumerate(eta):
        multiple, extra, yes, no = 1.0, 0.0, 0.0, 0.0
        for a in range(factor.shape[1]):
            loading = 0.0
            for j in range(len(factor)):
                loading += z[c, j] * factor[j, a]
            multiple, extra = (multiple, extra + loading**2) if a else (1.0 + loading / sd, extra)
        for b in range(len(weight)):
            centre, spread = x + multiple * mean[b], multiple**2 * variance[b] + extra
            for a in range(len(own.weight)):
                t, share = (centre - own.mean[a]) / math.sqrt(2 * (own.variance[a] + spread)), own.weight[a] * weight[b]
                tail = 0.5 * share * math.erfc(abs(t))
                yes, no = (yes + tail, no + (share - tail)) if t < 0 else (yes + (share - tail), no + tail)
        out[0, c] = yes
        if c < linked and min(yes, no) > 1e-280:
            out[1, c] = invert(link, math.log(yes / no))
        elif c < linked:
            spreads = multiple**2 * variance + extra
            out[1, c] = exact_population(link, weight, multiple * mean, spreads, eta[c : c + 1])[1, 0]
    return out


class PopulationEffects(Op):
    """From beta, the mixture and any slopes' factor: the least-squares projection of F_w^-1(probability) on the
    design, and each contrast's risk difference. Both weight rows by their trials."""

    def __init__(self, link: Link, outcomes: Outcomes, slopes_only: bool) -> None:
        _, rows, profile = np.unique(outcomes.profile, return_index=True, return_inverse=True)
        self.link, self.x = link, outcomes.distinct[outcomes.kind[rows]]
        self.contrasts = contrasts(outcomes.design, outcomes.columns.iloc[rows], slopes_only)
        self.share = np.bincount(profile, outcomes.trials) / outcomes.trials.sum()
        self.projection = np.linalg.solve((self.x.T * self.share) @ self.x, self.x.T * self.share)
        if outcomes.slopes:
            z, mapping = self.x @ outcomes.slopes.mapping, outcomes.slopes.mapping
            self.z = np.vstack([z, *(z + own @ mapping[c.columns] for c in self.contrasts for own in c.changes)])

    def make_node(self, *inputs: Any) -> Apply:
        outputs = [pt.vector(shape=(size,)) for size in (self.x.shape[1], len(self.contrasts))]
        return Apply(self, [pt.as_tensor_variable(value) for value in inputs], outputs)

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        beta, weight, mean, variance, *factor = inputs
        rows, versions = len(self.x), self._versions(beta)
        if factor:
            centre, own = weight @ mean, np.ascontiguousarray(factor[0])
            chance, linked = sloped_population(
                self.link, weight, mean - centre, variance, own, versions + centre, self.z, rows
            )
        else:
            chance, linked = population(self.link, weight, mean, variance, versions, rows)
        risks = chance[rows:].reshape(-1, rows) @ self.share
        outputs[0][0] = self.projection @ linked[:rows]
        outputs[1][0] = (risks[::2] - risks[1::2]) / np.array([c.step for c in self.contrasts])

    def _versions(self, beta: Array) -> Array:
        """x' beta for the rows as they are, and then after and before each contrast."""
        out = np.empty((1 + 2 * len(self.contrasts), len(self.x)))
        out[0] = self.x @ beta
        for c, pair in zip(self.contrasts, out[1:].reshape(-1, 2, len(self.x)), strict=True):
            np.dot(c.changes.reshape(pair.size, -1), beta[c.columns], out=pair.reshape(-1))
            pair += out[0]
        return out.ravel()
