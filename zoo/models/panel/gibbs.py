"""The fast scheme, which samples the panel as a latent Gaussian model.

A sweep has these steps. All but the last come from `zoo.latent.sampler.scheme`.

- `parameters` updates the precisions, which are conjugate, and any correlations, given the effects.
- `whole` is the joint block update of hyperparameters and effects (Knorr-Held and Rue 2002), followed by Hamiltonian
  Monte Carlo on the whitened effects. alpha and the means of S and Y, of which only the sum is identified, move
  together in this block.
- `noise_scale`, with independent errors, is a non-centred update of the errors' SD.
- `lines` makes slice updates (Neal 2003) of coefficients whose posterior is far from normal, if there are any.
- `ridge` is a collapsed Metropolis update, if persistent errors could stand in for the unit effects (`RidgeStep`).
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit

from zoo.models.panel.terms import PanelTerms
from zoo.models.spec import Priors
from zoo.numerics import metropolis
from zoo.numerics.jit import uncompiled
from zoo.numerics.spans import Spans
from zoo.steps import Step
from zoo.steps.base import Values

# Errors with a higher correlation than this hardly change, so they can stand in for the unit effects.
RIDGE_CORRELATION = 0.99

# The proposals in one update along that ridge, and their SD in the log of the ratio of the two variances.
RIDGE_PROPOSALS = 4
RIDGE_PROPOSAL_SD = 2.5


def scheme(terms: PanelTerms, priors: Priors) -> list[Step]:
    """Return the steps of one sweep."""
    latent = terms.latent
    steps = latent.steps()

    # The block's proposal is fitted to the posterior, so its centres show whether a correlation near 1 is plausible.
    errors = terms.persistent_errors
    if errors is not None and latent.proposal_centres("rho_cell").max() > RIDGE_CORRELATION:
        steps.append(RidgeStep(errors.spans, priors))
    return steps


class RidgePoint(NamedTuple):
    """The hyperparameters that change along the ridge."""

    unit_precision: float
    cell_precision: float
    rho_cell: float


class ShiftDensity(NamedTuple):
    """The log density as a function of a shift for each unit, which is added to its effect and taken from its errors:

    constant + linear' shift - sum(precision * shift^2) / 2
    """

    constant: float
    linear: np.ndarray
    precision: np.ndarray

    def logp(self, shift: np.ndarray) -> float:
        return self.constant + shift @ (self.linear - 0.5 * self.precision * shift)

    @property
    def log_integral(self) -> float:
        """The log density with the shifts integrated out, up to a constant."""
        return self.constant + 0.5 * np.sum(self.linear**2 / self.precision - np.log(self.precision))


class RidgeStep(Step):
    """A collapsed Metropolis update that trades the variance of the unit effects for that of the persistent errors.

    A proposal keeps the total of the two variances. It also keeps the variance of the errors' innovations, which sets
    the new correlation. The counts see only the sum of a unit's effect and its errors. That sum is kept too, and its
    split is integrated out and then redrawn.

    Such points form a ridge of the posterior. The ridge bends too sharply for the block update, which seldom reaches
    the end where the errors have most of the variance, and then sticks there.

    Parameters
    ----------
    spans : Spans
        The periods of each unit's errors.
    priors : dict
    **kwargs
        Passed to `Step`.
    """

    def __init__(self, spans: Spans, priors: Priors, **kwargs: Any) -> None:
        self.spans = spans
        self.first_cells = np.cumsum(spans.lengths) - spans.lengths
        self.shape = priors["precision_shape"]
        self.rate = priors["precision_rate"]
        super().__init__([*RidgePoint._fields, "unit_level", "cell_effect"], name="ridge", **kwargs)

    def probe(self, values: Values) -> tuple[Values, float]:
        """Make one update, and return the new values and the change in the log density."""
        point = RidgePoint(*(float(values[name]) for name in RidgePoint._fields))
        effects = values["unit_level"] - values["unit_mean"]
        errors = values["cell_effect"]
        density = self._shift_density(point, effects, errors)
        initial_logp = density.constant  # The current values have a shift of zero.

        # Metropolis updates of the hyperparameters, with the shifts integrated out
        for _ in range(RIDGE_PROPOSALS):
            proposal = self.propose(point)
            if proposal is None:
                continue
            new_point, log_jacobian = proposal
            new_density = self._shift_density(new_point, effects, errors)
            log_acceptance_ratio = new_density.log_integral - density.log_integral + log_jacobian
            if uncompiled(metropolis.accept)(log_acceptance_ratio, self.rng):
                point = new_point
                density = new_density

        # A Gibbs draw of the shifts, given the hyperparameters
        shift = self.rng.normal(density.linear / density.precision, density.precision**-0.5)
        moved = {name: np.array(value) for name, value in point._asdict().items()}
        moved["unit_level"] = values["unit_level"] + shift
        moved["cell_effect"] = errors - shift[self.spans.series]
        return moved, density.logp(shift) - initial_logp

    def propose(self, point: RidgePoint) -> tuple[RidgePoint, float] | None:
        """Return a new point and the log Jacobian, or None if the errors would vary less than their innovations."""
        total_variance = 1 / point.unit_precision + 1 / point.cell_precision

        # A random walk in the log of the errors' variance over the unit effects' variance
        log_ratio = np.log(point.unit_precision / point.cell_precision)
        log_ratio += RIDGE_PROPOSAL_SD * self.rng.standard_normal()
        unit_precision = 1 / (total_variance * expit(-log_ratio))
        cell_precision = 1 / (total_variance * expit(log_ratio))

        # The innovations' variance, (1 - rho^2) / cell_precision, stays as it is.
        cell_precision_ratio = cell_precision / point.cell_precision
        rho_squared = 1 - (1 - point.rho_cell**2) * cell_precision_ratio
        if not 0 < rho_squared < 1:
            return None
        rho = np.copysign(np.sqrt(rho_squared), point.rho_cell)

        # The walk is symmetric in (log ratio, total variance, innovations' variance). The map from these to a point has
        # the determinant unit_precision * cell_precision^2 / (2 |rho| total variance), taken here as new over old.
        jacobian = unit_precision / point.unit_precision * cell_precision_ratio**2 * point.rho_cell / rho
        return RidgePoint(unit_precision, cell_precision, rho), np.log(jacobian)

    def _shift_density(self, point: RidgePoint, effects: np.ndarray, errors: np.ndarray) -> ShiftDensity:
        """Return the terms of the log density that the update changes. `effects` are S minus `unit_mean`."""
        unit_precision, cell_precision, rho = point
        innovation_precision = cell_precision / (1 - rho**2)
        innovation_counts = self.spans.lengths - 1
        first_errors = errors[self.first_cells]
        innovations = errors - rho * np.roll(errors, 1)
        innovations[self.first_cells] = 0.0

        # Each unit has one effect and one first error, which has the stationary precision.
        sum_of_log_precisions = np.log(unit_precision * cell_precision)
        log_prior = (self.shape - 1) * sum_of_log_precisions - self.rate * (unit_precision + cell_precision)
        logdet = len(effects) * sum_of_log_precisions + innovation_counts.sum() * np.log(innovation_precision)
        quadratic_form = (
            unit_precision * effects @ effects
            + cell_precision * first_errors @ first_errors
            + innovation_precision * innovations @ innovations
        )

        # A shift lowers a unit's first error by the shift, and each of its innovations by (1 - rho) times the shift.
        innovation_sums = np.add.reduceat(innovations, self.first_cells)
        linear_from_errors = cell_precision * first_errors + innovation_precision * (1 - rho) * innovation_sums
        return ShiftDensity(
            constant=log_prior + 0.5 * (logdet - quadratic_form),
            linear=linear_from_errors - unit_precision * effects,
            precision=unit_precision + cell_precision + innovation_precision * (1 - rho) ** 2 * innovation_counts,
        )
