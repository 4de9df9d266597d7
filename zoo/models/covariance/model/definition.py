"""The model of Gaskins and Daniels (2013), "A nonparametric prior for simultaneous covariance estimation".

Subject i of group m is measured at p times. About its mean, each time is regressed on the earlier ones:

    y_it - mu_it = sum_{k < t} phi_mtk (y_ik - mu_ik) + e_it,    e_it ~ N(0, gamma_mt),    mu_it = B_t c_m + x_it beta.

B is a basis over time, c_m holds the group's coefficients, and x_it holds the covariates, with coefficients beta.

The phi are the generalised autoregressive parameters (GARPs), numbered j = 1, ..., p (p - 1) / 2 by row, and the gamma
are the innovation variances. Each takes one of H candidates, so groups can share values exactly:

    phi_mj = xi_{q(j), R_mj},    P(R_mj = h) = U_mh X_jh prod_{l < h} (1 - U_ml X_jl),
    U_mh ~ Beta(1, alpha),    X_jh ~ Beta(1, beta),    U_mH = X_jH = 1,    alpha, beta ~ Gamma(1, 1).

Here alpha and beta are concentrations, unrelated to the covariates' beta. Likewise gamma_mt = eta_{t, A_mt}, with
sticks of its own. By default q(j) is the lag of GARP j, R(rho) is an AR(1) correlation matrix, and

    xi_qh ~ eps_q delta_0 + (1 - eps_q) N(0, sigma^2),    eps_q ~ Beta(1, 1),    sigma^2 ~ IG(0.1, 0.1),
    log eta_h ~ N_p(psi 1, Omega R(rho)),    psi ~ N(0, 1000 Omega),    Omega ~ IG(0.1, 0.1).

`zoo.models.covariance.layout` says how the other priors arrange the candidates. The priors apply to data that are
centred and divided by their pooled SD, and the reported variables are in the data's own units.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from zoo.distributions import PartlySeenMvNormal, VagueInverseGamma, ZeroOrNormal
from zoo.models.covariance.data import Visits
from zoo.models.covariance.layout import Candidates, Layout
from zoo.models.covariance.settings import RANDOM

# Beyond this many indicators of a shared GARP, diagnosing them would take longer than sampling.
MOST_SHARED = 2000

_GARP_DIMS = ("garp_rank", "garp_block")
_VARIANCE_DIMS = ("variance_rank", "variance_block")


def define(model: pm.Model, layout: Layout) -> None:
    """Add the model's coordinates and variables to an empty `model`."""
    visits = layout.visits
    # As NumPy floats, the constants keep double precision in PyTensor.
    prior = {name: np.float64(value) for name, value in layout.priors.items() if value != RANDOM}
    scale = np.float64(visits.scale)
    model.add_coords(_coordinates(layout))

    with model:
        if layout.is_flat:
            xi, eta = _flat_prior(layout)
        else:
            # The candidates for the GARPs
            sigma = pt.sqrt(pm.InverseGamma("slab_variance", prior["slab_shape"], prior["slab_scale"]))
            if layout.has_zeros:
                model.add_coord("lag", np.arange(1, visits.n_times))
                eps = pm.Beta("zero_chance", layout.zero_a, layout.zero_b, dims="lag")
                xi = ZeroOrNormal("garp_candidate", eps[layout.block_lag - 1], sigma, dims=_GARP_DIMS)
            else:
                xi = pm.Normal("garp_candidate", 0.0, sigma, dims=_GARP_DIMS)

            # The candidates for the innovation variances
            if layout.is_lognormal:
                sqrt_omega = pt.sqrt(pm.InverseGamma("omega", prior["omega_shape"], prior["omega_scale"]))
                psi = pm.Normal("psi", 0.0, np.sqrt(prior["psi_variance"]) * sqrt_omega)
                root = sqrt_omega * np.linalg.cholesky(layout.time_correlation())
                centre = psi * np.ones(visits.n_times)
                eta = pt.exp(pm.MvNormal("log_variance_candidate", centre, chol=root, dims=_VARIANCE_DIMS))
            else:
                lambda1 = pm.Gamma("lambda1", prior["lambda_shape"], prior["lambda_rate"])
                lambda2 = pm.Gamma("lambda2", prior["lambda_shape"], prior["lambda_rate"])
                eta = pm.InverseGamma("variance_candidate", lambda1, lambda2, dims=_VARIANCE_DIMS)

        # Each GARP and each variance picks a candidate, by matrix stick-breaking
        R = _stick_breaking_labels(model, layout.garps, "pair", prior)
        A = _stick_breaking_labels(model, layout.variances, "time", prior)
        phi = xi[R, layout.garps.block]
        gamma = eta[A, layout.variances.block]

        # The mean
        mu = pt.zeros(visits.y.shape)
        if visits.has_mean:
            mu = _mean(model, visits, prior["mean_sd"])

        # What is reported
        if visits.has_contrasts:
            _differences(model, visits)
        if len(visits.groups) > 1 and not layout.is_flat:
            _sharing_indicators(model, visits, phi, gamma)
        garp = pm.Deterministic("garp", phi, dims=("group", "pair"))
        variance = pm.Deterministic("innovation_variance", scale**2 * gamma, dims=("group", "time"))
        covariance = _covariance_and_correlation(visits, garp, variance)

        # The likelihood of the observed values
        seen = np.isfinite(visits.y)
        PartlySeenMvNormal("y", mu, covariance[visits.group], seen=seen, observed=visits.y, dims=("unit", "time"))


