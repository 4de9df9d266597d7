"""A sum of terms as the arrays that compiled code reads, and its PyMC variables as one point."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.linalg import bandwidth

from zoo.latent.density import GRAPH, Density, Prior
from zoo.latent.likelihoods import NormalLikelihood, Observation
from zoo.latent.product import Product
from zoo.latent.structures import LerouxStructure
from zoo.latent.terms import ObservationNoise, RandomEffect, Term
from zoo.numerics.leroux import Graph, LerouxPrecision
from zoo.numerics.sparse import Matrix
from zoo.steps.base import Values
from zoo.steps.transforms import Transform


class Tables:
    def __init__(self, terms: Sequence[Term], observation: Observation, noise: ObservationNoise | None) -> None:
        self.terms, self.likelihood, self.noise, self.noisy = list(terms), observation, noise, noise is not None
        self._of_rows = of_rows = [
            own.scale for own in (observation, noise) if isinstance(own, NormalLikelihood | ObservationNoise)
        ]
        if len(of_rows) > 1:
            raise ValueError("A normal observation has its noise already.")
        self.parameters = [*(own for term in terms for own in term.hyperparameters), *of_rows]
        self.keys = [(own.name, j) for own in self.parameters for j in range(own.size)]
        self._each = [own for own in self.parameters for _ in range(own.size)]
        if len(set(self.keys)) < len(self.keys):
            raise ValueError("Each term needs parameters of its own.")
        self.design = sparse.hstack([term.design for term in terms], format="csr")
        self.roots = sparse.block_diag(
            [sparse.vstack([p.root for p in t.structure_matrices]) for t in terms], format="csr"
        )
        lengths = [length for term in terms for piece in term.structure_matrices for length in piece.lengths]
        self._piece = np.repeat(np.arange(len(lengths), dtype=np.uint32), lengths)
        ends = np.cumsum([0, *(sum(len(piece.lengths) for piece in term.structure_matrices) for term in terms)])
        self._pieces_of = {term: slice(*ends[k : k + 2]) for k, term in enumerate(terms)}
        self.shapes = {name: shape for term in terms for name, shape in term.shapes.items()}
        self.density = Density(
            *self._parameters(),
            self.prior_of(terms),
            Matrix.of(self.design),
            observation.compiled,
            self.design.shape[1],
        )
        self.condition({})

    def _parameters(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, Graph]:
        place = {key: h for h, key in enumerate(self.keys)}
        table = np.array([(*own.log_prior, 0, *own.bounds, own.power) for own in self._each], float).reshape(-1, 9)
        pieces = [piece for term in self.terms for piece in term.structure_matrices]
        powers, graphs = np.zeros((len(table), len(pieces) + 1, 3), np.int64), set()
        for k, piece in enumerate(pieces):
            for key, own in piece.powers.items():
                powers[place[key], k] = own
        powers = np.repeat(powers, [*(len(piece.lengths) for piece in pieces), 1], axis=1)
        for term in self.terms:
            for key, own in term.determinant_powers.items():
                table[place[key], :3] += np.array(own) / 2
            if isinstance(term, RandomEffect) and isinstance(term.space, LerouxStructure):
                table[place[term.space.lam.key], GRAPH] = term.periods / 2
                graphs.add(term.space.graph)
        if self._of_rows:
            powers[-1, -1, 0] = self._each[-1].power
            table[-1, 0] += self._each[-1].power * self.design.shape[0] / 2
        if len(graphs) > 1:
            raise ValueError("The spatial terms of a field must share one graph.")
        graph = next(iter(graphs), LerouxPrecision(1, np.empty((0, 2)))).graph
        return table, powers, np.ones(powers.shape[1]), graph

    def row_precision(self, theta: np.ndarray) -> float:
        """Of the noise or of a normal observation, and 1 where there is neither."""
        return float(theta[-1] ** self._of_rows[0].power) if self._of_rows else 1.0

    def prior_of(self, terms: Sequence[Term]) -> Prior:
        chosen = np.zeros(self._piece.max() + 1, bool)
        for term in terms:
            chosen[self._pieces_of[term]] = True
        kept = chosen[self._piece]
        return Prior(Matrix.of(self.roots[kept]), self._piece[kept])

    def product_of(self, terms: Sequence[Term]) -> Product:
        """The grid, if it is among `terms`."""
        grid, graph = self.grid, self.density.graph
        if grid is None or grid not in terms or grid.time is None:
            return Product(0, graph.neighbour_starts[:1], graph.neighbours[:0], 0, np.empty((0, 1, 1)), 0)
        in_time = np.array([(part.root.T @ part.root).toarray() for part in grid.time.parts])
        first, band = (
            sum(term.size for term in self.terms[: self.terms.index(grid)]),
            max(bandwidth(abs(in_time).sum(0))),
        )
        return Product(
            first, graph.neighbour_starts, graph.neighbours, int(self._pieces_of[grid].start), in_time, int(band)
        )

    def parameters_of(self, terms: Sequence[Term]) -> np.ndarray:
        return self.places([own.name for term in terms for own in term.hyperparameters])

    def places(self, names: Sequence[str]) -> np.ndarray:
        """Of these parameters in theta."""
        return np.flatnonzero([name in names for name, _ in self.keys])

    @property
    def grid(self) -> RandomEffect | None:
        """The effect of members in periods whose precision would be dear to factorise."""
        timed = (term for term in self.terms if isinstance(term, RandomEffect) and term.periods > 1)
        return next((term for term in timed if isinstance(term.space, LerouxStructure)), None)

    @property
    def shared(self) -> list[Term]:
        return [term for term in self.terms if term.is_shared]

    @property
    def starts(self) -> np.ndarray:
        """Guesses at theta, as rows."""
        count = max((len(own.starts) for own in self._each), default=1)
        return np.array([[own.starts[k % len(own.starts)] for own in self._each] for k in range(count)], float)

    @property
    def _transforms(self) -> list[Transform]:
        return [Transform(p.name, p.bounds[0], None if p.bounds[1] == np.inf else p.bounds[1]) for p in self._each]

    def unbounded(self, theta: np.ndarray) -> np.ndarray:
        return np.array([transform.forward(a) for transform, a in zip(self._transforms, theta, strict=True)])

    def placed(self, theta: np.ndarray, chosen: np.ndarray, position: np.ndarray) -> np.ndarray:
        """theta with the chosen parameters at an unbounded position."""
        new, transforms = theta.copy(), self._transforms
        new[chosen] = [transforms[h].backward(own) for h, own in zip(chosen, position, strict=True)]
        return new

    def unknowns(self, v: Values) -> np.ndarray:
        return np.concatenate([np.ravel(v[name]) for name in self.shapes], dtype=float)

    def condition(self, v: Values) -> None:
        """Bring the precision up to date with the variables that other steps move."""
        for term, pieces in self._pieces_of.items():
            if (given := term.weight_factors(v)) is not None:
                self.density.given[pieces] = given

    def point(self, v: Values) -> np.ndarray:
        self.condition(v)
        x, noise = self.unknowns(v), np.empty(0) if self.noise is None else v[self.noise.name]
        if self.noise is not None and self.noise.is_predictor:
            noise = noise - self.design @ x
        if (last := self.terms[-1]).is_predictor:
            others = self.design @ x - x[-last.size :]
            x[-last.size :] -= others
        return np.concatenate([*(np.ravel(v[own.name]) for own in self.parameters), x, noise], dtype=float)

    def variables(self, points: np.ndarray) -> Values:
        """From a (draw, element) array."""
        shapes = {own.name: (own.size,) if own.dims else () for own in self.parameters} | self.shapes
        found, first = {}, 0
        for name, shape in shapes.items():
            last = first + math.prod(shape)
            found[name], first = points[:, first:last].reshape(-1, *shape), last
        x, noise = points[:, len(self.keys) : first], points[:, first:]
        if self.noise is not None:
            found[self.noise.name] = noise + (self.design @ x.T).T if self.noise.is_predictor else noise
        if self.terms[-1].is_predictor:
            found |= dict.fromkeys(self.terms[-1].shapes, (self.design @ x.T).T)
        return found
