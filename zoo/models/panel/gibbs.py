"""What `gibbs` adds to the moves of any field."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit

from zoo.latent import LatentGaussianModel
from zoo.models.panel.data import Counts
from zoo.models.spec import Priors
from zoo.numerics.spans import Spans
from zoo.steps import Step
from zoo.steps.base import Values

EXTREME = 8.0  # standard deviations of a covariate
LASTING = 0.99  # a correlation at which the errors can stand in for the unit effects
TRIES, JUMP = 4, 2.5  # along that ridge, and their SD in the log of the ratio of the variances


def lines(counts: Counts) -> list[Values]:
    """Where the posterior is far from normal, and the joint move could stall: along a separation, or else for a
    covariate with a few extreme values. A coefficient's prior mean goes with it."""
    extreme = np.eye(counts.x.shape[1])[np.abs(counts.x).max(axis=0) > EXTREME]
    directions = counts.separating if len(counts.separating) else extreme
    return [{"coefficient": direction, "coefficient_mean": direction} for direction in directions]


def has_ridge(field: LatentGaussianModel) -> bool:
    """Whether the approximate posterior reaches errors that hardly change. Counts with no excess leave it so."""
    return bool(field.proposal_centres("rho_cell").max() > LASTING)


class _Place(NamedTuple):
    unit_precision: float
    cell_precision: float
    rho_cell: float


class _Shifts(NamedTuple):
    """The log density, as a quadratic in an amount that is moved from each unit's errors to its effect."""

    height: float
    linear: np.ndarray
    precision: np.ndarray

    @property
    def integral(self) -> float:
        return self.height + 0.5 * np.sum(self.linear**2 / self.precision - np.log(self.precision))


class RidgeStep(Step):
    """Trades the variance of the unit effects for that of the persistent errors, by Metropolis.

    The total variance stays, and so does that of the errors' innovations, which sets their correlation. The counts see
    only the sum of a unit's effect and its errors. So that stays too, and its split is integrated out and then redrawn.
    The ridge bends too sharply for the field's proposals, which seldom reach its far end and then stick there.
    """

    def __init__(self, spans: Spans, priors: Priors, **kw: Any) -> None:
        self.series, self.lengths = spans.series, spans.lengths
        self.firsts = np.cumsum(spans.lengths) - spans.lengths
        self.shape, self.rate = priors["precision_shape"], priors["precision_rate"]
        super().__init__([*_Place._fields, "unit_level", "cell_effect"], name="ridge", **kw)

    def _shifts(self, place: _Place, effects: np.ndarray, errors: np.ndarray) -> _Shifts:
        (of_unit, of_cell, rho), starts = place, errors[self.firsts]
        of_shock, later = of_cell / (1 - rho**2), self.lengths - 1
        shocks = errors - rho * np.roll(errors, 1)
        shocks[self.firsts] = 0.0
        height = (self.shape - 1 + len(effects) / 2) * np.log(of_unit * of_cell) - self.rate * (of_unit + of_cell)
        height += 0.5 * later.sum() * np.log(of_shock)
        height -= 0.5 * (of_unit * effects @ effects + of_cell * starts @ starts + of_shock * shocks @ shocks)
        linear = of_cell * starts + of_shock * (1 - rho) * np.add.reduceat(shocks, self.firsts) - of_unit * effects
        return _Shifts(height, linear, of_unit + of_cell + of_shock * (1 - rho) ** 2 * later)

    def _proposed(self, place: _Place) -> tuple[_Place, float] | None:
        """With the log Jacobian. There is none where the errors would vary less than their innovations."""
        of_unit, of_cell, rho = place
        total, odds = 1 / of_unit + 1 / of_cell, np.log(of_unit / of_cell) + JUMP * self.rng.standard_normal()
        new_unit, new_cell = 1 / (total * expit(-odds)), 1 / (total * expit(odds))
        if not 0 < (square := 1 - (1 - rho**2) * new_cell / of_cell) < 1:
            return None
        new_rho = np.copysign(np.sqrt(square), rho)
        jacobian = new_unit / of_unit * (new_cell / of_cell) ** 2 * rho / new_rho
        return _Place(new_unit, new_cell, new_rho), np.log(jacobian)

    def probe(self, values: Values) -> tuple[Values, float]:
        place, errors = _Place(*(float(values[name]) for name in _Place._fields)), values["cell_effect"]
        effects = values["unit_level"] - values["unit_mean"]
        here = start = self._shifts(place, effects, errors)
        for _ in range(TRIES):
            if proposal := self._proposed(place):
                there = self._shifts(proposal[0], effects, errors)
                if there.integral - here.integral + proposal[1] > -self.rng.standard_exponential():
                    place, here = proposal[0], there
        shift = self.rng.normal(here.linear / here.precision, here.precision**-0.5)
        moved = {"unit_level": values["unit_level"] + shift, "cell_effect": errors - shift[self.series]}
        change = here.height + shift @ (here.linear - 0.5 * here.precision * shift) - start.height
        return moved | {name: np.array(own) for name, own in place._asdict().items()}, change