def _coordinates(layout: Layout) -> dict[str, Any]:
    visits = layout.visits
    times = visits.times
    later, earlier = np.tril_indices(visits.n_times, -1)
    return {
        "group": visits.groups,
        "time": times,
        "time2": times,
        "pair": [f"{times[t]} on {times[k]}" for t, k in zip(later, earlier, strict=True)],
        "unit": visits.units,
        "garp_rank": range(layout.garps.count),
        "garp_block": range(layout.garps.shape[1]),
        "variance_rank": range(layout.variances.count),
        "variance_block": range(layout.variances.shape[1]),
    }


def _stick_breaking_labels(model: pm.Model, part: Candidates, entry_dim: str, prior: dict[str, Any]) -> Any:
    """Declare one part's sticks and return its labels, or return 0 if the part has only one candidate.

    A Beta(1, alpha) stick U often rounds to 1, so the variable is -log(1 - U), which is Exponential(alpha).
    """
    if part.count == 1:
        return 0
    stick_dim = f"{part.name}_stick"
    model.add_coord(stick_dim, range(part.count - 1))

    alpha = _concentration(f"{part.name}_alpha", prior)
    group_stick = pm.Exponential(f"{part.name}_group_stick", alpha, dims=("group", stick_dim))
    beta = _concentration(f"{part.name}_beta", prior)
    entry_stick = pm.Exponential(f"{part.name}_entry_stick", beta, dims=(entry_dim, stick_dim))

    u_rest = pt.exp(-group_stick)[:, None]  # 1 - U
    x_rest = pt.exp(-entry_stick)[None]  # 1 - X
    one = pt.ones_like((u_rest + x_rest)[..., :1])
    stop = pt.concatenate([(1 - u_rest) * (1 - x_rest), one], axis=-1)
    reach = pt.cumprod(pt.concatenate([one, u_rest + x_rest - u_rest * x_rest], axis=-1), axis=-1)
    return pm.Categorical(f"{part.name}_label", reach * stop, dims=("group", entry_dim))


def _concentration(name: str, prior: dict[str, Any]) -> Any:
    """Return alpha or beta: the number at which the prior fixes it, or else a new variable."""
    if name in prior:
        return prior[name]
    return pm.Gamma(name, prior["stick_shape"], prior["stick_rate"])


