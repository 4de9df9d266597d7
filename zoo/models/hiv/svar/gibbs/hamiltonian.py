"""A Metropolis move on all the variables at once, with a Hamiltonian path in `eigenbasis`' coordinates as its proposal.

One variable at a time is slow here: the size of beta's errors depends on W, and tau2 on W's roughness.
"""

import math

import numpy as np

from zoo.models.hiv.svar import paper
from zoo.models.hiv.svar.gibbs import eigenbasis
from zoo.models.hiv.svar.gibbs.eigenbasis import Workspace
from zoo.models.hiv.svar.numerics.state import Basis, Data, State, log_likelihood, log_prior_lam, refresh
from zoo.numerics import leroux, variance
from zoo.numerics.jit import Array, Rng, inner, leaf
from zoo.numerics.normal import add, dot, log_product

PATHS, DURATION, MOST_LEAPS = 3, 3.0, 50


@leaf
def _position(b: Basis, work: Array, areas: Array, s: State, position: Array) -> None:
    n, sd, c = len(s.W), work[1], work[2]
    eigenbasis.precisions(b, s.tau2[0], s.lam[0], work[0], sd)
    eigenbasis.from_areas(b, s.W, areas, c)
    for k in range(n):
        position[k] = c[k] / sd[k] - sd[k] * b.linear[k]
    for k, value in enumerate(s.beta_std):
        position[n + k] = value
    position[-3], position[-2] = math.log(s.sigma2[0]), math.log(s.tau2[0])
    position[-1] = math.log(s.lam[0] / (1.0 - s.lam[0]))


@inner
def _settle(d: Data, work: Array, areas: Array, position: Array, s: State) -> tuple[float, float]:
    """Put the state at a position. Returns the model's exact log density there, and the log Jacobian."""
    s.sigma2[0], s.tau2[0], s.lam[0] = sigma2, tau2, lam = eigenbasis.scalars(position)
    eigenbasis.precisions(d.basis, tau2, lam, work[0], work[1])
    eigenbasis.coefficients(d.basis, position, work[1], work[2])
    eigenbasis.to_areas(d.basis, work[2], areas, s.W)
    for k in range(len(s.beta_std)):
        s.beta_std[k] = position[len(areas) + k]
    refresh(d, s)

    height = log_likelihood(s.terms, sigma2) - 0.5 * dot(s.beta_std, s.beta_std) / d.hyper.beta_variance
    height += variance.log_density(sigma2, d.hyper.sigma2_shape + len(s.r) / 2, d.hyper.sigma2_scale)
    height += paper.w_and_tau2(d, s.W, tau2, lam)
    jacobian = log_product(work[1], 0.0, 1.0) + position[-3] + position[-2]
    if not d.basis.root[-1, -1]:
        return height, jacobian
    height += 0.5 * leroux.logdet(d.graph, lam) + log_prior_lam(d.hyper, lam)
    return height, jacobian + math.log(lam * (1.0 - lam))


@leaf
def _leapfrog(
    b: Basis, space: Workspace, position: Array, momentum: Array, slope: Array, size: float, leaps: int
) -> None:
    """`slope` holds the gradient at the start, and then at the end."""
    n, root = len(b.values), b.root
    for leap in range(leaps + 1):
        kick = size if 0 < leap < leaps else size / 2
        add(kick, slope[:n], momentum)
        for j in range(len(root)):
            for k in range(j + 1):
                momentum[n + k] += kick * root[j, k] * slope[n + j]
        if leap < leaps:
            add(size, momentum[:n], position)
            for j in range(len(root)):
                for k in range(j + 1):
                    position[n + j] += size * root[j, k] * momentum[n + k]
            eigenbasis.gradient(b, space, position, slope)


@inner
def everything(d: Data, s: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """A few paths of random length, each accepted or refused on the model's own density."""
    b, areas, work = d.basis, np.arange(len(s.W)), np.empty((3, len(s.W)))
    space = Workspace(
        d.columns, d.starts, d.gap, d.seen, d.hyper, work, np.empty((4, len(d.seen))), np.empty((2, len(s.r)))
    )
    positions, slopes = np.empty((2, len(areas) + len(b.root))), np.empty((2, len(areas) + len(b.root)))
    momentum, here, taken = np.empty(positions.shape[1]), 0, 0
    _position(b, work, areas, s, positions[0])
    eigenbasis.gradient(b, space, positions[0], slopes[0])
    start, jacobian = _settle(d, work, areas, positions[0], s)
    height, settled = start, True
    for _ in range(PATHS):
        there, size = 1 - here, min(scales[0], 1.0) * (0.6 + 0.8 * rng.random())
        for k in range(len(momentum)):
            positions[there, k], slopes[there, k] = positions[here, k], slopes[here, k]
            momentum[k] = rng.standard_normal()
        energy, leaps = dot(momentum, momentum), int(min(DURATION / min(scales[0], 1.0) + 1, MOST_LEAPS))
        _leapfrog(b, space, positions[there], momentum, slopes[there], size, leaps)
        new_height, new_jacobian = _settle(d, work, areas, positions[there], s)
        ratio = new_height + new_jacobian - height - jacobian + 0.5 * (energy - dot(momentum, momentum))
        if settled := -rng.standard_exponential() < ratio < math.inf:
            here, height, jacobian, taken = there, new_height, new_jacobian, taken + 1
    if not settled:
        _settle(d, work, areas, positions[here], s)
    accepted[0] = taken / PATHS
    return height - start
