"""Probabilities in the population, with the clusters' levels integrated out, and the effects that follow from them.

An event needs w - level <= x' beta, and w - level is itself a mixture of normals, over pairs of components.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op

from zoo.errors import InputError
from zoo.io.formula import holds_labels, is_compared
from zoo.io.table import as_text
from zoo.models.binary.data import MOST_CONTRASTS, Outcomes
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


@dataclass(frozen=True)
class Contrast:
    """Two versions of the distinct rows, each as a change to a few columns of the design."""

    label: str
    columns: Array
    changes: Array  # (after or before, row, column)
    step: float  # what the difference is divided by


def contrasts(o: Outcomes, rows: Array) -> list[Contrast]:
    """For each column of the user's, wherever the formula uses it: each value against the first, or else a slope.
    One with a threshold has no slope, so its extremes are compared."""
    frame, x, formula, found = o.columns.iloc[rows], o.distinct[o.kind[rows]], o.design.formula, []
    for name in frame:
        values = np.unique(o.columns[name])

        def change(to: Any, name: str = name) -> Array:
            return o.design.matrix(frame.assign(**{name: to}), str) - x

        labels = holds_labels(frame, name, formula)
        values = values[[0, -1]] if not labels and is_compared(name, formula) else values
        try:
            if len(values) <= 2 or labels:
                raise InputError("It has no slope.")
            step = 1e-3 * np.ptp(values)
            low = np.clip(frame[name] - step / 2, values[0], values[-1] - step)  # splines end where the data do
            pairs = [(f"{name}, per unit", change(np.minimum(low + step, values[-1])), change(low), step)]
        except InputError:
            spelled = [as_text(value) for value in values.tolist()]
            pairs = [
                (f"{name}, {word} against {spelled[0]}", change(value), change(values[0]), 1.0)
                for value, word in list(zip(values, spelled, strict=True))[1 : 1 + MOST_CONTRASTS]
            ]
        for label, after, before, step in pairs:
            if len(columns := np.flatnonzero(np.any(after != before, axis=0))):
                found.append(Contrast(label, columns, np.stack([after[:, columns], before[:, columns]]), step))
    return found


class PopulationEffects(Op):
    """From beta and the mixture: the least-squares projection of F_w^-1(probability) on the design, and each
    contrast's risk difference. Both weight rows by their trials."""

    def __init__(self, link: Link, outcomes: Outcomes) -> None:
        _, rows, profile = np.unique(outcomes.profile, return_index=True, return_inverse=True)
        self.link, self.x, self.contrasts = link, outcomes.distinct[outcomes.kind[rows]], contrasts(outcomes, rows)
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
