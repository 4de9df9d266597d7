"""The sampler of section 3.1 of the supplement to Shand et al. (2018), in its order.

The supplement's subscripts alpha, phi and delta are "time", "space" and "interaction" in the variables' names. C(rho)
is the AR(1) correlation matrix and Q(lam) is the Leroux precision. The supplement's own Q is diag(q), where q is 1 over
the expected or the observed count. The priors are tau2 ~ IG(a1, b1), sigma2 ~ IG(a2, b2) and beta ~ N(0, tau2_beta I).

The supplement lists delta by period, and this module lists it by area, so the Kronecker factors change places.

A normal conditional is given as a precision P and a linear term b, and is N(P^-1 b, P^-1). A sparse P is given as its
diagonal and its entries at the edges of a fixed pattern. docs/hiv-mixed.md lists the corrected misprints.
"""

from functools import cached_property

import numpy as np
from scipy.special import xlogy

from zoo.models.hiv.data import Panel
from zoo.models.hiv.mixed.spec import fitted_effects
from zoo.models.spec import Options, Priors
from zoo.numerics import cholesky
from zoo.numerics.leroux import LerouxPrecision
from zoo.steps import InverseGammaStep, NormalStep, Step, TruncatedMetropolisStep
from zoo.steps.base import Values
from zoo.steps.conjugate import SparseNormalStep

type SparseNormal = tuple[np.ndarray, np.ndarray, np.ndarray]  # P's diagonal, P at the edges, and b.


def scheme(conditionals: "Conditionals") -> list[Step]:
    """Return the steps of one sweep. A submodel leaves out the steps of the effects that it lacks."""
    has_alpha = "time" in conditionals.effects
    has_phi = "space" in conditionals.effects
    has_delta = "interaction" in conditionals.effects

    steps: list[Step] = [NormalStep("beta_std", conditionals.beta)]
    if has_alpha:
        steps.append(SparseNormalStep("alpha", conditionals.alpha_pattern, conditionals.alpha))
    if has_phi:
        steps.append(SparseNormalStep("phi", conditionals.graph.pattern, conditionals.phi))
    if has_delta:
        steps.append(SparseNormalStep("delta", conditionals.delta_pattern, conditionals.delta))

    steps.append(InverseGammaStep("sigma2", conditionals.sigma2))
    if has_alpha:
        steps.append(InverseGammaStep("tau2_time", conditionals.tau2_time))
    if has_phi:
        steps.append(InverseGammaStep("tau2_space", conditionals.tau2_space))
    if has_delta:
        steps.append(InverseGammaStep("tau2_interaction", conditionals.tau2_interaction))

    # The supplement truncates the proposals of rho to [0, 1], although its prior and its ratio use (-1, 1).
    rho_bounds = (-1.0, 1.0) if conditionals.panel.layout.spacing == 1 else (0.0, 1.0)
    if has_alpha:
        steps.append(TruncatedMetropolisStep("rho_time", conditionals.rho_time, rho_bounds))
    if has_phi:
        steps.append(TruncatedMetropolisStep("lam_space", conditionals.lam_space, (0.0, 1.0)))
    if has_delta:
        steps.append(TruncatedMetropolisStep("rho_interaction", conditionals.rho_and_lam_interaction, rho_bounds))
        steps.append(TruncatedMetropolisStep("lam_interaction", conditionals.rho_and_lam_interaction, (0.0, 1.0)))
    return steps


