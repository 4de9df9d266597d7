"""`hiv-mixed` for nutpie."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad
from scipy.linalg import cho_factor, cho_solve

from scripts.benchmark.peers import areas
from scripts.benchmark.peers.base import Nutpie, normal_logp
from zoo.models.base import Draws
from zoo.models.hiv.data import Panel
from zoo.models.hiv.mixed.model import Mixed


class Covariances(NamedTuple):
    """The effects' prior covariances, as arrays or as tensors. That of delta is the Kronecker product of its two."""

    alpha: Any
    phi: Any
    delta_in_time: Any
    delta_in_space: Any

    def by_cell(self, panel: Panel) -> "Covariances":
        """Return each matrix with a row and a column for every cell of the panel."""
        return Covariances(
            alpha=self.alpha[panel.time][:, panel.time],
            phi=self.phi[panel.unit][:, panel.unit],
            delta_in_time=self.delta_in_time[panel.time][:, panel.time],
            delta_in_space=self.delta_in_space[panel.unit][:, panel.unit],
        )

    def added_to(self, other: np.ndarray) -> Any:
        """Return another covariance of the cells plus those of the three effects, which must be by cell too."""
        return other + self.alpha + self.phi + self.delta_in_time * self.delta_in_space


def _hyperparameters(model: Mixed) -> dict[str, Any]:
    """Declare the variances and the dependence parameters, and return them by name."""
    point = {"sigma2": areas.noise_variance(model)}
    for effect in model.effects.values():
        point[effect.scale.name] = effect.scale.define()
    for name in ("lam_space", "lam_interaction"):
        point[name] = model.dependence(name).define()
    for kind in ("time", "interaction"):
        if kind in model.effects:
            point[f"rho_{kind}"] = pm.Uniform(f"rho_{kind}", -1, 1, initval=0.9)
    return point


def _covariances(point: dict[str, Any], basis: tuple[np.ndarray, np.ndarray], periods: int) -> Covariances:
    """Return the covariances at some hyperparameters, which may be numbers or tensors."""
    eigenvalues, eigenvectors = basis
    lags = np.abs(np.subtract.outer(np.arange(periods), np.arange(periods)))

    def in_time(kind: str) -> Any:
        # The diagonal is set apart, because the gradient of rho ** 0 is undefined at rho = 0.
        correlation = point[f"rho_{kind}"] ** lags.clip(1) * (lags > 0) + (lags == 0)
        return point[f"tau2_{kind}"] * correlation

    def in_space(kind: str) -> Any:
        return (eigenvectors / (1 + point[f"lam_{kind}"] * (eigenvalues - 1))) @ eigenvectors.T

    return Covariances(
        alpha=in_time("time"),
        phi=point["tau2_space"] * in_space("space"),
        delta_in_time=in_time("interaction"),
        delta_in_space=in_space("interaction"),
    )


def marginal(model: Mixed) -> Nutpie:
    """Return the model with every Gaussian variable integrated out.

    That leaves eight hyperparameters, and the dense covariance K of the cells. The gradient of the log likelihood in K
    is (a a' - K^-1) / 2 with a = K^-1 z. It is supplied in that form, so nothing is differentiated through a Cholesky
    factorisation.
    """
    panel = model.panel
    periods = panel.layout.n_periods
    basis = areas.eigenbasis(model.graph)
    regression_covariance = model.priors["beta_variance"] * panel.x @ panel.x.T
    unit = np.eye(panel.n_units)[panel.unit]
    time = np.eye(periods)[panel.time]

    with pm.Model() as peer:
        point = _hyperparameters(model)
        covariances = _covariances(point, basis, periods)
        constant = Covariances(*(disconnected_grad(matrix) for matrix in covariances))
        constant_sigma2 = disconnected_grad(point["sigma2"])

        cells = constant.by_cell(panel)
        covariance = cells.added_to(regression_covariance) + pt.diag(constant_sigma2 * panel.q)
        lower = pt.linalg.cholesky(covariance, check_finite=False)
        inverse = pt.linalg.cho_solve((lower, True), np.eye(len(panel.z)), check_finite=False)
        solved = inverse @ panel.z
        logp = -0.5 * solved @ panel.z - pt.log(pt.diag(lower)).sum()

        grad = 0.5 * (pt.outer(solved, solved) - inverse)
        grads = Covariances(
            alpha=time.T @ grad @ time,
            phi=unit.T @ grad @ unit,
            delta_in_time=time.T @ (grad * cells.delta_in_space) @ time,
            delta_in_space=unit.T @ (grad * cells.delta_in_time) @ unit,
        )
        sigma2_grad = pt.diag(grad) @ panel.q

        # Each term of this sum is zero, and has the log likelihood's gradient in one of its arguments.
        terms = [*zip(grads, covariances, constant, strict=True), (sigma2_grad, point["sigma2"], constant_sigma2)]
        linear = sum((disconnected_grad(slope) * (value - held)).sum() for slope, value, held in terms)
        pm.Potential("data", disconnected_grad(logp) + linear)

    complete = partial(_draw_effects, model, basis, regression_covariance, list(point))
    return Nutpie(peer, complete, adaptation="low_rank", tune=80, maxdepth=4)


