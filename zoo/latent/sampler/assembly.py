"""The terms of a model, stacked into one latent field with one vector of hyperparameters."""

import math
import secrets
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import linalg, sparse

from zoo.latent.effects import ObservationNoise, RandomEffect
from zoo.latent.hyperparameters import Hyperparameter, Polynomial, Scale
from zoo.latent.likelihoods import Likelihood, NegativeBinomialLikelihood, NormalLikelihood
from zoo.latent.priors import LogPrior
from zoo.latent.sampler.data import HYPERPARAMETER, Density, Prior, State
from zoo.latent.sampler.density import ASSEMBLIES
from zoo.latent.sampler.design import Design
from zoo.latent.sampler.kronecker import KroneckerPrecision
from zoo.latent.sampler.monomials import Monomial, monomial_tables
from zoo.latent.structures import LerouxStructure, grouped_by_root
from zoo.latent.terms import Term
from zoo.numerics.leroux import LerouxPrecision
from zoo.numerics.sparse import Matrix
from zoo.steps.base import Values


class Assembly:
    """Builds the arrays that compiled code reads, and converts between PyMC variables and the sampler's state.

    Parameters
    ----------
    terms : sequence of Term
    likelihood : Likelihood
    noise : ObservationNoise or None

    Attributes
    ----------
    hyperparameters : list of Hyperparameter
        Those of the terms in order, and last the `row_scale`.
    row_scale : Scale or None
        The scale of the noise, or else the likelihood's own.
    by_entry : list of Hyperparameter
        The hyperparameter that each entry of theta belongs to.
    keys : list of Key
        The name and the element of each entry of theta.
    shapes : dict
        The shapes of the terms' variables, in their order in the field.
    design : (row, element) sparse array
    roots : (root row, element) sparse array
        The roots of all the structure matrices, one below another.
    density : Density

    Raises
    ------
    ValueError
        If a likelihood with a scale of its own is given noise, if two terms share a hyperparameter, or if the terms
        have several graphs.
    """

    def __init__(self, terms: Sequence[Term], likelihood: Likelihood, noise: ObservationNoise | None) -> None:
        self.terms = list(terms)
        self.likelihood = likelihood
        self.noise = noise
        self.row_scale = _row_scale(likelihood, noise)
        self.is_normal = isinstance(likelihood, NormalLikelihood)
        self.has_dispersion = isinstance(likelihood, NegativeBinomialLikelihood)

        self.hyperparameters = [hyperparameter for term in terms for hyperparameter in term.hyperparameters]
        if self.row_scale is not None:
            self.hyperparameters.append(self.row_scale)
        self.by_entry: list[Hyperparameter] = []
        self.keys: list[Any] = []
        for hyperparameter in self.hyperparameters:
            for element in range(hyperparameter.size):
                self.by_entry.append(hyperparameter)
                self.keys.append((hyperparameter.name, element))
        if len(set(self.keys)) < len(self.keys):
            raise ValueError("Two terms share a hyperparameter. Each term needs hyperparameters of its own.")
        self._transforms = [hyperparameter.transform for hyperparameter in self.by_entry]

        self.shapes = {name: shape for term in terms for name, shape in term.shapes.items()}
        self.design = sparse.hstack([term.design for term in terms], format="csr")
        groups = {term: grouped_by_root(term.structure_matrices) for term in terms}
        term_roots = [sparse.vstack([group[0].root for group in groups[term]]) for term in terms]
        self.roots = sparse.block_diag(term_roots, format="csr")

        self._monomials: list[Monomial] = []
        self._weights_of: dict[Term, slice] = {}
        rows_per_weight: list[int] = []
        for term in terms:
            first_weight = len(rows_per_weight)
            for group in groups[term]:
                weights = range(len(rows_per_weight), len(rows_per_weight) + len(group[0].rows_per_weight))
                self._monomials += [(weights, matrix.coefficient, matrix.powers) for matrix in group]
                rows_per_weight += group[0].rows_per_weight
            self._weights_of[term] = slice(first_weight, len(rows_per_weight))
        self._weight_index = np.repeat(np.arange(len(rows_per_weight), dtype=np.uint32), rows_per_weight)

        # The last weight is the row precision.
        self._weight_count = len(rows_per_weight) + 1
        row_powers = {} if self.row_scale is None else self.row_scale.precision_powers()
        self._monomials.append((range(len(rows_per_weight), self._weight_count), 1.0, row_powers))

        factors, summands = monomial_tables(self._monomials, self.keys)
        has_custom_priors = any(hyperparameter.log_prior is None for hyperparameter in self.hyperparameters)
        self.density = Density(
            hyperparameters=self._coefficients(),
            factors=factors,
            summands=summands,
            scale_of_weight=self._scale_of_weight(),
            weight_factors=np.ones(self._weight_count),
            graph=self._graph().graph,
            prior=self.prior_of(terms),
            design=Design.of(self.design),
            observations=likelihood.observations,
            field_size=self.design.shape[1],
            custom_priors=secrets.randbits(62) if has_custom_priors else None,
        )
        self.condition_on({})

    def _coefficients(self) -> np.ndarray:
        """Return `Density.hyperparameters`."""
        table = np.zeros(len(self.keys), HYPERPARAMETER)
        for index, hyperparameter in enumerate(self.by_entry):
            for name, coefficient in (hyperparameter.log_prior or LogPrior())._asdict().items():
                table[name][index] = coefficient
            lower, upper = hyperparameter.support
            table["lower"][index] = lower
            table["upper"][index] = np.inf if upper is None else upper
            table["has_custom_prior"][index] = hyperparameter.log_prior is None
            table["scale_power"][index] = hyperparameter.power if isinstance(hyperparameter, Scale) else 0

        determinants = [term.determinant_powers for term in self.terms]
        if self.has_dispersion:
            table["is_dispersion"][-1] = True
        elif self.row_scale is not None:
            determinants.append(self.row_scale.precision_powers(self.design.shape[0]))
        for determinant in determinants:
            for key, exponents in determinant.items():
                for name, exponent in zip(("log", "log_one_minus", "log_one_plus"), exponents, strict=True):
                    table[name][self.keys.index(key)] += exponent / 2

        for term, structure in self._spatial_effects():
            table["leroux_logdet"][self.keys.index(structure.lam.key)] = term.periods / 2
        return table

    def _scale_of_weight(self) -> np.ndarray:
        """Return `Density.scale_of_weight`."""
        scales = np.full(self._weight_count, -1)
        for weights, _, powers in self._monomials:
            for index, key in enumerate(self.keys):
                if key in powers and isinstance(self.by_entry[index], Scale):
                    scales[weights] = index
        return scales

    @property
    def is_conjugate(self) -> bool:
        """Whether every scale has a gamma or an inverse-gamma full conditional, and follows its structure in theta."""
        if self.has_dispersion or any(hyperparameter.prior is not None for hyperparameter in self.hyperparameters):
            return False

        for weights, _, powers in self._monomials:
            if not powers:
                if np.any(self.density.scale_of_weight[weights] >= 0):
                    return False
                continue
            if any(isinstance(key, Polynomial) for key in powers):
                return False

            *structure, last = sorted(map(self.keys.index, powers))
            scale = self.by_entry[last]
            is_proportional = isinstance(scale, Scale) and powers[self.keys[last]] == (scale.power, 0, 0)
            before_scale = self.by_entry[min(structure, default=last) : last]
            if not is_proportional or any(isinstance(each, Scale) for each in before_scale):
                return False
            if np.any(self.density.scale_of_weight[weights] != last):
                return False
        return not self.by_entry or isinstance(self.by_entry[-1], Scale)

    def _spatial_effects(self) -> list[tuple[RandomEffect, LerouxStructure]]:
        effects = [term for term in self.terms if isinstance(term, RandomEffect)]
        return [(effect, effect.space) for effect in effects if isinstance(effect.space, LerouxStructure)]

    def _graph(self) -> LerouxPrecision:
        """Return the graph of the spatial effects, or a single node if there are none."""
        graphs = {structure.graph for _, structure in self._spatial_effects()}
        if len(graphs) > 1:
            raise ValueError("The spatial terms of a model must share one graph.")
        return graphs.pop() if graphs else LerouxPrecision(1, np.empty((0, 2)))

    @property
    def interaction(self) -> RandomEffect | None:
        """The first space-time interaction, whose precision would be dear to factorise as it stands."""
        return next((effect for effect, _ in self._spatial_effects() if effect.periods > 1), None)

    @property
    def shared_terms(self) -> list[Term]:
        """The terms that are common to many units."""
        return [term for term in self.terms if term.is_shared]

    def prior_of(self, terms: Sequence[Term]) -> Prior:
        """Return the prior precision of some of the terms."""
        is_chosen = np.zeros(self._weight_count, bool)
        for term in terms:
            is_chosen[self._weights_of[term]] = True
        rows = is_chosen[self._weight_index]
        return Prior(Matrix.of(self.roots[rows]), self._weight_index[rows])

    def elements_of(self, term: Term) -> np.ndarray:
        """Return the indices of a term's elements in the field."""
        first = sum(earlier.size for earlier in self.terms[: self.terms.index(term)])
        return np.arange(first, first + term.size)

    def root_range(self, term: Term) -> np.ndarray:
        """Return where a term's rows of `roots` begin and end."""
        weights = self._weights_of[term]
        return np.searchsorted(self._weight_index, [weights.start, weights.stop])

    def interaction_prior(self, terms: Sequence[Term]) -> KroneckerPrecision:
        """Return the prior precision of the interaction, or an empty one if the interaction is not among `terms`."""
        interaction = self.interaction
        graph = self.density.graph
        if interaction is None or interaction.time is None or interaction not in terms:
            return KroneckerPrecision(
                first_element=0,
                first_weight=0,
                neighbour_starts=graph.neighbour_starts[:1],
                neighbours=graph.neighbours[:0],
                time_matrices=np.empty((0, 1, 1)),
                bandwidth=0,
            )

        time_matrices = np.array([(matrix.root.T @ matrix.root).toarray() for matrix in interaction.time.matrices])
        return KroneckerPrecision(
            first_element=int(self.elements_of(interaction)[0]),
            first_weight=self._weights_of[interaction].start,
            neighbour_starts=graph.neighbour_starts,
            neighbours=graph.neighbours,
            time_matrices=time_matrices,
            bandwidth=int(max(linalg.bandwidth(np.abs(time_matrices).sum(axis=0)))),
        )

    def indices_of(self, names: Sequence[str]) -> np.ndarray:
        """Return the indices in theta of the hyperparameters with these names."""
        return np.flatnonzero([name in names for name, _ in self.keys])

    @property
    def starts(self) -> np.ndarray:
        """The guesses at theta, as rows. A hyperparameter with fewer guesses than others repeats its guesses."""
        count = max((len(hyperparameter.starts) for hyperparameter in self.by_entry), default=1)
        starts = np.empty((count, len(self.keys)))
        for index, hyperparameter in enumerate(self.by_entry):
            starts[:, index] = np.resize(hyperparameter.starts, count)
        return starts

    def row_precision(self, theta: np.ndarray) -> float:
        """Return the precision that the `row_scale` stands for, or 1 if there is no such scale."""
        return 1.0 if self.row_scale is None else float(theta[-1] ** self.row_scale.power)

    def position_of(self, theta: np.ndarray) -> np.ndarray:
        """Return theta on the log or logit scale."""
        return np.array([transform.forward(a) for transform, a in zip(self._transforms, theta, strict=True)])

    def with_position(self, theta: np.ndarray, indices: np.ndarray, position: np.ndarray) -> np.ndarray:
        """Return a copy of theta in which the hyperparameters at `indices` have this position."""
        new_theta = theta.copy()
        for index, coordinate in zip(indices, position, strict=True):
            new_theta[index] = self._transforms[index].backward(coordinate)
        return new_theta

    def theta_at(self, position: np.ndarray) -> np.ndarray:
        """Return the theta at which all the hyperparameters have this position."""
        return self.with_position(position, np.arange(len(position)), position)

    def log_jacobian(self, theta: np.ndarray, indices: np.ndarray) -> float:
        """Return the log Jacobian from the position of the hyperparameters at `indices` to their values."""
        with np.errstate(divide="ignore"):
            return sum(self._transforms[index].log_jacobian(theta[index]) for index in indices)

    def stack(self, values: Values) -> np.ndarray:
        """Return the values of the terms' variables end to end."""
        return np.concatenate([np.ravel(values[name]) for name in self.shapes], dtype=float)

    def condition_on(self, values: Values) -> None:
        """Bring the precision up to date with the variables that other steps update."""
        # An assembly that was unpickled in another process must be made known there too.
        if self.density.custom_priors is not None:
            ASSEMBLIES[self.density.custom_priors] = self

        for term, weights in self._weights_of.items():
            factors = term.weight_factors(values)
            if factors is not None:
                self.density.weight_factors[weights] = factors

    def state(self, values: Values) -> State:
        """Return the state that has these values of the PyMC variables, and condition on the other variables."""
        self.condition_on(values)
        theta = np.array([np.ravel(values[name])[element] for name, element in self.keys], float)
        field = self.stack(values)

        last_term = self.terms[-1]
        if last_term.is_predictor:
            other_terms = self.design @ field - field[-last_term.size :]
            field[-last_term.size :] -= other_terms

        if self.noise is None:
            return State(theta, field, np.empty(0))
        noise = np.array(values[self.noise.name], float)
        if self.noise.is_predictor:
            noise -= self.design @ field
        return State(theta, field, noise)

    def variables(self, states: Values) -> Values:
        """Return draws of the PyMC variables, given each field of `State` as a (draw, element) array."""
        theta_shapes: dict[str, tuple[int, ...]] = {}
        for hyperparameter in self.hyperparameters:
            theta_shapes[hyperparameter.name] = (hyperparameter.size,) if hyperparameter.dims else ()
        draws = _unstack(states["theta"], theta_shapes) | _unstack(states["field"], self.shapes)

        if self.terms[-1].is_predictor:
            [name] = self.terms[-1].shapes
            draws[name] = self._sum_of_terms(states["field"])
        if self.noise is not None:
            draws[self.noise.name] = states["noise"]
            if self.noise.is_predictor:
                draws[self.noise.name] = states["noise"] + self._sum_of_terms(states["field"])
        return draws

    def _sum_of_terms(self, fields: np.ndarray) -> np.ndarray:
        return (self.design @ fields.T).T


def _row_scale(likelihood: Likelihood, noise: ObservationNoise | None) -> Scale | None:
    if not likelihood.hyperparameters:
        return None if noise is None else noise.scale
    if noise is not None:
        raise ValueError("Omit `noise`, because a normal or negative binomial likelihood has its noise already.")

    [scale] = likelihood.hyperparameters
    assert isinstance(scale, Scale)
    return scale


def _unstack(vectors: np.ndarray, shapes: dict[str, tuple[int, ...]]) -> Values:
    """Split a (draw, element) array into variables of these shapes."""
    draws = {}
    first = 0
    for name, shape in shapes.items():
        stop = first + math.prod(shape)
        draws[name] = vectors[:, first:stop].reshape(-1, *shape)
        first = stop
    return draws
