"""Short pilot runs of a scheme, and the proposals that are fitted to their draws."""

from typing import NamedTuple

import numpy as np

from zoo.latent.sampler.data import Block, State
from zoo.latent.sampler.scheme import Scheme
from zoo.numerics.student import DEGREES_OF_FREEDOM, Students
from zoo.numerics.sweep import TALLY_ROWS
from zoo.steps.compiled import MoveLoop

# In a refit, the previous proposal counts as this many effective draws for each hyperparameter.
PRIOR_DRAWS = 2.0

# A Student t proposal's scale matrix is this share of the covariance, which leaves its variance a little to spare.
SCALE_SHARE = 1.1 * (DEGREES_OF_FREEDOM - 2) / DEGREES_OF_FREEDOM

# A short run cannot tell autocorrelations apart beyond these bounds.
AUTOCORRELATION_BOUNDS = (0.02, 0.97)


def autocorrelation_time(autocorrelation: np.ndarray) -> np.ndarray:
    """Return the integrated autocorrelation time of an AR(1) series."""
    return (1 + autocorrelation) / (1 - autocorrelation)


class PilotRun(NamedTuple):
    """What a pilot run saw. The moments of the predictors are zero in a scheme that has sufficient statistics."""

    positions: np.ndarray  # (sweep, hyperparameter)
    field_mean: np.ndarray
    predictor_mean: np.ndarray
    predictor_variance: np.ndarray

    @property
    def autocorrelations(self) -> np.ndarray:
        """Each hyperparameter's autocorrelation from one sweep to the next."""
        mean_squared_jump = np.mean(np.diff(self.positions, axis=0) ** 2, axis=0)
        variance = self.positions.var(axis=0).clip(min=np.finfo(float).tiny)
        return (1 - mean_squared_jump / (2 * variance)).clip(*AUTOCORRELATION_BOUNDS)

    def proposal_for(self, block: Block) -> Students:
        """Return the Student t with the run's moments, whose scale matrix is shrunk towards the block's present one."""
        indices = block.hyperparameters
        if len(indices) == 0:
            return block.proposal

        positions = self.positions[:, indices]
        effective_draws = len(positions) / autocorrelation_time(self.autocorrelations[indices]).mean()
        run_weight = effective_draws / (effective_draws + PRIOR_DRAWS * len(indices))
        [root] = block.proposal.roots
        scale = run_weight * SCALE_SHARE * np.atleast_2d(np.cov(positions.T)) + (1 - run_weight) * root @ root.T
        return Students(np.ones(1), positions.mean(axis=0)[None], np.linalg.cholesky(scale)[None])


class PilotChain:
    """One chain that goes on from run to run, while the scheme changes between the runs.

    Parameters
    ----------
    state : State
        The start, which is changed in place.
    rng : numpy.random.Generator
    """

    def __init__(self, state: State, rng: np.random.Generator) -> None:
        self._state = state
        self._rng = rng
        self._scales: dict[str, np.ndarray] = {}

    def run(self, scheme: Scheme, sweeps: int) -> PilotRun:
        """Make this many tuning sweeps. Each move starts with the scales that it had reached in the last run."""
        state = self._state
        assembly = scheme.assembly
        loop = MoveLoop(*scheme.sweep())
        scales = np.concatenate([self._scales.get(move.name, move.scales) for move in loop.moves])
        advance = loop.runner(state, scales, self._rng)
        tally = np.zeros((TALLY_ROWS, len(scales)))

        thetas = np.empty((sweeps, len(state.theta)))
        field_sum = np.zeros(len(state.field))
        predictor_sum = np.zeros(assembly.design.shape[0])
        predictor_squares = np.zeros(assembly.design.shape[0])
        for sweep in range(sweeps):
            advance(tally, 1, sweep)
            thetas[sweep] = state.theta
            field_sum += state.field
            if scheme.statistics is None:
                predictor = assembly.design @ state.field
                predictor_sum += predictor
                predictor_squares += predictor**2

        for move, move_scales in zip(loop.moves, np.split(scales, loop.scale_starts[1:-1]), strict=True):
            self._scales[move.name] = move_scales
        predictor_mean = predictor_sum / sweeps
        return PilotRun(
            positions=assembly.position_of(thetas.T).T.reshape(thetas.shape),
            field_mean=field_sum / sweeps,
            predictor_mean=predictor_mean,
            predictor_variance=(predictor_squares / sweeps - predictor_mean**2).clip(min=0.0),
        )
