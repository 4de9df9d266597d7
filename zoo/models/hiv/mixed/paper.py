"""The steps of Model 6 and its submodels, in the order of section 3.1 of the paper's supplement.

Q1 to Q4 there are sums of precisions, and are used as precisions. `v` holds the current values by name.
"""

from functools import partial

import numpy as np
from scipy import sparse
from scipy.special import xlogy

from zoo.latent import FixedEffects, LerouxStructure, RandomEffect, Variance
from zoo.latent.sampler.layout import Layout
from zoo.models.hiv.data import Panel
from zoo.steps import InverseGammaStep, NormalStep, Step, TruncatedMetropolisStep
from zoo.steps.base import Values
from zoo.steps.conjugate import SparseNormalStep


def scheme(given: "Conditionals") -> list[Step]:
    priors = given.priors.values()
    return [
        NormalStep("beta_std", given.beta),
        *(SparseNormalStep(prior.effect.name, prior.pattern, partial(given.effect, prior)) for prior in priors),
        InverseGammaStep("sigma2", given.sigma2),
        *(InverseGammaStep(prior.effect.scale.name, prior.tau2) for prior in priors),
        *(  # the supplement truncates rho's proposal to [0, 1] by mistake
            TruncatedMetropolisStep(parameter.name, prior.rho_and_lam, (parameter.lower, parameter.upper))
            for prior in priors
            for parameter in prior.effect.hyperparameters[:-1]
        ),
    ]


class Conditionals:
    def __init__(
        self, panel: Panel, regression: FixedEffects, effects: dict[str, RandomEffect], noise: Variance
    ) -> None:
        self.panel, self.regression, self.noise = panel, regression, noise
        self.priors = {kind: EffectPrior(effect) for kind, effect in effects.items()}

    def mean(self, v: Values, without: str = "") -> np.ndarray:
        mean = np.zeros(len(self.panel.z)) if without == "beta_std" else self.panel.x @ v["beta_std"]
        for effect in (prior.effect for prior in self.priors.values() if prior.effect.name != without):
            mean += v[effect.name][effect.index]
        return mean

    def residual(self, v: Values, without: str = "") -> np.ndarray:
        return v.get("log_rate", self.panel.z) - self.mean(v, without)

    def beta(self, v: Values) -> tuple[np.ndarray, np.ndarray]:
        """Precision X' Q^-1 X / sigma2 + I / tau2_beta; linear term X' Q^-1 (Z - alpha - phi - delta) / sigma2."""
        x, weighted = self.panel.x, self.panel.x.T / (v["sigma2"] * self.panel.q)
        return weighted @ x + np.eye(x.shape[1]) / self.regression.variance, weighted @ self.residual(v, "beta_std")

    def effect(self, prior: "EffectPrior", v: Values) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each of alpha, phi and delta is normal, given the residual r that the others leave:

        alpha  has precision Q1 / sigma2 + Sigma_alpha^-1    and linear term Q2 r / sigma2
        phi    has precision Q3 / sigma2 + Sigma_phi^-1      and linear term Q4 r / sigma2
        delta  has precision Q^-1 / sigma2 + Sigma_delta^-1  and linear term Q^-1 r / sigma2
        """
        weight, (diagonal, off_diagonal) = 1 / (v["sigma2"] * self.panel.q), prior.precision(v)
        return diagonal + prior.sums @ weight, off_diagonal, prior.sums @ (weight * self.residual(v, prior.effect.name))

    def sigma2(self, v: Values) -> tuple[float, float]:
        """sigma2 ~ IG(a2 + cells / 2, b2 + (Z - mu)' Q^-1 (Z - mu) / 2)."""
        residual = self.residual(v)
        return self.noise.shape + len(residual) / 2, self.noise.scale + residual @ (residual / self.panel.q) / 2

    def log_rate(self, v: Values) -> tuple[np.ndarray, float]:
        """At the Poisson level, each log rate's mean and SD before its count is seen."""
        return self.mean(v), np.sqrt(v["sigma2"])


class EffectPrior:
    """An effect's covariance Sigma, and the conditionals of its parameters."""

    def __init__(self, effect: RandomEffect) -> None:
        layout, self.effect, self.sums = Layout([effect], [effect]), effect, effect.design.T.tocsr()
        self.pattern, self._entries = layout.pattern, layout._weight_columns.tocsr()[:, :-1]
        self._roots = sparse.vstack([piece.root for piece in effect.structure_matrices], format="csr")
        self._lengths = [piece.root.shape[0] for piece in effect.structure_matrices]

    def _weights(self, v: Values) -> np.ndarray:
        return np.array([piece.weight(v) for piece in self.effect.structure_matrices])

    def precision(self, v: Values) -> list[np.ndarray]:
        """Sigma^-1, as its diagonal and its entries at the edges."""
        return np.split(self._entries @ self._weights(v), [self.effect.size])

    def form(self, v: Values) -> float:
        """x' Sigma^-1 x."""
        return (self._roots @ v[self.effect.name].ravel()) ** 2 @ np.repeat(self._weights(v), self._lengths)

    def tau2(self, v: Values) -> tuple[float, float]:
        """tau2 ~ IG(a1 + size / 2, b1 + x' C^-1 x / 2), for Sigma = tau2 C. The supplement prints C for C^-1."""
        prior = self.effect.scale
        assert isinstance(prior, Variance)
        return prior.shape + self.effect.size / 2, prior.scale + v[prior.name] * self.form(v) / 2

    def rho_and_lam(self, v: Values) -> float:
        """Each has a density proportional to its prior times |Sigma|^(-1/2) exp(-x' Sigma^-1 x / 2)."""
        space, time, total = self.effect.space, self.effect.time, -0.5 * self.form(v)
        if time is not None:
            innovations = self.effect.size // time.size * (time.size - time.stationary)
            total -= 0.5 * innovations * np.log1p(-(v[time.rho.name] ** 2))
            total += xlogy(time.rho.log_prior[0], v[time.rho.name])  # between uneven times it is Beta(a, 1)
        if isinstance(space, LerouxStructure):
            lam = v[space.lam.name]
            total += 0.5 * self.effect.periods * space.graph.logdet(lam)
            total += (space.lam.a - 1) * np.log(lam) + (space.lam.b - 1) * np.log1p(-lam)
        return total
