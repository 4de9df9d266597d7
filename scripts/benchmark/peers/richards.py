"""`covid-richards` for nutpie, on series that share their times."""

from copy import copy
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad
from scipy.optimize import least_squares

from scripts.benchmark.peers.base import Nutpie
from zoo.models.base import Draws
from zoo.models.richards.model import Richards
from zoo.models.richards.numerics.state import THETAS


def plain(model: Richards) -> Nutpie:
    """`model.pymc`, with a non-centred horseshoe. The chains start from a rough fit. nutpie's jitter of 1 is far
    larger than a growth rate, so the curves' locations and their departures get none."""
    d, plainer = model.arrays.data, copy(model)

    def population(own: pm.Model) -> tuple[Any, Any]:
        own.add_coords({"unit": model.series.units})
        alpha = pm.Normal("alpha", d.location_mean[:, 0], np.sqrt(d.location_variance[:, 0]))
        sd = pt.sqrt(pm.InverseGamma("sigma2_theta", d.variance_shape, d.variance_scale))
        tau = pm.HalfStudentT("tau", d.horseshoe_df, 1.0, shape=3)
        lam = pm.HalfStudentT("lam", d.horseshoe_df, 1.0, shape=(3, len(d.x)))
        beta = pm.Deterministic("beta", (sd * tau)[:, None] * lam * pm.Normal("raw", shape=(3, len(d.x))))
        return alpha[:, None] + beta @ d.x, sd

    plainer.define_population = population  # type: ignore[assignment]
    free, start = plainer.pymc.free_RVs, model.initvals(1, seed=0)[0] | {"tau": np.full(3, 0.1)}
    compiling = {
        "initial_points": {name: value for name, value in start.items() if name not in ("beta", "lam")},
        "jitter_rvs": {rv for rv in free if rv.name not in (*THETAS, "alpha", "shock", "weekday")},
        "var_names": ["beta", *(rv.name for rv in free)],
    }
    return Nutpie(plainer.pymc, compiling=compiling)


def _curve(place: Any, pivot: Any, t: np.ndarray, xp: Any) -> tuple[Any, Any, Any]:
    """theta2, theta3 and the curve of height 1, from the straight chart of `zoo.models.richards.gibbs.ridge`."""
    softplus = pt.softplus if xp is pt else partial(np.logaddexp, 0.0)
    log_g, log_kappa, eta = place[..., 0], place[..., 1], place[..., 2]
    rate = xp.exp(log_kappa + softplus(eta + log_g - log_kappa))
    time = pivot + (log_g - log_kappa) / rate
    exponent = eta[..., None] - rate[..., None] * (t - time[..., None])
    return rate, time, xp.exp(-softplus(exponent) * xp.exp(-eta)[..., None])


