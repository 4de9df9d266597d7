"""`covid-richards` for nutpie, on series that share their times."""

from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad
from scipy.optimize import least_squares

from scripts.benchmark.peers.base import Nutpie
from zoo.models.base import Draws
from zoo.models.richards.curve import RATE, SIZE, THETAS, TIME
from zoo.models.richards.data.series import Series
from zoo.models.richards.model import Drift, GrowthCurves, Richards, define_drift, define_independent
from zoo.models.richards.priors import CurvePriors

# The least-squares fits start from this (log g, log kappa, eta), and are pulled gently towards the centre.
FIRST_POINT = (-3.0, -3.0, -1.0)
CENTRE = (-3.0, -3.0, 0.0)


def plain(model: GrowthCurves) -> Nutpie:
    """Return the model's own density with a non-centred horseshoe. The chains start from a rough fit."""
    peer = pm.Model()
    if isinstance(model, Drift):
        baseline = model.options["baseline"]
        define_drift(peer, model.departures, model.curve_priors, model.priors, model.shares, baseline, _non_centred)
    else:
        define_independent(peer, model.series, model.curve_priors, model.shares, _non_centred)

    start = model.initvals(1, seed=0)[0] | {"tau": np.full(3, 0.1)}
    # nutpie's jitter of 1 is far larger than a growth rate, so the curves' locations and their departures get none.
    unjittered = (*THETAS, "alpha", "shock", "weekday")
    compiling = {
        "initial_points": {name: value for name, value in start.items() if name not in ("beta", "lam")},
        "jitter_rvs": {rv for rv in peer.free_RVs if rv.name not in unjittered},
        "var_names": ["beta", *(rv.name for rv in peer.free_RVs)],
    }
    return Nutpie(peer, compiling=compiling)


def _non_centred(model: pm.Model, series: Series, priors: CurvePriors) -> tuple[Any, Any]:
    shape = (3, len(series.covariates))
    alpha = pm.Normal("alpha", priors.alpha_mean, np.sqrt(priors.alpha_variance))
    sd = pt.sqrt(pm.InverseGamma("sigma2_theta", priors.variance_shape, priors.variance_scale))
    tau = pm.HalfStudentT("tau", priors.horseshoe_df, 1.0, shape=3)
    lam = pm.HalfStudentT("lam", priors.horseshoe_df, 1.0, shape=shape)
    beta = pm.Deterministic("beta", (sd * tau)[:, None] * lam * pm.Normal("raw", shape=shape))
    return alpha[:, None] + beta @ np.ascontiguousarray(series.x.T), sd


def _curve(point: Any, pivot: Any, t: np.ndarray, backend: Any) -> tuple[Any, Any, Any]:
    """theta2, theta3 and h at a point of `zoo.models.richards.gibbs.coordinates`, in NumPy or in PyTensor."""
    softplus = pt.softplus if backend is pt else partial(np.logaddexp, 0.0)
    log_g, log_kappa, eta = (point[..., k] for k in range(3))
    theta2 = backend.exp(log_kappa + softplus(eta + log_g - log_kappa))
    theta3 = pivot + (log_g - log_kappa) / theta2
    exponent = eta[..., None] - theta2[..., None] * (t - theta3[..., None])
    return theta2, theta3, backend.exp(-softplus(exponent) * backend.exp(-eta)[..., None])


