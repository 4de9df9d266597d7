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
    """Return the eigenvalues and eigenvectors of the graph's Laplacian. Each vector lies within one component."""
    values = np.zeros(field.n)
    vectors = np.zeros((field.n, field.n))
    for label in range(len(field.component_size)):
        members = np.flatnonzero(field.component == label)
        laplacian = field.laplacian[members][:, members].toarray()
        values[members], vectors[np.ix_(members, members)] = np.linalg.eigh(laplacian)
    return np.where(values > 1e-10, values, 0.0), vectors


def rescaled_coefficients(model: AreaModel, sd: float) -> Any:
    """Declare beta as its least-squares estimate plus `sd` times the sampled variable."""
    panel = model.panel
    beta = np.linalg.lstsq(panel.x, panel.crude_log_rates)[0] + sd * pm.Flat("beta_raw", shape=panel.x.shape[1])
    pm.Potential("beta_prior", -0.5 * (beta**2).sum() / model.priors["beta_variance"])
    return pm.Deterministic("beta_std", beta)


def noise_variance(model: AreaModel) -> Any:
    return pm.InverseGamma("sigma2", model.priors["sigma2_shape"], model.priors["sigma2_scale"])


def plain_coefficients(model: AreaModel) -> Any:
    start = np.linalg.lstsq(model.panel.x, model.panel.crude_log_rates)[0]
    return pm.Normal("beta_std", 0.0, np.sqrt(model.priors["beta_variance"]), shape=len(start), initval=start)


def autoregression(rho: Any, periods: int) -> Any:
    """Return the matrix that turns rows of standard normals into stationary AR(1) series of variance 1."""
    time = np.arange(periods)
    lags = np.subtract.outer(time, time)
    innovation_sd = pt.where(time > 0, pt.sqrt(1 - rho**2), 1.0)
    return ((lags >= 0) * rho ** np.abs(lags) * innovation_sd).T


def trend(model: AreaModel) -> Any:
    """Declare the common trend, non-centred, and return its value in each cell. It is 0 without --trend."""
    if not model.shared_terms.terms:
        return 0.0
    [term] = model.shared_terms.terms
    assert isinstance(term, DampedTrend), "The peers have no other shared term than the common trend."
    raw = pm.Normal("trend_raw", shape=term.periods)
    slopes = pt.sqrt(term.scale.define()) * raw[1:] @ autoregression(term.rho.define(), term.periods - 1)
    return pm.Deterministic("trend", pt.concatenate([PINNED * raw[:1], slopes]).cumsum())[model.panel.time]


def observe(counts: Counts, log_rate: Any) -> None:
    """Declare the Poisson likelihood, in which a suppressed count is censored."""
    log_mean = log_rate + counts.offset
    is_hidden = counts.hides(counts.value)
    seen = np.flatnonzero(~is_hidden)
    hidden = np.flatnonzero(is_hidden)
    pm.Poisson("seen", pt.exp(log_mean[seen]), observed=counts.value[seen].astype(np.int64))
    CensoredPoisson("hidden", log_mean[hidden], counts.low[hidden], counts.high[hidden], observed=counts.value[hidden])
