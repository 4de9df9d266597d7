"""The full conditionals of Gaskins and Daniels (2013), web appendix 2, in its symbols and its order.

`notation.py` maps the symbols to the model's variables. Most functions return the conditional distribution, from which
`conditionals.exact_step` draws. The GARPs at one lag lie in different regressions, so steps 1 and 2 take a whole lag at
once. Where the appendix has a misprint, the docstring gives the correct form and says so.
"""

import math
from typing import Any

import numpy as np

from zoo.models.covariance.layout import Candidates
from zoo.models.covariance.paper.conditionals import (
    Beta,
    Categorical,
    Gamma,
    InverseGamma,
    Normal,
    PartlyKnownRows,
    Rng,
    ZeroOrNormal,
    draw_log_gamma,
)
from zoo.models.covariance.paper.notation import Notation, log_weights, sum_by_candidate
from zoo.numerics.metropolis import accept_each
from zoo.numerics.slices import stepping_out
from zoo.steps.base import Values

# The width of a log candidate's first slice, in approximate conditional standard deviations.
_SLICE_WIDTH = 3


def xi_conditional(paper: Notation, lag: int, values: Values) -> ZeroOrNormal | Normal:
    """Step 1, equations (7) and (8): the GARPs' candidates at one lag.

    With sums over the GARPs that choose xi and over their subjects,

        sigma*^2 = (1 / sigma^2 + sum x*^2 / gamma*)^-1,    mu* = sigma*^2 sum e* x* / gamma*,
        xi ~ eps delta_0 + (1 - eps) (sigma* / sigma) exp(mu*^2 / (2 sigma*^2)) N(mu*, sigma*^2).

    A2.3 misprints sigma* / sigma as its square. gamma* is the variance of the time that is regressed, as in step 5,
    though the examples in step 1 give it an index that is one lower. Without zeros (A2.2), xi ~ N(mu*, sigma*^2).
    """
    garps = paper.layout.garps
    entries = paper.entries_at[lag]
    blocks = paper.blocks_at[lag]
    sigma2 = values["slab_variance"]
    xx, ex = paper.garp_likelihood(values, lag)

    sigma2_star = 1 / (1 / sigma2 + sum_by_candidate(garps, values, xx, entries)[:, blocks])
    mu_star = sigma2_star * sum_by_candidate(garps, values, ex, entries)[:, blocks]
    if not paper.layout.has_zeros:
        return Normal(mu_star, sigma2_star)

    eps = values["zero_chance"][lag - 1]
    log_odds = np.log((1 - eps) / eps) + 0.5 * np.log(sigma2_star / sigma2) + mu_star**2 / (2 * sigma2_star)
    return ZeroOrNormal(log_odds, mu_star, sigma2_star)


def R_conditional(paper: Notation, lag: int, values: Values) -> Categorical:
    """Step 2, equation (9): the labels of the GARPs at one lag, with the dummies summed out.

    P(R_mj = h) is proportional to pi_mjh exp(-sum_i (e* - xi_jh x*)^2 / (2 gamma*)).
    """
    garps = paper.layout.garps
    entries = paper.entries_at[lag]
    xx, ex = paper.garp_likelihood(values, lag)
    xi = values["garp_candidate"].T[garps.block[:, entries]]

    log_likelihood = xi * ex[..., None] - 0.5 * xi**2 * xx[..., None]
    return Categorical(log_weights(garps, values, entries) + log_likelihood)


def draw_dummies(part: Candidates, values: Values, rng: Rng) -> tuple[np.ndarray, np.ndarray]:
    """The end of steps 2 and 6: the dummies u and x, as (group, entry, H - 1). R is the first h with u = x = 1.

    For h > R they are Bernoulli(U) and Bernoulli(X). For h < R, (u, x) is (0, 1), (0, 0) or (1, 0), with probabilities
    proportional to (1 - U) X, (1 - U)(1 - X) and U (1 - X).
    """
    u_rest = np.exp(-values[f"{part.name}_group_stick"])[:, None]
    x_rest = np.exp(-values[f"{part.name}_entry_stick"])
    R = values[f"{part.name}_label"][..., None]
    h = np.arange(part.count - 1)
    uniform, second_uniform = rng.random((2, *part.block.shape, len(h)))

    # The three pairs divide the interval from 0 to 1 - U X, in the order above.
    point = uniform * (u_rest + x_rest - u_rest * x_rest)
    u = np.where(h < R, point > u_rest, uniform > u_rest)
    x = np.where(h < R, point < u_rest * (1 - x_rest), second_uniform > x_rest)
    return u | (h == R), x | (h == R)


def draw_sticks(paper: Notation, part: Candidates, values: Values, rng: Rng) -> Values:
    """Steps 3 and 7: the sticks, given new dummies. For the variances, j runs to p, which step 7 misprints as J.

    U_mh ~ Beta(1 + sum_j u_mjh, alpha + sum_j (1 - u_mjh)),    X_jh ~ Beta(1 + sum_m x_mjh, beta + sum_m (1 - x_mjh)).
    """
    u, x = draw_dummies(part, values, rng)
    M, J = part.block.shape
    alpha, beta = _concentrations(paper, part, values)
    u_ones = u.sum(axis=1)
    x_ones = x.sum(axis=0)
    return {
        f"{part.name}_group_stick": _draw_stick(1.0 + u_ones, alpha + (J - u_ones), rng),
        f"{part.name}_entry_stick": _draw_stick(1.0 + x_ones, beta + (M - x_ones), rng),
    }


