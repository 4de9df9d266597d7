"""The arrays of a panel."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from zoo.io.formulas.design import Design
from zoo.io.tables.table import Table
from zoo.io.times.periods import Periods, Times
from zoo.models.panel.data.clusters import Clusters
from zoo.models.panel.data.policy import Policy
from zoo.models.panel.data.rough import RoughFit
from zoo.models.panel.data.timing import Adoption

# An entry of a separating direction that is smaller than this is a rounding error.
NEGLIGIBLE_ENTRY = 1e-6


@dataclass(frozen=True)
class PanelData:
    """The usable rows, sorted by unit and then by period. A unit may have any number of rows in a period.

    Attributes
    ----------
    table : Table
        Those rows of the user's table, with any column that --policy-start adds.
    units, times : list
        The labels of the units, and of the periods that have rows.
    time_keys : (period,) array
        The periods as `Times.values`.
    time_kind : str
        Their `Times.kind`.
    calendar : (period,) array of int
        Each period's date: its index on an evenly spaced calendar, which counts the periods without rows too.
    unit, time : (row,) array of int
        Each row's index in `units` and in `times`.
    clusters : Clusters or None
    y, exposure : (row,) array
    columns : DataFrame
        The covariates as the user gave them, except that the policy is on in the periods of any anticipation.
    design : Design
    x : (row, coefficient) array
        The standardised design matrix, with the intercept first.
    rough : RoughFit
    separating_directions : (direction, coefficient) array
        Directions of the coefficients along which the likelihood has no maximum.
    policy : Policy or None
        None if there are no covariates.
    adoption : Adoption or None
        None unless the policy is off and then stays on.
    notes, warnings : list of str
    """

    table: Table
    units: list[str]
    times: list[object]
    time_keys: np.ndarray
    time_kind: str
    calendar: np.ndarray
    unit: np.ndarray
    time: np.ndarray
    clusters: Clusters | None
    y: np.ndarray
    exposure: np.ndarray
    columns: pd.DataFrame
    design: Design
    x: np.ndarray
    rough: RoughFit
    separating_directions: np.ndarray
    policy: Policy | None
    adoption: Adoption | None
    notes: list[str]
    warnings: list[str]

    @property
    def periods(self) -> Periods:
        """The evenly spaced calendar."""
        return Periods.behind(Times(self.time_keys, self.time_kind))

    @property
    def date(self) -> np.ndarray:
        """Each row's date on the calendar."""
        return self.calendar[self.time]

    @property
    def cluster(self) -> np.ndarray:
        """Each row's cluster, which is its unit if there are no clusters."""
        return self.unit if self.clusters is None else self.clusters.of_unit[self.unit]

    @property
    def cluster_noun(self) -> str:
        """What to call the level at which the policy is assigned."""
        return "unit" if self.clusters is None else "cluster"

    def count_changing_clusters(self, values: np.ndarray) -> int:
        """Count the clusters that have a unit in which the rows' values change."""
        is_change = (values[1:] != values[:-1]) & (np.diff(self.unit) == 0)
        return len(np.unique(self.cluster[1:][is_change]))

    @property
    def period_gaps(self) -> np.ndarray:
        """The distance on the calendar from each period to the previous one, and 1 for the first."""
        return np.diff(self.calendar, prepend=-1)

    @property
    def is_latest(self) -> np.ndarray:
        """Whether each row is in its unit's latest period."""
        return self.time == pd.Series(self.time).groupby(self.unit).transform("max").to_numpy()

    @property
    def is_separating(self) -> np.ndarray:
        """Whether each coefficient takes part in a separation."""
        if len(self.separating_directions) == 0:
            return np.zeros(self.x.shape[1], bool)
        return np.abs(self.separating_directions[0]) > NEGLIGIBLE_ENTRY

    def row_labels(self) -> list[str]:
        """Return each row's unit and period. A cell's second row also gets "#2", and so on."""
        cells = pd.Series([f"{self.units[i]} {self.times[t]}" for i, t in zip(self.unit, self.time, strict=True)])
        repeats = cells.groupby(cells).cumcount()
        return [f"{cell} #{repeat + 1}" if repeat else cell for cell, repeat in zip(cells, repeats, strict=True)]