def _flat_prior(layout: Layout) -> tuple[Any, Any]:
    """Declare inverse-Wishart(k - p, k I) in modified Cholesky form, with k = `flat_subjects`. Return xi and eta."""
    p = layout.visits.n_times
    k = layout.priors["flat_subjects"]
    blocks = np.arange(layout.variances.shape[1])
    t = blocks % p + 1
    eta = VagueInverseGamma("variance_candidate", (k - 2 * p + t) / 2, k / 2, dims=_VARIANCE_DIMS)

    later, _ = np.tril_indices(p, -1)
    variance_block_of_garp = blocks.reshape(-1, p)[:, later].ravel()
    xi = pm.Normal("garp_candidate", 0.0, pt.sqrt(eta[:, variance_block_of_garp] / k), dims=_GARP_DIMS)
    return xi, eta


def _mean(model: pm.Model, visits: Visits, prior_sd: float) -> Any:
    """Declare the mean's coefficients and each group's adjusted mean, and return each subject's mean at each time."""
    covariates = visits.covariates
    model.add_coord("mean_term", range(visits.basis.shape[1]))
    c = pm.Normal("mean_coefficient", 0.0, prior_sd, dims=("group", "mean_term"))
    group_mean = visits.centre + visits.scale * c @ visits.basis.T
    if not covariates.names:
        return pm.Deterministic("mean", group_mean, dims=("group", "time"))[visits.group]

    model.add_coord("covariate", covariates.names)
    beta = np.float64(visits.scale) * pm.Normal("covariate_coefficient", 0.0, prior_sd, dims="covariate")
    pm.Deterministic("beta", beta / covariates.scale, dims="covariate")
    pm.Deterministic("mean", group_mean + (covariates.average * beta).sum(axis=-1), dims=("group", "time"))
    return group_mean[visits.group] + (covariates.x * beta).sum(axis=-1)


def _differences(model: pm.Model, visits: Visits) -> None:
    """Declare the contrasts of the groups' means, so that their convergence is diagnosed."""
    contrasts = visits.arms.contrasts + visits.arms.subgroup_contrasts
    model.add_coord("contrast", [contrast.name for contrast in contrasts])
    weights = np.array([contrast.weights for contrast in contrasts])
    pm.Deterministic("difference", pt.dot(weights, model["mean"]), dims=("contrast", "time"))


def _sharing_indicators(model: pm.Model, visits: Visits, phi: Any, gamma: Any) -> None:
    """Declare whether two groups have the same value, for every two groups or else for each group and the next."""
    first, second = np.triu_indices(len(visits.groups), 1)
    if len(first) * len(model.coords["pair"]) > MOST_SHARED:
        first = np.arange(len(visits.groups) - 1)
        second = first + 1

    names = [f"{visits.groups[a]} and {visits.groups[b]}" for a, b in zip(first, second, strict=True)]
    model.add_coord("groups", names)
    pm.Deterministic("garp_shared", pt.eq(phi[first], phi[second]).astype("int8"), dims=("groups", "pair"))
    pm.Deterministic("variance_shared", pt.eq(gamma[first], gamma[second]).astype("int8"), dims=("groups", "time"))


def _covariance_and_correlation(visits: Visits, garp: Any, variance: Any) -> Any:
    """Declare Sigma = T^-1 diag(gamma) T^-1', where T is unit lower triangular with -phi below, and return Sigma."""
    dims = ("group", "time", "time2")
    identity = np.eye(visits.n_times)
    later, earlier = np.tril_indices(visits.n_times, -1)
    T = pt.as_tensor(np.tile(identity, (len(visits.groups), 1, 1)))[:, later, earlier].set(-garp)
    # An upper triangle is inverted without pivoting, so even the prior's huge GARPs never make T look singular.
    root = pt.linalg.inv(T.mT).mT * pt.sqrt(variance)[:, None]
    covariance = pm.Deterministic("covariance", root @ root.mT, dims=dims)

    sd = pt.sqrt((root**2).sum(axis=2))
    pm.Deterministic(
        "correlation", pt.switch(identity > 0, 1.0, covariance / (sd[:, :, None] * sd[:, None])), dims=dims
    )
    return covariance
