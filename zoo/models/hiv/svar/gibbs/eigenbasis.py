"""Coordinates in which `hiv-svar`'s posterior is nearly a standard normal, and its gradient there.

W has independent coefficients c in the eigenbasis of the graph's Laplacian, with prior precisions
P = (1 - lam + lam value) / tau2. Were the likelihood normal there, c would have precision A = P + information and
mean linear / A. A position is each c standardised by those, then beta, log sigma2, log tau2 and logit lam.
The gradient only steers proposals, so it takes a short cut to Phi.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.special import logit

from zoo.models.hiv.svar.numerics.state import NO_BASIS, Basis, Hyper
from zoo.numerics.elementary import exp_negative
from zoo.numerics.jit import Array, leaf, vectorised
from zoo.numerics.leroux import LerouxPrecision
from zoo.numerics.normal import add, dot

WIDEST = 400  # a change of basis costs the square of a component's size, and above this it does not pay


def spectrum(field: LerouxPrecision, information: Array) -> Basis:
    """The parts that follow from the graph, and from how much each area's data say about its W."""
    ends = np.cumsum([0, *field.component_size]).astype(np.uint64)
    vectors, (values, known) = np.zeros((field.n, field.component_size.max())), np.zeros((2, field.n))
    for k, members in enumerate(np.split(np.argsort(field.component, kind="stable"), ends[1:-1])):
        own, basis = slice(ends[k], ends[k + 1]), np.ones((1, 1))
        if len(members) > 1:
            values[own], basis = np.linalg.eigh(field.laplacian[members][:, members].toarray())
        vectors[members, : len(members)], values[ends[k]], known[own] = basis, 0.0, information[members] @ basis**2
    return Basis(vectors, ends[field.component], ends[field.component + 1], values, known, known, NO_BASIS.root)


def fitted(b: Basis, drawn: dict[str, Array], beta_covariance: Array) -> Basis:
    """The rest, from a few draws. They are few, so beta's conditional covariance counts as some more."""
    lam, tau2, centre = drawn.get("lam", 0 * drawn["tau2"]), drawn["tau2"], np.zeros(len(b.values) + b.vectors.shape[1])
    np.add.at(
        centre,
        b.first.astype(int)[:, None] + np.arange(b.vectors.shape[1]),
        b.vectors * drawn["W"].mean(axis=0)[:, None],
    )
    prior = (1 + np.median(lam) * (b.values - 1)) / np.median(tau2)
    rest = np.column_stack([drawn["beta_std"], np.log(drawn["sigma2"]), np.log(tau2), logit(lam) if lam.any() else lam])
    covariance, weight = np.cov(rest.T), len(rest) / (len(rest) + 4 * rest.shape[1])
    guess = block_diag(1.5 * beta_covariance, np.diag(covariance.diagonal()[-3:] + np.array([1e-6, 0.01, 0.1])))
    root = np.linalg.cholesky(weight * covariance + (1 - weight) * guess)
    root[-1] *= lam.any()  # without a graph there is no lam to move
    return b._replace(linear=centre[: len(prior)] * (prior + b.information), root=root)


@vectorised
def precisions(b: Basis, tau2: float, lam: float, prior: Array, sd: Array) -> None:
    """Fill in P and A^-1/2."""
    values, information, base, slope = b.values, b.information, (1.0 - lam) / tau2, lam / tau2
    for k in range(len(prior)):
        prior[k] = base + slope * values[k]
        sd[k] = 1.0 / math.sqrt(prior[k] + information[k])


@vectorised
def coefficients(b: Basis, position: Array, sd: Array, c: Array) -> None:
    linear = b.linear
    for k in range(len(c)):
        c[k] = sd[k] * (position[k] + sd[k] * linear[k])


@vectorised
def to_areas(b: Basis, c: Array, areas: Array, w: Array) -> None:
    vectors = b.vectors
    for j, i in enumerate(areas):
        total, first = 0.0, b.first[i]
        for k in range(b.last[i] - first):
            total += vectors[i, k] * c[first + k]
        w[j] = total


@vectorised
def from_areas(b: Basis, w: Array, areas: Array, c: Array) -> None:
    vectors = b.vectors
    for k in range(len(c)):
        c[k] = 0.0
    for j, i in enumerate(areas):
        own, first = w[j], b.first[i]
        for k in range(b.last[i] - first):
            c[first + k] += own * vectors[i, k]


@vectorised
def rough_links(w: Array, rho: Array, complement: Array, slope: Array) -> None:
    """rho, 1 - rho^2 and rho's slope in w, to 0.3% (Borjesson and Sundberg 1979, "Simple approximations of the
    error function Q(x) for communications applications")."""
    for j in range(len(w)):
        size = min(abs(w[j]), 19.0)
        slope[j] = math.sqrt(2 / math.pi) * exp_negative(-0.5 * size * size)
        tail = slope[j] / (0.661 * size + 0.339 * math.sqrt(size * size + 5.51))
        rho[j], complement[j] = math.copysign(1.0 - tail, w[j]), tail * (2.0 - tail)


