"""`hiv-mixed` for nutpie."""

from functools import partial
from typing import Any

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


def _parameters(model: Mixed) -> dict[str, Any]:
    values = {"sigma2": areas.noise(model)} | {
        effect.scale.name: effect.scale.define() for effect in model.effects.values()
    }
    values |= {name: model.dependence(name).define() for name in ("lam_space", "lam_interaction")}
    names = [f"rho_{kind}" for kind in ("time", "interaction") if kind in model.effects]
    return values | {name: pm.Uniform(name, -1, 1, initval=0.9) for name in names}


def _covariances(point: dict[str, Any], basis: tuple[np.ndarray, np.ndarray], periods: int) -> list[Any]:
    """Of alpha, of phi, and of delta in time and in space. `v` holds numbers or symbols."""
    (values, vectors) = basis
    lags = np.abs(np.subtract.outer(np.arange(periods), np.arange(periods)))
    powers = {kind: point[f"rho_{kind}"] ** lags.clip(1) * (lags > 0) + (lags == 0) for kind in ("time", "interaction")}
    time = [point[f"tau2_{kind}"] * correlation for kind, correlation in powers.items()]
    space = [(vectors / (1 + point[f"lam_{kind}"] * (values - 1))) @ vectors.T for kind in ("space", "interaction")]
    return [time[0], point["tau2_space"] * space[0], time[1], space[1]]


def marginal(model: Mixed) -> Nutpie:
    """Every Gaussian unknown is integrated out, which leaves eight parameters and one dense matrix of the cells."""
    panel = model.panel
    periods = model.panel.layout.n_periods
    basis = areas.eigenbasis(model.graph)
    fixed = model.priors["beta_variance"] * panel.x @ panel.x.T
    unit = np.eye(panel.n_units)[panel.unit]
    time = np.eye(periods)[panel.time]
    with pm.Model() as peer_model:
        values = _parameters(model)
        parts = _covariances(values, basis, periods)
        # Given the gradient in the matrix in closed form, (a a' - K^-1) / 2, nothing is differentiated through
        # the factorisation.
        still = [disconnected_grad(part) for part in (*parts, values["sigma2"])]
        a, b, c, d = (part[index][:, index] for part, index in zip(still, [panel.time, panel.unit] * 2, strict=False))
        lower = pt.linalg.cholesky(fixed + a + b + c * d + pt.diag(still[4] * panel.q), check_finite=False)
        inverse = pt.linalg.cho_solve((lower, True), np.eye(len(panel.z)), check_finite=False)
        solved = inverse @ panel.z
        slope = 0.5 * (pt.outer(solved, solved) - inverse)
        sums = time.T @ slope @ time, unit.T @ slope @ unit, time.T @ (slope * d) @ time, unit.T @ (slope * c) @ unit
        linear = sum(
            (disconnected_grad(total) * (part - same)).sum()
            for total, part, same in zip(
                (*sums, pt.diag(slope) @ panel.q), (*parts, values["sigma2"]), still, strict=True
            )
        )
        pm.Potential("data", disconnected_grad(-0.5 * solved @ panel.z - pt.log(pt.diag(lower)).sum()) + linear)
    return Nutpie(
        peer_model, partial(_effects, model, basis, fixed, list(values)), adaptation="low_rank", tune=80, maxdepth=4
    )