def _least_squares(y: np.ndarray, pivots: np.ndarray, t: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """Each unit's least-squares point, the Cholesky factor of its covariance, and the noise variance."""

    def residuals(point: np.ndarray, values: np.ndarray, pivot: float, sd: float) -> np.ndarray:
        _, _, h = _curve(point, pivot, t, np)
        theta1 = (h @ values) / (h @ h)
        return np.concatenate([(values - theta1 * h) / sd, point - CENTRE])

    sd = 0.002 * y.max()
    for _ in range(2):
        fits = [least_squares(residuals, FIRST_POINT, args=(*unit, sd)) for unit in zip(y, pivots, strict=True)]
        sd *= np.sqrt(np.mean([fit.fun[: len(t)] ** 2 for fit in fits]))
    factors = [np.linalg.cholesky(np.linalg.inv(fit.jac.T @ fit.jac)) for fit in fits]
    return np.array([fit.x for fit in fits]), np.array(factors), sd**2


def _regression_logp(design: np.ndarray, prior: Any, noise: Any, values: Any) -> Any:
    """log N(values | 0, design diag(prior) design' + diag(noise)), with its gradient in closed form."""
    scaled = design / noise[:, None]
    lower = pt.linalg.cholesky(design.T @ scaled + pt.diag(1 / prior), check_finite=False)
    covariance = pt.linalg.cho_solve((lower, True), np.eye(design.shape[1]), check_finite=False)
    mean = disconnected_grad(covariance @ (values @ scaled))
    squares = ((values - design @ mean) ** 2 / noise).sum() + (mean**2 / prior).sum()

    # The trace has the gradient of the log determinant, without differentiating through the Cholesky factor.
    variances = disconnected_grad(pt.diag(covariance))
    leverage = disconnected_grad((design @ covariance * design).sum(1))
    trace = (variances / prior).sum() + (leverage / noise).sum()
    logdet = disconnected_grad(2 * pt.log(pt.diag(lower)).sum() - trace) + trace
    return -0.5 * (squares + logdet + pt.log(prior).sum() + pt.log(noise).sum())


def marginal(model: Richards) -> Nutpie:
    """Return the model with theta1, alpha and beta integrated out, which removes the horseshoe's funnels.

    A unit's other three parameters are in the coordinates that straighten their ridge, whitened at a least-squares fit.
    """
    series = model.series
    priors = model.curve_priors
    pivots = model.rough.pivot
    n_units, n_covariates = series.x.shape
    t, _ = series.of(0)
    y = series.y.reshape(n_units, -1)
    design = np.column_stack([np.ones(n_units), series.x])
    centre, factors, noise_variance = _least_squares(y, pivots, t)

    with pm.Model() as peer:
        point = centre + 0.5 * (factors * pm.Flat("raw", shape=(n_units, 1, 3))).sum(axis=2)
        eta = point[:, 2]
        theta2, theta3, h = _curve(point, pivots, t, pt)
        sigma2 = pm.InverseGamma("sigma2", priors.noise_shape, priors.noise_scale[0], initval=noise_variance)
        sigma2_theta = pm.InverseGamma(
            "sigma2_theta", priors.variance_shape, priors.variance_scale, initval=1e4 * priors.variance_scale
        )
        tau = pm.HalfStudentT("tau", priors.horseshoe_df, 1.0, shape=3)
        lam = pm.HalfStudentT("lam", priors.horseshoe_df, 1.0, shape=(3, n_covariates))
        beta_variance = (sigma2_theta * tau**2)[:, None] * lam**2
        prior = pt.concatenate([priors.alpha_variance[:, None], beta_variance], axis=1)

        # The least-squares estimate of theta1 stands in for theta1, with the extra variance sigma2 / h'h.
        hh = (h**2).sum(axis=1)
        size = (h * y).sum(axis=1) / hh
        logp = -0.5 * (((y**2).sum() - (size**2 * hh).sum()) / sigma2 + (y.size - n_units) * pt.log(sigma2))
        logp -= 0.5 * (pt.log(hh) + eta**2).sum()

        values = pt.stack([size, theta2, theta3]) - priors.location_mean
        for row in (SIZE, RATE, TIME):
            noise = sigma2_theta[row] + (sigma2 / hh if row == SIZE else np.zeros(n_units))
            logp += _regression_logp(design, prior[row], noise, values[row])
        pm.Potential("all", logp)

        pm.Deterministic("values", values)
        pm.Deterministic("prior", prior)
        pm.Deterministic("hh", hh)
        pm.Deterministic("xi", pt.exp(eta))
    return Nutpie(peer, partial(_draw_integrated, design, priors.location_mean), tune=300, target_accept=0.95)


def _draw_integrated(design: np.ndarray, location: np.ndarray, draws: Draws, rng: np.random.Generator) -> Draws:
    """Add draws of alpha and beta, and then of theta1."""
    values = draws["values"]
    sigma2_theta = draws["sigma2_theta"]
    size_error = draws["sigma2"][:, None] / draws["hh"]

    coefficients = np.empty(draws["prior"].shape)
    for draw, row in np.ndindex(*coefficients.shape[:2]):
        sd = np.sqrt(draws["prior"][draw, row])
        noise = sigma2_theta[draw, row] + (size_error[draw] if row == SIZE else 0.0)
        scaled = (design * sd).T / noise
        lower = np.linalg.cholesky(scaled @ (design * sd) + np.eye(len(sd)))
        linear = scaled @ values[draw, row] + lower @ rng.standard_normal(len(sd))
        coefficients[draw, row] = sd * np.linalg.solve(lower @ lower.T, linear)

    size_variance = sigma2_theta[:, SIZE, None]
    variance = 1 / (1 / size_error + 1 / size_variance)
    mean = variance * (values[:, SIZE] / size_error + coefficients[:, SIZE] @ design.T / size_variance)
    return draws | {
        "theta1": rng.normal(mean, np.sqrt(variance)),
        "theta2": values[:, RATE],
        "theta3": values[:, TIME] + location[TIME],
        "alpha": coefficients[..., 0] + location[:, 0],
        "beta": coefficients[..., 1:],
    }
