"""The sampler of section 3.2 of the supplement to Shand et al. (2018), in its order and notation.

The log rates have covariance Sigma_Z = sigma2 Sigma_Z*, which is never formed. Whitening each area's AR(1) series
multiplies a vector by a root of the inverse of Sigma_Z*. The priors are tau2 ~ IG(a1, b1), sigma2 ~ IG(a2, b2) and
beta ~ N(0, tau2_beta I). docs/hiv-svar.md lists the misprints that are corrected here.
"""

from functools import partial

import numpy as np

from zoo.models.hiv.count_level import LogRateStep
from zoo.models.hiv.data import Panel
from zoo.models.hiv.svar import autoregression
from zoo.models.spec import Priors
from zoo.numerics import metropolis
from zoo.numerics.jit import uncompiled
from zoo.numerics.leroux import LerouxPrecision
from zoo.numerics.poisson import Counts
from zoo.steps import InverseGammaStep, KernelStep, NormalStep, Step, TruncatedMetropolisStep
from zoo.steps.base import Values

# About the best acceptance rate for a random walk in many dimensions.
JOINT_ACCEPTANCE = 0.25


def scheme(conditionals: "Conditionals", has_lam: bool) -> list[Step]:
    """Return the steps of one sweep. There is no lam unless rho is spatial."""
    steps: list[Step] = [
        NormalStep("beta_std", conditionals.beta),
        InverseGammaStep("sigma2", conditionals.sigma2),
        InverseGammaStep("tau2", conditionals.tau2),
    ]
    if has_lam:
        steps.append(TruncatedMetropolisStep("lam", conditionals.lam, (0.0, 1.0)))
    first_scale = np.array([conditionals.graph.n**-0.5])
    steps.append(KernelStep("W", conditionals.update_w, first_scale, target=JOINT_ACCEPTANCE))
    return steps


def log_rate_steps(conditionals: "Conditionals", counts: Counts) -> list[Step]:
    """Return the steps that the Poisson level adds. Alternate cells are independent given the cells between them."""
    halves = {"even_cells": slice(0, None, 2), "odd_cells": slice(1, None, 2)}
    return [
        LogRateStep(counts, cells, partial(conditionals.log_rate_prior, cells), name=name)
        for name, cells in halves.items()
    ]


