"""The move of the coefficients, trends and season at the Gaussian level. Given W they are a sparse regression."""

import numpy as np
from scipy import sparse

from zoo.models.hiv.svar.numerics import kernels
from zoo.models.hiv.svar.numerics.state import Areas
from zoo.numerics import cholesky
from zoo.steps import KernelStep, Step
from zoo.steps.base import Values


class Regression:
    """The unknowns x of the terms have prior precision Q, and whitening the series gives y ~ N(A x, I)."""

    def __init__(self, areas: Areas) -> None:
        self.areas, self.terms = areas, (terms := areas.terms)
        self.parameters = [own for term in terms for own in term.hyperparameters]
        self.shapes = {name: shape for term in terms for name, shape in term.shapes.items()}
        self.design = sparse.hstack([term.design for term in terms], format="csr") / areas.root_q[:, None]
        self.pieces, size = [piece for term in terms for piece in term.structure_matrices], self.design.shape[1]
        firsts = np.cumsum([0, *(term.size for term in terms)])
        roots = [
            piece.root @ sparse.eye_array(term.size, size, k=first)
            for term, first in zip(terms, firsts, strict=False)
            for piece in term.structure_matrices
        ]
        reach = self._whitening(-1.0 * (areas.data.gap > 0), np.ones(len(areas.root_q))) @ abs(self.design)
        links = sparse.triu(sum(abs(root).T @ abs(root) for root in [reach, *roots]), 1, format="coo")
        self.pattern = cholesky.analyse(size, np.column_stack([links.row, links.col]))
        self.places = tuple(np.concatenate([np.arange(size), ends]) for ends in (links.row, links.col))
        self.priors = np.array([self._entries(root) for root in roots])

    @staticmethod
    def _whitening(slope: np.ndarray, sd: np.ndarray) -> sparse.csr_array:
        return sparse.diags_array([1 / sd, (-slope / sd)[1:]], offsets=[0, -1], format="csr")

    def _entries(self, root: sparse.csr_array) -> np.ndarray:
        """The diagonal of root' root, and then its entries at the edges."""
        return sparse.csr_array(root.T @ root)[self.places]

    def step(self) -> Step:
        names = [*(own.name for own in self.parameters), *self.shapes]
        return KernelStep(names, self.move, np.ones(len(self.parameters)), name="common")

    def _marginal(self, v: Values, seen: np.ndarray, linear: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """With P = Q + A'A = F F', the parameters' density is their prior times (|Q| / |P|)^(1/2) exp(|u|^2 / 2), for
        u = F^-1 A'y. Returns its log, F and u."""
        entries = seen + np.array([piece.weight(v) for piece in self.pieces]) @ self.priors
        factor, logdet = cholesky.factorise(self.pattern, entries[: len(linear)], entries[len(linear) :])
        u = cholesky.forward(self.pattern, factor, linear)
        return sum(term.hyperparameters_logp(v) for term in self.terms) + 0.5 * (u @ u - logdet), factor, u

    def move(self, v: Values, scales: np.ndarray, rng: np.random.Generator) -> tuple[Values, np.ndarray, float]:
        """Each parameter by Metropolis with x integrated out, then an exact draw of x."""
        areas, panel = self.areas, self.areas.panel
        w = np.broadcast_to(v["W"], panel.n_units)[panel.unit]
        (slope,), (variance,) = kernels.transitions(w[None], areas.data.gap)
        whitening = self._whitening(slope, np.sqrt(v["sigma2"] * variance))
        whitened = whitening @ self.design
        seen, linear = self._entries(whitened), whitened.T @ (whitening @ (panel.z / areas.root_q))

        def log_joint(height: float, factor: np.ndarray, u: np.ndarray, x: np.ndarray) -> float:
            away = cholesky.whiten(self.pattern, factor, x) - u
            return height + np.log(factor[self.pattern.starts[:-1]]).sum() - 0.5 * away @ away

        here, moved, accepted = self._marginal(v, seen, linear), dict[str, np.ndarray](), np.zeros(len(scales))
        before = log_joint(*here, np.concatenate([np.ravel(v[name]) for name in self.shapes]))
        for k, own in enumerate(self.parameters):
            new, log_jacobian = own.walk(v[own.name], scales[k] * rng.standard_normal())
            if own.transform.contains(new):
                there = self._marginal(v | moved | {own.name: new}, seen, linear)
                if there[0] - here[0] + log_jacobian > -rng.standard_exponential():
                    here, moved[own.name], accepted[k] = there, np.array(new), 1.0
        x = rest = cholesky.backward(self.pattern, here[1], here[2] + rng.standard_normal(len(linear)))
        for name, shape in self.shapes.items():
            own_x, rest = np.split(rest, [int(np.prod(shape))])
            moved[name] = own_x.reshape(shape)
        return moved, accepted, log_joint(*here, x) - before
