"""Short pilot runs of a scheme, and the approximations and proposals that are fitted to their draws."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from zoo.latent.sampler.assembly import Assembly
from zoo.latent.sampler.data import Block, PseudoObservations, State
from zoo.latent.sampler.scheme import Anchor, Scheme
from zoo.numerics import student, summaries
from zoo.numerics.student import DEGREES_OF_FREEDOM, Students
from zoo.numerics.sweep import TALLY_ROWS
from zoo.steps.compiled import MoveLoop

# In a refit, the previous proposal counts as this many effective draws for each hyperparameter.
PRIOR_DRAWS = 2.0

# A Student t proposal's scale matrix is this share of the covariance, which leaves its variance a little to spare.
SCALE_SHARE = 1.1 * (DEGREES_OF_FREEDOM - 2) / DEGREES_OF_FREEDOM

# The data may not rule out a standard deviation of zero if its log has a larger posterior SD than this.
UNCERTAIN_LOG_SD = 0.2

# The component for such a tail lies this far below on the log scale of the standard deviation, and is this wide.
TAIL_SHIFT = 1.5
TAIL_WIDTH = 1.0

# A short run cannot tell autocorrelations apart beyond these bounds.
AUTOCORRELATION_BOUNDS = (0.02, 0.99)

# The moments of the rows are taken from at most about this many sweeps of a run.
MOST_RECORDED_SWEEPS = 300

# A pseudo-observation has at least this precision.
LEAST_PRECISION = 1e-10

# A row's gradient is usual within this many SDs of its mean.
USUAL_GRAD_SDS = 10.0


class RowMoments:
    """Running moments of each row's predictor, and of its log likelihood's gradient in that predictor.

    Parameters
    ----------
    assembly : Assembly
    theta : array
        The gradients are taken at this theta throughout, so that each is a function of its predictor alone.
    """

    def __init__(self, assembly: Assembly, theta: np.ndarray) -> None:
        self._assembly = assembly
        self._row_precision = assembly.row_precision(theta)
        self._likelihood_parameters = {each.name: theta[-1] for each in assembly.likelihood.hyperparameters}

        self._count = 0
        rows = assembly.design.shape[0]
        self._predictor_mean = np.zeros(rows)
        self._grad_mean = np.zeros(rows)
        self._predictor_squares = np.zeros(rows)
        self._grad_squares = np.zeros(rows)
        self._products = np.zeros(rows)
        self._last_curvature = np.zeros(rows)

    def add(self, field: np.ndarray) -> None:
        """Add one draw of the field, by Welford's recursion."""
        predictor = self._assembly.design @ field
        grad, self._last_curvature = self._assembly.likelihood.derivatives(predictor, self._likelihood_parameters)
        predictor_deviation = predictor - self._predictor_mean
        grad_deviation = grad - self._grad_mean

        self._count += 1
        self._predictor_mean += predictor_deviation / self._count
        self._grad_mean += grad_deviation / self._count
        shrinkage = (self._count - 1) / self._count
        self._predictor_squares += shrinkage * predictor_deviation**2
        self._grad_squares += shrinkage * grad_deviation**2
        self._products += shrinkage * predictor_deviation * grad_deviation

    def pseudo_observations(self) -> PseudoObservations:
        """Return the pseudo-observations whose gradient is the least-squares line of the true one on the predictor.

        The Gaussian approximation then has about the posterior's own spread. Matching the curvature instead would make
        it far too narrow where the data bound a predictor on one side only, as a run of zero counts does.
        """
        has_moved = self._predictor_squares > 0
        precision = np.divide(-self._products, self._predictor_squares, self._last_curvature.copy(), where=has_moved)
        precision = precision.clip(min=LEAST_PRECISION)
        value = self._predictor_mean + self._grad_mean / precision

        # A negative binomial's pseudo-observation has the variance 1 / mean + 1 / dispersion, as if it had noise.
        noise_share = np.zeros(len(value))
        if self._assembly.has_dispersion:
            means = self._assembly.likelihood.mean(self._predictor_mean, {})
            noise_share = means / (means + self._row_precision)
        return PseudoObservations(value, precision, noise_share, self._row_precision)

    def anchor(self, state: State) -> Anchor:
        """Return the anchor at one of the draws."""
        usual_grads = np.abs(self._grad_mean) + USUAL_GRAD_SDS * np.sqrt(self._grad_squares / self._count)
        return Anchor(state.theta.copy(), state.field.copy(), usual_grads, self._likelihood_parameters)


