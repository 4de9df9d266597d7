"""A sum of terms with its observation: a PyMC model, the steps that sample it, and where they start."""

from collections.abc import Sequence
from functools import cached_property, reduce
from typing import Any

import numpy as np
from scipy import sparse

from zoo.fields import approximation, moves
from zoo.fields.fitting import Fitter
from zoo.fields.observations import Observation
from zoo.fields.tables import Tables
from zoo.fields.terms import Noise, Term
from zoo.numerics import student
from zoo.numerics.sparse import Matrix
from zoo.steps import Step
from zoo.steps.base import Values
from zoo.steps.compiled import Program

BROADEST = 20  # how many directions of the unknowns start at twice their spread


class Field:
    """
    Parameters
    ----------
    terms, noise
        Their sum is each row's linear predictor.
    observation
        How the rows are seen, given that.
    carried
        The parameters that move with the unknowns carried along. By default all do. Leave out those that the
        unknowns hardly hold back, to save factorisations.
    lines
        Directions of the terms' variables along which to slice as well, where the posterior is far from normal.
    """

    def __init__(
        self,
        terms: Sequence[Term],
        observation: Observation,
        noise: Noise | None = None,
        *,
        carried: Sequence[str] | None = None,
        lines: Sequence[Values] = (),
    ) -> None:
        self.terms, self.observation, self.noise = list(terms), observation, noise
        self._carried, self._directions = carried, lines

    def define(self, name: str, dims: str) -> Any:
        """Add all the variables to the current model. The observed one has this name and dimension."""
        predictor = reduce(lambda others, term: term.define(others), self.terms, 0.0)
        return self.observation.define(name, self.noise.define(predictor, dims) if self.noise else predictor, dims)

    @cached_property
    def tables(self) -> Tables:
        return Tables(self.terms, self.observation, self.noise)

    @cached_property
    def data(self) -> moves.Data:
        tables = self.tables
        carried = np.arange(len(tables.keys)) if self._carried is None else tables.places(self._carried)
        whole, shared = Fitter(tables).blocks(carried)
        still = {name: np.zeros(shape) for name, shape in tables.shapes.items()}
        directions = [tables.unknowns(still | line) for line in self._directions]
        lines = sparse.csr_array(np.reshape(directions, (-1, tables.density.unknowns)))
        rows, roots = lines @ tables.design.T, lines @ tables.roots.T
        along = moves.Lines(Matrix.of(lines), Matrix.of(rows), Matrix.of(roots), (rows * rows) @ whole.measured.working)
        return moves.Data(tables.density, whole, shared, along)

    def steps(self) -> list[Step]:
        """One sweep, in the current model."""
        tables, d = self.tables, self.data
        step = Program(moves.__name__, d, tables.point, tables.variables).step
        noise = [self.noise.name] if self.noise else []

        def block(move: Any, own: approximation.Block, terms: Sequence[Term]) -> Step:
            parameters = dict.fromkeys(tables.keys[h][0] for h in own.parameters)
            unknowns = [name for term in terms for name in term.shapes]
            return step(move, *parameters, *unknowns, *noise, scales=(0.8, 0.7), target=(0.85, 0.3))

        steps = []
        if names := [own.name for own in tables.parameters]:
            walks = any(own.power == 0 for own in tables.parameters)
            steps.append(step(moves.parameters, *names, scales=np.full(len(tables.keys) * walks, 0.5)))
        steps.append(block(moves.whole, d.whole, self.terms))
        if d.shared is not d.whole:
            steps.append(block(moves.shared, d.shared, tables.shared))
        if self.noise is not None:
            steps += [step(moves.noise_scale, self.noise.scale.name, *noise, scales=0.5)]
        if self._directions:
            steps.append(step(moves.lines, *tables.shapes, *noise))
        return steps

    def start(self, rng: np.random.Generator, given: Values | None = None) -> Values:
        """Parameters spread about twice as widely as the posterior is around a mode, and unknowns that suit them.

        From far away, a chain can fall into a trap with no mass, such as a correlation near -1 where an effect
        vanishes. So it starts only at components that have some.
        `given` has the variables that other steps move.
        """
        tables, d = self.tables, self.data
        tables.condition(given or {})
        position = tables.unbounded(tables.starts[0]) + rng.normal(0.0, 0.7, len(tables.keys))
        for block in (d.shared, d.whole):
            k = rng.choice(np.flatnonzero(block.proposal.weights > student.LEAST_WEIGHT))
            spread = block.proposal.roots[k] @ rng.uniform(-3, 3, len(block.parameters))
            position[block.parameters] = block.proposal.means[k] + spread
        theta = tables.placed(position, np.arange(len(position)), position)
        u = rng.standard_normal((1, tables.density.unknowns))
        u[:, -BROADEST:] *= 2
        x, noise = approximation.scattered(d.density, d.whole, theta, d.whole.centres[k], u)[0], np.empty(0)
        if self.noise is not None:
            (y, _, share, precision), variance = d.whole.measured, 1 / tables.row_precision(theta)
            share = share / (share + (1 - share) / (precision * variance))
            noise = rng.normal(share * (y - tables.design @ x), np.sqrt(variance * (1 - share)))
        return {name: own[0] for name, own in tables.variables(np.concatenate([theta, x, noise])[None]).items()}