def _rough(y: np.ndarray, pivots: np.ndarray, t: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """Each unit's least-squares place, a root of its covariance, and the noise variance."""

    def errors(place: np.ndarray, own: np.ndarray, pivot: float, sd: float) -> np.ndarray:
        h = _curve(place, pivot, t, np)[2]
        return np.r_[(own - h * (h @ own) / (h @ h)) / sd, place - [-3, -3, 0]]

    sd = 0.002 * y.max()
    for _ in range(2):
        fits = [least_squares(errors, [-3.0, -3.0, -1.0], args=(*unit, sd)) for unit in zip(y, pivots, strict=True)]
        sd *= np.sqrt(np.mean([fit.fun[:-3] ** 2 for fit in fits]))
    roots = [np.linalg.cholesky(np.linalg.inv(fit.jac.T @ fit.jac)) for fit in fits]
    return np.array([fit.x for fit in fits]), np.array(roots), sd**2


def _regression_logp(design: np.ndarray, prior: Any, noise: Any, values: Any) -> Any:
    """log N(values | 0, design diag(prior) design' + diag(noise)), with its gradient in closed form."""
    scaled = design / noise[:, None]
    lower = pt.linalg.cholesky(design.T @ scaled + pt.diag(1 / prior), check_finite=False)
    covariance = pt.linalg.cho_solve((lower, True), np.eye(design.shape[1]), check_finite=False)
    mean = disconnected_grad(covariance @ (values @ scaled))
    spread, leverage = disconnected_grad(pt.diag(covariance)), disconnected_grad((design @ covariance * design).sum(1))
    trace = (spread / prior).sum() + (leverage / noise).sum()
    squares = ((values - design @ mean) ** 2 / noise).sum() + (mean**2 / prior).sum()
    logdet = disconnected_grad(2 * pt.log(pt.diag(lower)).sum() - trace) + trace
    return -0.5 * (squares + logdet + pt.log(prior).sum() + pt.log(noise).sum())


def marginal(model: Richards) -> Nutpie:
    """theta1, alpha and beta are integrated out, and the horseshoe's funnels with them. The other three
    parameters of a unit are in the chart that straightens their ridge, whitened at a least-squares fit."""
    d, n = model.arrays.data, len(model.series.units)
    y, t, design = d.y.reshape(n, -1), d.t[: d.starts[1]], np.column_stack([np.ones(n), d.x.T])
    centre, roots, noise = _rough(y, d.pivot, t)
    with pm.Model() as own:
        place = centre + 0.5 * (roots * pm.Flat("raw", shape=(n, 1, 3))).sum(axis=2)
        rate, time, h = _curve(place, d.pivot, t, pt)
        sigma2 = pm.InverseGamma("sigma2", d.noise_shape, d.noise_scale[0], initval=noise)
        between = pm.InverseGamma("sigma2_theta", d.variance_shape, d.variance_scale, initval=1e4 * d.variance_scale)
        tau = pm.HalfStudentT("tau", d.horseshoe_df, 1.0, shape=3)
        lam = pm.HalfStudentT("lam", d.horseshoe_df, 1.0, shape=(3, len(d.x)))
        prior = pt.concatenate([d.location_variance[:, :1], (between * tau**2)[:, None] * lam**2], axis=1)
        hh = (h**2).sum(axis=1)
        size = (h * y).sum(axis=1) / hh  # least squares, with variance sigma2 / hh
        total = -0.5 * (((y**2).sum() - (size**2 * hh).sum()) / sigma2 + (y.size - n) * pt.log(sigma2))
        total -= 0.5 * (pt.log(hh) + place[:, 2] ** 2).sum()
        values = pt.stack([size, rate, time]) - d.location_mean
        noises = [between[0] + sigma2 / hh, between[1] * np.ones(n), between[2] * np.ones(n)]
        pm.Potential("all", total + sum(_regression_logp(design, prior[k], noises[k], values[k]) for k in range(3)))
        for name, value in {"values": values, "prior": prior, "hh": hh, "xi": pt.exp(place[:, 2])}.items():
            pm.Deterministic(name, value)
    return Nutpie(own, partial(_linear, design, d.location_mean), tune=300, target_accept=0.95)


def _linear(design: np.ndarray, location: np.ndarray, draws: Draws, rng: np.random.Generator) -> Draws:
    """alpha and beta, and then theta1."""
    values, error, between = draws["values"], draws["sigma2"][:, None] / draws["hh"], draws["sigma2_theta"]
    terms = np.empty(draws["prior"].shape)
    for s, k in np.ndindex(*terms.shape[:2]):
        sd = np.sqrt(draws["prior"][s, k])
        scaled = (design * sd).T / (between[s, k] + error[s] * (k == 0))
        lower = np.linalg.cholesky(scaled @ (design * sd) + np.eye(len(sd)))
        linear = scaled @ values[s, k] + lower @ rng.standard_normal(len(sd))
        terms[s, k] = sd * np.linalg.solve(lower @ lower.T, linear)
    variance = 1 / (1 / error + 1 / between[:, :1])
    theta1 = rng.normal(variance * (values[:, 0] / error + terms[:, 0] @ design.T / between[:, :1]), np.sqrt(variance))
    thetas = {"theta1": theta1, "theta2": values[:, 1], "theta3": values[:, 2] + location[2]}
    return draws | thetas | {"alpha": terms[..., 0] + location[:, 0], "beta": terms[..., 1:]}