class Conditionals:
    """The full conditionals. Each takes the current values of all the variables, by name.

    In the docstrings, D = diag(1 / (sigma2 q)) holds the cells' precisions, and e is Z less all the other terms.
    """

    def __init__(self, panel: Panel, graph: LerouxPrecision, options: Options, priors: Priors) -> None:
        self.panel = panel
        self.graph = graph
        self.priors = priors
        self.effects = fitted_effects(options)
        self.stationary = options["first_period"] == "stationary"
        self.n_areas, self.n_periods = panel.layout.shape

    def beta(self, values: Values) -> tuple[np.ndarray, np.ndarray]:
        """Step 1. beta is normal, with P = X' D X + I / tau2_beta and b = X' D e."""
        X = self.panel.x
        XtD = X.T / (values["sigma2"] * self.panel.q)
        P = XtD @ X + np.eye(X.shape[1]) / self.priors["beta_variance"]
        return P, XtD @ self.residual(values, without="beta_std")

    def alpha(self, values: Values) -> SparseNormal:
        """Step 2. alpha is normal, with P = Q1 / sigma2 + C(rho)^-1 / tau2 and b = Q2 e / sigma2.

        Q1 is diagonal, with each period's sum of 1 / q, and Q2 e has each period's sum of e / q. The supplement
        prints the inverses of Q1, Q2, Q3 and Q4 by mistake: as it defines them, they are precisions already.
        """
        data_precision, b = self._data_sums(values, "alpha", self.panel.time, self.n_periods)
        diagonal, off_diagonal = _ar1_precision(values["rho_time"], self.n_periods, stationary=True)
        tau2 = values["tau2_time"]
        return data_precision + diagonal / tau2, off_diagonal / tau2, b

    def phi(self, values: Values) -> SparseNormal:
        """Step 3. phi is normal, with P = Q3 / sigma2 + Q(lam) / tau2 and b = Q4 e / sigma2.

        Q3 and Q4 sum over each area's cells, as Q1 and Q2 do over each period's.
        """
        data_precision, b = self._data_sums(values, "phi", self.panel.unit, self.n_areas)
        diagonal, off_diagonal = self._leroux_precision(values["lam_space"])
        tau2 = values["tau2_space"]
        return data_precision + diagonal / tau2, off_diagonal / tau2, b

    def delta(self, values: Values) -> SparseNormal:
        """Step 4. delta is normal, with P = D + Q(lam) kron C(rho)^-1 / tau2 and b = D e. D is 0 in a missing cell."""
        cell = self.panel.unit * self.n_periods + self.panel.time
        data_precision, b = self._data_sums(values, "delta", cell, self.n_areas * self.n_periods)
        same_area, neighbours = self._leroux_precision(values["lam_interaction"])
        same_period, next_period = _ar1_precision(values["rho_interaction"], self.n_periods, self.stationary)

        # The blocks of the Kronecker product, in the order of `delta_pattern`.
        diagonal = np.outer(same_area, same_period).ravel()
        blocks = [
            np.outer(same_area, next_period),  # (i, t) with (i, t + 1)
            np.outer(neighbours, same_period),  # (i, t) with (j, t), for neighbours i and j
            np.outer(neighbours, next_period),  # (i, t) with (j, t + 1)
            np.outer(neighbours, next_period),  # (i, t + 1) with (j, t)
        ]
        tau2 = values["tau2_interaction"]
        return data_precision + diagonal / tau2, np.concatenate(blocks, axis=None) / tau2, b

    def sigma2(self, values: Values) -> tuple[float, float]:
        """Step 5. sigma2 ~ IG(a2 + N / 2, b2 + sum((Z - mu)^2 / q) / 2), for N usable cells with means mu."""
        residual = self.residual(values)
        shape = self.priors["sigma2_shape"] + len(residual) / 2
        scale = self.priors["sigma2_scale"] + np.sum(residual**2 / self.panel.q) / 2
        return shape, scale

    def tau2_time(self, values: Values) -> tuple[float, float]:
        """Step 6. tau2_time ~ IG(a1 + T / 2, b1 + alpha' C(rho)^-1 alpha / 2).

        In all three tau2 steps, the supplement prints the correlation matrix where its inverse belongs.
        """
        return self._tau2(self.n_periods, self._alpha_quadratic(values))

    def tau2_space(self, values: Values) -> tuple[float, float]:
        """Step 7. tau2_space ~ IG(a1 + n / 2, b1 + phi' Q(lam) phi / 2)."""
        return self._tau2(self.n_areas, self._leroux_quadratic(values["phi"], values["lam_space"]))

    def tau2_interaction(self, values: Values) -> tuple[float, float]:
        """Step 8. tau2_interaction ~ IG(a1 + n T / 2, b1 + delta' (Q(lam) kron C(rho)^-1) delta / 2)."""
        return self._tau2(self.n_areas * self.n_periods, self._delta_quadratic(values))

    def rho_time(self, values: Values) -> float:
        """Step 9. The log of p(rho) |C(rho)|^(-1/2) exp(-alpha' C(rho)^-1 alpha / (2 tau2))."""
        rho = values["rho_time"]
        logdet = _ar1_precision_logdet(rho, self.n_periods, stationary=True)
        return self._log_prior_rho(rho) + 0.5 * (logdet - self._alpha_quadratic(values) / values["tau2_time"])

    def lam_space(self, values: Values) -> float:
        """Step 10. The log of p(lam) |Q(lam)|^(1/2) exp(-phi' Q(lam) phi / (2 tau2))."""
        lam = values["lam_space"]
        quadratic = self._leroux_quadratic(values["phi"], lam)
        return self._log_prior_lam(lam) + 0.5 * (self.graph.logdet(lam) - quadratic / values["tau2_space"])

    def rho_and_lam_interaction(self, values: Values) -> float:
        """Steps 11 and 12, which update rho and then lam under the same density.

        This is the log of::

            p(rho) p(lam) |Q(lam)|^(T/2) |C(rho)|^(-n/2) exp(-delta' (Q(lam) kron C(rho)^-1) delta / (2 tau2))
        """
        rho = values["rho_interaction"]
        lam = values["lam_interaction"]
        logdet = self.n_periods * self.graph.logdet(lam)
        logdet += self.n_areas * _ar1_precision_logdet(rho, self.n_periods, self.stationary)
        log_prior = self._log_prior_rho(rho) + self._log_prior_lam(lam)
        return log_prior + 0.5 * (logdet - self._delta_quadratic(values) / values["tau2_interaction"])

    def log_rate_prior(self, values: Values) -> tuple[np.ndarray, float]:
        """Return the mean and the SD of each latent Z before its count is seen. At the Poisson level q is 1."""
        return self.mean(values), np.sqrt(values["sigma2"])

    def mean(self, values: Values, without: str = "") -> np.ndarray:
        """Return mu = X beta + alpha + phi + delta in each usable cell, leaving out one variable if it is named."""
        panel = self.panel
        terms = {"beta_std": panel.x @ values["beta_std"]}
        if "time" in self.effects:
            terms["alpha"] = values["alpha"][panel.time]
        if "space" in self.effects:
            terms["phi"] = values["phi"][panel.unit]
        if "interaction" in self.effects:
            terms["delta"] = values["delta"][panel.unit, panel.time]
        terms.pop(without, None)
        return sum(terms.values(), np.zeros(len(panel.z)))

    def residual(self, values: Values, without: str = "") -> np.ndarray:
        """Return Z less the `mean`. Z is a variable at the Poisson level, and data otherwise."""
        return values.get("log_rate", self.panel.z) - self.mean(values, without)

    @cached_property
    def alpha_pattern(self) -> cholesky.Pattern:
        periods = np.arange(self.n_periods)
        return cholesky.analyse(self.n_periods, np.column_stack([periods[:-1], periods[1:]]))

    @cached_property
    def delta_pattern(self) -> cholesky.Pattern:
        """The pairs of cells whose areas are the same or neighbours, and whose periods are the same or adjacent."""
        cell = np.arange(self.n_areas * self.n_periods).reshape(self.n_areas, self.n_periods)
        i, j = self.graph.edges.T
        blocks = [
            (cell[:, :-1], cell[:, 1:]),
            (cell[i], cell[j]),
            (cell[i, :-1], cell[j, 1:]),
            (cell[i, 1:], cell[j, :-1]),
        ]
        edges = np.vstack([np.column_stack([first.ravel(), second.ravel()]) for first, second in blocks])
        return cholesky.analyse(cell.size, edges)

    def _data_sums(self, values: Values, effect: str, index: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the sums of D and of D e over the cells of each element of an effect."""
        D = 1 / (values["sigma2"] * self.panel.q)
        return np.bincount(index, D, size), np.bincount(index, D * self.residual(values, without=effect), size)

    def _leroux_precision(self, lam: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the diagonal of Q(lam), and its entries at the graph's edges."""
        return 1 - lam + lam * self.graph.degree, np.full(len(self.graph.edges), -lam)

    def _leroux_quadratic(self, x: np.ndarray, lam: float) -> float:
        """Return x' Q(lam) x, summed over the columns of x if it has any."""
        i, j = self.graph.edges.T
        return (1 - lam) * np.sum(x**2) + lam * np.sum((x[i] - x[j]) ** 2)

    def _alpha_quadratic(self, values: Values) -> float:
        """Return alpha' C(rho)^-1 alpha."""
        return np.sum(_ar1_innovations(values["alpha"], values["rho_time"], stationary=True) ** 2)

    def _delta_quadratic(self, values: Values) -> float:
        """Return delta' (Q(lam) kron C(rho)^-1) delta, by whitening in time and then applying Q(lam) in each period."""
        innovations = _ar1_innovations(values["delta"], values["rho_interaction"], self.stationary)
        return self._leroux_quadratic(innovations, values["lam_interaction"])

    def _tau2(self, size: int, quadratic_form: float) -> tuple[float, float]:
        return self.priors["tau2_shape"] + size / 2, self.priors["tau2_scale"] + quadratic_form / 2

    def _log_prior_rho(self, rho: float) -> float:
        """The prior is uniform, or Beta(spacing, 1) between uneven times."""
        return xlogy(self.panel.layout.spacing - 1, rho)

    def _log_prior_lam(self, lam: float) -> float:
        return (self.priors["lam_a"] - 1) * np.log(lam) + (self.priors["lam_b"] - 1) * np.log1p(-lam)


def _ar1_innovations(x: np.ndarray, rho: float, stationary: bool) -> np.ndarray:
    """Whiten series along the last axis, so that the sum of squares is x' C(rho)^-1 x.

    A series that is not stationary starts with the variance of one innovation, 1 - rho^2.
    """
    innovation_sd = np.sqrt(1 - rho**2)
    first = x[..., :1] if stationary else x[..., :1] / innovation_sd
    return np.concatenate([first, (x[..., 1:] - rho * x[..., :-1]) / innovation_sd], axis=-1)


def _ar1_precision(rho: float, n_periods: int, stationary: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return the diagonal and the superdiagonal of the tridiagonal matrix C(rho)^-1.

    Each term (x[t] - rho x[t-1])^2 / (1 - rho^2) of the quadratic form adds to the diagonal at t and at t - 1. The term
    of the first period is x[0]^2, which is divided by 1 - rho^2 too if the series is not stationary.
    """
    innovation_precision = 1 / (1 - rho**2)
    diagonal = np.full(n_periods, innovation_precision)
    if stationary:
        diagonal[0] = 1.0
    diagonal[:-1] += rho**2 * innovation_precision
    return diagonal, np.full(n_periods - 1, -rho * innovation_precision)


def _ar1_precision_logdet(rho: float, n_periods: int, stationary: bool) -> float:
    n_innovations = n_periods - 1 if stationary else n_periods
    return -n_innovations * np.log1p(-(rho**2))
