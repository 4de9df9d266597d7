"""One Hamiltonian move of everything but the weights, for clusters with slopes. The labels are drawn first.

It is non-centred, which suits clusters that say little. Its position has, in order: beta, whitened; the log of the
levels' SD; the components' means and log SDs, relative to the overall SD; the logs of the slopes' scales; the logits of
their partial correlations; and for each cluster its level in its component's SDs, and its slopes' scores.
"""

import math

import numpy as np

from zoo.models.binary.gibbs.collapsed import noise
from zoo.models.binary.numerics.slopes import (
    SlopeData,
    SlopeState,
    cell_likelihoods,
    factor_of,
    partial_shape,
    slope_prior,
    unbounded_jacobian,
    whole_beta,
)
from zoo.models.binary.numerics.state import sd_of, sd_unit
from zoo.models.binary.paper import draw_labels, label_density
from zoo.numerics.jit import Array, Rng, inner, leaf
from zoo.numerics.normal import add, backward, dot, forward, overwrite, total_of

TARGET, WIDTH = 0.8, 1.28  # the acceptance rate, and the size that this share of standard normals are under
FEWEST_STEPS, MOST_STEPS = 20, 110


@inner
def _parts(s: SlopeState, v: Array) -> tuple[Array, Array, Array, Array, Array, Array, Array]:
    """Views of a position, or of a gradient."""
    a, size = len(s.base.beta_std), len(s.base.component_mean)
    b = a + 1 + 2 * size
    c = b + len(s.slope_scale)
    e = c + len(s.slope_partial)
    own = v[e:].reshape(len(s.slope_score), len(s.slope_scale) + 1)
    return v[:a], v[a : a + 1], v[a + 1 : b - size], v[b - size : b], v[b:c], v[c:e], own


@inner
def _pack(d: SlopeData, s: SlopeState, labels: Array, position: Array) -> None:
    white, log_sd, mean, log_spread, log_scale, logit, own = _parts(s, position)
    base, beta = s.base, whole_beta(s.base)
    for j in range(len(beta)):
        white[j] = 0.0
        for k in range(j, len(beta)):
            white[j] += d.root[k, j] * beta[k]
    log_sd[0] = math.log(sd_unit(base))
    for k, variance in enumerate(base.component_variance):
        mean[k] = base.component_mean[k] / base.overall_sd[0]
        log_spread[k] = 0.5 * math.log(variance / base.overall_sd[0] ** 2)
    for j, scale in enumerate(s.slope_scale):
        log_scale[j] = math.log(scale)
    for j, partial in enumerate(s.slope_partial):
        logit[j] = math.log(partial / (1.0 - partial))
    for i, k in enumerate(labels):
        own[i, 0] = (base.level[i] - base.component_mean[k]) / math.sqrt(base.component_variance[k])
        overwrite(own[i, 1:], s.slope_score[i])


@inner
def _exp(values: Array, power: float) -> Array:
    out = np.empty(len(values))
    for k, value in enumerate(values):
        out[k] = math.exp(power * value)
    return out


@inner
def _expit(values: Array) -> Array:
    out = _exp(values, -1.0)
    for k, odds in enumerate(out):
        out[k] = 1.0 / (1.0 + odds)
    return out


@inner
def _unpack(d: SlopeData, s: SlopeState, labels: Array, position: Array) -> None:
    white, log_sd, mean, log_spread, log_scale, logit, own = _parts(s, position)
    base, variance = s.base, _exp(log_spread, 2.0)
    if d.base.hyper.sd_scale:
        base.overall_sd[0] = math.exp(log_sd[0]) / sd_of(base.component_weight, mean, variance)
    for k in range(len(mean)):
        base.component_mean[k] = base.overall_sd[0] * mean[k]
        base.component_variance[k] = base.overall_sd[0] ** 2 * variance[k]
    overwrite(base.beta_std, backward(d.root, white))
    base.beta_std[0] -= dot(base.component_weight, base.component_mean)
    overwrite(s.slope_scale, _exp(log_scale, 1.0))
    overwrite(s.slope_partial, _expit(logit))
    for i, k in enumerate(labels):
        base.level[i] = base.component_mean[k] + math.sqrt(base.component_variance[k]) * own[i, 0]
        overwrite(s.slope_score[i], own[i, 1:])


