"""What the shape of each unit's series shows, before any curve is fitted.

Each public function that takes a `Series` returns an array with a value for each unit.
"""

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from zoo.models.richards.data.series import Series

# A running total may have downward corrections in this share of its steps, and in two steps more.
RARE_FALLS = 0.05
EXTRA_FALLS = 2

# A series that starts above this share of its highest value may have a baseline.
RAISED_START = 0.03

# A fit needs --baseline once more than this share of the units have a raised start.
MOST_RAISED = 0.25

# A shorter series says too little about its own shape.
FEWEST_VALUES = 5

# A series declines if it ends more than this share of its growth below its plateau.
LARGEST_DECLINE = 0.1

# Its growth and its decline must each exceed this many standard errors of the smoothed series.
DECLINE_STANDARD_ERRORS = 6

# A series has no growth if it gains no more than this multiple of its median step, up or down.
NOISE_MULTIPLE = 3

# A series is at full speed if its latest gain is at least this share of its largest.
FULL_SPEED_SHARE = 0.9

# The smoothing window reaches one value further on each side for every so many values in the series.
VALUES_PER_WINDOW_STEP = 30


def reading_noise(y: np.ndarray) -> float:
    """Return the SD of the independent noise in one series, from its third differences, which a smooth curve lacks."""
    if len(y) < FEWEST_VALUES:
        return 0.0
    variance_factor = 20  # The sum of the squares of 1, 3, 3 and 1
    return float(np.abs(np.diff(y, 3)).mean() * np.sqrt(np.pi / 2 / variance_factor))


def smoothed(y: np.ndarray) -> tuple[np.ndarray, float]:
    """Return one series without its spikes and most of its noise, and the standard error of those values."""
    window = 1 + 2 * (len(y) // VALUES_PER_WINDOW_STEP)
    without_spikes = median_filter(y, window, mode="mirror")
    return uniform_filter1d(without_spikes, window, mode="mirror"), reading_noise(y) / np.sqrt(window)


def declines(series: Series) -> np.ndarray:
    """Return whether each unit grows and then falls well below its plateau. The corrections of a total do not count."""
    is_measured = falls_too_often(series) | (not series.is_outbreak)
    return is_measured & np.array([_declines(y) for _, y in series.by_unit()])


def _declines(y: np.ndarray) -> bool:
    if len(y) < FEWEST_VALUES:
        return False
    values, standard_error = smoothed(y)
    growth = values.max() - values[0]
    decline = values.max() - values[-1]
    return bool(decline > LARGEST_DECLINE * growth and min(growth, decline) > DECLINE_STANDARD_ERRORS * standard_error)


def no_growth(series: Series) -> np.ndarray:
    """Return whether each unit ends where it began, to within its noise, as the blanks of a plate do."""
    return np.array([_has_no_growth(y) and not _declines(y) for _, y in series.by_unit()])


def _has_no_growth(y: np.ndarray) -> bool:
    if len(y) < FEWEST_VALUES:
        return False
    window = 1 + len(y) // 10
    growth = y[-window:].mean() - y[:window].mean()
    noise = np.median(np.abs(np.diff(y)))
    return bool(growth <= NOISE_MULTIPLE * noise)


def raised_start(series: Series) -> np.ndarray:
    """Return whether each unit starts well above zero, and then grows too slowly to have come from zero.

    A curve that starts from zero has its fastest relative growth at the beginning.
    """
    return np.array([_has_raised_start(y) for _, y in series.by_unit()])


def _has_raised_start(y: np.ndarray) -> bool:
    means = _means_of_tenths(y)
    if len(y) < FEWEST_VALUES or means.min() <= RAISED_START * y.max():
        return False
    relative_growth = np.diff(np.log(means))
    return bool(relative_growth[0] < relative_growth.max() / 2)


def not_yet_bent(series: Series) -> np.ndarray:
    """Return whether each unit still grows about as fast as it ever did, over windows of a tenth of its span."""
    at_full_speed = np.array([_is_at_full_speed(t, y) for t, y in series.reports_by_unit()])
    return at_full_speed & ~no_growth(series)


def _is_at_full_speed(t: np.ndarray, y: np.ndarray) -> bool:
    window = 5  # Steps of the grid, which has ten windows
    on_grid = np.interp(np.linspace(t[0], t[-1], 10 * window + 1), t, y)
    gains = on_grid[window:] - on_grid[:-window]
    return bool(gains[-1] > 0 and gains[-1] >= FULL_SPEED_SHARE * gains.max())


def falls_too_often(series: Series) -> np.ndarray:
    """Return whether each unit falls more often than the corrections of a running total would explain."""
    falls = np.bincount(series.unit, series.changes < 0)
    return falls > RARE_FALLS * np.diff(series.starts) + EXTRA_FALLS


def net_growth_below(series: Series, share: float) -> np.ndarray:
    """Return whether each unit's net growth is less than this share of all its rises and falls added together."""
    net_growth = np.bincount(series.unit, series.changes)
    total_variation = np.bincount(series.unit, np.abs(series.changes))
    return net_growth < share * total_variation


def ends_below_half_of_peak(series: Series) -> np.ndarray:
    """Return whether the mean of the last tenth of each unit's values is under half of that of its highest tenth."""
    tenths = [_means_of_tenths(y) for _, y in series.by_unit()]
    return np.array([means[-1] < means.max() / 2 for means in tenths])


def noise_grows_with_level(series: Series) -> np.ndarray:
    """Return whether each unit is over twice as noisy above half of its highest value as below a quarter of it.

    Counts are, since their variance is at least their mean. Totals with the paper's constant noise are not.
    """
    return np.array([_noise_grows_with_level(y) for _, y in series.by_unit()])


def _noise_grows_with_level(y: np.ndarray) -> bool:
    roughness = np.diff(y, 2) ** 2
    level = (y[:-2] + y[1:-1] + y[2:]) / 3
    at_low_levels = roughness[level < y.max() / 4]
    at_high_levels = roughness[level > y.max() / 2]
    if min(len(at_low_levels), len(at_high_levels)) < FEWEST_VALUES:
        return False
    return bool(np.sqrt(at_high_levels.mean()) > 2 * np.sqrt(at_low_levels.mean()))


def _means_of_tenths(y: np.ndarray) -> np.ndarray:
    return np.array([part.mean() for part in np.array_split(y, min(len(y), 10))])
