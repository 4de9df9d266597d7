"""Series of unequal lengths that lie end to end, and AR(1) draws within and beyond them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np


@dataclass(frozen=True, eq=False)
class Spans:
    """Each series has a cell at every whole time from its `first` to its `last`."""

    first: np.ndarray
    last: np.ndarray

    @classmethod
    def covering(cls, series: np.ndarray, time: np.ndarray) -> "Spans":
        """`series` numbers them from 0, with none left out."""
        order = np.lexsort([time, series])
        ends = np.cumsum(np.bincount(series))
        return cls(time[order[np.append(0, ends[:-1])]], time[order[ends - 1]])

    @property
    def lengths(self) -> np.ndarray:
        return self.last - self.first + 1

    @property
    def size(self) -> int:
        return int(self.lengths.sum())

    @cached_property
    def series(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.first)), self.lengths)

    @cached_property
    def time(self) -> np.ndarray:
        return np.arange(self.size) - self.cell(self.series, 0)

    def cell(self, series: np.ndarray, time: np.ndarray | int) -> np.ndarray:
        return (np.cumsum(self.lengths) - self.lengths - self.first)[series] + time


def continued(
    spans: Spans,
    values: np.ndarray,
    moments: tuple[np.ndarray, np.ndarray],
    series: np.ndarray,
    time: np.ndarray,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Stationary AR(1) series at any series and times, given their (draw, cell) `values` within the spans.

    `moments` are the SD and the correlation, as columns. Returns a (draw, column) array, and each one's column.
    """
    (sd, rho), (places, column) = moments, np.unique(np.column_stack([series, time]), axis=0, return_inverse=True)
    series, time = places.T
    known = series < len(spans.first)
    nearest = time.copy()
    nearest[known] = np.clip(time[known], spans.first[series[known]], spans.last[series[known]])
    found = np.zeros((len(values), len(places)))
    found[:, known] = values[:, spans.cell(series[known], nearest[known])]

    for direction, beyond in ((1, ~known | (time > nearest)), (-1, time < nearest)):
        outward = np.flatnonzero(beyond)[::direction]
        depth = np.arange(len(outward)) - np.searchsorted(direction * series[outward], direction * series[outward])
        for step in range(depth.max(initial=-1) + 1):
            own = outward[depth == step]
            source = own - direction if step else own
            kept = rho ** np.abs(time[own] - (time if step else nearest)[source]) * (known[own] | bool(step))
            noise = rng.standard_normal((len(found), len(own)))
            found[:, own] = kept * found[:, source] + sd * np.sqrt(1 - kept**2) * noise
    return found, column.ravel()
