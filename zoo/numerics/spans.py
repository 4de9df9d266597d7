"""Series of unequal lengths that lie end to end in one vector, and AR(1) draws beyond their ends."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np


@dataclass(frozen=True, eq=False)
class Spans:
    """Series that each have a cell at every whole time from their `first` time to their `last`."""

    first: np.ndarray
    last: np.ndarray

    @classmethod
    def covering(cls, series: np.ndarray, time: np.ndarray) -> "Spans":
        """Return the shortest spans that hold these rows. `series` numbers the series from 0, with none left out."""
        order = np.lexsort([time, series])
        ends = np.cumsum(np.bincount(series))
        starts = np.append(0, ends[:-1])
        return cls(time[order[starts]], time[order[ends - 1]])

    @property
    def lengths(self) -> np.ndarray:
        """The number of cells in each series."""
        return self.last - self.first + 1

    @property
    def size(self) -> int:
        """The number of cells in all."""
        return int(self.lengths.sum())

    @cached_property
    def series(self) -> np.ndarray:
        """Each cell's series."""
        return np.repeat(np.arange(len(self.first)), self.lengths)

    @cached_property
    def time(self) -> np.ndarray:
        """Each cell's time."""
        return np.arange(self.size) - self.cell(self.series, 0)

    def cell(self, series: np.ndarray, time: np.ndarray | int) -> np.ndarray:
        """Return the position in the vector of each series' cell at each time."""
        starts = np.cumsum(self.lengths) - self.lengths
        return (starts - self.first)[series] + time


def continued(
    spans: Spans,
    values: np.ndarray,
    moments: tuple[np.ndarray, np.ndarray],
    series: np.ndarray,
    time: np.ndarray,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Draw stationary AR(1) series at any times, given their values within the spans.

    Parameters
    ----------
    spans : Spans
    values : (draw, cell) array
    moments : pair of (draw, 1) arrays
        The marginal SD and the correlation between neighbouring times.
    series, time : (row,) arrays
        Where values are wanted. A series beyond those of `spans` is new, and starts from its stationary distribution.
    rng : numpy.random.Generator

    Returns
    -------
    draws : (draw, column) array
        One column for each distinct pair of a series and a time.
    column : (row,) array
        Each row's column.
    """
    sd, rho = moments
    pairs, column = np.unique(np.column_stack([series, time]), axis=0, return_inverse=True)
    series, time = pairs.T
    is_fitted = series < len(spans.first)

    # Each column starts as the nearest value within its span.
    fitted_series = series[is_fitted]
    nearest_time = time.copy()
    nearest_time[is_fitted] = np.clip(time[is_fitted], spans.first[fitted_series], spans.last[fitted_series])
    draws = np.zeros((len(values), len(pairs)))
    draws[:, is_fitted] = values[:, spans.cell(fitted_series, nearest_time[is_fitted])]

    # Then all series step outwards together, first forwards in time and then backwards.
    is_later = ~is_fitted | (time > nearest_time)
    is_earlier = time < nearest_time
    for direction, is_beyond in ((1, is_later), (-1, is_earlier)):
        outward = np.flatnonzero(is_beyond)[::direction]
        sorted_series = direction * series[outward]
        rank_in_series = np.arange(len(outward)) - np.searchsorted(sorted_series, sorted_series)

        for rank in range(rank_in_series.max(initial=-1) + 1):
            columns = outward[rank_in_series == rank]
            if rank == 0:
                previous = columns
                gap = np.abs(time[columns] - nearest_time[columns])
                correlation = np.where(is_fitted[columns], rho**gap, 0.0)
            else:
                previous = columns - direction
                correlation = rho ** np.abs(time[columns] - time[previous])
            noise = rng.standard_normal((len(draws), len(columns)))
            draws[:, columns] = correlation * draws[:, previous] + sd * np.sqrt(1 - correlation**2) * noise
    return draws, column.ravel()
