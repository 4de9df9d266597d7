"""The paper's Gibbs sampler: steps 1 to 9 of appendix S3 of Lee, Lei and Mallick (2020).

Each function gives one full conditional, in the paper's symbols. h_i is the curve of unit i with theta1 = 1, f_i is
theta1_i h_i, and sigma2_l is `sigma2_theta[l]`. The paper's priors on alpha and the variances are improper. The proper
priors N(m_l, v_l) and IG(a, b) that replace them add the terms in m, v, a and b.

The parameters of a curve lie on a thin ridge, so this scheme mixes very slowly on real data.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.linalg import block_diag

from zoo.models.richards.curve import RATE, SIZE, THETAS, TIME, richards_curve
from zoo.models.richards.data.series import Series
from zoo.models.richards.priors import CurvePriors
from zoo.numerics.metropolis import accept_each
from zoo.steps import EllipticalSliceStep, GibbsStep, InverseGammaStep, KernelStep, NormalStep, SliceStep, Step
from zoo.steps.base import Values
from zoo.steps.slices import ElementFunction, Index

# Before tuning, a random walk's steps are this share of the scale of its theta.
FIRST_STEP_SHARE = 0.02

type Moments = Callable[[Values], tuple[np.ndarray, np.ndarray]]


def scheme(series: Series, priors: CurvePriors) -> list[Step]:
    """Return the paper's steps in the paper's order, for the PyMC model whose context is open."""
    first_scales = FIRST_STEP_SHARE * priors.scale[[RATE, TIME]].ravel()
    random_walks = partial(update_theta2_and_theta3, series, priors)
    steps: list[Step] = [
        _independent_normals_step("theta1", partial(theta1_conditional, series, priors)),
        KernelStep(["theta2", "theta3"], random_walks, first_scales, name="theta2_and_theta3"),
        EllipticalSliceStep("xi", partial(xi_log_likelihood, series), elementwise=True),
        InverseGammaStep("sigma2", partial(sigma2_conditional, series, priors)),
    ]
    if not priors.pooled:
        return steps

    steps.append(_independent_normals_step("alpha", partial(alpha_conditional, priors)))
    if series.covariates:
        steps.append(NormalStep("beta", partial(beta_conditional, series)))
        steps.append(SliceStep("lam", partial(lam_log_density, priors), elementwise=True))
        steps.append(SliceStep("tau", partial(tau_log_density, priors), elementwise=True))
    steps.append(InverseGammaStep("sigma2_theta", partial(sigma2_theta_conditional, series, priors)))
    return steps


def theta1_conditional(series: Series, priors: CurvePriors, values: Values) -> tuple[np.ndarray, np.ndarray]:
    """Step 1. Return the means and variances of

    theta1_i ~ N(S_i (y_i'h_i / sigma2 + (alpha_1 + x_i'beta_1) / sigma2_1), S_i),
    S_i = 1 / (|h_i|^2 / sigma2 + 1 / sigma2_1).
    """
    h = _h(series, values)
    sigma2 = values["sigma2"]
    prior_mean, prior_variance = _theta_prior(series, priors, values, SIZE)

    variance = 1 / (np.bincount(series.unit, h**2) / sigma2 + 1 / prior_variance)
    mean = variance * (np.bincount(series.unit, series.y * h) / sigma2 + prior_mean / prior_variance)
    return mean, variance


def update_theta2_and_theta3(
    series: Series, priors: CurvePriors, values: Values, scales: np.ndarray, rng: np.random.Generator
) -> tuple[Values, np.ndarray, float]:
    """Step 2. Update every theta2_i and then every theta3_i by Metropolis, with normal proposals. For l = 2, 3,

    log p(theta_li) = -|y_i - f_i|^2 / (2 sigma2) - (theta_li - alpha_l - x_i'beta_l)^2 / (2 sigma2_l) + constant.

    The units are conditionally independent, so they are all updated at once. As `KernelStep` requires, the result is
    the new values, whether each proposal was accepted, and the change in the log density.
    """
    values = dict(values)
    decisions = []
    change = 0.0
    for row, scale in zip((RATE, TIME), np.split(scales, 2), strict=True):
        name = THETAS[row]
        proposal = values[name] + scale * rng.standard_normal(len(scale))
        log_ratio = _theta_log_density(series, priors, values | {name: proposal}, row)
        log_ratio -= _theta_log_density(series, priors, values, row)

        is_accepted = accept_each(log_ratio, rng)
        values[name] = np.where(is_accepted, proposal, values[name])
        decisions.append(is_accepted)
        change += log_ratio[is_accepted].sum()
    return {"theta2": values["theta2"], "theta3": values["theta3"]}, np.concatenate(decisions), change


def xi_log_likelihood(series: Series, values: Values) -> ElementFunction:
    """Step 3. Return log L(eta_i) = -|y_i - f_i|^2 / (2 sigma2) as a function of xi_i.

    The prior of eta_i = log xi_i is N(0, 1), which the elliptical slice sampler supplies. That sampler has the bracket
    of Murray, Adams and MacKay (2010), since the paper's fixed bracket (-pi, pi] does not leave the target invariant.
    """
    sigma2 = np.broadcast_to(values["sigma2"], len(series.units))

    def log_likelihood(xi: float, index: Index) -> float:
        (i,) = index
        t, y = series.of(i)
        errors = y - richards_curve(t, values["theta1"][i], values["theta2"][i], values["theta3"][i], xi)
        return -(errors @ errors) / (2 * sigma2[i])

    return log_likelihood


def sigma2_conditional(series: Series, priors: CurvePriors, values: Values) -> tuple[np.ndarray, np.ndarray]:
    """Step 4. Return the shape and scale of sigma2 ~ IG(a + NT / 2, b + sum_i |y_i - f_i|^2 / 2).

    NT is the number of observations. Without pooling, each unit has its own sigma2 and its own sums.
    """
    n_observations = np.diff(series.starts)
    squared_errors = _squared_errors(series, values)
    if priors.pooled:
        return priors.noise_shape + n_observations.sum() / 2, priors.noise_scale[0] + squared_errors.sum() / 2
    return priors.noise_shape + n_observations / 2, priors.noise_scale + squared_errors / 2


def alpha_conditional(priors: CurvePriors, values: Values) -> tuple[np.ndarray, np.ndarray]:
    """Step 5. Return the means and variances of

    alpha_l ~ N(S_l (1'(theta_l - X beta_l) / sigma2_l + m_l / v_l), S_l),    S_l = 1 / (N / sigma2_l + 1 / v_l).

    The columns of X are centred, so 1'X beta_l is zero.
    """
    theta = _theta(values)
    n_units = theta.shape[1]
    variance = 1 / (n_units / values["sigma2_theta"] + 1 / priors.alpha_variance)
    mean = variance * (theta.sum(axis=1) / values["sigma2_theta"] + priors.alpha_mean / priors.alpha_variance)
    return mean, variance


def beta_conditional(series: Series, values: Values) -> tuple[np.ndarray, np.ndarray]:
    """Step 6. Return the precision and the linear term of the three independent vectors

    beta_l ~ N(S_l X'(theta_l - alpha_l), sigma2_l S_l),    S_l = (X'X + (tau_l^2 Lambda_l)^-1)^-1.
    """
    X = series.x
    sigma2_theta = values["sigma2_theta"]
    prior_precision = (values["tau"][:, None] * values["lam"]) ** -2

    precisions = [(X.T @ X + np.diag(prior_precision[row])) / sigma2_theta[row] for row in range(3)]
    linear = (_theta(values) - values["alpha"][:, None]) @ X / sigma2_theta[:, None]
    return block_diag(*precisions), linear.ravel()


def lam_log_density(priors: CurvePriors, values: Values) -> ElementFunction:
    """Step 7. Return the log of N(beta_lj | 0, sigma2_l tau_l^2 lam_lj^2) p(lam_lj), as a function of lam_lj."""
    squares = values["beta"] ** 2 / (values["sigma2_theta"] * values["tau"] ** 2)[:, None]

    def log_density(lam: float, index: Index) -> float:
        return -math.log(lam) - squares[index] / (2 * lam**2) + _log_half_student_t(lam, priors.horseshoe_df)

    return log_density


def tau_log_density(priors: CurvePriors, values: Values) -> ElementFunction:
    """Step 8. Return the log of N_p(beta_l | 0, sigma2_l tau_l^2 Lambda_l) p(tau_l), as a function of tau_l."""
    p = values["beta"].shape[1]
    squares = ((values["beta"] / values["lam"]) ** 2).sum(axis=1) / values["sigma2_theta"]

    def log_density(tau: float, index: Index) -> float:
        return -p * math.log(tau) - squares[index] / (2 * tau**2) + _log_half_student_t(tau, priors.horseshoe_df)

    return log_density


def sigma2_theta_conditional(series: Series, priors: CurvePriors, values: Values) -> tuple[np.ndarray, np.ndarray]:
    """Step 9. Return the shapes and scales of

    sigma2_l ~ IG(a + (N + p) / 2, b + (|theta_l - alpha_l - X beta_l|^2 + beta_l' (tau_l^2 Lambda_l)^-1 beta_l) / 2).
    """
    n_units, n_covariates = series.x.shape
    squares = ((_theta(values) - _regression_mean(series, values)) ** 2).sum(axis=1)
    if n_covariates:
        squares += ((values["beta"] / (values["tau"][:, None] * values["lam"])) ** 2).sum(axis=1)
    return priors.variance_shape + (n_units + n_covariates) / 2, priors.variance_scale + squares / 2


def _theta(values: Values) -> np.ndarray:
    return np.array([values[name] for name in THETAS])


def _h(series: Series, values: Values) -> np.ndarray:
    unit = series.unit
    return richards_curve(series.t, 1.0, values["theta2"][unit], values["theta3"][unit], values["xi"][unit])


def _squared_errors(series: Series, values: Values) -> np.ndarray:
    """|y_i - f_i|^2 for each unit."""
    f = values["theta1"][series.unit] * _h(series, values)
    return np.bincount(series.unit, (series.y - f) ** 2)


def _regression_mean(series: Series, values: Values) -> np.ndarray:
    """alpha_l + X beta_l, with a row for each theta."""
    mean = values["alpha"][:, None]
    if series.covariates:
        return mean + values["beta"] @ series.x.T
    return mean


def _theta_prior(series: Series, priors: CurvePriors, values: Values, row: int) -> tuple[np.ndarray, np.ndarray]:
    """The means and variances of one theta's normal prior, which are fixed if the units are not pooled."""
    if priors.pooled:
        return _regression_mean(series, values)[row], values["sigma2_theta"][row]
    return priors.location_mean[row], priors.location_variance[row]


def _theta_log_density(series: Series, priors: CurvePriors, values: Values, row: int) -> np.ndarray:
    mean, variance = _theta_prior(series, priors, values, row)
    log_likelihood = -_squared_errors(series, values) / (2 * values["sigma2"])
    return log_likelihood - (values[THETAS[row]] - mean) ** 2 / (2 * variance)


def _log_half_student_t(scale: float, df: float) -> float:
    """With one degree of freedom, this is the paper's log[1 / (1 + scale^2)]."""
    return -0.5 * (df + 1) * math.log1p(scale**2 / df)


def _independent_normals_step(name: str, conditional: Moments) -> GibbsStep:
    """The step that draws a vector of independent normals, for which `NormalStep` would factorise a dense matrix."""
    return GibbsStep(name, partial(_draw_normals, name, conditional), partial(_normals_log_density, name, conditional))


def _draw_normals(name: str, conditional: Moments, values: Values, rng: np.random.Generator) -> Values:
    mean, variance = conditional(values)
    return {name: mean + np.sqrt(variance) * rng.standard_normal(len(mean))}


def _normals_log_density(name: str, conditional: Moments, values: Values) -> float:
    mean, variance = conditional(values)
    return float(-0.5 * np.sum(np.log(2 * np.pi * variance) + (values[name] - mean) ** 2 / variance))
