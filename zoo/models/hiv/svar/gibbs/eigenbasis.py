"""Coordinates in which the posterior of `hiv-svar` is nearly a standard normal.

Write W = V c, where the columns of V are the eigenvectors of the graph's Laplacian. Here "coefficient" means an element
of c, and never of beta. In the prior the coefficients are independent, with precisions::

    P = (1 - lam + lam * eigenvalue) / tau2

If the likelihood of each c were normal, with precision `information` and a `linear` term, then c would have posterior
precision A = P + information and mean linear / A. Each c is standardised by that mean and precision. This is a partial
non-centring (Papaspiliopoulos, Roberts and Sköld 2007, "A general framework for the parametrization of hierarchical
models"): it is non-centred where the data say little, and centred where they say much.

A position holds the standardised c, followed by the whitened parameters. Multiplying the latter by `Basis.root` gives
beta, log sigma2, log tau2 and, if rho is spatial, logit lam.
"""

import math

import numpy as np
from scipy.linalg import block_diag
from scipy.special import logit

from zoo.models.hiv import laplacian
from zoo.models.hiv.svar.gibbs.state import NO_BASIS, Basis
from zoo.numerics.jit import Array, vectorised
from zoo.numerics.leroux import LerouxPrecision

# The pilot draws are few, so a guess at the parameters' covariance counts as this many draws for each parameter.
GUESS_DRAWS = 4

# The guess takes beta's marginal covariance to be this multiple of its conditional one.
BETA_INFLATION = 1.5

# The guess adds these to the pilot variances of log sigma2, log tau2 and logit lam, which may have moved little.
EXTRA_VARIANCES = (1e-6, 0.01, 0.1)


def spectrum(graph: LerouxPrecision, area_information: Array) -> Basis:
    """Return the parts of a basis that follow from the graph and from each area's information about its W."""
    bounds = np.cumsum([0, *graph.component_size]).astype(np.uint64)
    eigenvectors = np.zeros((graph.n, graph.component_size.max()))
    eigenvalues = np.zeros(graph.n)
    information = np.zeros(graph.n)

    for areas, coefficients, values, vectors in laplacian.components(graph):
        eigenvalues[coefficients] = values
        eigenvectors[areas, : len(areas)] = vectors
        information[coefficients] = area_information[areas] @ vectors**2

    return NO_BASIS._replace(
        eigenvectors=eigenvectors,
        first=bounds[graph.component],
        end=bounds[graph.component + 1],
        eigenvalues=eigenvalues,
        information=information,
    )


def fit_to_draws(basis: Basis, draws: dict[str, Array], beta_covariance: Array) -> Basis:
    """Complete a basis from pilot draws and from beta's conditional covariance."""
    # Compute V' W at the mean of the draws. Entry (i, k) of `eigenvectors` belongs to the coefficient first[i] + k.
    n_areas, widest = basis.eigenvectors.shape
    coefficient_of_entry = basis.first.astype(int)[:, None] + np.arange(widest)
    contributions = basis.eigenvectors * draws["W"].mean(axis=0)[:, None]
    mean_coefficients = np.bincount(coefficient_of_entry.ravel(), contributions.ravel())[:n_areas]

    # The linear term is the one that puts the approximate posterior mean where the draws have it.
    lam = np.median(draws.get("lam", 0.0))
    prior_precision = (1 - lam + lam * basis.eigenvalues) / np.median(draws["tau2"])
    linear = mean_coefficients * (prior_precision + basis.information)

    scalars = [np.log(draws["sigma2"]), np.log(draws["tau2"])]
    if "lam" in draws:
        scalars.append(logit(draws["lam"]))
    parameters = np.column_stack([draws["beta_std"], *scalars])
    n_draws, n_parameters = parameters.shape

    scalar_variances = np.var(scalars, axis=1, ddof=1) + EXTRA_VARIANCES[: len(scalars)]
    guess = block_diag(BETA_INFLATION * beta_covariance, np.diag(scalar_variances))
    weight = n_draws / (n_draws + GUESS_DRAWS * n_parameters)
    covariance = weight * np.cov(parameters.T) + (1 - weight) * guess
    return basis._replace(linear=linear, root=np.ascontiguousarray(np.linalg.cholesky(covariance)))


@vectorised
def fill_scales(prior_precision: Array, sd: Array, basis: Basis, tau2: float, lam: float) -> None:
    """Write P and A^(-1/2) into the first two arrays."""
    eigenvalues = basis.eigenvalues
    information = basis.information
    constant = (1.0 - lam) / tau2
    multiple = lam / tau2
    for k in range(len(sd)):
        prior_precision[k] = constant + multiple * eigenvalues[k]
        sd[k] = 1.0 / math.sqrt(prior_precision[k] + information[k])


@vectorised
def fill_coefficients(coefficients: Array, basis: Basis, position: Array, sd: Array) -> None:
    """Write the coefficients c of a position into the first array."""
    linear = basis.linear
    for k in range(len(coefficients)):
        coefficients[k] = sd[k] * (position[k] + sd[k] * linear[k])


@vectorised
def to_areas(values: Array, basis: Basis, coefficients: Array, areas: Array) -> None:
    """Write the listed areas' elements of V c into `values`."""
    eigenvectors = basis.eigenvectors
    first = basis.first
    end = basis.end
    for j, i in enumerate(areas):
        offset = first[i]
        total = 0.0
        for k in range(end[i] - offset):
            total += eigenvectors[i, k] * coefficients[offset + k]
        values[j] = total


@vectorised
def from_areas(coefficients: Array, basis: Basis, values: Array, areas: Array) -> None:
    """Write V' v into `coefficients`, where v has these values in the listed areas and is zero in the others."""
    eigenvectors = basis.eigenvectors
    first = basis.first
    end = basis.end
    for k in range(len(coefficients)):
        coefficients[k] = 0.0
    for j, i in enumerate(areas):
        offset = first[i]
        value = values[j]
        for k in range(end[i] - offset):
            coefficients[offset + k] += value * eigenvectors[i, k]