@dataclass(frozen=True, eq=False)
class PilotRun:
    """What a pilot run saw. A normal likelihood needs neither new pseudo-observations nor an anchor."""

    positions: np.ndarray  # (sweep, hyperparameter)
    field_mean: np.ndarray
    pseudo_observations: PseudoObservations | None
    anchor: Anchor | None
    scales: dict[str, np.ndarray]  # Of each move, as they were at the end.

    @property
    def autocorrelations(self) -> np.ndarray:
        """Each hyperparameter's autocorrelation from one sweep to the next."""
        mean_squared_jump = np.mean(np.diff(self.positions, axis=0) ** 2, axis=0)
        variance = self.positions.var(axis=0).clip(min=np.finfo(float).tiny)
        return (1 - mean_squared_jump / (2 * variance)).clip(*AUTOCORRELATION_BOUNDS)

    @cached_property
    def autocorrelation_times(self) -> np.ndarray:
        """Each hyperparameter's integrated autocorrelation time in sweeps, which a slow drift lengthens too."""
        if self.positions.size == 0:
            return np.empty(0)
        return len(self.positions) / summaries.mean_ess(self.positions.T[:, None])

    def proposal_for(self, block: Block) -> Students:
        """Return the Student t with the run's moments, whose scale matrix is shrunk towards the block's present one."""
        indices = block.hyperparameters
        if len(indices) == 0:
            return block.proposal

        positions = self.positions[:, indices]
        effective_draws = len(positions) / self.autocorrelation_times[indices].mean()
        run_weight = effective_draws / (effective_draws + PRIOR_DRAWS * len(indices))
        root = block.proposal.roots[student.BROAD_COMPONENT]
        scale = run_weight * SCALE_SHARE * np.atleast_2d(np.cov(positions.T)) + (1 - run_weight) * root @ root.T
        return Students(np.ones(1), positions.mean(axis=0)[None], np.linalg.cholesky(scale)[None])


def with_tails(proposal: Students, scale_powers: np.ndarray) -> Students:
    """Add a light component for the tail towards zero of each uncertain standard deviation.

    On the log scale that tail is exponential, and far heavier than a Student t that fits the rest. A pilot run may
    never go there, and a chain that does would stay, since the proposal could hardly have led it there.

    Parameters
    ----------
    proposal : Students
    scale_powers : (dimension,) array
        The `power` of each hyperparameter that is a scale, and 0 for the others.
    """
    broad_mean = proposal.means[student.BROAD_COMPONENT]
    broad_root = proposal.roots[student.BROAD_COMPONENT]
    broad_scale = broad_root @ broad_root.T
    log_sd_spreads = np.sqrt(broad_scale.diagonal()) * np.abs(scale_powers) / 2

    means = []
    roots = []
    for j in np.flatnonzero(log_sd_spreads > UNCERTAIN_LOG_SD):
        # This change in the position lowers the log of the standard deviation by 1.
        downwards = np.eye(len(broad_mean))[j] * 2 / scale_powers[j]
        means.append(broad_mean + TAIL_SHIFT * downwards)
        roots.append(np.linalg.cholesky(broad_scale + TAIL_WIDTH**2 * np.outer(downwards, downwards)))

    # No chain starts from a component as light as these.
    weights = np.append(proposal.weights, np.full(len(means), student.LEAST_WEIGHT))
    return Students(weights / weights.sum(), np.array([*proposal.means, *means]), np.array([*proposal.roots, *roots]))


def run_pilot(scheme: Scheme, state: State, sweeps: int, rng: np.random.Generator) -> PilotRun:
    """Make this many tuning sweeps, which change the state in place."""
    assembly = scheme.assembly
    loop = MoveLoop(*scheme.sweep())
    scales = loop.first_scales()
    advance = loop.runner(state, scales, rng)
    tally = np.zeros((TALLY_ROWS, len(scales)))

    thetas = np.empty((sweeps, len(state.theta)))
    field_sum = np.zeros(len(state.field))
    rows = None if assembly.is_normal else RowMoments(assembly, state.theta)
    spacing = 1 + sweeps // MOST_RECORDED_SWEEPS
    for sweep in range(sweeps):
        advance(tally, 1, sweep)
        thetas[sweep] = state.theta
        field_sum += state.field
        if rows is not None and sweep % spacing == 0:
            rows.add(state.field)

    scales_by_move = np.split(scales, loop.scale_starts[1:-1])
    return PilotRun(
        positions=assembly.position_of(thetas.T).T.reshape(thetas.shape),
        field_mean=field_sum / sweeps,
        pseudo_observations=None if rows is None else rows.pseudo_observations(),
        anchor=None if rows is None else rows.anchor(state),
        scales={move.name: each for move, each in zip(loop.moves, scales_by_move, strict=True)},
    )
