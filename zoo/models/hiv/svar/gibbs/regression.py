"""The joint block update of beta, the trends and the season, when the log rates are observed.

This module has the notation of `zoo.latent`: x holds all those terms' values, and Q is the prior precision of x.
Whitening the AR(1) series gives a sparse regression y ~ N(A x, I), so x has posterior precision P = Q + A'A = F F'.
With u = F^-1 A'y, integrating x out leaves::

    p(hyperparameters | y)  proportional to  p(hyperparameters) (|Q| / |P|)^(1/2) exp(u'u / 2)

Each hyperparameter is updated by Metropolis on that marginal, and then x is drawn exactly (Knorr-Held and Rue 2002,
"On block updating in Markov random field models for disease mapping").
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from zoo.models.hiv.svar import autoregression
from zoo.models.hiv.svar.gibbs.state import Inputs
from zoo.numerics import cholesky, metropolis
from zoo.numerics.jit import uncompiled
from zoo.steps import KernelStep, Step
from zoo.steps.base import Values


class _Marginal(NamedTuple):
    """The log marginal density of some hyperparameters, and the F and u that it was computed from."""

    logp: float
    logdet: float
    factor: np.ndarray
    u: np.ndarray


class RegressionBlock:
    """Holds the sparse structure of the update, which does not change from one sweep to the next."""

    def __init__(self, inputs: Inputs) -> None:
        self.inputs = inputs
        self.terms = [inputs.regression, *inputs.shared_terms.terms]
        self.hyperparameters = [parameter for term in self.terms for parameter in term.hyperparameters]
        self.shapes = {name: shape for term in self.terms for name, shape in term.shapes.items()}
        self.design = sparse.hstack([term.design for term in self.terms], format="csr") / inputs.root_q[:, None]
        size = self.design.shape[1]

        # Q is a weighted sum of the matrices root' root. Each root is widened to all of x.
        roots = []
        self.structures = []
        offset = 0
        for term in self.terms:
            for structure in term.structure_matrices:
                roots.append(structure.root @ sparse.eye_array(term.size, size, k=offset))
                self.structures.append(structure)
            offset += term.size

        # P is stored as its diagonal followed by the entries above it that can be nonzero at any W. To find those
        # entries, whiten with slopes of -1 and take absolute values: all terms are then positive, and none cancel.
        follows_a_cell = np.where(inputs.data.gap > 0, 1.0, 0.0)
        widest_design = _whitening_matrix(-follows_a_cell, np.ones(len(follows_a_cell))) @ abs(self.design)
        nonzero = sum(abs(root).T @ abs(root) for root in [widest_design, *roots])
        upper = sparse.triu(nonzero, 1, format="coo")
        self.pattern = cholesky.analyse(size, np.column_stack([upper.row, upper.col]))
        self.rows = np.concatenate([np.arange(size), upper.row])
        self.columns = np.concatenate([np.arange(size), upper.col])
        self.prior_entries = np.array([self._gram_entries(root) for root in roots])

    def step(self) -> Step:
        variables = [*(parameter.name for parameter in self.hyperparameters), *self.shapes]
        return KernelStep(variables, self.update, np.ones(len(self.hyperparameters)), name="common")

    def update(self, values: Values, scales: np.ndarray, rng: np.random.Generator) -> tuple[Values, np.ndarray, float]:
        """Make the update, as the kernel of a `KernelStep`."""
        data_entries, linear = self._likelihood(values)
        marginal = self._marginal(values, data_entries, linear)
        old_x = np.concatenate([np.ravel(values[name]) for name in self.shapes])
        old_logp = self._joint_logp(marginal, old_x)

        updates: Values = {}
        accepted = np.zeros(len(scales))
        for k, parameter in enumerate(self.hyperparameters):
            new, log_jacobian = parameter.walk(values[parameter.name], scales[k] * rng.standard_normal())
            proposed = self._marginal(values | updates | {parameter.name: new}, data_entries, linear)
            if uncompiled(metropolis.accept)(proposed.logp - marginal.logp + log_jacobian, rng):
                marginal = proposed
                updates[parameter.name] = np.array(new)
                accepted[k] = 1.0

        x = cholesky.backward(self.pattern, marginal.factor, marginal.u + rng.standard_normal(len(linear)))
        offset = 0
        for name, shape in self.shapes.items():
            size = math.prod(shape)
            updates[name] = x[offset : offset + size].reshape(shape)
            offset += size
        return updates, accepted, self._joint_logp(marginal, x) - old_logp

    def _gram_entries(self, root: sparse.csr_array) -> np.ndarray:
        """Return the stored entries of root' root."""
        return sparse.csr_array(root.T @ root)[self.rows, self.columns]

    def _likelihood(self, values: Values) -> tuple[np.ndarray, np.ndarray]:
        """Return the stored entries of A'A, and A'y."""
        panel = self.inputs.panel
        w = np.full(panel.n_units, values["W"])[panel.unit]
        slope, variance = autoregression.transitions(w, self.inputs.data.gap)
        whitening = _whitening_matrix(slope, np.sqrt(values["sigma2"] * variance))
        A = whitening @ self.design
        y = whitening @ (panel.z / self.inputs.root_q)
        return self._gram_entries(A), A.T @ y

    def _marginal(self, values: Values, data_entries: np.ndarray, linear: np.ndarray) -> _Marginal:
        weights = np.array([structure.weight(values) for structure in self.structures])
        entries = data_entries + weights @ self.prior_entries
        factor, logdet = cholesky.factorise(self.pattern, entries[: len(linear)], entries[len(linear) :])
        u = cholesky.forward(self.pattern, factor, linear)

        # This is the log of the hyperparameters' prior times |Q|^(1/2).
        log_prior = sum(term.hyperparameters_logp(values) for term in self.terms)
        return _Marginal(log_prior + 0.5 * (u @ u - logdet), logdet, factor, u)

    def _joint_logp(self, marginal: _Marginal, x: np.ndarray) -> float:
        """Return the marginal log density plus the log density of x given the hyperparameters."""
        deviation = cholesky.whiten(self.pattern, marginal.factor, x) - marginal.u
        return marginal.logp + 0.5 * (marginal.logdet - deviation @ deviation)


def _whitening_matrix(slope: np.ndarray, sd: np.ndarray) -> sparse.csr_array:
    """Return the bidiagonal matrix that turns residuals into standardised innovations."""
    return sparse.diags_array([1 / sd, (-slope / sd)[1:]], offsets=[0, -1], format="csr")