class Conditionals:
    """The full conditionals. Each takes the current values of all the variables, by name.

    Parameters
    ----------
    panel : Panel
    graph : LerouxPrecision
        The graph of W's prior.
    priors : dict
    """

    def __init__(self, panel: Panel, graph: LerouxPrecision, priors: Priors) -> None:
        self.panel = panel
        self.graph = graph
        self.priors = priors
        self.gap = autoregression.gaps(panel)
        self.root_q = np.sqrt(panel.q)

    def beta(self, values: Values) -> tuple[np.ndarray, np.ndarray]:
        """Step 1. beta ~ N(P^-1 b, P^-1), where P = X' Sigma_Z^-1 X + I / tau2_beta and b = X' Sigma_Z^-1 Z."""
        slope, variance = self._transitions(values)
        white_X = autoregression.whiten(self.panel.x.T / self.root_q, slope, variance).T
        white_Z = autoregression.whiten(self._log_rates(values) / self.root_q, slope, variance)

        P = white_X.T @ white_X / values["sigma2"] + np.eye(white_X.shape[1]) / self.priors["beta_variance"]
        b = white_X.T @ white_Z / values["sigma2"]
        return P, b

    def sigma2(self, values: Values) -> tuple[float, float]:
        """Step 2. sigma2 ~ IG(a2 + N / 2, b2 + (Z - X beta)' Sigma_Z*^-1 (Z - X beta) / 2), for N usable cells."""
        innovations = autoregression.whiten(self._residuals(values), *self._transitions(values))
        shape = self.priors["sigma2_shape"] + len(innovations) / 2
        scale = self.priors["sigma2_scale"] + innovations @ innovations / 2
        return shape, scale

    def tau2(self, values: Values) -> tuple[float, float]:
        """Step 3. tau2 ~ IG(a1 + n / 2, b1 + W' Q(lam) W / 2).

        The supplement uses one symbol for both Q(lam) and its inverse. The quadratic form needs the precision.
        """
        shape = self.priors["tau2_shape"] + self.graph.n / 2
        scale = self.priors["tau2_scale"] + self._quadratic_form(values) / 2
        return shape, scale

    def lam(self, values: Values) -> float:
        """Step 4. The log of p(lam | W, tau2), which is p(lam) |Q(lam)|^(1/2) exp(-W' Q(lam) W / (2 tau2)).

        The proposal is a normal random walk, truncated to [0, 1].
        """
        lam = values["lam"]
        log_prior = (self.priors["lam_a"] - 1) * np.log(lam) + (self.priors["lam_b"] - 1) * np.log1p(-lam)
        return log_prior + 0.5 * self.graph.logdet(lam) - 0.5 * self._quadratic_form(values) / values["tau2"]

    def w(self, values: Values) -> float:
        """The log of p(W | the rest), which is N(Z | X beta, Sigma_Z) N(W | 0, tau2 Q(lam)^-1)."""
        slope, variance = self._transitions(values)
        innovations = autoregression.whiten(self._residuals(values), slope, variance)
        log_likelihood = -0.5 * (np.log(variance).sum() + innovations @ innovations / values["sigma2"])
        return log_likelihood - 0.5 * self._quadratic_form(values) / values["tau2"]

    def update_w(self, values: Values, scale: np.ndarray, rng: np.random.Generator) -> tuple[Values, np.ndarray, float]:
        """Step 5. Update all of rho = 2 Phi(W) - 1 by Metropolis, with the proposal W* ~ N(W, scale^2 Q(lam)^-1).

        The supplement writes the ratio in terms of rho. The copula prior and the proposal of rho have the same
        Jacobian, which cancels, so the ratio is that of `w` alone. The supplement gives the proposal a lam of its own,
        and here it is the current lam. That lam does not change in this step, so the proposal is symmetric.
        """
        jump = self.graph.draw(scale[0] ** 2, values.get("lam", 0.0), rng)
        proposal = {"W": values["W"] + jump.reshape(np.shape(values["W"]))}
        log_ratio = self.w(values | proposal) - self.w(values)
        if uncompiled(metropolis.accept)(log_ratio, rng):
            return proposal, np.ones(1), log_ratio
        return {}, np.zeros(1), 0.0

    def log_rate_prior(self, cells: slice, values: Values) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and the SD of these cells' latent Z given the other cells. At the Poisson level q is 1."""
        r = self._residuals(values)
        slope, variance = self._transitions(values)
        r_mean, r_variance = autoregression.given_adjacent(
            previous=np.roll(r, 1),
            following=np.roll(r, -1),
            incoming=(slope, variance),
            outgoing=(np.roll(slope, -1), np.roll(variance, -1)),
        )
        mean = self.panel.x @ values["beta_std"] + r_mean
        return mean[cells], np.sqrt(values["sigma2"] * r_variance[cells])

    def _log_rates(self, values: Values) -> np.ndarray:
        """Return Z, which is a variable at the Poisson level and data otherwise."""
        return values.get("log_rate", self.panel.z)

    def _residuals(self, values: Values) -> np.ndarray:
        return (self._log_rates(values) - self.panel.x @ values["beta_std"]) / self.root_q

    def _transitions(self, values: Values) -> tuple[np.ndarray, np.ndarray]:
        W = np.full(self.panel.n_units, values["W"])
        return autoregression.transitions(W[self.panel.unit], self.gap, autoregression.w_limit(self.panel))

    def _quadratic_form(self, values: Values) -> float:
        """Return W' Q(lam) W = (1 - lam) W' W + lam W' R W."""
        W = np.atleast_1d(values["W"])
        lam = values.get("lam", 0.0)
        i, j = self.graph.edges.T
        return (1 - lam) * W @ W + lam * np.sum((W[i] - W[j]) ** 2)
