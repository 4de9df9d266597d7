"""The modes of the fields' parameters, with all the Gaussian unknowns integrated out.

With both phi and delta there can be two, far apart: either field may be the smooth one. On the national HIV
panel both have real mass, with a valley between them that no local move crosses.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import expit, log_expit, logit

from zoo.models.hiv.mixed.blocks import Blocks
from zoo.numerics import laplace
from zoo.steps.base import Values
from zoo.steps.transforms import Transform

BOUNDS = {"sig": (0.0, None), "tau": (0.0, None), "rho": (-1.0, 1.0), "lam": (0.0, 1.0)}
SHARE = 3  # phi's, among the coordinates of a `Chart` of both fields
TYPICAL_TIME = {"tau2_time": 0.4, "rho_time": 0.9}
type Refit = Callable[[Blocks, Values, Values], Values]


class FieldMode(NamedTuple):
    normal: laplace.Mode  # in the `Chart`
    centre: Values  # the unknowns' mean there


def parameters(blocks: Blocks) -> list[str]:
    return ["sigma2", *(name for effect in blocks.fields for name in effect.parameters)]


class Chart:
    """Coordinates for `parameters` in which their posterior is nearly normal, from PyMC's unconstrained ones.

    The data pin down the two fields' total variance and delta's innovations, and say less of how the total is
    shared. So the coordinates are the log of the total, the logit of phi's share, and rho against delta's variance.
    The Jacobian is 1.
    """

    def __init__(self, blocks: Blocks) -> None:
        self.names, self.both = parameters(blocks), len(blocks.fields) == 2
        self.others = max(blocks.fields[0].space.degree.mean() - 1, 0.0)

    def forward(self, x: np.ndarray) -> np.ndarray:
        if not self.both:
            return x
        noise, space, lam_space, both, rho, lam_both = x
        a, b = np.array([space, both]) - np.log1p(self.others * expit([lam_space, lam_both]))
        return np.array([noise, np.logaddexp(a, b), lam_space, a - b, rho - b, lam_both])

    def backward(self, y: np.ndarray) -> np.ndarray:
        if not self.both:
            return y
        noise, total, lam_space, share, rho, lam_both = y
        a, b = total + log_expit([share, -share])
        space, both = np.array([a, b]) + np.log1p(self.others * expit([lam_space, lam_both]))
        return np.array([noise, space, lam_space, both, rho + b, lam_both])

    def values(self, y: np.ndarray) -> tuple[Values, float]:
        """The parameters at y, with typical ones for alpha, and the log Jacobian."""
        transforms = [Transform(name, *BOUNDS[name[:3]]) for name in self.names]
        v = {t.key: t.backward(x) for t, x in zip(transforms, self.backward(y), strict=True)}
        return TYPICAL_TIME | v, sum(t.log_jacobian(v[t.key]) for t in transforms)


def start_near(blocks: Blocks, mode: FieldMode, rng: np.random.Generator) -> Values:
    """Parameters spread about twice as widely as the posterior is around a mode, and unknowns that suit them.

    From far away, a chain can fall to rho_interaction near -1, where delta vanishes. That trap has no mass.
    """
    names, normal = parameters(blocks), mode.normal
    v = Chart(blocks).values(normal.mean + normal.root @ rng.uniform(-3, 3, len(names)))[0]
    return {name: v[name] for name in names} | blocks.place(mode.centre, v, blocks.random_places(v, rng))


def find_modes(blocks: Blocks, sigma2: float = 1.0, refit: Refit | None = None) -> list[FieldMode]:
    """`refit` may change the data along the first climb, given the unknowns' mean and the parameters."""
    smoothness = [(0.98, 0.2), (0.2, 0.95)] if len(blocks.fields) == 2 else [(0.7, 0.7)]
    starts = [{"sigma2": np.log(sigma2), "lam_space": logit(a), "lam_interaction": logit(b)} for a, b in smoothness]
    found = [_climb(blocks, start, None if k else refit) for k, start in enumerate(starts)]
    return [found[k] for k in laplace.distinct([mode.normal for mode in found])]


def _climb(blocks: Blocks, start: dict[str, float], refit: Refit | None) -> FieldMode:
    chart = Chart(blocks)
    x = chart.forward(np.array([(start | {"rho_interaction": 4.0}).get(name, -1.0) for name in chart.names]))
    centre = {"beta_std": np.zeros(blocks.x.shape[1])} | {e.name: np.zeros(e.shape) for e in blocks.effects.values()}

    def marginal(x: np.ndarray) -> float:
        v, jacobian = chart.values(x)
        logdet = sum(factor.logdet for factor in blocks.frame(v).factors)
        return blocks.given.log_density(v | blocks.place(centre, v, None)) - 0.5 * logdet + jacobian

    for stage in range(4 if refit else 3):  # `place` takes one Newton step from the centre, so the centre must keep up
        x = laplace.climb(marginal, x) if stage else x
        centre = blocks.settled(centre, v := chart.values(x)[0])
        if refit and stage < 3:
            centre = refit(blocks, centre, v)
    return FieldMode(laplace.approximate(marginal, x), centre)
