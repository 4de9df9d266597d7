"""The compiled moves of the `gibbs` scheme. `zoo.numerics.sweep` says what a move's arguments are."""

import math

import numpy as np

from zoo.models.hiv.svar import paper
from zoo.models.hiv.svar.numerics import kernels
from zoo.models.hiv.svar.numerics.state import Data, State, log_likelihood, log_prior_lam, refresh
from zoo.numerics import cholesky, leroux, normal, variance
from zoo.numerics.jit import FIRST, Array, Rng, inner, leaf
from zoo.numerics.sweep import accept, walk_logit


@inner
def beta(d: Data, s: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """An exact draw of beta."""
    precision, linear = paper.beta(d, s)
    change = normal.redraw(precision, linear, s.beta_std, rng)
    refresh(d, s)
    return change


@leaf
def sigma2(d: Data, s: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """An exact draw of sigma2."""
    shape, scale = paper.sigma2(d, s)
    return variance.redraw(shape, scale, s.sigma2, 0, rng)


@leaf
def tau2(d: Data, s: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """An exact draw of tau2."""
    shape, scale = paper.tau2(d, s.W, s.lam[0])
    return variance.redraw(shape, scale, s.tau2, 0, rng)


@leaf
def sum_around(w: Array, neighbour_starts: Array, neighbours: Array, i: int) -> float:
    total = 0.0
    for e in range(neighbour_starts[i], neighbour_starts[i + 1]):
        total += w[neighbours[e]]
    return total


@leaf
def w_by_area(d: Data, s: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """Each W_i with data, by Metropolis: its series' likelihood times its normal given its neighbours."""
    w, terms, graph, tau2, lam, total = s.W, s.terms, d.graph, s.tau2[0], s.lam[0], 0.0
    for k, i in enumerate(d.seen):
        precision = (1.0 - lam + lam * graph.degree[i]) / tau2
        linear = lam * sum_around(w, graph.neighbour_starts, graph.neighbours, i) / tau2
        new = w[i] + scales[k] * rng.standard_normal() / math.sqrt(precision + d.information[i])
        log_precision, squares = kernels.area_terms(new, d.limit, s.r, d.gap, d.starts[i], d.starts[i + 1])
        change = (new - w[i]) * (linear - 0.5 * precision * (new + w[i]))
        change += 0.5 * (log_precision - terms[i, 0] - (squares - terms[i, 1]) / s.sigma2[0])
        if accept(change, accepted, k, rng):
            w[i], terms[i, 0], terms[i, 1] = new, log_precision, squares
            total += change
    return total


@inner
def w_unseen(d: Data, s: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """The W of all areas without data: normal, with precision Q_uu / tau2 and mean -Q_uu^-1 Q_us W_s."""
    w, graph, tau2, lam, size = s.W, d.graph, s.tau2[0], s.lam[0], len(d.unseen)
    old, degree, linear = np.empty(size), np.empty(size), np.empty(size)
    for k, i in enumerate(d.unseen):
        old[k], degree[k], w[i] = w[i], graph.degree[i], 0.0
    for k, i in enumerate(d.unseen):
        linear[k] = lam * sum_around(w, graph.neighbour_starts, graph.neighbours, i) / tau2
    factor, _ = leroux.factor(d.unseen_pattern, degree, tau2, lam, np.zeros(size))
    new, change = cholesky.redraw(d.unseen_pattern, factor, linear, old, rng)
    for k, i in enumerate(d.unseen):
        w[i] = new[k]
    return change


@inner
def w_by_component(d: Data, s: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """Shift all the W of each connected component alike. Only the (1 - lam) I part of Q resists this."""
    w, component, resistance = s.W, d.graph.component, (1.0 - s.lam[0]) / s.tau2[0]
    jumps, new = np.zeros(len(scales)), np.empty(len(w))
    for i, k in enumerate(component):
        jumps[k] += resistance + d.information[i]
    for k in range(len(jumps)):
        jumps[k] = scales[k] * rng.standard_normal() / math.sqrt(jumps[k])
    for i, k in enumerate(component):
        new[i] = w[i] + jumps[k]
    terms, change, total = kernels.all_terms(new, d.limit, s.r, d.starts, d.gap), np.zeros(len(scales)), 0.0
    for i, k in enumerate(component):
        change[k] -= 0.5 * resistance * jumps[k] * (new[i] + w[i])
        change[k] += 0.5 * (terms[i, 0] - s.terms[i, 0] - (terms[i, 1] - s.terms[i, 1]) / s.sigma2[0])
    for k in range(len(jumps)):
        total += change[k] if accept(change[k], accepted, k, rng) else 0.0
    for i, k in enumerate(component):
        if accepted[k]:
            w[i], s.terms[i, 0], s.terms[i, 1] = new[i], terms[i, 0], terms[i, 1]
    return total


@inner
def rescale(d: Data, s: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """Multiply tau2 by c^2, and W's departures from its components' means by c.

    The Jacobian is c^2 for log tau2 and c^(n - components) for W.
    """
    component, size, log_c = d.graph.component, d.graph.component_size, scales[0] * rng.standard_normal()
    centre, w, c = np.zeros(len(size)), np.empty(len(s.W)), math.exp(log_c)
    for i, k in enumerate(component):
        centre[k] += s.W[i] / size[k]
    for i, k in enumerate(component):
        w[i] = centre[k] + c * (s.W[i] - centre[k])
    terms, tau2 = kernels.all_terms(w, d.limit, s.r, d.starts, d.gap), c * c * s.tau2[0]
    change = paper.w_and_tau2(d, w, tau2, s.lam[0]) - paper.w_and_tau2(d, s.W, s.tau2[0], s.lam[0])
    change += log_likelihood(terms, s.sigma2[0]) - log_likelihood(s.terms, s.sigma2[0])
    if not accept(change + (2 + len(w) - len(size)) * log_c, accepted, FIRST, rng):
        return 0.0
    s.tau2[0] = tau2
    for i in range(len(w)):
        s.W[i], s.terms[i, 0], s.terms[i, 1] = w[i], terms[i, 0], terms[i, 1]
    return change


@inner
def _lam_marginal(d: Data, w: Array, lam: float) -> float:
    """p(lam | W) is proportional to |Q(lam)|^(1/2) (b1 + W' Q(lam) W / 2)^-(a1 + n / 2) p(lam)."""
    shape, scale = paper.tau2(d, w, lam)
    return 0.5 * leroux.logdet(d.graph, lam) - shape * math.log(scale) + log_prior_lam(d.hyper, lam)


@inner
def lam_and_tau2(d: Data, s: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """lam by Metropolis on the logit scale with tau2 integrated out, then an exact draw of tau2."""
    shape, scale = paper.tau2(d, s.W, s.lam[0])
    total = -variance.log_density(s.tau2[0], shape, scale)
    new, log_jacobian = walk_logit(s.lam[0], scales[0] * rng.standard_normal())
    change = _lam_marginal(d, s.W, new) - _lam_marginal(d, s.W, s.lam[0])
    if accept(change + log_jacobian, accepted, FIRST, rng):
        s.lam[0] = new
        total += change
    shape, scale = paper.tau2(d, s.W, s.lam[0])
    s.tau2[0] = scale / rng.standard_gamma(shape)
    return total + variance.log_density(s.tau2[0], shape, scale)


IN_TURN = [beta, sigma2, tau2, w_by_area, w_unseen, w_by_component, rescale, lam_and_tau2]