@inner
def _excess(s: SlopeState, labels: Array) -> float:
    """What the position's log density has more than the state's: the labels', and the log Jacobian."""
    base, logs = s.base, s.base.component_variance.copy()
    total = label_density(base, labels) + unbounded_jacobian(s.slope_scale, s.slope_partial)
    for k, variance in enumerate(base.component_variance):
        logs[k] = math.log(variance)
    for k in labels:
        total += 0.5 * logs[k]
    return total + total_of(logs) + (1 + len(logs)) * math.log(base.overall_sd[0])


@leaf
def _pull_back(d: SlopeData, pull: Array, factor: Array, scores: Array, on_factor: Array, on_scores: Array) -> None:
    """Add the likelihood's gradient in F and in the scores, from that in each cell's predictor."""
    starts, z = d.base.starts, d.z
    for j in range(len(factor)):
        for i in range(len(scores)):
            total = 0.0
            for c in range(np.uint64(starts[i]), np.uint64(starts[i + 1])):
                total += z[c, j] * pull[c]
            for a in range(j + 1):
                on_factor[j, a] += total * scores[i, a]
                on_scores[i, a] += total * factor[j, a]


@inner
def _on_beta(d: SlopeData, pull: Array) -> Array:
    by_kind, gradient = np.zeros(len(d.base.x)), np.zeros(len(d.root))
    for c, k in enumerate(d.base.kind):
        by_kind[np.uint64(k)] += pull[c]
    for k, own in enumerate(by_kind):
        for j in range(len(gradient)):
            gradient[j] += own * d.base.x[k, j]
    return gradient


@leaf
def _on_slopes(
    d: SlopeData, scale: Array, partial: Array, factor: Array, on_factor: Array, on_scale: Array, on_logit: Array
) -> None:
    """Set the gradient in the slopes' log scales and logits, with their priors'."""
    for j in range(1, len(factor)):
        later, rest = factor[j, j] * on_factor[j, j], factor[j, j]
        for a in range(j - 1, -1, -1):
            k, rest = j * (j - 1) // 2 + a, math.hypot(rest, factor[j, a])
            r, shape = 2.0 * partial[k] - 1.0, partial_shape(d.lkj, len(scale), a)
            on_logit[k] = 0.5 * ((1.0 - r * r) * rest * on_factor[j, a] - r * later) - shape * r
            later += factor[j, a] * on_factor[j, a]
        on_scale[j - 1] = later + 1.0 - (scale[j - 1] / d.sd_scale) ** 2


@leaf
def _on_clusters(labels: Array, spread: Array, own: Array, on_scores: Array, on_own: Array, sums: Array) -> None:
    """Set the gradient in the clusters' part. For each component, add up its members' gradients in their first
    scores, and those times their own coordinates. `spread` has the components' SDs over the mixture's."""
    for i, k in enumerate(labels):
        sums[0, k] += on_scores[i, 0]
        sums[1, k] += on_scores[i, 0] * own[i, 0]
        on_own[i, 0] = on_scores[i, 0] * spread[k] - own[i, 0]
        for a in range(1, own.shape[1]):
            on_own[i, a] = on_scores[i, a] - own[i, a]


