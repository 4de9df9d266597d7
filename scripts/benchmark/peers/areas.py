"""What the peers of the two area models share."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from zoo.distributions import CensoredPoisson
from zoo.latent.trends import PINNED, DampedTrend
from zoo.models.hiv.base import AreaModel
from zoo.numerics.leroux import LerouxPrecision
from zoo.numerics.poisson import Counts


def eigenbasis(field: LerouxPrecision) -> tuple[np.ndarray, np.ndarray]:
    """The eigenvalues and eigenvectors of the graph's Laplacian. Each vector lies within one component."""
    values = np.zeros(field.n)
    vectors = np.zeros((field.n, field.n))
    for label in range(len(field.component_size)):
        members = np.flatnonzero(field.component == label)
        values[members], vectors[np.ix_(members, members)] = np.linalg.eigh(
            field.laplacian[members][:, members].toarray()
        )
    return np.where(values > 1e-10, values, 0.0), vectors


def coefficients(model: AreaModel, sd: float) -> Any:
    """beta, in coordinates that are 0 at least squares and 1 at about `sd` from it."""
    panel = model.panel
    beta = np.linalg.lstsq(panel.x, panel.crude_log_rates)[0] + sd * pm.Flat("beta_raw", shape=panel.x.shape[1])
    pm.Potential("beta_prior", -0.5 * (beta**2).sum() / model.priors["beta_variance"])
    return pm.Deterministic("beta_std", beta)


def noise(model: AreaModel) -> Any:
    return pm.InverseGamma("sigma2", model.priors["sigma2_shape"], model.priors["sigma2_scale"])


def plain_coefficients(model: AreaModel) -> Any:
    start = np.linalg.lstsq(model.panel.x, model.panel.crude_log_rates)[0]
    return pm.Normal("beta_std", 0.0, np.sqrt(model.priors["beta_variance"]), shape=len(start), initval=start)


def autoregression(rho: Any, periods: int) -> Any:
    """Standard normals, times this matrix, are stationary AR(1) series of variance 1 along their last axis."""
    lags = np.subtract.outer(*[np.arange(periods)] * 2)
    return ((lags >= 0) * rho ** np.abs(lags) * pt.where(np.arange(periods) > 0, pt.sqrt(1 - rho**2), 1.0)).T


def trend(model: AreaModel) -> Any:
    """The common trend in each cell, non-centred. It is 0 without --trend."""
    if not model.shared_terms.terms:
        return 0.0
    [term] = model.shared_terms.terms
    assert isinstance(term, DampedTrend), "The peers have no other shared term than the common trend."
    raw = pm.Normal("trend_raw", shape=term.periods)
    slopes = pt.sqrt(term.scale.define()) * raw[1:] @ autoregression(term.rho.define(), term.periods - 1)
    return pm.Deterministic("trend", pt.concatenate([PINNED * raw[:1], slopes]).cumsum())[model.panel.time]


def observe(counts: Counts, log_rate: Any) -> None:
    log_mean = log_rate + counts.offset
    hides = counts.hides(counts.value)
    seen = np.flatnonzero(~hides)
    hidden = np.flatnonzero(hides)
    pm.Poisson("seen", pt.exp(log_mean[seen]), observed=counts.value[seen].astype(np.int64))
    CensoredPoisson("hidden", log_mean[hidden], counts.low[hidden], counts.high[hidden], observed=counts.value[hidden])
