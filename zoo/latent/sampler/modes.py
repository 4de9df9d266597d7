"""The search for a mode of the posterior, at which the Gaussian approximation is first fitted.

The search alternates between two things, as INLA does:

1. The pseudo-observations and the field's conditional mode are fitted by damped Newton steps, at the current theta.
2. The hyperparameters of one block climb the Laplace approximation of their marginal density.

The result affects only how fast the chains mix, and it does not depend on the user's seed.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import optimize

from zoo.latent.sampler.assembly import Assembly
from zoo.latent.sampler.collapsed import Marginal
from zoo.latent.sampler.cross_products import SufficientStatistics
from zoo.latent.sampler.data import Block, Groups, PseudoObservations
from zoo.latent.sampler.laplace import Laplace, surrogate_of
from zoo.latent.sampler.layout import Layout
from zoo.latent.terms import Term
from zoo.numerics import laplace
from zoo.numerics.student import Students

# The fewest and the most Newton steps in one fit of the pseudo-observations.
FEWEST_NEWTON_STEPS = 3
MOST_NEWTON_STEPS = 12

# Newton's method overshoots from a count far above its mean, so a predictor moves only this far in one step.
LONGEST_FALL = 3.0
LONGEST_RISE = 1.5

# Newton's method has converged when the largest and the mean squared step of the predictors are below these.
CONVERGED_STEP = 0.3
CONVERGED_MEAN_SQUARE = 0.002

# The variance of each predictor is estimated from this many draws, and is capped so that it cannot run away.
VARIANCE_DRAWS = 8
LARGEST_VARIANCE = 4.0

# From this many elements on, HMC's energy error is a sum of many small errors.
LARGE_BLOCK = 1000

# One search for a dispersion goes this far on the log scale, and is this accurate.
DISPERSION_RANGE = 6.0
DISPERSION_TOLERANCE = 0.05

# What the optimiser is given where the marginal density is nan.
LOWEST_LOGP = -1e300


class ModeSearch:
    """The current guesses at the mode, which are improved for one block at a time.

    Parameters
    ----------
    assembly : Assembly
    statistics : SufficientStatistics, optional
        With these, the marginal density is exact and no pseudo-observations need fitting.
    groups : Groups, optional
        What the scheme's moves will be given. See `Laplace`.

    Attributes
    ----------
    theta, field : array
        The current guesses at the mode.
    predictor_mean, predictor_variance : (row,) array
        The current guesses at the posterior moments of the linear predictors.
    pseudo_observations : PseudoObservations
    layout, block
        The block that is being fitted, which `begin_block` sets.
    """

    layout: Layout
    block: Block

    def __init__(
        self, assembly: Assembly, statistics: SufficientStatistics | None = None, groups: Groups | None = None
    ) -> None:
        self.assembly = assembly
        self.rng = np.random.default_rng(0)
        self._statistics = statistics
        self._groups = groups

        self.theta = assembly.starts[0]
        self.field = np.zeros(assembly.density.field_size)
        self.predictor_mean = assembly.likelihood.initial_predictor()
        self.predictor_variance = np.zeros(len(self.predictor_mean))
        self.pseudo_observations = self._pseudo_observations()

    def searchable(self, indices: np.ndarray) -> np.ndarray:
        """Return these indices in theta without that of a dispersion, of which pseudo-observations say too little."""
        if self.assembly.has_dispersion:
            return np.setdiff1d(indices, [len(self.theta) - 1])
        return indices

    def begin_block(
        self, terms: Sequence[Term], indices: np.ndarray, layout: Layout, quarter_turns: float = 1.0
    ) -> None:
        """Go on to fit the block of these terms and hyperparameters. Its proposal is a placeholder."""
        precision_map, class_shares = layout.precision_map(self.pseudo_observations)
        self.layout = layout
        self.block = Block(
            elements=layout.elements.astype(np.uint32),
            rotated_size=layout.rotated_size,
            basis=layout.basis,
            period_weights=layout.period_weights,
            lanes=layout.lanes,
            pattern=layout.pattern,
            mean_columns=layout.mean_columns,
            prior=self.assembly.prior_of([term for term in terms if term is not self.assembly.interaction]),
            interaction=self.assembly.interaction_prior(terms),
            pseudo_observations=self.pseudo_observations,
            precision_map=precision_map,
            class_shares=class_shares,
            quarter_turns=quarter_turns,
            **self._hyperparameter_fields(indices, quarter_turns),
        )

    def move_hyperparameters(self, indices: np.ndarray) -> None:
        """Keep the block's terms and layout, and go on to fit these hyperparameters."""
        self.block = self.block._replace(**self._hyperparameter_fields(indices, self.block.quarter_turns))

    def _hyperparameter_fields(self, indices: np.ndarray, quarter_turns: float) -> dict[str, Any]:
        """Return the fields of a block that depend on which hyperparameters it moves."""
        count = len(indices)
        return {
            "uses_lobatto": quarter_turns == 1 and count > 0 and len(self.layout.elements) >= LARGE_BLOCK,
            "hyperparameters": indices,
            "proposal": Students(np.ones(1), np.zeros((1, count)), np.eye(count)[None]),
            "centres": self.field[None].copy(),
        }

    def surrogate(self) -> Laplace | Marginal:
        """Return the Gaussian surrogate of the current block."""
        return surrogate_of(self.assembly.density, self.block, self._statistics, self._groups)

    def theta_at(self, position: np.ndarray) -> np.ndarray:
        """Return the current theta, with the block's hyperparameters at this position."""
        return self.assembly.with_position(self.theta, self.block.hyperparameters, position)

    # The pseudo-observations

    def _pseudo_observations(self) -> PseudoObservations:
        """Return the pseudo-observations at the current guesses, with the noise integrated out."""
        likelihood = self.assembly.likelihood
        row_precision = self.assembly.row_precision(self.theta)
        value, precision = likelihood.gaussian_approximation(
            self.predictor_mean, self.predictor_variance, row_precision
        )
        if self.assembly.is_normal:
            return PseudoObservations(value, precision, np.ones(len(value)), row_precision)
        if self.assembly.noise is None:
            return PseudoObservations(value, precision, np.zeros(len(value)), row_precision)

        noise_share = precision / (precision + row_precision)
        return PseudoObservations(value, row_precision * noise_share, noise_share, row_precision)

    def fit_pseudo_observations(self) -> None:
        """Alternate between the pseudo-observations and the moments of the predictors, at the current theta."""
        if self._statistics is not None:
            self.field = self.surrogate().mode(self.theta, self.field)
            self.block = self.block._replace(centres=self.field[None].copy())
            self._statistics.centre_at(self.field)
            return

        design = self.assembly.design
        for newton_step in range(1, MOST_NEWTON_STEPS + 1):
            pseudo = self.pseudo_observations = self._pseudo_observations()
            precision_map, class_shares = self.layout.precision_map(pseudo)
            self.block = self.block._replace(
                pseudo_observations=pseudo, precision_map=precision_map, class_shares=class_shares
            )
            self.field, deviations = self.mode_and_deviations(VARIANCE_DRAWS)
            self.block = self.block._replace(centres=self.field[None].copy())
            if self.assembly.is_normal:
                return

            mean = design @ self.field
            step = mean + pseudo.noise_share * (pseudo.value - mean) - self.predictor_mean
            self.predictor_mean += step.clip(-LONGEST_FALL, LONGEST_RISE)

            variance = (1 - pseudo.noise_share) ** 2 * np.mean((design @ deviations.T) ** 2, axis=1)
            if self.assembly.noise is not None:
                variance += (1 - pseudo.noise_share) / pseudo.row_precision
            self.predictor_variance = (self.predictor_variance + variance.clip(max=LARGEST_VARIANCE)) / 2

            has_converged = np.abs(step).max() < CONVERGED_STEP and np.mean(step**2) < CONVERGED_MEAN_SQUARE
            if has_converged and newton_step >= FEWEST_NEWTON_STEPS:
                return

    def _fit_dispersion(self) -> None:
        """Move a negative binomial's dispersion to its conditional mode, given one draw of the predictors."""
        assembly = self.assembly
        dispersion = assembly.hyperparameters[-1]
        transform = dispersion.transform
        predictor = self.rng.normal(self.predictor_mean, np.sqrt(self.predictor_variance))

        def loss(position: float) -> float:
            value = transform.backward(position)
            log_likelihood = assembly.likelihood.logp(predictor, {dispersion.name: value}).sum()
            return -log_likelihood - dispersion.logp(value) - transform.log_jacobian(value)

        guess = transform.forward(self.theta[-1])
        bounds = (guess - DISPERSION_RANGE, guess + DISPERSION_RANGE)
        best = optimize.minimize_scalar(loss, bounds=bounds, options={"xatol": DISPERSION_TOLERANCE})
        self.theta = np.append(self.theta[:-1], transform.backward(best.x))

    def mode_and_deviations(self, draws: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the field's conditional mode at the current theta, and some draws' deviations from that mode."""
        normals = self.rng.standard_normal((draws, len(self.block.elements)))
        return self.surrogate().mode_and_deviations(self.theta, self.field, normals)

    # The hyperparameters

    def log_marginal(self, surrogate: Laplace | Marginal, position: np.ndarray, centre: np.ndarray) -> float:
        """Return the log marginal density of a position of the block's hyperparameters, up to a constant."""
        theta = self.theta_at(position)
        return surrogate.log_marginal(theta, centre) + self.assembly.log_jacobian(theta, self.block.hyperparameters)

    def objective(self) -> laplace.LogDensity:
        """Return the log marginal density of a position, for an optimiser, given the block's current centre."""
        surrogate = self.surrogate()
        centre = self.block.centres[0]

        def objective(position: np.ndarray) -> float:
            logp = self.log_marginal(surrogate, position, centre)
            return logp if logp > LOWEST_LOGP else LOWEST_LOGP

        return objective

    def _climb(self, position: np.ndarray) -> np.ndarray:
        """Return the mode that is uphill from a position.

        The search is bounded round 0. A hyperparameter with a given prior may be in any units, so its first guess
        takes the place of 0.
        """
        assembly = self.assembly
        has_prior = [hyperparameter.prior is not None for hyperparameter in assembly.by_entry]
        origin = np.where(has_prior, assembly.position_of(assembly.starts[0]), 0.0)[self.block.hyperparameters]
        objective = self.objective()
        return origin + laplace.climb(lambda offset: objective(origin + offset), position - origin)

    def find_mode(self, start: np.ndarray, refit: bool, stages: int) -> np.ndarray:
        """Return the position of a mode of the block's hyperparameters, searching from the theta `start`.

        The marginal density takes only one Newton step from the centre, so each stage first brings the centre up to
        date. With `refit`, each stage ends by fitting the pseudo-observations at the mode.
        """
        position = self.assembly.position_of(start)[self.block.hyperparameters]
        if len(position) == 0:
            return position

        for _ in range(stages):
            centre = self.surrogate().mode(self.theta_at(position), self.field)
            self.block = self.block._replace(centres=centre[None])
            position = self._climb(position)
            if refit:
                self.theta = self.theta_at(position)
                if self.assembly.has_dispersion:
                    self._fit_dispersion()
                self.fit_pseudo_observations()
        return position
