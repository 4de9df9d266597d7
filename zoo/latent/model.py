"""A sum of terms with its observation: a PyMC model, the steps that sample it, and where they start."""

from collections.abc import Sequence
from functools import cached_property, reduce
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy import sparse

from zoo.latent import approximation, moves
from zoo.latent.approximation import Block
from zoo.latent.fitting import Fitter
from zoo.latent.likelihoods import Observation
from zoo.latent.tables import Tables
from zoo.latent.terms import ObservationNoise, Term
from zoo.numerics import student
from zoo.numerics.sparse import Matrix
from zoo.steps import Step
from zoo.steps.base import Values
from zoo.steps.compiled import CompiledStep, Move, MoveLoop, Program
from zoo.steps.metropolis import SCALAR_ACCEPTANCE

BROADEST = 20  # how many directions of the unknowns start at twice their spread
PILOTS, PILOT_DRAWS, PILOT_THIN = 6, 40, 8


class LatentGaussianModel:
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
        noise: ObservationNoise | None = None,
        *,
        carried: Sequence[str] | None = None,
        lines: Sequence[Values] = (),
    ) -> None:
        self.terms, self.likelihood, self.noise = list(terms), observation, noise
        self._carried, self._directions = carried, lines

    def define(self, name: str, dims: str) -> Any:
        """Add all the variables to the current model. The observed one has this name and dimension."""
        predictor = reduce(lambda others, term: term.define(others), self.terms, 0.0)
        return self.likelihood.define(name, self.noise.define(predictor, dims) if self.noise else predictor, dims)

    @cached_property
    def tables(self) -> Tables:
        return Tables(self.terms, self.likelihood, self.noise)

    @cached_property
    def data(self) -> moves.Data:
        tables = self.tables
        carried = np.arange(len(tables.keys)) if self._carried is None else tables.places(self._carried)
        still = {name: np.zeros(shape) for name, shape in tables.shapes.items()}
        directions = [tables.unknowns(still | line) for line in self._directions]
        lines = sparse.csr_array(np.reshape(directions, (-1, tables.density.unknowns)))
        rows, roots = lines @ tables.design.T, lines @ tables.roots.T
        along = Matrix.of(lines), Matrix.of(rows), Matrix.of(roots)

        def assembled(whole: Block, shared: Block) -> moves.Data:
            return moves.Data(
                tables.density, whole, shared, moves.Lines(*along, (rows * rows) @ whole.measured.working)
            )

        fitter, rng = Fitter(tables, carried), np.random.default_rng(0)
        data = assembled(*fitter.blocks())
        if np.ptp(data.whole.season) > 0:  # the approximate marginal is then biased, so short runs find the parameters
            point, thetas = tables.point(self._start(data, rng)), np.empty((0, len(tables.keys)))
            for _ in range(PILOTS):
                point = (points := self._pilot(data, point, rng))[-1]
                thetas = np.vstack([thetas, points[:, : len(tables.keys)]])
                data = assembled(*fitter.around(thetas[len(thetas) // 4 :]))
        return data

    @property
    def pseudo_observations(self) -> Any:
        measured = self.data.whole.measured
        return SimpleNamespace(value=measured.y, precision=measured.working)

    def _sweep(self, d: moves.Data) -> list[Move]:
        tables, noise = self.tables, [self.noise.name] if self.noise else []

        def move(function: Any, variables: list[str], scales: Any = (), target: Any = SCALAR_ACCEPTANCE) -> Move:
            return Move(function, function.__name__, variables, np.array(scales, float), target)

        def block(name: str, own: Block, terms: Sequence[Term]) -> Move:
            parameters = dict.fromkeys(tables.keys[h][0] for h in own.parameters)
            unknowns = [name for term in self.terms if term in terms or term.is_predictor for name in term.shapes]
            variables = [*parameters, *unknowns, *noise]
            return Move(moves.whole, name, variables, np.array([0.8, 0.7]), (0.85, 0.3), data=d._replace(whole=own))

        sweep = []
        if names := [own.name for own in tables.parameters]:
            walks = any(own.power == 0 for own in tables.parameters)
            sweep.append(move(moves.parameters, names, np.full(len(tables.keys) * walks, 0.5)))
        sweep.append(block("whole", d.whole, self.terms))
        if d.shared is not d.whole:
            sweep.append(block("shared", d.shared, tables.shared))
        if self.noise is not None:
            sweep.append(move(moves.noise_scale, [self.noise.scale.name, *noise], [0.5]))
        if self._directions:
            sweep.append(move(moves.lines, [*tables.shapes, *noise]))
        return sweep

    def _pilot(self, d: moves.Data, start: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        loop = MoveLoop(Program(d, self._state), self._sweep(d))
        scales = loop.first_scales()
        points = np.tile(start, (PILOT_DRAWS, 1))
        for k in range(1, PILOT_DRAWS):
            points[k] = points[k - 1]
            loop.run(moves.State(points[k]), scales, PILOT_THIN, (k - 1) * PILOT_THIN, rng)
        return points

    def _state(self, values: Values) -> moves.State:
        return moves.State(self.tables.point(values))

    def _variables(self, draws: Values) -> Values:
        return self.tables.variables(draws["point"])

    def steps(self) -> list[Step]:
        """One sweep, in the current model."""
        program = Program(self.data, self._state, self._variables)
        return [CompiledStep(program, [move]) for move in self._sweep(self.data)]

    def start(self, rng: np.random.Generator, given: Values | None = None) -> Values:
        """Parameters spread about twice as widely as the posterior is around a mode, and unknowns that suit them.

        From far away, a chain can fall into a trap with no mass, such as a correlation near -1 where an effect
        vanishes. So it starts only at components that have some.
        `given` has the variables that other steps move.
        """
        d = self.data
        self.tables.condition(given or {})
        return self._start(d, rng)

    def _start(self, d: moves.Data, rng: np.random.Generator) -> Values:
        tables = self.tables
        position = tables.unbounded(tables.starts[0]) + rng.normal(0.0, 0.7, len(tables.keys))
        for block in (d.shared, d.whole):
            k = rng.choice(np.flatnonzero(block.proposal.weights > student.LEAST_WEIGHT))
            spread = block.proposal.roots[k] @ rng.uniform(-3, 3, len(block.parameters))
            position[block.parameters] = block.proposal.means[k] + spread
        theta = tables.placed(position, np.arange(len(position)), position)
        u = rng.standard_normal((1, tables.density.unknowns))
        u[:, : len(d.whole.pattern.starts) - 1][:, -BROADEST:] *= 2
        x, noise = approximation.scattered(d.density, d.whole, theta, d.whole.centres[k], u)[0], np.empty(0)
        if self.noise is not None:
            (y, _, share, precision), variance = d.whole.measured, 1 / tables.row_precision(theta)
            share = share / (share + (1 - share) / (precision * variance))
            noise = rng.normal(share * (y - tables.design @ x), np.sqrt(variance * (1 - share)))
        return {name: own[0] for name, own in tables.variables(np.concatenate([theta, x, noise])[None]).items()}