@vectorised
def series_slopes(
    r: Array, gap: Array, first: np.uint64, last: np.uint64, rho: float, complement: float, weight: float, pull: Array
) -> tuple[float, float]:
    """One area's squared innovations, and its log-likelihood's slope in rho, where `weight` is 1 / sigma2. Sets
    `pull` to the slope of half those squares in each r."""
    one, before = np.uint64(1), r[first]
    carried = complement * before
    squares, cross, rest = carried * before, rho * before * before, -rho / complement
    for c in range(first + one, last):
        slope, innovation = rho, r[c] - rho * before
        if gap[c] == 1:
            squares, cross = squares + innovation * innovation, cross + innovation * before
        else:
            variance, slope_rise, variance_rise = 1.0, 1.0, 0.0
            for _ in range(gap[c] - 1):
                variance, variance_rise = variance + slope * slope, variance_rise + 2 * slope * slope_rise
                slope, slope_rise = slope * rho, slope + rho * slope_rise
            innovation = (r[c] - slope * before) / variance
            squares, rest = squares + innovation * innovation * variance, rest - 0.5 * variance_rise / variance
            cross += innovation * (before * slope_rise + 0.5 * innovation * variance_rise)
        pull[c - one], carried, before = carried - slope * innovation, innovation, r[c]
    pull[last - one] = carried
    return squares, rest + weight * cross


@vectorised
def _field_slopes(b: Basis, position: Array, work: Array, out: Array) -> tuple[float, float]:
    """Turn the likelihood's slopes in c, which `out` holds, into the posterior's in the standardised c. Returns its
    slopes in P, summed with weights P and with weights value - 1."""
    prior, sd, c, linear, values, by_prior, by_value = work[0], work[1], work[2], b.linear, b.values, 0.0, 0.0
    for k in range(len(c)):
        pull, variance = out[k] - prior[k] * c[k], sd[k] * sd[k]
        slope = 0.5 * (1.0 / prior[k] - c[k] * c[k] - variance)
        slope -= pull * variance * (linear[k] * variance + 0.5 * position[k] * sd[k])
        out[k], by_prior, by_value = pull * sd[k], by_prior + slope * prior[k], by_value + slope * (values[k] - 1.0)
    return by_prior, by_value


@leaf
def scalars(position: Array) -> tuple[float, float, float]:
    """sigma2, tau2 and lam."""
    return math.exp(position[-3]), math.exp(position[-2]), 1.0 / (1.0 + math.exp(-position[-1]))


class Workspace(NamedTuple):
    """The parts of the model's data that the gradient reads, and room for its work."""

    columns: Array
    starts: Array
    gap: Array
    seen: Array
    hyper: Hyper
    by_coefficient: Array  # (3, area): P, A^-1/2 and c
    by_area: Array  # (4, area with data)
    by_cell: Array  # (2, cell)


@leaf
def gradient(b: Basis, d: Workspace, position: Array, out: Array) -> None:
    """Of the log posterior density of a position."""
    n, hyper, (sigma2, tau2, lam) = len(b.values), d.hyper, scalars(position)
    precisions(b, tau2, lam, d.by_coefficient[0], d.by_coefficient[1])
    coefficients(b, position, d.by_coefficient[1], d.by_coefficient[2])
    w, rho, complement, slope = d.by_area[0], d.by_area[1], d.by_area[2], d.by_area[3]
    to_areas(b, d.by_coefficient[2], d.seen, w)
    rough_links(w, rho, complement, slope)

    beta, r, pull, squares, weight = position[n:-3], d.by_cell[0], d.by_cell[1], 0.0, 1.0 / sigma2
    for c in range(len(r)):
        r[c] = d.columns[len(beta), c]
    for k in range(len(beta)):
        add(-beta[k], d.columns[k], r)
    for j, i in enumerate(d.seen):
        first, last = np.uint64(d.starts[i]), np.uint64(d.starts[i + 1])
        own, rise = series_slopes(r, d.gap, first, last, rho[j], complement[j], weight, pull)
        squares, slope[j] = squares + own, slope[j] * rise
    for k in range(len(beta)):
        out[n + k] = weight * dot(d.columns[k], pull) - beta[k] / hyper.beta_variance
    out[-3] = weight * (squares / 2 + hyper.sigma2_scale) - len(r) / 2 - hyper.sigma2_shape

    from_areas(b, slope, d.seen, out[:n])
    by_prior, by_value = _field_slopes(b, position, d.by_coefficient, out)
    out[-2] = hyper.tau2_scale / tau2 - hyper.tau2_shape - by_prior
    out[-1] = by_value * lam * (1.0 - lam) / tau2 + hyper.lam_a * (1.0 - lam) - hyper.lam_b * lam