def sticks_log_density(paper: Notation, part: Candidates, values: Values) -> float:
    """The density that steps 3 and 7 leave invariant: the sticks' prior times the labels' weights."""
    alpha, beta = _concentrations(paper, part, values)
    log_prior = -alpha * values[f"{part.name}_group_stick"].sum() - beta * values[f"{part.name}_entry_stick"].sum()
    return log_prior + Categorical(log_weights(part, values)).log_density(values[f"{part.name}_label"])


def _concentrations(paper: Notation, part: Candidates, values: Values) -> list[Any]:
    """Return alpha and beta, each of which is either a variable or fixed by the prior (A2.5)."""
    return [values.get(name, paper.prior[name]) for name in (f"{part.name}_alpha", f"{part.name}_beta")]


def _draw_stick(a: np.ndarray, b: np.ndarray, rng: Rng) -> np.ndarray:
    """Return -log(1 - U) for U ~ Beta(a, b), without rounding U to 1."""
    return np.logaddexp(0.0, np.log(rng.standard_gamma(a)) - draw_log_gamma(b, rng))


def eps_conditional(paper: Notation, values: Values) -> Beta:
    """Step 4: eps_q ~ Beta(a_q + the number of xi at lag q that are zero, b_q + the number that are not)."""
    layout = paper.layout
    zeros = (values["garp_candidate"] == 0).sum(axis=0)
    return Beta(
        a=layout.zero_a + np.bincount(layout.block_lag - 1, zeros),
        b=layout.zero_b + np.bincount(layout.block_lag - 1, layout.garps.count - zeros),
    )


def _variance_statistics(paper: Notation, values: Values) -> tuple[np.ndarray, np.ndarray]:
    """Return sum n_m and sum e~^2 over the groups that choose each eta, as (H, block)."""
    variances = paper.layout.variances
    squares = paper.innovation_squares(values)
    return sum_by_candidate(variances, values, paper.n), sum_by_candidate(variances, values, squares)


def eta_conditional(paper: Notation, values: Values) -> InverseGamma:
    """Step 5: eta_jh ~ IG(lambda1 + sum n_m / 2, lambda2 + sum e~^2 / 2), over the groups with A_mj = h.

    Here j runs to p, which the appendix misprints as J.
    """
    n, squares = _variance_statistics(paper, values)
    return InverseGamma(values["lambda1"] + n / 2, values["lambda2"] + squares / 2)


def unused_omega_conditional(paper: Notation, values: Values) -> PartlyKnownRows:
    """Step 5 of A2.4, first half: the log candidates omega_hB that no data bear on, given the others, omega_hA.

    omega_hB ~ N(psi + R_BA R_AA^-1 (omega_hA - psi), Omega (R_BB - R_BA R_AA^-1 R_AB)), here from the precision matrix.
    """
    is_unused = sum_by_candidate(paper.layout.variances, values, paper.n) == 0
    precision = paper.R_inverse / values["omega"]
    return PartlyKnownRows(values["log_variance_candidate"], is_unused, values["psi"], precision)


def _used_omega_logp(omega: float, arguments: Any) -> float:
    n, squares, psi_star, Omega_star = arguments
    return -0.5 * (n * omega + squares * math.exp(-omega) + (omega - psi_star) ** 2 / Omega_star)


_slice_omega = stepping_out(_used_omega_logp)


def draw_used_omega(paper: Notation, values: Values, rng: Rng) -> Values:
    """Step 5 of A2.4, second half: slice sampling of each element of omega_hA in turn.

    With N(psi*, Omega*) as its prior given the rest of omega_h, its log density is

        -(sum n_m) omega / 2 - (sum e~^2) exp(-omega) / 2 - (omega - psi*)^2 / (2 Omega*).
    """
    omega = values["log_variance_candidate"].copy()
    psi = values["psi"]
    R_inverse = paper.R_inverse
    n, squares = _variance_statistics(paper, values)

    for h, j in np.argwhere(n).tolist():
        psi_star = float(omega[h, j] - R_inverse[j] @ (omega[h] - psi) / R_inverse[j, j])
        Omega_star = float(values["omega"] / R_inverse[j, j])
        width = _SLICE_WIDTH / math.sqrt(n[h, j] / 2 + 1 / Omega_star)
        arguments = (n.item(h, j), squares.item(h, j), psi_star, Omega_star)
        omega[h, j], _ = _slice_omega(omega.item(h, j), width, arguments, rng)
    return {"log_variance_candidate": omega}


