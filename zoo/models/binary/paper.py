"""The derivation's full conditionals, numbered in its order.

They have the usual sign: with eta = x' beta + level and w ~ F_w, m = w - eta. Steps 3 and 4 are drawn first, as the
others need them. Under the default prior they hold given the overall SD, whose square multiplies theta and tau.

The labels and m live only inside a move, which draws them first. So the change that it reports is that of the
conditionals it drew from, less the change in the density of those auxiliaries: see `zoo.numerics.sweep`.
"""

import math
from typing import Any

import numpy as np

from zoo.models.binary.numerics.arrays import Arrays
from zoo.models.binary.numerics.link import log_likelihood
from zoo.models.binary.numerics.state import Data, State, mixture, predictors, spread_prior
from zoo.numerics import normal, slices, variance
from zoo.numerics.jit import Array, Rng, inner, kernel, leaf, specialised
from zoo.numerics.mixture import Mixture, draw_in_tail, draw_label, log_density, log_tail, log_term
from zoo.steps import Step
from zoo.steps.compiled import Program


@leaf
def _redraw(precision: float, linear: float, x: Array, j: int, rng: Rng) -> float:
    old, noise = (x[j] - linear / precision) * math.sqrt(precision), rng.standard_normal()
    x[j] = linear / precision + noise / math.sqrt(precision)
    return 0.5 * (old**2 - noise**2)


@inner
def draw_labels(s: State, rng: Rng) -> Array:
    """1. [d_u | the rest] is proportional to pi_u N(level; mu_u, sigma2_u)."""
    m, labels = mixture(s), np.empty(len(s.level), dtype=np.int64)
    for i, level in enumerate(s.level):
        labels[i] = draw_label(m, level, rng)
    return labels


@inner
def _levels(d: Data, s: State, labels: Array, precision: Array, linear: Array, rng: Rng) -> float:
    """2. [level | the rest] is normal, with precision sum 1 / sigma2_w + 1 / sigma2_u."""
    eta, total = predictors(d, s.beta_std), 0.0
    for i, k in enumerate(labels):
        weight, pull = 1.0 / s.component_variance[k], s.component_mean[k] / s.component_variance[k]
        for c in range(d.starts[i], d.starts[i + 1]):
            weight, pull = weight + precision[c], pull + linear[c] - precision[c] * eta[d.kind[c]]
        total += _redraw(weight, pull, s.level, i, rng)
    return total


@kernel
def latent(link: Mixture, side: float, eta: float, whole: float, rng: Rng) -> tuple[float, int]:
    """4. [m | d_w, y] is N(mu_w - eta, sigma2_w), at or below 0 for an event (`side` 1) and above for none, with
    d_w first drawn given y alone. Then 3. [d_w | m] is proportional to pi_w N(m; mu_w - eta, sigma2_w)."""
    w = draw_in_tail(link, eta, side, whole, rng)
    return w - eta, draw_label(link, w, rng)


@inner
def _augment(d: Data, s: State, rng: Rng) -> tuple[Array, Array]:
    """Draw m and d_w for every trial. Each cell's are then normal in its eta, with this precision and linear term."""
    link, eta = d.link.mixture, predictors(d, s.beta_std)
    precision, linear = np.zeros(len(d.kind)), np.zeros(len(d.kind))
    for i, level in enumerate(s.level):
        for c in range(d.starts[i], d.starts[i + 1]):
            for side, count in ((1.0, s.seen.events[c]), (-1.0, s.seen.others[c])):
                whole = log_tail(link, eta[d.kind[c]] + level, side) if count else 0.0
                for _ in range(int(count)):
                    m, k = latent(link, side, eta[d.kind[c]] + level, whole, rng)
                    precision[c] += 1.0 / link.variance[k]
                    linear[c] += (link.mean[k] - m) / link.variance[k]
    return precision, linear


@inner
def _coefficients(d: Data, s: State, precision: Array, linear: Array, rng: Rng) -> float:
    """5. [beta | the rest] is normal, with precision Sigma^-1 + X' W^-1 X."""
    matrix, vector = np.zeros((len(s.beta_std), len(s.beta_std))), np.zeros(len(s.beta_std))
    for i, level in enumerate(s.level):
        for c in range(d.starts[i], d.starts[i + 1]):
            x = d.x[d.kind[c]]
            normal.add(linear[c] - precision[c] * level, x, vector)
            for j in range(len(x)):
                normal.add(precision[c] * x[j], x, matrix[j])
    for j in range(len(vector)):
        matrix[j, j] += 1.0 / d.hyper.beta_variance
    return normal.redraw(matrix, vector, s.beta_std, rng)


