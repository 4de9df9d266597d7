"""The checked data of an area model, in the notation of Shand et al. (2018)."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.special import expit

from zoo.io.formulas.design import Design
from zoo.models.hiv.data.covariates import Covariates
from zoo.models.hiv.data.layout import Layout, on_grid
from zoo.models.hiv.data.strata import Standardisation
from zoo.models.suppression import Range
from zoo.numerics.poisson import Counts

# Rates are per this many people unless --per says otherwise, as in the paper.
DEFAULT_PER = 100_000

# Zero has no logarithm, so a zero count enters a log rate as half a case.
ZERO_COUNT = 0.5

# In a first guess at a cell's rate, the area's overall rate weighs as much as this many cases.
SHRINKAGE_CASES = 10

# Small counts are the likelier, so a first guess at a suppressed count lies this far up its range.
SHARE_OF_RANGE = 0.3


def log_rate(counts: np.ndarray, exposure: np.ndarray, per: int) -> np.ndarray:
    """Return the paper's Z = log(per * count / exposure)."""
    return np.log(per * np.where(counts == 0, ZERO_COUNT, counts) / exposure)


@dataclass(frozen=True)
class Panel:
    """Counts by area and period.

    A cell is one area in one period, and a grid is an (area, period) array. The usable cells are those that enter
    the likelihood. They are listed by area and then by period.

    Attributes
    ----------
    layout : Layout
        The areas and periods.
    edges : (pair, 2) array
        The neighbouring areas.
    groups : list of str, optional
        Each area's group, for totals and trends.
    per : int
        Rates are per this much exposure.
    count_grid, exposure : (area, period) arrays
        The printed counts and the populations, with nan where there are none.
    covariates : Covariates
    design : Design
        The covariates as they were read, and the recipe that turns them into standardised columns.
    x_grid : (area, period, coefficient) array
        The design matrix of every cell, with nan where a covariate is missing.
    q_grid : (area, period) array
        The variance weight q that each cell has or would have. It is 1 at the Poisson level.
    mean_rate : (area,) array
        Each area's cases per head, or the pooled rate if it has no usable cell. It is nan at the Poisson level.
    unit, time : (cell,) arrays
        The area and the period of each usable cell.
    z, q : (cell,) arrays
        The log rate, which is nan where the count is suppressed, and the variance weight.
    x : (cell, coefficient) array
        The design matrix.
    counts : Counts, optional
        The counts and their ranges. It is None at the Gaussian level.
    suppression_range : pair of int
        The commonest range of suppressed counts, which forecasts assume too.
    standardisation : Standardisation, optional
        The strata's rates, if the rows were split by strata.
    notes, warnings : list of str
    """

    layout: Layout
    edges: np.ndarray
    groups: list[str] | None
    per: int
    count_grid: np.ndarray
    exposure: np.ndarray
    covariates: Covariates
    design: Design
    x_grid: np.ndarray
    q_grid: np.ndarray
    mean_rate: np.ndarray
    unit: np.ndarray
    time: np.ndarray
    z: np.ndarray
    q: np.ndarray
    x: np.ndarray
    counts: Counts | None
    suppression_range: Range
    standardisation: Standardisation | None
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def n_units(self) -> int:
        return len(self.layout.units)

    @property
    def cells_per_unit(self) -> np.ndarray:
        return np.bincount(self.unit, minlength=self.n_units)

    @property
    def cell_exposure(self) -> np.ndarray:
        return self.exposure[self.unit, self.time]

    @property
    def z_grid(self) -> np.ndarray:
        return self.to_grid(self.z)

    def to_grid(self, values: np.ndarray) -> np.ndarray:
        """Put a value for each usable cell on the grid, with nan in the other cells."""
        return on_grid(values, self.unit, self.time, self.layout.shape)

    @property
    def binomial(self) -> bool:
        """Whether the counts are out of trials. What the code calls log rates are then log odds."""
        return self.counts is not None and len(self.counts.trials) > 0

    @property
    def scale_name(self) -> str:
        return "logit" if self.binomial else "log rate"

    @property
    def rate_name(self) -> str:
        if self.per == 1:
            return "prevalence" if self.binomial else "relative risk"
        return f"prevalence per {self.per:,}" if self.binomial else f"rate per {self.per:,}"

    def rate(self, z: np.ndarray) -> np.ndarray:
        """Turn log rates, or log odds, into rates."""
        return self.per * expit(z) if self.binomial else np.exp(z)

    @cached_property
    def crude_log_rates(self) -> np.ndarray:
        """A first guess at each usable cell's log rate.

        At the Poisson level a cell's rate is shrunk towards its area's, which is shrunk towards the pooled rate.
        """
        counts = self.counts
        if counts is None:
            return self.z

        cases = np.where(np.isnan(counts.value), counts.low + SHARE_OF_RANGE * (counts.high - counts.low), counts.value)
        denominator = (counts.trials - cases).clip(ZERO_COUNT) if self.binomial else np.exp(counts.offset)
        pooled_rate = (cases.sum() + ZERO_COUNT) / denominator.sum()
        area_rates = (np.bincount(self.unit, cases) + 1) / (np.bincount(self.unit, denominator) + 1 / pooled_rate)
        return np.log((cases + SHRINKAGE_CASES) / (denominator + SHRINKAGE_CASES / area_rates[self.unit]))

    @cached_property
    def printed_counts(self) -> np.ndarray:
        """Each usable cell's count, with nan where it is suppressed."""
        if self.counts is not None:
            return self.counts.value
        counts = np.exp(self.z) * self.cell_exposure / self.per
        return np.where(np.isclose(counts, ZERO_COUNT), 0.0, counts.round(6))

    @property
    def midpoint_counts(self) -> np.ndarray:
        """Each usable cell's count, or the middle of its range where it is suppressed."""
        if self.counts is None:
            return self.printed_counts
        return np.where(np.isnan(self.counts.value), (self.counts.low + self.counts.high) / 2, self.counts.value)

    @cached_property
    def left_out_factor(self) -> np.ndarray:
        """The factor by which leaving out each cell would multiply its area's expected weights q."""
        exposure = self.cell_exposure
        cases = np.exp(self.z) * exposure / self.per
        is_only_cell = self.cells_per_unit[self.unit] == 1

        def sum_of_other_cells(values: np.ndarray) -> np.ndarray:
            # An area that loses its only cell takes the pooled rate.
            return np.where(is_only_cell, values.sum(), np.bincount(self.unit, values)[self.unit]) - values

        return self.mean_rate[self.unit] * sum_of_other_cells(exposure) / sum_of_other_cells(cases)