def omega_log_density(paper: Notation, values: Values) -> float:
    """The joint conditional of all the omega, which the slices of step 5 leave invariant."""
    omega = values["log_variance_candidate"]
    n, squares = _variance_statistics(paper, values)
    log_likelihood = -0.5 * np.sum(n * omega + squares * np.exp(-omega))
    return log_likelihood - 0.5 * _omega_quadratic_form(paper, values) / values["omega"]


def _omega_quadratic_form(paper: Notation, values: Values) -> float:
    """Return sum_h (omega_h - psi 1)' R^-1 (omega_h - psi 1)."""
    deviation = values["log_variance_candidate"] - values["psi"]
    return np.vdot(deviation @ paper.R_inverse, deviation)


def A_conditional(paper: Notation, values: Values) -> Categorical:
    """Step 6, equation (10): the variances' labels, with the dummies summed out.

    P(A_mj = h) is proportional to tau_mjh eta_jh^(-n_m / 2) exp(-sum_i e~^2 / (2 eta_jh)).
    """
    variances = paper.layout.variances
    eta = paper.eta(values).T[variances.block]
    squares = paper.innovation_squares(values)

    log_likelihood = -0.5 * (paper.n[..., None] * np.log(eta) + squares[..., None] / eta)
    return Categorical(log_weights(variances, values) + log_likelihood)


# Step 7 is `draw_sticks`, for the variances.


def sigma2_conditional(paper: Notation, values: Values) -> tuple[float, float]:
    """Step 8: sigma^2 ~ IG(a + the number of xi that are not zero / 2, b + sum xi^2 / 2)."""
    xi = values["garp_candidate"]
    return paper.prior["slab_shape"] + np.count_nonzero(xi) / 2, paper.prior["slab_scale"] + np.vdot(xi, xi) / 2


def concentration_conditional(paper: Notation, stick: str, values: Values) -> Gamma:
    """Steps 9 and 11: alpha ~ Gamma(a + M (H - 1), b - sum log(1 - U)), and beta likewise from the J (H - 1) of X.

    For the variances beta has p (H - 1) sticks, which step 11 misprints as M (H - 1), and the sums stop at H - 1.
    """
    return Gamma(paper.prior["stick_shape"] + values[stick].size, paper.prior["stick_rate"] + values[stick].sum())


def lambda2_conditional(paper: Notation, values: Values) -> Gamma:
    """Step 10, first half: lambda2 ~ Gamma(a + lambda1 p H, b + sum 1 / eta)."""
    eta = values["variance_candidate"]
    shape = paper.prior["lambda_shape"] + values["lambda1"] * eta.size
    return Gamma(shape, paper.prior["lambda_rate"] + (1 / eta).sum())


def lambda1_log_density(paper: Notation, values: Values) -> float:
    """Step 10, second half. Under the paper's Gamma(1, 1) prior, the density of lambda1 is proportional to

        Gamma(lambda1)^(-p H) lambda2^(lambda1 p H) exp(-lambda1 (1 + sum log eta)).

    The appendix misprints the sign of lambda2's exponent, both here and in the acceptance probability.
    """
    lambda1 = values["lambda1"]
    eta = values["variance_candidate"]
    log_prior = Gamma(paper.prior["lambda_shape"], paper.prior["lambda_rate"]).log_density(lambda1)
    log_normaliser = eta.size * (lambda1 * math.log(values["lambda2"]) - math.lgamma(lambda1))
    return log_prior + log_normaliser - lambda1 * np.log(eta).sum()


def walk_lambda1(log_density: Any, values: Values, scales: np.ndarray, rng: Rng) -> tuple[Values, np.ndarray, float]:
    """Step 10's Metropolis move, for a `KernelStep`: propose from N(lambda1, zeta), and reject what is not positive."""
    proposal = {"lambda1": values["lambda1"] + scales[0] * rng.standard_normal()}
    log_ratio = -np.inf
    if proposal["lambda1"] > 0:
        log_ratio = log_density(values | proposal) - log_density(values)

    accepted = accept_each(np.array([log_ratio]), rng)
    if accepted[0]:
        return proposal, accepted, log_ratio
    return {}, accepted, 0.0


def psi_conditional(paper: Notation, values: Values) -> Normal:
    """Step 10 of A2.4, first half: psi ~ N(1' R^-1 sum_h omega_h / k, Omega / k), where k = c^-2 + H 1' R^-1 1."""
    omega = values["log_variance_candidate"]
    k = 1 / paper.prior["psi_variance"] + len(omega) * paper.R_inverse.sum()
    return Normal((omega @ paper.R_inverse).sum() / k, values["omega"] / k)


def Omega_conditional(paper: Notation, values: Values) -> tuple[float, float]:
    """Step 10 of A2.4, second half.

    Omega ~ IG(a + (p H + 1) / 2, b + psi^2 / (2 c^2) + sum_h (omega_h - psi 1)' R^-1 (omega_h - psi 1) / 2).
    """
    shape = paper.prior["omega_shape"] + (values["log_variance_candidate"].size + 1) / 2
    squares = values["psi"] ** 2 / paper.prior["psi_variance"] + _omega_quadratic_form(paper, values)
    return shape, paper.prior["omega_scale"] + squares / 2


# Step 11 is `concentration_conditional`, for the variances.
