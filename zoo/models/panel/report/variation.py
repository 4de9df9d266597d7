"""What the counts alone say of differences between units or periods, whatever the priors."""

import numpy as np
from scipy.special import chdtrc

from zoo.models.panel.data import Counts
from zoo.models.panel.data.rough import rough_fit

FALSE_ALARMS = 0.01


def differ(counts: Counts, kind: str) -> bool:
    """Pearson's test of the totals by `unit` or by `time`, against a fit that has no effects of that kind."""
    indices = {"unit": counts.unit, "time": counts.time}
    index, indices[kind] = indices[kind], np.zeros_like(counts.unit)
    mean = rough_fit(counts.y, counts.exposure, counts.x, indices["unit"], indices["time"]).mean
    cell_variance = max(counts.rough.dispersion - 1, 0) / counts.rough.mean.mean()  # on the log scale
    precision = 1 / (1 / mean + cell_variance)  # of a row's relative error
    weight = np.bincount(index, precision)
    error = np.bincount(index, precision * (counts.y / mean - 1)) / weight
    statistic = weight @ (error - np.average(error, weights=weight)) ** 2
    return bool(chdtrc(len(weight) - 1, statistic) < FALSE_ALARMS)


def unchanging(values: np.ndarray, index: np.ndarray) -> bool:
    """Whether the values are the same wherever the index is."""
    first = np.unique(index, return_index=True)[1]
    return bool(np.allclose(values, values[first][index]))
