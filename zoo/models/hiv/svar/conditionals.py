"""The full conditionals of `hiv-svar`, in the notation of section 3.2 of the paper's supplement."""

from typing import NamedTuple

import numpy as np

from zoo.models.hiv.densities import Hyper, log_prior_lam, log_prior_tau2
from zoo.models.hiv.svar import kernels
from zoo.models.hiv.svar.eigenbasis import NO_BASIS, Basis
from zoo.numerics import leroux
from zoo.numerics.cholesky import Pattern
from zoo.numerics.jit import kernel


class Data(NamedTuple):
    columns: np.ndarray  # X and then Z, as rows, each divided by sqrt(q)
    starts: np.ndarray
    gap: np.ndarray
    hyper: Hyper
    limit: float  # of `kernels.link`
    graph: leroux.Graph  # of W: it has no edges unless rho is spatial, and one node if rho is common
    information: np.ndarray  # roughly what each area's data say about its W; it only shapes proposals
    seen: np.ndarray  # the areas with data
    unseen: np.ndarray
    unseen_pattern: Pattern
    basis: Basis = NO_BASIS


class State(NamedTuple):
    """The variables, and two things that every move keeps true to them."""

    beta_std: np.ndarray
    sigma2: np.ndarray
    tau2: np.ndarray
    lam: np.ndarray
    W: np.ndarray  # by area
    r: np.ndarray
    terms: np.ndarray  # `kernels.all_terms`


@kernel
def refresh(d: Data, s: State) -> None:
    """Bring `r` and `terms` up to date with beta."""
    columns, beta, r, terms = d.columns, s.beta_std, s.r, s.terms
    for c in range(len(r)):
        r[c] = columns[len(beta), c]
    for k in range(len(beta)):
        coefficient = beta[k]
        for c in range(len(r)):
            r[c] -= columns[k, c] * coefficient
    for i in d.seen:
        terms[i, 0], terms[i, 1] = kernels.area_terms(s.W[i], d.limit, r, d.gap, d.starts[i], d.starts[i + 1])


@kernel
def log_likelihood(terms: np.ndarray, sigma2: float) -> float:
    """The part of the log-likelihood that depends on W."""
    total = 0.0
    for i in range(len(terms)):
        total += terms[i, 0] - terms[i, 1] / sigma2
    return 0.5 * total


@kernel
def beta(d: Data, s: State) -> tuple[np.ndarray, np.ndarray]:
    """beta is normal, with precision X' Sigma_Z^-1 X + I / tau2_beta and linear term X' Sigma_Z^-1 Z."""
    products, p = kernels.cross_products(d.columns, s.W, d.limit, d.starts, d.gap), len(s.beta_std)
    precision, linear = np.empty((p, p)), np.empty(p)
    for j in range(p):
        linear[j] = products[p, j] / s.sigma2[0]
        for k in range(p):
            precision[j, k] = products[j, k] / s.sigma2[0] + (j == k) / d.hyper.beta_variance
    return precision, linear


@kernel
def sigma2(d: Data, s: State) -> tuple[float, float]:
    """sigma2 ~ IG(a2 + cells / 2, b2 + half the sum of squared innovations)."""
    squares = 0.0
    for i in d.seen:
        squares += s.terms[i, 1]
    return d.hyper.sigma2_shape + len(s.r) / 2, d.hyper.sigma2_scale + squares / 2


@kernel
def tau2(d: Data, w: np.ndarray, lam: float) -> tuple[float, float]:
    """tau2 ~ IG(a1 + n / 2, b1 + W' Q(lam) W / 2). The supplement prints Q's inverse here."""
    return d.hyper.tau2_shape + len(w) / 2, d.hyper.tau2_scale + leroux.quadratic(d.graph.edges, w, lam) / 2


@kernel
def w_and_tau2(d: Data, w: np.ndarray, tau2: float, lam: float) -> float:
    """log p(W, tau2 | lam), up to a term in lam alone."""
    form = leroux.quadratic(d.graph.edges, w, lam)
    return log_prior_tau2(d.hyper, tau2) - 0.5 * (len(w) * np.log(tau2) + form / tau2)


@kernel
def lam(d: Data, w: np.ndarray, tau2: float, lam: float) -> float:
    """p(lam | W, tau2) is proportional to N(W | 0, tau2 Q(lam)^-1) p(lam)."""
    return leroux.log_density(d.graph, w, tau2, lam) + log_prior_lam(d.hyper, lam)