@inner
def draw_variances(d: Data, s: State, count: Array, squares: Array, rng: Rng) -> float:
    """6. [sigma2_u | the rest] is IG(nu + n / 2, tau + half its n members' squares about mu_u)."""
    change, tau = 0.0, d.hyper.variance_scale * s.overall_sd[0] ** 2
    for k, n in enumerate(count):
        change += variance.redraw(d.hyper.variance_shape + n / 2, tau + squares[k] / 2, s.component_variance, k, rng)
    return change


@inner
def draw_means(d: Data, s: State, count: Array, total: Array, rng: Rng) -> float:
    """7. [mu_u | the rest] is normal, with precision n / sigma2_u + 1 / theta."""
    change, theta = 0.0, d.hyper.mean_variance * s.overall_sd[0] ** 2
    for k, own in enumerate(s.component_variance):
        change += _redraw(count[k] / own + 1.0 / theta, total[k] / own, s.component_mean, k, rng)
    return change


@inner
def draw_weights(d: Data, s: State, count: Array, rng: Rng) -> float:
    """8. [pi_u | the rest] is Dirichlet(alpha + counts)."""
    change, gammas = 0.0, np.empty(len(count))
    for k, n in enumerate(count):
        gammas[k] = max(rng.standard_gamma(d.hyper.concentration + n), 1e-300)
    whole = normal.total_of(gammas)
    for k, n in enumerate(count):
        change += (d.hyper.concentration + n - 1.0) * math.log(gammas[k] / whole / s.component_weight[k])
        s.component_weight[k] = gammas[k] / whole
    return change


@inner
def label_density(s: State, labels: Array) -> float:
    m, total = mixture(s), 0.0
    for i, level in enumerate(s.level):
        total += log_term(m, labels[i], level) - log_density(m, level)[0]
    return total


@inner
def _latent_density(d: Data, s: State, precision: Array, linear: Array) -> float:
    """log p(m, d_w | y, the parameters), up to a constant."""
    eta, total = predictors(d, s.beta_std), 0.0
    for i, level in enumerate(s.level):
        for c in range(d.starts[i], d.starts[i + 1]):
            x = eta[d.kind[c]] + level
            total += x * (linear[c] - 0.5 * precision[c] * x)
            total -= log_likelihood(d.link, s.seen.events[c], s.seen.others[c], x)[0]
    return total


@inner
def regression(d: Data, s: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """Steps 1 to 5."""
    labels, (precision, linear) = draw_labels(s, rng), _augment(d, s, rng)
    change = label_density(s, labels) + _latent_density(d, s, precision, linear)
    change += _levels(d, s, labels, precision, linear, rng) + _coefficients(d, s, precision, linear, rng)
    return change - label_density(s, labels) - _latent_density(d, s, precision, linear)


@inner
def tally(s: State, labels: Array) -> tuple[Array, Array, Array]:
    """Each component's count of members, their total, and their squares about its mean."""
    count, total, squares = np.zeros((3, len(s.component_mean)))
    for i, k in enumerate(labels):
        count[k] += 1.0
        total[k] += s.level[i]
        squares[k] += (s.level[i] - s.component_mean[k]) ** 2
    return count, total, squares


@inner
def components(d: Data, s: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """Step 1 again, then 6 to 8."""
    labels = draw_labels(s, rng)
    (count, total, squares), change = tally(s, labels), label_density(s, labels)
    change += draw_variances(d, s, count, squares, rng)
    change += draw_means(d, s, count, total, rng)
    change += draw_weights(d, s, count, rng)
    return change - label_density(s, labels)


@inner
def _given_components(log_sd: float, arguments: Any) -> float:
    hyper, s = arguments
    return spread_prior(hyper, s, math.exp(log_sd)) + log_sd


_slide = specialised(slices.stepping_out(_given_components))


@inner
def overall_sd(d: Data, s: State, scales: Array, accepted: Array, rng: Rng) -> float:
    """Not in the paper: a slice step for the log of the overall SD, which only the components' priors see."""
    old = math.log(s.overall_sd[0])
    new, change = _slide(old, 1.0, (d.hyper, s), rng)
    s.overall_sd[0] = math.exp(new)
    return change - (new - old)


def scheme(arrays: Arrays) -> list[Step]:
    step = Program(arrays.data, arrays.state).step
    steps: list[Step] = [step(regression, arrays.effect, arrays.beta), step(components, *arrays.mixture, arrays.effect)]
    return [*steps, step(overall_sd, *arrays.mixture)] if arrays.scaled else steps
