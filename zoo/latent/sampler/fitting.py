"""Fits each block's Gaussian approximation, and the proposal for its hyperparameters, once before sampling.

The fit affects only how fast the chains mix, and it does not depend on the user's seed.

1. The pseudo-observations are fitted by damped Newton steps, at the main mode of the hyperparameters.
2. The rotation in time is chosen to suit those pseudo-observations.
3. A mixture of Student t distributions is fitted to the Laplace approximation of the hyperparameters' marginal, by
   importance sampling from every mode that is found. Two effects that compete can leave a second mode far away, beyond
   a valley that no local move crosses.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import linalg, optimize

from zoo.latent.effects import RandomEffect
from zoo.latent.likelihoods import NormalLikelihood
from zoo.latent.sampler.assembly import Assembly
from zoo.latent.sampler.data import Block, PseudoObservations
from zoo.latent.sampler.laplace import Laplace
from zoo.latent.sampler.layout import OPERATIONS_PER_ENTRY, Layout
from zoo.latent.terms import Term
from zoo.numerics import laplace, student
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

# The operations that are spent on importance sampling, within these bounds on the points for each hyperparameter.
IMPORTANCE_OPERATIONS = 3e9
FEWEST_POINTS = 40
MOST_POINTS = 300

# A rotation that misplaces more than this share of the precision slows the moves.
LARGEST_MISMATCH = 0.05

# The most operations that a factorisation without the rotation may take.
LARGEST_EXACT_COST = 1e7

# The longest HMC trajectories, for the worst mismatch.
MOST_QUARTER_TURNS = 4.0

# From this many elements on, HMC's energy error is a sum of many small errors.
LARGE_BLOCK = 1000

# This share of the mean weight is added to every period's weight, so that a period without cases has some.
PERIOD_WEIGHT_FLOOR = 1e-3

# The cosine basis is kept if each of its vectors is at least this well aligned with an eigenvector of the prior.
ALIGNED_COSINE = 0.995

# A short pilot run understates the posterior's covariance, which is therefore inflated and given a ridge.
PILOT_INFLATION = 2.0
PILOT_RIDGE = 1e-3

# One search for a dispersion goes this far on the log scale, and is this accurate.
DISPERSION_RANGE = 6.0
DISPERSION_TOLERANCE = 0.05

# What the optimiser is given where the marginal density is nan.
LOWEST_LOGP = -1e300


class Fitter:
    """Fits the whole block, and the shared block if there is to be one.

    Parameters
    ----------
    assembly : Assembly
    jointly_updated : array of int
        The indices in theta of the hyperparameters that are updated jointly with a block. Those of the shared terms
        go with the shared block, and the others with the whole block.

    Attributes
    ----------
    theta, field : array
        The current guesses at the mode.
    predictor_mean, predictor_variance : (row,) array
        The current guesses at the posterior moments of the linear predictors.
    layout, block
        The block that is being fitted.
    whole_layout : Layout
        The layout that was chosen for the whole block.
    """

    layout: Layout
    block: Block
    whole_layout: Layout
    _whole_block: Block

    def __init__(self, assembly: Assembly, jointly_updated: np.ndarray) -> None:
        self.assembly = assembly
        self.rng = np.random.default_rng(0)
        self._is_normal = isinstance(assembly.likelihood, NormalLikelihood)

        # The pseudo-observations say too little about a dispersion for the Laplace approximation to find its mode.
        if assembly.has_dispersion:
            jointly_updated = np.setdiff1d(jointly_updated, [len(assembly.keys) - 1])
        self._jointly_updated = jointly_updated

        shared_names = [each.name for term in assembly.shared_terms for each in term.hyperparameters]
        self._shared_indices = np.intersect1d(jointly_updated, assembly.indices_of(shared_names))
        self._whole_indices = np.setdiff1d(jointly_updated, self._shared_indices)

        self.theta = assembly.starts[0]
        self.field = np.zeros(assembly.density.field_size)
        self.predictor_mean = assembly.likelihood.initial_predictor()
        self.predictor_variance = np.zeros(len(self.predictor_mean))
        self.pseudo_observations = self._pseudo_observations()

    def fit(self) -> tuple[Block, Block | None]:
        """Return the whole block, and the shared block or None."""
        terms = self.assembly.terms
        interaction = self.assembly.interaction
        self._begin_block(terms, self._shared_indices, Layout(terms, terms, interaction))
        self._fit_pseudo_observations()

        # The shared terms go first. Otherwise a smooth interaction would take up what all the units have in common.
        for indices in (self._shared_indices, self._whole_indices):
            self._begin_block(terms, indices, self.layout)
            self._find_mode(self.theta, refit=True, stages=1)

        if interaction is not None:
            self._choose_rotation(interaction)
        whole = self._fit_proposal(refit=True)
        self.whole_layout = self.layout
        self._whole_block = self.block
        return whole, self._fit_shared_block()

    def refit(self, thetas: np.ndarray) -> tuple[Block, Block | None]:
        """Return the blocks as `fit` does, with the whole block's proposal fitted to (draw, hyperparameter) draws."""
        self.layout = self.whole_layout
        self.block = self._whole_block
        positions = np.array([self.assembly.position_of(theta) for theta in thetas])
        self.theta = self.assembly.theta_at(positions.mean(axis=0))
        self._fit_pseudo_observations()

        positions = positions[:, self._whole_indices]
        covariance = PILOT_INFLATION * np.atleast_2d(np.cov(positions.T)) + PILOT_RIDGE * np.eye(positions.shape[1])
        proposal = Students(np.ones(1), positions.mean(axis=0)[None], np.linalg.cholesky(covariance)[None])
        return self._with_proposal(proposal), self._fit_shared_block()

    def _fit_shared_block(self) -> Block | None:
        """Return the partial block of the shared terms, unless the whole block serves those terms as well."""
        assembly = self.assembly
        is_useful = assembly.interaction is not None or len(self._shared_indices) > 0
        if not (assembly.shared_terms and is_useful):
            return None
        self._begin_block(assembly.shared_terms, self._shared_indices, Layout(assembly.terms, assembly.shared_terms))
        return self._fit_proposal(refit=False)

    def _begin_block(
        self, terms: Sequence[Term], indices: np.ndarray, layout: Layout, quarter_turns: float = 1.0
    ) -> None:
        """Go on to fit the block of these terms and hyperparameters. Its proposal is a placeholder."""
        precision_map, class_shares = layout.precision_map(self.pseudo_observations)
        count = len(indices)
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
            uses_lobatto=quarter_turns == 1 and count > 0 and len(layout.elements) >= LARGE_BLOCK,
            hyperparameters=indices,
            proposal=Students(np.ones(1), np.zeros((1, count)), np.eye(count)[None]),
            centres=self.field[None].copy(),
        )

    def _laplace(self) -> Laplace:
        return Laplace(self.assembly.density, self.block)

    def _theta_at(self, position: np.ndarray) -> np.ndarray:
        return self.assembly.with_position(self.theta, self.block.hyperparameters, position)

    # The pseudo-observations

    def _pseudo_observations(self) -> PseudoObservations:
        """Return the pseudo-observations at the current guesses, with the noise integrated out."""
        likelihood = self.assembly.likelihood
        row_precision = self.assembly.row_precision(self.theta)
        value, precision = likelihood.gaussian_approximation(
            self.predictor_mean, self.predictor_variance, row_precision
        )
        if self._is_normal:
            return PseudoObservations(value, precision, np.ones(len(value)), row_precision)
        if self.assembly.noise is None:
            return PseudoObservations(value, precision, np.zeros(len(value)), row_precision)

        noise_share = precision / (precision + row_precision)
        return PseudoObservations(value, row_precision * noise_share, noise_share, row_precision)

    def _fit_pseudo_observations(self) -> None:
        """Alternate between the pseudo-observations and the moments of the predictors, at the current theta."""
        design = self.assembly.design
        for newton_step in range(1, MOST_NEWTON_STEPS + 1):
            pseudo = self.pseudo_observations = self._pseudo_observations()
            precision_map, class_shares = self.layout.precision_map(pseudo)
            self.block = self.block._replace(
                pseudo_observations=pseudo, precision_map=precision_map, class_shares=class_shares
            )
            self.field, deviations = self._mode_and_deviations(VARIANCE_DRAWS)
            self.block = self.block._replace(centres=self.field[None].copy())
            if self._is_normal:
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

    def _mode_and_deviations(self, draws: int) -> tuple[np.ndarray, np.ndarray]:
        normals = self.rng.standard_normal((draws, len(self.block.elements)))
        return self._laplace().mode_and_deviations(self.theta, self.field, normals)

    # The rotation

    def _choose_rotation(self, interaction: RandomEffect) -> None:
        """Choose the whole block's layout, now that the pseudo-observations and the correlation in time are known.

        The precisions can be very uneven in time, as they are in an outbreak. The block then does without the rotation
        if that is affordable, and otherwise gets period weights and longer trajectories.
        """
        terms = self.assembly.terms
        indices = self.block.hyperparameters
        exact_cost = self.layout.cost * interaction.periods**2 / OPERATIONS_PER_ENTRY

        if self._mismatch(interaction) <= LARGEST_MISMATCH:
            self._begin_block(terms, indices, self._aligned_layout(interaction))
        elif exact_cost < LARGEST_EXACT_COST:
            self._begin_block(terms, indices, Layout(terms, terms))
        else:
            self._begin_block(terms, indices, self._weighted_layout(interaction))
            quarter_turns = np.clip(2 * self._mismatch(interaction) / LARGEST_MISMATCH - 1, 1, MOST_QUARTER_TURNS)
            self._begin_block(terms, indices, self.layout, float(quarter_turns))

    def _mismatch(self, interaction: RandomEffect) -> float:
        """Return the share of the precision that the rotation misplaces, along a random whitened direction."""
        unit, period = interaction.index
        precision = self.pseudo_observations.precision
        unit_means = (self.layout.pooling @ precision)[:: interaction.periods]
        assumed = unit_means[unit] * self.layout.period_weights[period]

        _, [deviation] = self._mode_and_deviations(1)
        return float(np.abs(precision - assumed) @ (self.assembly.design @ deviation) ** 2 / len(deviation))

    def _time_precision(self, interaction: RandomEffect) -> Any:
        """Return the interaction's prior precision in time at the current theta, up to a factor."""
        assert interaction.time is not None
        values = {name: value for (name, _), value in zip(self.assembly.keys, self.theta, strict=True)}
        return sum(matrix.weight(values) * (matrix.root.T @ matrix.root) for matrix in interaction.time.matrices)

    def _aligned_layout(self, interaction: RandomEffect) -> Layout:
        """Return the current layout, with its basis turned to the prior's eigenvectors if those differ much."""
        constant = self.layout.basis[0]
        contrasts = self.layout.basis[1:]
        eigenvectors = np.linalg.eigh(contrasts @ self._time_precision(interaction) @ contrasts.T).eigenvectors
        nearest_contrast = np.abs(eigenvectors).argmax(axis=0)
        eigenvectors = eigenvectors[:, np.argsort(nearest_contrast, kind="stable")]
        if np.abs(eigenvectors.diagonal()).min() >= ALIGNED_COSINE:
            return self.layout

        terms = self.assembly.terms
        return Layout(terms, terms, interaction, basis=np.vstack([constant, eigenvectors.T @ contrasts]))

    def _weighted_layout(self, interaction: RandomEffect) -> Layout:
        """Return the layout in which each period is weighted by the total precision of its pseudo-observations."""
        _, period = interaction.index
        totals = np.bincount(period, self.pseudo_observations.precision, interaction.periods)
        totals += PERIOD_WEIGHT_FLOOR * totals.mean()
        period_weights = totals / totals.mean()

        contrasts = linalg.null_space(totals[None]).T
        prior = contrasts @ self._time_precision(interaction) @ contrasts.T
        _, eigenvectors = linalg.eigh(prior, (contrasts * period_weights) @ contrasts.T)
        constant = np.full(interaction.periods, interaction.periods**-0.5)
        basis = np.vstack([constant, eigenvectors.T @ contrasts])

        terms = self.assembly.terms
        return Layout(terms, terms, interaction, basis=basis, period_weights=period_weights)

    # The proposal for the hyperparameters

    def _log_marginal(self, surrogate: Laplace, position: np.ndarray, centre: np.ndarray) -> float:
        theta = self._theta_at(position)
        return surrogate.log_marginal(theta, centre) + self.assembly.log_jacobian(theta, self.block.hyperparameters)

    def _objective(self) -> Any:
        """Return the log marginal density of a position, for an optimiser, given the block's current centre."""
        surrogate = self._laplace()
        centre = self.block.centres[0]

        def objective(position: np.ndarray) -> float:
            logp = self._log_marginal(surrogate, position, centre)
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
        objective = self._objective()
        return origin + laplace.climb(lambda offset: objective(origin + offset), position - origin)

    def _find_mode(self, start: np.ndarray, refit: bool, stages: int) -> np.ndarray:
        """Return the position of a mode of the block's hyperparameters, searching from the theta `start`.

        The marginal density takes only one Newton step from the centre, so each stage first brings the centre up to
        date. With `refit`, each stage ends by fitting the pseudo-observations at the mode.
        """
        position = self.assembly.position_of(start)[self.block.hyperparameters]
        if len(position) == 0:
            return position

        for _ in range(stages):
            centre = self._laplace().mode(self._theta_at(position), self.field)
            self.block = self.block._replace(centres=centre[None])
            position = self._climb(position)
            if refit:
                self.theta = self._theta_at(position)
                if self.assembly.has_dispersion:
                    self._fit_dispersion()
                self._fit_pseudo_observations()
        return position

    def _fit_proposal(self, refit: bool) -> Block:
        """Return the block with a fitted proposal. With `refit`, the first search refits the pseudo-observations."""
        indices = self.block.hyperparameters
        if len(indices) == 0:
            return self.block

        first_start, *other_starts = {tuple(start[indices]): start for start in self.assembly.starts}.values()
        if refit:
            position = self._find_mode(self.theta, refit=True, stages=1 if self._is_normal else 2)
        else:
            position = self._find_mode(first_start, refit=False, stages=2)
        modes = [laplace.approximate(self._objective(), position)]
        for start in other_starts:
            position = self._find_mode(start, refit=False, stages=2)
            modes.append(laplace.approximate(self._objective(), position))

        affordable_points = IMPORTANCE_OPERATIONS / self.layout.cost
        points = int(np.clip(affordable_points, FEWEST_POINTS * len(indices), MOST_POINTS * len(indices)))
        around_modes = Students.around([modes[k] for k in laplace.distinct(modes)])
        return self._with_proposal(student.fitted(self._log_marginals, around_modes, points, self.rng))

    def _log_marginals(self, proposal: Students, positions: np.ndarray) -> np.ndarray:
        """Return the log marginal density of each position, from the centre of the proposal's nearest component."""
        centres = self._with_proposal(proposal).centres
        offsets = positions.T - proposal.means[:, :, None]
        nearest = np.linalg.norm(np.linalg.solve(proposal.roots, offsets), axis=1).argmin(axis=0)

        surrogate = self._laplace()
        pairs = zip(positions, nearest, strict=True)
        return np.array([self._log_marginal(surrogate, position, centres[k]) for position, k in pairs])

    def _with_proposal(self, proposal: Students) -> Block:
        """Return the block with this proposal, and with the field's mode at each of the proposal's components."""
        surrogate = self._laplace()
        centres = [surrogate.mode(self._theta_at(mean), self.field) for mean in proposal.means]
        return self.block._replace(proposal=proposal, centres=np.array(centres))