def _effects(model: Mixed, basis: Any, fixed: np.ndarray, names: list[str], draws: Draws, rng: Any) -> Draws:
    """Draws from the prior, corrected by their error in predicting the data."""
    panel = model.panel
    given = model.conditionals
    rows = []
    for row in zip(*(draws[name] for name in names), strict=True):
        values = dict(zip(names, row, strict=True))
        parts = _covariances(values, basis, panel.layout.n_periods)
        a, b, c, d = (part[index][:, index] for part, index in zip(parts, [panel.time, panel.unit] * 2, strict=True))
        alpha, phi, in_time, in_space = map(np.linalg.cholesky, parts)
        x = {"alpha": alpha @ rng.standard_normal(len(alpha)), "phi": phi @ rng.standard_normal(len(phi))}
        x["delta"] = in_space @ rng.standard_normal(panel.layout.shape) @ in_time.T
        x["beta_std"] = rng.normal(0.0, np.sqrt(model.priors["beta_variance"]), panel.x.shape[1])
        error = rng.normal(given.residual(x), np.sqrt(values["sigma2"] * panel.q))
        solved = cho_solve(cho_factor(fixed + a + b + c * d + np.diag(values["sigma2"] * panel.q)), error)
        grid = np.zeros(panel.layout.shape)
        grid[panel.unit, panel.time] = solved
        x["alpha"] += parts[0] @ grid.sum(axis=0)
        x["phi"] += parts[1] @ grid.sum(axis=1)
        x["delta"] += parts[3] @ grid @ parts[2]
        x["beta_std"] += model.priors["beta_variance"] * solved @ panel.x
        rows.append(x)
    return draws | {name: np.array([x[name] for x in rows]) for name in rows[0]}


def eigenbasis(model: Mixed, tuned: bool) -> Nutpie:
    """alpha or the trend, and the innovations of phi and delta, are non-centred. The Laplacian's eigenbasis spares a
    factorisation in every gradient. If `tuned`, beta is rescaled, the effects are turned back only where there are
    data, and the steps are shorter."""
    panel = model.panel
    periods = model.panel.layout.n_periods
    (values, vectors) = areas.eigenbasis(model.graph)
    seen, area = np.unique(panel.unit, return_inverse=True) if tuned else (slice(None), panel.unit)
    with pm.Model() as peer_model:
        point = _parameters(model)
        beta = areas.coefficients(model, 0.05) if tuned else areas.plain_coefficients(model)

        def in_time(kind: str, noise: Any) -> Any:
            return pt.sqrt(point[f"tau2_{kind}"]) * noise @ areas.autoregression(point[f"rho_{kind}"], periods)

        def in_space(kind: str, *shape: int) -> Any:
            return pm.Normal(f"{kind}_raw", shape=(*shape, len(values))) / pt.sqrt(
                1 + point[f"lam_{kind}"] * (values - 1)
            )

        common = areas.trend(model)
        if "time" in model.effects:
            common = pm.Deterministic("alpha", in_time("time", pm.Normal("time_raw", shape=periods)))[panel.time]
        phi = pm.Deterministic("phi_in_basis", pt.sqrt(point["tau2_space"]) * in_space("space"))
        delta = pm.Deterministic("delta_in_basis", in_time("interaction", in_space("interaction", periods).T))
        mean = pt.dot(panel.x, beta) + common + (vectors[seen] @ (phi[:, None] + delta))[area, panel.time]
        if panel.counts is not None:
            areas.observe(panel.counts, _log_rates(panel, mean, point["sigma2"], tuned))
        elif tuned:
            pm.Potential("data", normal_logp(panel.z - mean, point["sigma2"] * panel.q))
        else:
            pm.Normal("data", mean, pt.sqrt(point["sigma2"] * panel.q), observed=panel.z)
    return Nutpie(
        peer_model,
        lambda x, rng: x | {"phi": x["phi_in_basis"] @ vectors.T, "delta": vectors @ x["delta_in_basis"]},
        **dict[str, Any](target_accept=0.88) if tuned else {},
    )


def _log_rates(panel: Panel, mean: Any, sigma2: Any, tuned: bool) -> Any:
    """Non-centred; or, if `tuned`, each one standardised by the normal that its count and its mean would give it."""
    assert panel.counts is not None
    if not tuned:
        return mean + pt.sqrt(sigma2) * pm.Normal("noise_raw", shape=len(panel.z))
    weight = np.nan_to_num(panel.counts.value)
    variance = 1 / (1 / sigma2 + weight)
    noise = variance * weight * (panel.crude_log_rates - mean) + pt.sqrt(variance) * pm.Flat(
        "noise_raw", shape=len(weight)
    )
    pm.Potential("noise", normal_logp(noise, sigma2 * np.ones(len(weight))) + 0.5 * pt.log(variance).sum())
    return mean + noise
