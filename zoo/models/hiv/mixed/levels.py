"""The step of `hiv-mixed` that shares each area's level between phi and delta, in long series.

phi enters every period, so it would double the width of the band that the joint block update factorises. That update
therefore holds phi fixed. This step moves phi instead, and shifts each area's delta the opposite way, which leaves the
likelihood as it is.

Let K be the precision of delta in time, and c = 1'K1. The generalised least squares mean of each area's series is
d = delta K 1 / c, which is independent of the rest of delta. The step holds g = phi + d fixed::

    phi ~ N(0, tau2_space Q(lam_space)^-1)
    d   ~ N(0, tau2_interaction / c Q(lam_interaction)^-1)

Both are diagonal in the eigenbasis of the graph's Laplacian. So tau2_space and lam_space are slice-sampled with phi
integrated out, and phi is then drawn from its normal conditional.
"""

from typing import Any

import numpy as np

from zoo.latent.effects import RandomEffect
from zoo.latent.hyperparameters import Hyperparameter
from zoo.models.hiv import laplacian
from zoo.numerics.leroux import LerouxPrecision
from zoo.steps import Step
from zoo.steps.base import Values
from zoo.steps.slices import unconstrained_slice_update

# The width of a slice's first interval, on the log or logit scale.
SLICE_WIDTH = 3.0


class AreaLevelStep(Step):
    """A collapsed update of tau2_space, lam_space and phi, given the sum of phi and delta.

    Parameters
    ----------
    phi, delta : RandomEffect
    graph : LerouxPrecision
    **kwargs
        Passed to `Step`.
    """

    def __init__(self, phi: RandomEffect, delta: RandomEffect, graph: LerouxPrecision, **kwargs: Any) -> None:
        assert delta.time is not None
        self.hyperparameters = phi.hyperparameters
        self.time_matrices = delta.time.matrices
        self.row_sums = [matrix.root.T @ matrix.root.sum(axis=1) for matrix in self.time_matrices]

        self.eigenvalues = np.zeros(graph.n)
        self.eigenvectors = np.zeros((graph.n, graph.n))
        for areas, coefficients, eigenvalues, eigenvectors in laplacian.components(graph):
            self.eigenvalues[coefficients] = eigenvalues
            self.eigenvectors[areas, coefficients] = eigenvectors
        super().__init__(["tau2_space", "lam_space", "phi", "delta"], name="levels", **kwargs)

    def probe(self, values: Values) -> tuple[Values, float]:
        k_ones = sum(
            matrix.weight(values) * sums for matrix, sums in zip(self.time_matrices, self.row_sums, strict=True)
        )
        c = np.sum(k_ones)

        # From here on phi, d and g are coordinates in the eigenbasis.
        phi = values["phi"] @ self.eigenvectors
        g = phi + values["delta"] @ k_ones / c @ self.eigenvectors
        d_variance = self._variances(values["tau2_interaction"] / c, values["lam_interaction"])

        new = {each.name: float(values[each.name]) for each in self.hyperparameters}
        for hyperparameter in self.hyperparameters:
            new[hyperparameter.name] = self._slice_sample(hyperparameter, new, g, d_variance)

        phi_variance = self._variances(new["tau2_space"], new["lam_space"])
        share = phi_variance / (phi_variance + d_variance)
        new_phi = self.rng.normal(share * g, np.sqrt(share * d_variance))

        change = self._joint_logp(new, new_phi, g, d_variance) - self._joint_logp(values, phi, g, d_variance)
        shift = self.eigenvectors @ (new_phi - phi)
        effects = {"phi": values["phi"] + shift, "delta": values["delta"] - shift[:, None]}
        return new | effects, change

    def _variances(self, tau2: float, lam: float) -> np.ndarray:
        """Return the variances of a Leroux field in the eigenbasis."""
        return tau2 / (1.0 - lam + lam * self.eigenvalues)

    def _slice_sample(
        self, hyperparameter: Hyperparameter, current: Values, g: np.ndarray, d_variance: np.ndarray
    ) -> float:
        """Return a new value of tau2_space or lam_space, given g."""
        transform = hyperparameter.transform

        def marginal_logp(value: float) -> float:
            values = current | {hyperparameter.name: value}
            variance = self._variances(values["tau2_space"], values["lam_space"]) + d_variance
            return _normal_logp(g, variance) + hyperparameter.logp(value)

        start = transform.forward(np.float64(current[hyperparameter.name]))
        position, _ = unconstrained_slice_update(marginal_logp, transform, start, SLICE_WIDTH, self.rng)
        return float(transform.backward(np.float64(position)))

    def _joint_logp(self, values: Values, phi: np.ndarray, g: np.ndarray, d_variance: np.ndarray) -> float:
        """Return the terms of the log density that this step changes."""
        logp = sum(each.logp(float(values[each.name])) for each in self.hyperparameters)
        logp += _normal_logp(phi, self._variances(values["tau2_space"], values["lam_space"]))
        return logp + _normal_logp(g - phi, d_variance)


def _normal_logp(x: np.ndarray, variance: np.ndarray) -> float:
    return -0.5 * float(np.sum(np.log(variance) + x**2 / variance))
