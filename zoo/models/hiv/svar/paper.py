"""The steps of `hiv-svar`, in the order and notation of section 3.2 of the paper's supplement."""

import numpy as np

from zoo.models.hiv.svar.numerics import kernels
from zoo.models.hiv.svar.numerics.state import Areas, Data, State, log_likelihood, log_prior_lam, log_prior_tau2
from zoo.numerics import leroux
from zoo.numerics.jit import kernel
from zoo.steps import InverseGammaStep, KernelStep, NormalStep, Step, TruncatedMetropolisStep
from zoo.steps.base import Values


def scheme(areas: Areas) -> list[Step]:
    given = Conditionals(areas)
    return [
        NormalStep("beta_std", given.beta),
        InverseGammaStep("sigma2", given.sigma2),
        InverseGammaStep("tau2", given.tau2),
        *([TruncatedMetropolisStep("lam", given.lam, (0.0, 1.0))] if areas.form == "spatial" else []),
        KernelStep("W", given.w_at_once, np.array([areas.graph.n**-0.5]), target=0.25),
    ]


@kernel
def beta(d: Data, s: State) -> tuple[np.ndarray, np.ndarray]:
    """beta is normal, with precision X' Sigma_Z^-1 X + I / tau2_beta and linear term X' Sigma_Z^-1 Z."""
    products, p = kernels.cross_products(d.columns, s.W, d.limit, d.starts, d.gap), len(s.beta_std)
    precision, linear = np.empty((p, p)), np.empty(p)
    for j in range(p):
        linear[j] = products[p, j] / s.sigma2[0]
        for k in range(p):
            precision[j, k] = products[j, k] / s.sigma2[0] + (j == k) / d.hyper.beta_variance
    return precision, linear


@kernel
def sigma2(d: Data, s: State) -> tuple[float, float]:
    """sigma2 ~ IG(a2 + cells / 2, b2 + half the sum of squared innovations)."""
    squares = 0.0
    for i in d.seen:
        squares += s.terms[i, 1]
    return d.hyper.sigma2_shape + len(s.r) / 2, d.hyper.sigma2_scale + squares / 2


@kernel
def tau2(d: Data, w: np.ndarray, lam: float) -> tuple[float, float]:
    """tau2 ~ IG(a1 + n / 2, b1 + W' Q(lam) W / 2). The supplement prints Q's inverse here."""
    return d.hyper.tau2_shape + len(w) / 2, d.hyper.tau2_scale + leroux.quadratic(d.graph.edges, w, lam) / 2


@kernel
def w_and_tau2(d: Data, w: np.ndarray, tau2: float, lam: float) -> float:
    """log p(W, tau2 | lam), up to a term in lam alone."""
    form = leroux.quadratic(d.graph.edges, w, lam)
    return log_prior_tau2(d.hyper, tau2) - 0.5 * (len(w) * np.log(tau2) + form / tau2)


@kernel
def lam(d: Data, w: np.ndarray, tau2: float, lam: float) -> float:
    """p(lam | W, tau2) is proportional to N(W | 0, tau2 Q(lam)^-1) p(lam)."""
    return leroux.log_density(d.graph, w, tau2, lam) + log_prior_lam(d.hyper, lam)


class Conditionals:
    """The same, at the current values `v`."""

    def __init__(self, areas: Areas) -> None:
        self.areas, self.data, self.state = areas, areas.data, areas.state

    def beta(self, v: Values) -> tuple[np.ndarray, np.ndarray]:
        return beta(self.data, self.state(v))

    def sigma2(self, v: Values) -> tuple[float, float]:
        return sigma2(self.data, self.state(v))

    def tau2(self, v: Values) -> tuple[float, float]:
        return tau2(self.data, np.atleast_1d(v["W"]), v.get("lam", 0.0))

    def lam(self, v: Values) -> float:
        return lam(self.data, v["W"], v["tau2"], v["lam"])

    def w(self, v: Values) -> float:
        """p(W | the rest) is proportional to the likelihood times W's normal density."""
        prior = w_and_tau2(self.data, np.atleast_1d(v["W"]), v["tau2"], v.get("lam", 0.0))
        return log_likelihood(self.state(v).terms, v["sigma2"]) + prior

    def w_at_once(self, v: Values, scale: np.ndarray, rng: np.random.Generator) -> tuple[Values, np.ndarray, float]:
        """The paper's proposal W* ~ N(W, scale^2 Q(lam)^-1), which is symmetric in W.

        The copula density and the proposal density of rho have the same Jacobian, so it is in neither.
        """
        jump = self.areas.graph.draw(scale[0] ** 2, v.get("lam", 0.0), rng)
        proposed = {"W": v["W"] + (jump[0] if self.areas.form == "common" else jump)}
        change = self.w(v | proposed) - self.w(v)
        if change > -rng.standard_exponential():
            return proposed, np.ones(1), change
        return {}, np.zeros(1), 0.0
