"""Fitting the approximations, once, before sampling. They affect only speed, and no seed affects them.

The measurements that stand in for the counts are fitted at the main mode of the parameters. With two effects that
compete there can be another mode, far away, with a valley between that no local move crosses.
"""

from typing import Any

import numpy as np
from scipy import linalg

from zoo.latent import approximation
from zoo.latent.approximation import Block, Measurements
from zoo.latent.blocks import Layout
from zoo.latent.likelihoods import NORMAL
from zoo.latent.tables import Tables
from zoo.latent.terms import RandomEffect, Term
from zoo.numerics import laplace, student
from zoo.numerics.student import Students

ROUNDS, PROBES = 12, 8
LONGEST_FALL, LONGEST_RISE, WIDEST = 3.0, 1.5, 4.0  # of a predictor in one round; and of its variance
EFFORT = 3e9  # operations spent on fitting a proposal
UNEVEN, DEAREST = 0.05, 1e7  # a `Fitter._mismatch` that slows the moves; the most operations for an exact factor
TRIES, MANY = 3, 1000  # `Block.tries`; the unknowns that make a block gentle
QUIETEST = 1e-3  # the least weight of a period in a season


class Fitter:
    """Holds the present guesses: `theta`, the unknowns' mean `x`, and each predictor's `mean` and `variance`."""

    _whole: tuple[Layout, Block]

    def __init__(self, tables: Tables, carried: np.ndarray) -> None:
        self._of_shared = np.intersect1d(carried, tables.parameters_of(tables.shared))
        self._of_whole = np.setdiff1d(carried, self._of_shared)
        self.tables, self.density, self.rng = tables, tables.density, np.random.default_rng(0)
        self.theta, self.x = tables.starts[0].copy(), np.zeros(tables.density.unknowns)
        self.mean, self.variance = tables.likelihood.guess.copy(), np.zeros(len(tables.likelihood.guess))
        self._measure()

    def blocks(self) -> tuple[Block, Block]:
        """The whole and the shared block, between which the carried parameters are divided."""
        tables = self.tables
        self._choose(tables.terms, self._of_shared, Layout(tables.terms, tables.terms, tables.grid))
        self._settle()
        # The shared terms go first, or a smooth effect in space and time would take what all members have in common.
        for parameters in (self._of_shared, self._of_whole):
            self._choose(tables.terms, parameters, self.layout)
            self._climb(self.theta, refit=True, stages=1)
        if tables.grid is not None:
            self._reconsider(tables.grid)
        return self._with_shared(self._proposing(refit=True))

    def around(self, thetas: np.ndarray) -> tuple[Block, Block]:
        """`blocks` again, fitted to draws of theta."""
        self.layout, self.block = self._whole
        positions = np.array([*map(self.tables.unbounded, thetas)])
        self.theta = self.tables.placed(self.theta, np.arange(len(self.theta)), positions.mean(axis=0))
        self._settle()
        own = positions[:, self._of_whole]
        covariance = 2 * np.atleast_2d(np.cov(own.T)) + 1e-3 * np.eye(own.shape[1])  # a short run understates it
        proposal = Students(np.ones(1), own.mean(axis=0)[None], np.linalg.cholesky(covariance)[None])
        return self._with_shared(self._centred(proposal))

    def _with_shared(self, whole: Block) -> tuple[Block, Block]:
        tables, self._whole = self.tables, (self.layout, self.block)
        if not tables.shared or (tables.grid is None and not len(self._of_shared)):
            return whole, whole
        self._choose(tables.shared, self._of_shared, Layout(tables.terms, tables.shared))
        return whole, self._proposing(refit=False)

    def _choose(self, terms: list[Term], parameters: np.ndarray, layout: Layout, reach: float = 1.0) -> None:
        self.layout, size, (entries, shares) = layout, len(parameters), layout.entries(self.measured)
        self.block = Block(
            layout.unknowns.astype(np.uint32),
            layout.timed,
            layout.basis,
            layout.season,
            layout.lanes,
            layout.pattern,
            self.tables.prior_of([term for term in terms if term is not self.tables.grid]),
            self.tables.product_of(terms),
            self.measured,
            entries,
            shares,
            layout.level,
            reach,
            reach == 1 and size > 0 and len(layout.unknowns) >= MANY,
            parameters,
            TRIES,
            Students(np.ones(1), np.zeros((1, size)), np.eye(size)[None]),
            self.x[None].copy(),
        )

    def _reconsider(self, grid: RandomEffect) -> None:
        """Where weights are very uneven in time, as in an outbreak, do without the rotation if that is affordable,
        and else give it a season and take longer paths. Turn the basis to suit the correlation that was found."""
        terms, layout, chosen = self.tables.terms, self.layout, self.block.parameters
        uneven = self._mismatch(grid) > UNEVEN
        if uneven and layout.cost * grid.periods**2 / 20 < DEAREST:
            return self._choose(terms, chosen, Layout(terms, terms))
        assert grid.time is not None
        v = dict(zip((name for name, _ in self.tables.keys), self.theta, strict=True))
        in_time = sum(
            piece.weight(v) * (piece.time_root.T @ piece.time_root)
            for piece in grid.structure_matrices[: len(grid.time.parts)]
        )
        if uneven:
            self._choose(terms, chosen, self._seasonal(grid, in_time))
            reach = float(np.clip(2 * self._mismatch(grid) / UNEVEN - 1, 1, 4))
            return self._choose(terms, chosen, self.layout, reach)
        turn = np.linalg.eigh(layout.basis[1:] @ in_time @ layout.basis[1:].T)[1]
        turn = turn[:, np.argsort(np.abs(turn).argmax(axis=0), kind="stable")]
        if np.abs(turn.diagonal()).min() < 0.995:
            layout = Layout(terms, terms, grid, np.vstack([layout.basis[0], turn.T @ layout.basis[1:]]))
        self._choose(terms, chosen, layout)

    def _seasonal(self, grid: RandomEffect, in_time: Any) -> Layout:
        """The rotation under the periods' total weights, for this precision in time."""
        totals = np.bincount(grid.index[1], self.measured.working, grid.periods)
        totals += QUIETEST * totals.mean()
        season, others = totals / totals.mean(), linalg.null_space(totals[None])
        turn = linalg.eigh(others.T @ in_time @ others, others.T * season @ others)[1]
        basis = np.vstack([np.full(grid.periods, grid.periods**-0.5), (others @ turn).T])
        return Layout(self.tables.terms, self.tables.terms, grid, basis, season)

    def _measure(self) -> None:
        """Replace the observations by measurements, at the present guesses."""
        y, weight = self.tables.likelihood.sites(self.mean, self.variance)
        precision = self.tables.row_precision(self.theta)
        if self.density.observed.kind == NORMAL:
            self.measured = Measurements(y.copy(), weight * precision, np.ones(len(y)), precision)
        else:
            share = weight / (weight + precision) * self.tables.noisy
            working = precision * share if self.tables.noisy else weight
            self.measured = Measurements(y, working, share, precision)

    def _scattered(self, theta: np.ndarray, probes: int = 0) -> np.ndarray:
        """The unknowns' mean, and then some draws."""
        us = self.rng.standard_normal((1 + probes, len(self.block.unknowns)))
        us[0] = 0.0
        return approximation.scattered(self.density, self.block, theta, self.x, us)

    def _settle(self) -> None:
        """Fit the measurements to where the predictors lie at theta. Newton's method would overshoot from a count far
        above its mean, so each predictor moves only so far in a round."""
        for done in range(ROUNDS):
            self._measure()
            entries, shares = self.layout.entries(self.measured)
            self.block = self.block._replace(measured=self.measured, entries=entries, shares=shares)
            self.x = (drawn := self._scattered(self.theta, PROBES))[0]
            self.block = self.block._replace(centres=self.x[None].copy())
            if self.density.observed.kind == NORMAL:
                return
            (middle, *others), (y, _, share, precision) = drawn @ self.tables.design.T, self.measured
            variance = (1 - share) ** 2 * np.mean((others - middle) ** 2, axis=0)
            variance += (1 - share) / precision * self.tables.noisy
            step = middle + share * (y - middle) - self.mean
            self.mean += step.clip(-LONGEST_FALL, LONGEST_RISE)
            self.variance = (self.variance + variance.clip(max=WIDEST)) / 2
            if done >= 2 and np.abs(step).max() < 0.3 and step @ step < 0.002 * len(step):
                return

    def _mismatch(self, grid: RandomEffect) -> float:
        """The share of the precision that is misplaced by the rotation's weights, along a random direction of u."""
        (mean, drawn), working = self._scattered(self.theta, 1), self.measured.working
        even = (self.layout.pooling @ working)[grid.index[0] * grid.periods] * self.layout.season[grid.index[1]]
        return float(np.abs(working - even) @ (self.tables.design @ (drawn - mean)) ** 2 / len(mean))

    def _marginal(self, position: np.ndarray) -> float:
        height = approximation.marginals(self.density, self.block, self.theta, self.x, position[None])[0]
        return float(np.nan_to_num(height, nan=-1e300))

    def _climb(self, start: np.ndarray, refit: bool, stages: int) -> np.ndarray:
        """Towards a mode. The marginal takes one Newton step from the centre, so the centre must keep up."""
        chosen = self.block.parameters
        position = self.tables.unbounded(start)[chosen]
        for _ in range(stages if len(chosen) else 0):
            self.block = self.block._replace(centres=self._scattered(self.tables.placed(self.theta, chosen, position)))
            position = laplace.climb(self._marginal, position)
            if refit:
                self.theta = self.tables.placed(self.theta, chosen, position)
                self._settle()
        return position

    def _centred(self, proposal: Students) -> Block:
        thetas = (self.tables.placed(self.theta, self.block.parameters, mean) for mean in proposal.means)
        return self.block._replace(proposal=proposal, centres=np.vstack([*map(self._scattered, thetas)]))

    def _proposing(self, refit: bool) -> Block:
        """The block, with a proposal for its parameters. `refit` lets the first climb refit the measurements."""
        if not len(chosen := self.block.parameters):
            return self.block
        first, *others = {tuple(start[chosen]): start for start in self.tables.starts}.values()
        modes = []
        for k, start in enumerate([self.theta if refit else first, *others]):
            stages = 1 if refit and not k and self.density.observed.kind == NORMAL else 2
            modes.append(laplace.approximate(self._marginal, self._climb(start, refit and not k, stages)))

        def marginals(proposal: Students, positions: np.ndarray) -> np.ndarray:
            return approximation.marginals(self.density, self._centred(proposal), self.theta, self.x, positions)

        budget = int(np.clip(EFFORT / self.layout.cost, 40 * len(chosen), 300 * len(chosen)))
        around = Students.around([modes[k] for k in laplace.distinct(modes)])
        return self._centred(student.fitted(marginals, around, budget, self.rng))
