"""Chooses and tunes the scheme of a model by itself, once before sampling.

The choice affects only how fast the chains mix. It depends neither on the user's seed nor on any timing.

1. `partition` chooses the blocks.
2. The Laplace approximation gives each block first pseudo-observations, and a first proposal for its hyperparameters.
3. Short pilot runs refit both to the posterior's own moments. The Laplace approximation is biased for small counts, for
   a dispersion and for a partial block, and it does not see the long tail of a standard deviation towards zero.
4. If the scales of some groups still mix slowly, `interweaving` joins the sweep, and the pilot runs are repeated.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from zoo.latent.likelihoods import NormalLikelihood
from zoo.latent.sampler import batches, partition, scheme
from zoo.latent.sampler.assembly import Assembly
from zoo.latent.sampler.collapsed import Marginal
from zoo.latent.sampler.cross_products import SufficientStatistics
from zoo.latent.sampler.data import PROPOSALS, Block, PseudoObservations, State
from zoo.latent.sampler.fitting import Fitter
from zoo.latent.sampler.laplace import Laplace
from zoo.latent.sampler.scheme import Scheme
from zoo.numerics import laplace
from zoo.numerics.student import DEGREES_OF_FREEDOM, Students
from zoo.steps.base import Values
from zoo.steps.compiled import MoveLoop

# How often the search for the mode passes through the blocks.
MODE_PASSES = 2

# The operations that are spent on the longest pilot run, within these bounds on its sweeps.
PILOT_OPERATIONS = 1e8
FEWEST_SWEEPS = 80
MOST_SWEEPS = 600

# The lengths of the pilot runs, as shares of the longest. The first run is also the burn-in.
PILOT_SHARES = (0.3, 0.5, 1.0)

# In a refit, the previous proposal counts as this many effective draws for each hyperparameter.
PRIOR_DRAWS = 2.0

# A Student t proposal's scale matrix is this share of the covariance, which leaves its variance a little to spare.
SCALE_SHARE = 1.1 * (DEGREES_OF_FREEDOM - 2) / DEGREES_OF_FREEDOM

# Interweaving is tried if a batch's scale has a longer autocorrelation time than this, in sweeps.
SLOW_SCALE = 3.5

# The operations in one pass of interweaving over a row and over a group, and the most repeats of that move.
OPERATIONS_PER_ROW = 15
OPERATIONS_PER_GROUP = 30
MOST_REPEATS = 30

# The suggested thinning leaves about this autocorrelation time between draws, and is at most this.
THINNED_AUTOCORRELATION_TIME = 1.7
MOST_THIN = 20

# No autocorrelation is taken to be larger than this, since a short run cannot tell.
LARGEST_AUTOCORRELATION = 0.97


class Pilot(NamedTuple):
    """What a pilot run saw."""

    positions: np.ndarray  # (sweep, hyperparameter)
    field_mean: np.ndarray
    predictor_mean: np.ndarray
    predictor_variance: np.ndarray

    @property
    def autocorrelation_times(self) -> np.ndarray:
        """Each hyperparameter's integrated autocorrelation time, as if its draws were an AR(1) series."""
        mean_squared_jump = np.mean(np.diff(self.positions, axis=0) ** 2, axis=0)
        variance = self.positions.var(axis=0).clip(min=np.finfo(float).tiny)
        autocorrelation = (1 - mean_squared_jump / (2 * variance)).clip(0, LARGEST_AUTOCORRELATION)
        return (1 + autocorrelation) / (1 - autocorrelation)