def _draw_effects(
    model: Mixed,
    basis: tuple[np.ndarray, np.ndarray],
    regression_covariance: np.ndarray,
    names: list[str],
    draws: Draws,
    rng: np.random.Generator,
) -> Draws:
    """Add draws of the effects and of beta, by Matheron's rule: a draw from the prior is corrected by its residual."""
    panel = model.panel
    conditionals = model.conditionals
    beta_variance = model.priors["beta_variance"]

    rows = []
    for values in zip(*(draws[name] for name in names), strict=True):
        point = dict(zip(names, values, strict=True))
        covariances = _covariances(point, basis, panel.layout.n_periods)
        roots = Covariances(*(np.linalg.cholesky(matrix) for matrix in covariances))
        effects = {
            "alpha": roots.alpha @ rng.standard_normal(len(roots.alpha)),
            "phi": roots.phi @ rng.standard_normal(len(roots.phi)),
            "delta": roots.delta_in_space @ rng.standard_normal(panel.layout.shape) @ roots.delta_in_time.T,
            "beta_std": rng.normal(0.0, np.sqrt(beta_variance), panel.x.shape[1]),
        }

        noise_variance = point["sigma2"] * panel.q
        residual = rng.normal(conditionals.residual(effects), np.sqrt(noise_variance))
        covariance = covariances.by_cell(panel).added_to(regression_covariance) + np.diag(noise_variance)
        solved = cho_solve(cho_factor(covariance), residual)
        grid = np.zeros(panel.layout.shape)
        grid[panel.unit, panel.time] = solved

        effects["alpha"] += covariances.alpha @ grid.sum(axis=0)
        effects["phi"] += covariances.phi @ grid.sum(axis=1)
        effects["delta"] += covariances.delta_in_space @ grid @ covariances.delta_in_time
        effects["beta_std"] += beta_variance * solved @ panel.x
        rows.append(effects)
    return draws | {name: np.array([effects[name] for effects in rows]) for name in rows[0]}


def eigenbasis(model: Mixed, tuned: bool) -> Nutpie:
    """Return the model with alpha or the trend, phi and delta all non-centred.

    The effects are in the Laplacian's eigenbasis, which spares a factorisation in every gradient. If `tuned`, beta is
    rescaled, the effects are transformed back only for the areas that have data, and the steps are shorter.
    """
    panel = model.panel
    periods = panel.layout.n_periods
    eigenvalues, eigenvectors = areas.eigenbasis(model.graph)
    if tuned:
        needed_areas, area_of_cell = np.unique(panel.unit, return_inverse=True)
        to_areas = eigenvectors[needed_areas]
    else:
        area_of_cell = panel.unit
        to_areas = eigenvectors

    with pm.Model() as peer:
        point = _hyperparameters(model)
        beta = areas.rescaled_coefficients(model, 0.05) if tuned else areas.plain_coefficients(model)

        def in_time(kind: str, noise: Any) -> Any:
            return pt.sqrt(point[f"tau2_{kind}"]) * noise @ areas.autoregression(point[f"rho_{kind}"], periods)

        def in_space(kind: str, *shape: int) -> Any:
            raw = pm.Normal(f"{kind}_raw", shape=(*shape, len(eigenvalues)))
            return raw / pt.sqrt(1 + point[f"lam_{kind}"] * (eigenvalues - 1))

        common = areas.trend(model)
        if "time" in model.effects:
            common = pm.Deterministic("alpha", in_time("time", pm.Normal("time_raw", shape=periods)))[panel.time]
        phi = pm.Deterministic("phi_in_basis", pt.sqrt(point["tau2_space"]) * in_space("space"))
        delta = pm.Deterministic("delta_in_basis", in_time("interaction", in_space("interaction", periods).T))
        mean = pt.dot(panel.x, beta) + common + (to_areas @ (phi[:, None] + delta))[area_of_cell, panel.time]

        if panel.counts is not None:
            areas.observe(panel.counts, _log_rates(panel, mean, point["sigma2"], tuned))
        elif tuned:
            pm.Potential("data", normal_logp(panel.z - mean, point["sigma2"] * panel.q))
        else:
            pm.Normal("data", mean, pt.sqrt(point["sigma2"] * panel.q), observed=panel.z)

    def by_area(draws: Draws, rng: np.random.Generator) -> Draws:
        return draws | {"phi": draws["phi_in_basis"] @ eigenvectors.T, "delta": eigenvectors @ draws["delta_in_basis"]}

    if tuned:
        return Nutpie(peer, by_area, target_accept=0.88)
    return Nutpie(peer, by_area)


def _log_rates(panel: Panel, mean: Any, sigma2: Any, tuned: bool) -> Any:
    """Declare the log rates, non-centred. If `tuned`, each is standardised by its approximate conditional instead."""
    assert panel.counts is not None
    if not tuned:
        return mean + pt.sqrt(sigma2) * pm.Normal("noise_raw", shape=len(panel.z))

    # A count is the precision of its own crude log rate.
    data_precision = np.nan_to_num(panel.counts.value)
    variance = 1 / (1 / sigma2 + data_precision)
    raw = pm.Flat("noise_raw", shape=len(data_precision))
    noise = variance * data_precision * (panel.crude_log_rates - mean) + pt.sqrt(variance) * raw
    pm.Potential("noise", normal_logp(noise, sigma2 * np.ones(len(data_precision))) + 0.5 * pt.log(variance).sum())
    return mean + noise
