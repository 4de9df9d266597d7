"""The priors of the `pm.Model`, and dispersed starts for them."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from zoo.distributions import VagueInverseGamma, ZeroOrNormal
from zoo.models.covariance.numerics.arrays import PARTS, Arrays
from zoo.models.covariance.spec.settings import FLAT, RANDOM

_ENTRY = {"garp": "pair", "variance": "time"}
_GARPS, _VARIANCES = ("garp_rank", "garp_block"), ("variance_rank", "variance_block")


def define(model: pm.Model, s: Arrays) -> tuple[Any, Any]:
    """The GARPs, as (group, pair), and the innovation variances of the scaled data, as (group, time)."""
    for part in PARTS:
        model.add_coords({f"{part}_rank": range(s.size[part]), f"{part}_block": range(s.block[part].max() + 1)})
    xi, eta = _flat(s) if s.garp_prior in FLAT else (_garp_candidates(model, s), _variance_candidates(s))
    return xi[_label(model, s, "garp"), s.block["garp"]], eta[_label(model, s, "variance"), s.block["variance"]]


def _numbers(s: Arrays, *names: str) -> np.ndarray:
    return np.array([s.priors[name] for name in names], dtype=float)


def stick_weights(group: Any, entry: Any) -> Any:
    """pi, as (group, entry, H), from -log(1 - U) and -log(1 - X)."""
    a, b = pt.exp(-group)[:, None], pt.exp(-entry)[None]
    one = pt.ones_like((a + b)[..., :1])
    left = pt.cumprod(pt.concatenate([one, a + b - a * b], axis=-1), axis=-1)
    return left * pt.concatenate([(1 - a) * (1 - b), one], axis=-1)


def _label(model: pm.Model, s: Arrays, part: str) -> Any:
    if s.size[part] == 1:
        return 0
    model.add_coords({f"{part}_stick": range(s.size[part] - 1)})
    sticks = []
    for name, side, dim in (("alpha", "group", "group"), ("beta", "entry", _ENTRY[part])):
        rate = s.priors[f"{part}_{name}"]
        rate = (
            pm.Gamma(f"{part}_{name}", *_numbers(s, "stick_shape", "stick_rate"))
            if rate == RANDOM
            else np.float64(rate)
        )
        sticks.append(pm.Exponential(f"{part}_{side}_stick", rate, dims=(dim, f"{part}_stick")))
    return pm.Categorical(f"{part}_label", stick_weights(*sticks), dims=("group", _ENTRY[part]))


def _garp_candidates(model: pm.Model, s: Arrays) -> Any:
    sd = pt.sqrt(pm.InverseGamma("slab_variance", *_numbers(s, "slab_shape", "slab_scale")))
    if not s.data.zero_prior.size:
        return pm.Normal("garp_candidate", 0.0, sd, dims=_GARPS)
    model.add_coords({"lag": np.arange(s.data.zero_prior.shape[1]) + 1})
    return ZeroOrNormal(
        "garp_candidate", pm.Beta("zero_chance", *s.data.zero_prior, dims="lag")[s.data.lag], sd, dims=_GARPS
    )


def _variance_candidates(s: Arrays) -> Any:
    if s.variance_prior != "correlated-lognormal":
        lambdas = [pm.Gamma(name, *_numbers(s, "lambda_shape", "lambda_rate")) for name in ("lambda1", "lambda2")]
        return pm.InverseGamma("variance_candidate", *lambdas, dims=_VARIANCES)
    times = np.arange(s.block["variance"].shape[1])
    root = np.linalg.cholesky(s.priors["rho"] ** np.abs(times[:, None] - times))
    sd = pt.sqrt(pm.InverseGamma("omega", *_numbers(s, "omega_shape", "omega_scale")))
    psi = pm.Normal("psi", 0.0, np.sqrt(s.priors["psi_variance"]) * sd)
    return pt.exp(pm.MvNormal("log_variance_candidate", psi * np.ones(len(times)), chol=sd * root, dims=_VARIANCES))


def _flat(s: Arrays) -> tuple[Any, Any]:
    size, weight = s.block["variance"].shape[1], s.priors["flat_subjects"]
    blocks = np.arange(s.block["variance"].max() + 1)
    eta = VagueInverseGamma(
        "variance_candidate", (weight - 2 * size + blocks % size + 1) / 2, weight / 2, dims=_VARIANCES
    )
    row = blocks.reshape(-1, size)[:, np.tril_indices(size, -1)[0]].ravel()
    return pm.Normal("garp_candidate", 0.0, pt.sqrt(eta[:, row] / weight), dims=_GARPS), eta


def start(s: Arrays, rng: np.random.Generator) -> dict[str, Any]:
    """Values for every variable that any options give: random labels, among candidates far from the data's."""
    v, size = s.visits, s.block["variance"].shape[1]
    values: dict[str, Any] = {}
    for part in PARTS:
        groups, entries = s.block[part].shape
        alpha, beta = np.exp(rng.normal(0.0, 0.7, 2))
        values |= {f"{part}_alpha": alpha, f"{part}_beta": beta}
        values[f"{part}_group_stick"] = rng.exponential(1 / alpha, (groups, s.size[part] - 1))
        values[f"{part}_entry_stick"] = rng.exponential(1 / beta, (entries, s.size[part] - 1))
        values[f"{part}_label"] = rng.integers(min(s.size[part], rng.integers(2, 6)), size=(groups, entries))
    logs = rng.normal(rng.normal(-0.5, 0.5), 0.7, (s.size["variance"], s.block["variance"].max() + 1))
    return values | {
        "garp_candidate": rng.normal(0.0, 0.6 / (1.0 + s.data.lag), (s.size["garp"], len(s.data.lag))),
        "variance_candidate": np.exp(logs),
        "log_variance_candidate": logs,
        "zero_chance": rng.uniform(0.1, 0.9, size - 1),
        "psi": rng.normal(-0.5, 0.5),
        "mean_coefficient": v.fitted + rng.normal(0.0, 0.3, v.fitted.shape),
        **{name: np.exp(rng.normal(0.0, 0.7)) for name in ("slab_variance", "lambda1", "lambda2", "omega")},
        "covariate_coefficient": v.slopes + rng.normal(0.0, 0.3, v.slopes.shape),
    }