class Tuner(Fitter):
    """Fits the scheme of a model that has neither noise nor a space-time interaction.

    Parameters
    ----------
    assembly : Assembly
    jointly_updated : array of int
        The indices in theta of the hyperparameters that are updated jointly with a block.
    directions : sequence of dict
        The lines for slice updates.
    """

    def __init__(self, assembly: Assembly, jointly_updated: np.ndarray, directions: Sequence[Values]) -> None:
        super().__init__(assembly, jointly_updated)
        self._directions = directions
        self._partition = partition.choose(assembly.terms)
        self._cost = sum(layout.cost for _, layout in self._partition)

        likelihood = assembly.likelihood
        self._statistics = None
        self._batches = []
        if isinstance(likelihood, NormalLikelihood):
            self._statistics = SufficientStatistics(assembly, likelihood)
        else:
            self._batches = batches.find(assembly)
            self._no_groups = batches.as_groups(assembly, [], self.pseudo_observations.precision, repeats=0)

        row_scales = [each.name for each in likelihood.hyperparameters]
        self._indices = []
        for terms, _ in self._partition:
            names = [each.name for term in terms for each in term.hyperparameters]
            self._indices.append(np.intersect1d(jointly_updated, assembly.indices_of(names + row_scales)))

    def tune(self) -> Scheme:
        """Return the tuned scheme."""
        blocks = self._blocks_at_mode()
        names = [scheme.WHOLE] if len(blocks) == 1 else [f"block_{k + 1}" for k in range(len(blocks))]
        tuned = Scheme(self.assembly, dict(zip(names, blocks, strict=True)), self._directions, self._statistics)
        tuned = self._with_groups(tuned, repeats=0)
        state = State(self.theta.copy(), tuned.draw_field(self.theta, self.field, self.rng), np.empty(0))

        tuned, times = self._refit_by_pilot_runs(tuned, state)
        if any(times[batch.scale] > SLOW_SCALE for batch in self._batches):
            tuned, times = self._refit_by_pilot_runs(self._with_groups(tuned, self._repeats()), state)

        thin = np.clip(round(times.max(initial=1.0) / THINNED_AUTOCORRELATION_TIME), 1, MOST_THIN)
        return replace(tuned, suggested_thin=int(thin))

    # The Laplace approximation

    def _laplace(self) -> Any:
        if self._statistics is None:
            return Laplace(self.assembly.density, self.block, self._no_groups)
        return Marginal(self.assembly.density, self.block, self._statistics.of(self.block))

    def _fit_pseudo_observations(self) -> None:
        if self._statistics is None:
            super()._fit_pseudo_observations()
        else:
            self.field = self._laplace().mode(self.theta, self.field)
            self.block = self.block._replace(centres=self.field[None].copy())
            self._statistics.centre_at(self.field)

    def _blocks_at_mode(self) -> list[Block]:
        """Return the blocks, each with a proposal from the Laplace approximation given the other blocks."""
        blocks: dict[int, Block] = {}
        for _ in range(MODE_PASSES):
            for k, (terms, layout) in enumerate(self._partition):
                if k in blocks and self._statistics is not None:
                    self.block = blocks[k]
                elif k not in blocks or len(blocks) > 1:
                    self._begin_block(terms, np.intersect1d(self._indices[k], self._jointly_updated), layout)
                    self._fit_pseudo_observations()
                self._find_mode(self.theta, refit=True, stages=1)
                blocks[k] = self.block

        fitted = []
        for block, indices in zip(blocks.values(), self._indices, strict=True):
            self.block = block._replace(centres=self.field[None].copy())
            position = self.assembly.position_of(self.theta)

            # A dispersion comes last. It begins with the SD that a single count would give it, over the root of rows.
            covariance = np.eye(len(indices)) / len(self.predictor_mean)
            count = len(block.hyperparameters)
            if count:
                root = laplace.approximate(self._objective(), position[block.hyperparameters]).root
                covariance[:count, :count] = root @ root
            proposal = Students(np.ones(1), position[indices][None], np.linalg.cholesky(covariance)[None])

            proposals = max(PROPOSALS, len(indices))
            fitted.append(self.block._replace(hyperparameters=indices, proposal=proposal, proposals=proposals))
        return fitted

    # The pilot runs

    def _repeats(self) -> int:
        """Return how many repeats of interweaving cost about as much as the rest of a sweep."""
        passes = 2 * len(self._batches) + 1
        groups = sum(len(batch.elements) for batch in self._batches)
        one_repeat = OPERATIONS_PER_ROW * passes * len(self.predictor_mean) + OPERATIONS_PER_GROUP * groups
        return int(np.clip(round(PROPOSALS * self._cost / one_repeat), 1, MOST_REPEATS))

    def _with_groups(self, tuned: Scheme, repeats: int) -> Scheme:
        if self._statistics is not None:
            return tuned
        groups = batches.as_groups(self.assembly, self._batches, tuned.pseudo_observations.precision, repeats)
        return replace(tuned, groups=groups)

    def _refit_by_pilot_runs(self, tuned: Scheme, state: State) -> tuple[Scheme, np.ndarray]:
        """Return the refitted scheme, and the hyperparameters' autocorrelation times in the last run."""
        longest = np.clip(PILOT_OPERATIONS / self._cost, FEWEST_SWEEPS, MOST_SWEEPS)
        scales = None
        done = 0
        for share in PILOT_SHARES:
            loop = MoveLoop(*tuned.sweep())
            if scales is None:
                scales = loop.first_scales()
            pilot = self._run(loop, state, scales, range(done, done + int(share * longest)))
            done += len(pilot.positions)
            tuned = self._refit(tuned, pilot)
        return tuned, pilot.autocorrelation_times

    def _run(self, loop: MoveLoop, state: State, scales: np.ndarray, sweeps: range) -> Pilot:
        """Run these tuning sweeps, which change the state and the scales in place."""
        thetas = np.empty((len(sweeps), len(state.theta)))
        field_sum = np.zeros(len(state.field))
        predictor_sum = np.zeros(len(self.predictor_mean))
        predictor_squares = np.zeros(len(self.predictor_mean))
        for draw, sweep in enumerate(sweeps):
            loop.run(state, scales, 1, sweep, self.rng)
            thetas[draw] = state.theta
            field_sum += state.field
            if self._statistics is None:
                predictor = self.assembly.design @ state.field
                predictor_sum += predictor
                predictor_squares += predictor**2

        predictor_mean = predictor_sum / len(sweeps)
        return Pilot(
            positions=self.assembly.position_of(thetas.T).T.reshape(thetas.shape),
            field_mean=field_sum / len(sweeps),
            predictor_mean=predictor_mean,
            predictor_variance=(predictor_squares / len(sweeps) - predictor_mean**2).clip(min=0.0),
        )

    def _refit(self, tuned: Scheme, pilot: Pilot) -> Scheme:
        """Return the scheme with its proposals and pseudo-observations fitted to a pilot run."""
        self.theta = self.assembly.theta_at(pilot.positions.mean(axis=0))
        pseudo = None if self._statistics is not None else self._pseudo_observations_of(pilot)

        blocks = {}
        for (name, block), (_, layout) in zip(tuned.blocks.items(), self._partition, strict=True):
            blocks[name] = block._replace(proposal=_refitted_proposal(block, pilot), centres=pilot.field_mean[None])
            if pseudo is not None:
                precision_map, class_shares = layout.precision_map(pseudo)
                blocks[name] = blocks[name]._replace(
                    pseudo_observations=pseudo, precision_map=precision_map, class_shares=class_shares
                )
        return self._with_groups(replace(tuned, blocks=blocks), tuned.groups.repeats if tuned.groups else 0)

    def _pseudo_observations_of(self, pilot: Pilot) -> PseudoObservations:
        self.predictor_mean = pilot.predictor_mean
        self.predictor_variance = pilot.predictor_variance
        pseudo = self._pseudo_observations()
        if not self.assembly.has_dispersion:
            return pseudo

        # A negative binomial's pseudo-observation has the variance 1 / mean + 1 / dispersion, as if it had noise.
        means = self.assembly.likelihood.mean(pilot.predictor_mean, {})
        return pseudo._replace(noise_share=means / (means + pseudo.row_precision))


def _refitted_proposal(block: Block, pilot: Pilot) -> Students:
    """Return the Student t with a pilot run's moments, whose scale matrix is shrunk towards the previous one."""
    indices = block.hyperparameters
    if len(indices) == 0:
        return block.proposal

    positions = pilot.positions[:, indices]
    effective_draws = len(positions) / pilot.autocorrelation_times[indices].mean()
    trust = effective_draws / (effective_draws + PRIOR_DRAWS * len(indices))
    [root] = block.proposal.roots
    scale = trust * SCALE_SHARE * np.atleast_2d(np.cov(positions.T)) + (1 - trust) * root @ root.T
    return Students(np.ones(1), positions.mean(axis=0)[None], np.linalg.cholesky(scale)[None])
