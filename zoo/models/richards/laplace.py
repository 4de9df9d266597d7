"""A Gauss-Newton approximation of each unit's likelihood, in the pooled model with independent errors.

A unit's parameters are theta1, theta2, theta3, eta = log xi and, under --baseline, theta0. Each curve is
linearised in them at a rough posterior mode.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from zoo.models.richards.curve import CURVE_PARAMETERS, THETAS, richards_curve
from zoo.models.richards.data.series import Series
from zoo.models.richards.priors import CurvePriors
from zoo.models.richards.rough import RoughFit

# The rows of the thetas in an array of (parameter, unit). The rows of eta and any theta0 follow.
THETA_ROWS = slice(len(THETAS))

# The curves and the population from which they come are estimated in turn this many times.
ROUNDS = 8

# With more covariates than this for each unit, least squares would overfit, so the rough mode ignores the covariates.
MOST_COVARIATES_PER_UNIT = 0.25

# The SD of a theta between units is taken as at least this share of the scale of that theta.
SMALLEST_SPREAD = 0.01

# The data are taken to add at least this share to the prior precision of a theta, which keeps its variance finite.
LEAST_INFORMATION = 1e-6


class LinearisedCurves(NamedTuple):
    """The curves' linear approximations. J is a unit's Jacobian at `point`, and r its residuals there.

    Attributes
    ----------
    point : (parameter, unit) array
    gram : (parameter, parameter, unit) array
        J'J.
    score : (parameter, unit) array
        J'r.
    estimate, variance : (3, unit) arrays
        The Gaussian likelihood of each theta, with the unit's other parameters integrated out.
    """

    point: np.ndarray
    gram: np.ndarray
    score: np.ndarray
    estimate: np.ndarray
    variance: np.ndarray


class _Prior(NamedTuple):
    """Independent normal priors, each as (parameter, unit), and the variance of the noise."""

    mean: np.ndarray
    sd: np.ndarray
    sigma2: float


class _UnitFit(NamedTuple):
    """The mode and the variance of each parameter's posterior, and J'J and J'r at that mode."""

    mode: np.ndarray
    variance: np.ndarray
    gram: np.ndarray
    score: np.ndarray


def linearise(series: Series, rough: RoughFit, priors: CurvePriors) -> LinearisedCurves:
    """Fit the pooled curves by penalised least squares, and linearise them there.

    Each round estimates the population from the units' fits, and then fits every unit under that population's prior.
    """
    n_units = len(series.units)
    n_parameters = len(CURVE_PARAMETERS) + 1 if priors.has_theta0 else len(CURVE_PARAMETERS)
    mode = np.vstack([rough.theta, np.zeros(n_units), priors.baseline_mean])[:n_parameters]
    variance = np.zeros_like(mode)

    for _ in range(ROUNDS):
        prior = _empirical_prior(series, priors, mode, variance)
        by_unit = [_fit_unit(series, i, prior, mode[:, i]) for i in range(n_units)]
        mode, variance, gram, score = (np.stack(arrays, axis=-1) for arrays in zip(*by_unit, strict=True))

    # A theta's likelihood is its marginal posterior divided by its prior.
    relative_information = np.maximum(prior.sd**2 / variance - 1, LEAST_INFORMATION)  # over the prior's precision
    return LinearisedCurves(
        point=mode,
        gram=gram,
        score=score,
        estimate=(mode + (mode - prior.mean) / relative_information)[THETA_ROWS],
        variance=(prior.sd**2 / relative_information)[THETA_ROWS],
    )


def _empirical_prior(series: Series, priors: CurvePriors, mode: np.ndarray, variance: np.ndarray) -> _Prior:
    """The model's priors, with the regressions and the noise estimated from the units' posteriors, as in EM."""
    ones = np.ones(len(series.units))
    uses_covariates = len(series.covariates) <= MOST_COVARIATES_PER_UNIT * len(ones)
    design = np.column_stack([ones, series.x]) if uses_covariates else ones[:, None]
    theta = mode[THETA_ROWS]
    theta_mean = theta @ design @ np.linalg.pinv(design)
    theta_variance = ((theta - theta_mean) ** 2 + variance[THETA_ROWS]).mean(axis=1, keepdims=True)
    theta_sd = np.maximum(np.sqrt(theta_variance), SMALLEST_SPREAD * priors.scale)

    errors = _errors(mode[:, series.unit], series.t, series.y)
    return _Prior(
        mean=np.vstack([theta_mean, np.zeros_like(ones), priors.baseline_mean])[: len(mode)],
        sd=np.vstack([theta_sd, ones, np.sqrt(priors.baseline_variance)])[: len(mode)],
        sigma2=(priors.noise_scale[0] + errors @ errors / 2) / (priors.noise_shape + len(errors) / 2),
    )


def _errors(parameters: np.ndarray, t: np.ndarray, y: np.ndarray) -> np.ndarray:
    theta1, theta2, theta3, eta, *theta0 = parameters
    baseline = theta0[0] if theta0 else 0.0
    return y - baseline - richards_curve(t, theta1, theta2, theta3, np.exp(eta))


def _fit_unit(series: Series, i: int, prior: _Prior, start: np.ndarray) -> _UnitFit:
    """Fit unit i. The prior enters the least squares as one more residual for each parameter."""
    t, y = series.of(i)
    mean = prior.mean[:, i]
    sd = prior.sd[:, i]
    noise_sd = np.sqrt(prior.sigma2)

    def residuals(standardised: np.ndarray) -> np.ndarray:
        return np.concatenate([_errors(mean + sd * standardised, t, y) / noise_sd, standardised])

    solution = least_squares(residuals, (start - mean) / sd)
    mode = mean + sd * solution.x
    jacobian = -solution.jac[: len(t)] * noise_sd / sd
    variance = sd**2 * np.diagonal(np.linalg.inv(solution.jac.T @ solution.jac))
    return _UnitFit(mode, variance, gram=jacobian.T @ jacobian, score=_errors(mode, t, y) @ jacobian)
