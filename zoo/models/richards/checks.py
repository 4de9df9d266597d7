"""Whether one growth curve for each unit suits the data."""

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d
from scipy.signal import find_peaks

from zoo.errors import listing
from zoo.models.base import Check
from zoo.models.richards.data import MOST_RAISED
from zoo.models.richards.data.series import Series

MOST_ALIKE = 0.3  # a correlation of successive errors that leaves intervals a quarter too narrow
GRID, SMOOTHING, DEEPEST, SMALLEST_WAVE = (
    101,
    2.5,
    0.4,
    0.1,
)  # a trough's share of the lower peak; a wave's of the growth


def bent(series: Series) -> Check:
    rising = np.array(series.units)[series.rising()]
    detail = f"Not yet bent: {listing(rising, 40)}." if len(rising) else "Every curve has begun to level off."
    remedy = (
        "No flag mends it. Each still grows about as fast as it ever did, so its final size and flat times rest on "
        "the prior and the curve's form, not on its data."
    )
    return Check("bent curves", not len(rising), detail, remedy)


def starts_at_zero(series: Series) -> Check:
    raised = np.array(series.units)[series.raised()]
    detail = f"Well above zero at the start: {listing(raised)}." if len(raised) else "Every series starts near zero."
    remedy = "The curve starts at zero, so its rate and inflection are wrong. Add --baseline."
    return Check("start", len(raised) <= MOST_RAISED * len(series.units), detail, remedy)


def _trough(t: np.ndarray, y: np.ndarray, week: float) -> float:
    """The time of the last trough in growth between two waves, or nan. Both peaks must stand out from the noise."""
    if len(t) < 12:
        return np.nan
    grid = np.linspace(t[0], t[-1], GRID)
    width, step = max(SMOOTHING, (GRID - 1) * max(week / 2 / np.ptp(t), 1 / len(t))), grid[1] - grid[0]
    growth = gaussian_filter1d(np.diff(np.interp(grid, t, y)), width, mode="reflect")
    falls, readings = np.diff(y)[np.diff(y) < 0], max(width * len(t) / GRID, 1)
    noise = np.median(-falls) * 0.6 / (width * np.sqrt(readings)) if len(falls) > 2 + 0.05 * len(y) else 0.0
    for k in find_peaks(-growth, plateau_size=1)[0][::-1]:
        peak, before, after = min(growth[:k].max(), growth[k:].max()), growth[:k].sum(), growth[k:].sum()
        chance = noise + np.sqrt(max(peak, 0) / (2 * width)) * bool(np.all(y % 1 == 0))
        if growth[k] < min(DEEPEST * peak, peak - 4 * chance) and min(before, after) > SMALLEST_WAVE * (before + after):
            return float(t[np.abs(t - grid[k] - step / 2).argmin()])
    return np.nan


def one_wave(series: Series) -> Check:
    troughs = np.array([_trough(*series.of(i), series.week) for i in range(len(series.units))])
    if not len(found := np.flatnonzero(np.isfinite(troughs) & ~series.level())):
        return Check("one wave", True, "No series slows down and then speeds up again.")
    label, middle = series.clock.label, np.quantile(troughs[found], 0.5, method="lower")
    places = listing(f"{series.units[i]} ({label(troughs[i])})" for i in found)
    detail = f"More than one wave, with the trough between: {places}."
    remedy = f"One curve describes one wave. Fit the earlier with --to {label(middle)}, or the later with --from "
    remedy += f"{label(middle)} --baseline." + " Units with other dates need a fit of their own, by --where." * bool(
        len(found) < len(troughs) or np.ptp(troughs) > 0.1 * np.ptp(series.t)
    )
    return Check("one wave", False, detail, remedy)


def runs(series: Series, errors: pd.Series) -> Check:
    """`errors` are the data less the fitted curves. Each unit counts alike, whatever its size."""
    standard = (errors / np.sqrt((errors**2).groupby(series.unit).transform("mean") + 1e-300)).to_numpy()
    products = (standard[1:] * standard[:-1])[np.diff(series.unit) == 0]
    remedy = "The intervals take them as independent, so they are too narrow. " + (
        "Mend any other failed check, or else add --robust: --errors drift fits the new counts."
        if series.whole
        else "Mend any other failed check. If it still fails, no flag mends it: compare units, and not their intervals."
    )
    passed = products.mean() <= max(MOST_ALIKE, 2.5 / np.sqrt(len(products)))
    return Check("runs", passed, f"Each error correlates by {products.mean():.2f} with the next.", remedy)