@inner
def tangent(d: SlopeData, s: SlopeState, labels: Array, position: Array, gradient: Array) -> float:
    """The log density of a position. It sets `gradient`."""
    white, log_sd, mean, log_spread, log_scale, logit, own = _parts(s, position)
    on_white, on_sd, on_mean, on_spread, on_scale, on_logit, on_own = _parts(s, gradient)
    hyper, weight = d.base.hyper, s.base.component_weight
    variance, spread, scale, partial = _exp(log_spread, 2.0), _exp(log_spread, 1.0), _exp(log_scale, 1.0), _expit(logit)
    centre, relative = dot(weight, mean), sd_of(weight, mean, variance)
    overall = math.exp(log_sd[0]) / relative if hyper.sd_scale else 1.0
    beta, factor, scores = backward(d.root, white), factor_of(overall * relative, scale, partial), own.copy()
    for k in range(len(spread)):
        spread[k] /= relative
    for i, k in enumerate(labels):
        scores[i, 0] = (mean[k] - centre) / relative + spread[k] * own[i, 0]
    cells = cell_likelihoods(d, s.base.seen, beta, factor, scores)

    on_factor, on_scores, sums = np.zeros(factor.shape), np.zeros(scores.shape), np.zeros((2, len(mean)))
    _pull_back(d, cells[1], factor, scores, on_factor, on_scores)
    _on_slopes(d, scale, partial, factor, on_factor, on_scale, on_logit)
    _on_clusters(labels, spread, own, on_scores, on_own, sums)
    on_beta = _on_beta(d, cells[1])
    beta[0] -= overall * centre
    add(-1.0 / hyper.beta_variance, beta, on_beta)
    overwrite(on_white, forward(d.root, on_beta))

    flat = own.reshape(own.size)
    total = total_of(cells[0]) - 0.5 * dot(flat, flat) - 0.5 * dot(beta, beta) / hyper.beta_variance
    total += slope_prior(d, scale, partial) + unbounded_jacobian(scale, partial)
    on_centre = overall * beta[0] / hyper.beta_variance - total_of(sums[0]) / relative
    on_relative, on_sd[0] = factor[0, 0] * on_factor[0, 0], 0.0  # in its log
    if hyper.sd_scale:
        total += math.log(overall) - 0.5 * (overall / hyper.sd_scale) ** 2
        on_overall = 1.0 - (overall / hyper.sd_scale) ** 2 + overall * centre * beta[0] / hyper.beta_variance
        on_relative, on_sd[0] = -on_overall, on_relative + on_overall
    for j in range(len(factor)):
        on_relative -= factor[j, 0] * on_factor[j, 0]
    for k, share in enumerate(weight):
        total -= 0.5 * mean[k] ** 2 / hyper.mean_variance
        total -= 2.0 * hyper.variance_shape * log_spread[k] + hyper.variance_scale / variance[k]
        on_mean[k] = sums[0, k] / relative + share * (on_centre + on_relative * (mean[k] - centre) / relative**2)
        on_mean[k] -= mean[k] / hyper.mean_variance
        on_spread[k] = spread[k] * (sums[1, k] + share * on_relative * spread[k])
        on_spread[k] += 2.0 * (hyper.variance_scale / variance[k] - hyper.variance_shape)
    return total


@inner
def _widths(s: SlopeState, scales: Array) -> Array:
    """Each coordinate's scale. A component's is the smaller the more weight it has."""
    widths = scales.copy()
    _, _, mean, log_spread, _, _, _ = _parts(s, widths)
    for k, weight in enumerate(s.base.component_weight):
        shrink = 1.0 / math.sqrt(1.0 + len(s.slope_score) * weight * (1.0 - weight) / 4)
        mean[k] *= shrink
        log_spread[k] *= shrink
    return widths


@leaf
def _add_product(size: float, a: Array, b: Array, total: Array) -> None:
    for k in range(len(total)):
        total[k] += size * a[k] * b[k]


@inner
def hamiltonian(d: SlopeData, s: SlopeState, scales: Array, accepted: Array, rng: Rng) -> float:
    """The last scale is the step size. Each other is steered to one over the SD of its coordinate's gradient, which
    is about the coordinate's SD given the rest."""
    labels, widths = draw_labels(s.base, rng), _widths(s, scales[:-1])
    position, gradient, momentum = np.empty(len(widths)), np.empty(len(widths)), noise(len(widths), 1.0, rng)
    _pack(d, s, labels, position)
    here = there = tangent(d, s, labels, position, gradient)
    for k, pull in enumerate(gradient):
        accepted[k] = abs(pull * widths[k]) < WIDTH if pull else -1.0
    energy, size = 0.5 * dot(momentum, momentum) - here, scales[-1] * (0.4 + 0.8 * rng.random())
    error = 0.0
    for _ in range(FEWEST_STEPS + int((MOST_STEPS - FEWEST_STEPS) * rng.random())):
        _add_product(size / 2, widths, gradient, momentum)
        _add_product(size, widths, momentum, position)
        there = tangent(d, s, labels, position, gradient)
        _add_product(size / 2, widths, gradient, momentum)
        error = 0.5 * dot(momentum, momentum) - there - energy
        if not math.isfinite(error):
            break
    accepted[-1] = math.exp(min(-error, 0.0)) if math.isfinite(error) else 0.0
    if not rng.random() < accepted[-1]:
        return 0.0
    before = _excess(s, labels)
    _unpack(d, s, labels, position)
    return there - here + before - _excess(s, labels)
