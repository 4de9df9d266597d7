"""The Bayesian hierarchical Richards model, with independent errors.

From Lee, Lei and Mallick (2020), "Estimation of COVID-19 spread curves integrating global data and borrowing
information". For unit i at time t, covariate j, and l = 1, 2, 3:

    y_it      ~ N(f(t; theta1_i, theta2_i, theta3_i, xi_i), sigma2)
    f(t; ...) = theta1 [1 + xi exp(-theta2 (t - theta3))]^(-1 / xi)
    theta_li  ~ N(alpha_l + x_i' beta_l, sigma2_theta_l)
    log xi_i  ~ N(0, 1)
    beta_lj   ~ N(0, sigma2_theta_l tau_l^2 lam_lj^2)
    tau_l, lam_lj ~ half-Cauchy(0, 1)

alpha has a wide normal prior, and the variances have weak inverse-gamma priors (see `zoo.models.richards.priors`).

Under --pooling none, each theta has that wide normal prior and each unit has its own sigma2. --baseline adds a level
theta0_i to the curve, whose prior is normal about the unit's lowest value, with the unit's range as its SD.
"""

from collections.abc import Callable

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from zoo.models.richards.curve import RATE, SIZE, THETAS, TIME
from zoo.models.richards.data.series import Series
from zoo.models.richards.priors import CurvePriors

# A flat time that never comes is held this many time spans from the data, so that its diagnostics are finite.
FARTHEST_FLAT_TIME = 100

type ThetaPrior = Callable[[pm.Model, Series, CurvePriors], tuple[TensorVariable, TensorVariable]]


def regression(model: pm.Model, series: Series, priors: CurvePriors) -> tuple[TensorVariable, TensorVariable]:
    """Declare the regression of each theta on the covariates, and return the thetas' means and SDs, by row."""
    if not priors.pooled:
        return priors.location_mean, np.sqrt(priors.location_variance)

    model.add_coords({"parameter": THETAS})
    alpha = pm.Normal("alpha", priors.alpha_mean, np.sqrt(priors.alpha_variance), dims="parameter")
    sigma2_theta = pm.InverseGamma("sigma2_theta", priors.variance_shape, priors.variance_scale, dims="parameter")
    sd = pt.sqrt(sigma2_theta)
    if not series.covariates:
        return alpha, sd

    # The horseshoe prior. With its default of one degree of freedom, a half-Student-t is the paper's half-Cauchy.
    model.add_coords({"covariate": series.covariates})
    df = np.float64(priors.horseshoe_df)
    tau = pm.HalfStudentT("tau", df, 1.0, dims="parameter")
    lam = pm.HalfStudentT("lam", df, 1.0, dims=("parameter", "covariate"))
    beta = pm.Normal("beta", 0.0, (sd * tau)[:, None] * lam, dims=("parameter", "covariate"))
    return alpha[:, None] + beta @ np.ascontiguousarray(series.x.T), sd


def define_independent(
    model: pm.Model, series: Series, priors: CurvePriors, shares: list[str], theta_prior: ThetaPrior = regression
) -> None:
    """Declare the paper's model.

    Parameters
    ----------
    model : pm.Model
        An empty model, to which the variables are added.
    series : Series
    priors : CurvePriors
    shares : list of str
        The shares of the final size at which flat times are reported.
    theta_prior : callable
        `regression`, or another parameterisation of it.
    """
    unit = series.unit
    with model:
        model.add_coords({"observation": series.labels(unit, series.t), "unit": series.units})

        # Each unit's curve
        mean, sd = theta_prior(model, series, priors)
        theta1 = pm.Normal("theta1", mean[SIZE], sd[SIZE], dims="unit")
        if priors.positive_rate:
            theta2 = pm.HalfNormal("theta2", sd[RATE], dims="unit")
        else:
            theta2 = pm.Normal("theta2", mean[RATE], sd[RATE], dims="unit")
        theta3 = pm.Normal("theta3", mean[TIME], sd[TIME], dims="unit")
        xi = pm.LogNormal("xi", 0.0, 1.0, dims="unit")
        f = richards_curve(series.t, theta1[unit], theta2[unit], theta3[unit], xi[unit])

        # The observations
        noise_shape = np.float64(priors.noise_shape)
        if priors.pooled:
            sigma2 = pm.InverseGamma("sigma2", noise_shape, priors.noise_scale[0])
        else:
            sigma2 = pm.InverseGamma("sigma2", noise_shape, priors.noise_scale, dims="unit")[unit]
        if priors.has_theta0:
            theta0 = pm.Normal("theta0", priors.baseline_mean, np.sqrt(priors.baseline_variance), dims="unit")
            f = f + theta0[unit]
        pm.Normal("y", f, pt.sqrt(sigma2), observed=series.y.copy(), dims="observation")

        # What users quote is a variable too, so that it must converge.
        flat_time(model, series, shares, theta2, theta3, xi)
        if priors.has_theta0:
            pm.Deterministic("final_size", theta0 + theta1, dims="unit")


def richards_curve(
    t: np.ndarray, theta1: TensorVariable, theta2: TensorVariable, theta3: TensorVariable, xi: TensorVariable
) -> TensorVariable:
    """Return the curve f at the times t, through a softplus that stays accurate as xi nears 0."""
    return theta1 * pt.exp(-pt.softplus(pt.log(xi) - theta2 * (t - theta3)) / xi)


def flat_time(
    model: pm.Model,
    series: Series,
    shares: list[str],
    theta2: TensorVariable,
    theta3: TensorVariable,
    xi: TensorVariable,
) -> None:
    """Declare the time at which each curve reaches each share g of theta1: theta3 - log[(g^-xi - 1) / xi] / theta2."""
    model.add_coords({"share": shares})
    power = -xi[:, None] * np.log(np.array(shares, dtype=float))
    log_odds = power + pt.log1mexp(-power) - pt.log(xi[:, None])
    time = pt.switch(theta2[:, None] > 0, theta3[:, None] - log_odds / theta2[:, None], np.inf)

    margin = FARTHEST_FLAT_TIME * np.ptp(series.t)
    bounded = pt.clip(time, series.t.min() - margin, series.t.max() + margin)
    pm.Deterministic("flat_time", bounded, dims=("unit", "share"))
