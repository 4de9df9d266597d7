"""The checks of whether one growth curve for each unit suits the data."""

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d
from scipy.signal import find_peaks

from zoo.errors import listing
from zoo.models.base import Check
from zoo.models.richards.data import shapes
from zoo.models.richards.data.series import Series

# This correlation between successive errors leaves the intervals a quarter too narrow.
LARGEST_AUTOCORRELATION = 0.3

# An autocorrelation within this many standard errors of zero may be chance.
AUTOCORRELATION_STANDARD_ERRORS = 2.5

# One --to or --from suits all the units if their plateaus or troughs lie within this share of the time span.
COMMON_TIME_SHARE = 0.1

# A shorter series cannot show two waves.
FEWEST_VALUES_FOR_WAVES = 12

# Waves are sought in the growth over a grid of this many points, smoothed with an SD of at least so many steps.
GRID_POINTS = 101
LEAST_SMOOTHING = 2.5

# A trough is under this share of the lower of its two peaks, and this many standard errors below that peak.
TROUGH_SHARE = 0.4
TROUGH_STANDARD_ERRORS = 4

# Each wave has more than this share of the growth.
SMALLEST_WAVE = 0.1


def bent(series: Series, is_unbent: np.ndarray) -> Check:
    """Check that every curve has begun to level off. The same `is_unbent` marks the units in the milestones."""
    unbent = series.names_where(is_unbent)
    detail = "Every curve has begun to level off."
    if unbent:
        detail = f"Growth may not have peaked yet in {listing(unbent, 40)}."
    remedy = (
        "Until its growth has peaked, the data cannot determine a unit's final size or when it will level off. No "
        "option changes this: fit again when there are more data."
    )
    return Check("bent curves", not unbent, detail, remedy)


def no_decline(series: Series) -> Check:
    """Check that no series falls after its plateau, as a culture does in its death phase."""
    declining = np.flatnonzero(shapes.declines(series)).tolist()
    if not declining:
        return Check("decline", True, "No series declines after its plateau.")

    plateau_ends, clear_falls = np.transpose([_end_of_plateau(*series.of(i)) for i in declining])
    label = series.clock.label
    places = listing(f"{series.units[i]} ({label(end)})" for i, end in zip(declining, plateau_ends, strict=True))
    last_time = min(np.quantile(plateau_ends, 0.5, method="lower"), clear_falls.min())
    remedy = (
        "A growth curve cannot fall, so the fitted plateau is too low and the fitted rise is too fast. Leave the "
        f"decline out with --to {label(last_time)}."
    )
    if len(declining) < len(series.units) or np.ptp(plateau_ends) > COMMON_TIME_SHARE * np.ptp(series.t):
        remedy += f" If a {series.unit_noun} is still growing at that time, fit it separately with --where."
    return Check(
        "decline",
        False,
        f"The values decline after a plateau in {places}. The time in brackets is the end of the plateau.",
        remedy,
    )


def _end_of_plateau(t: np.ndarray, y: np.ndarray) -> tuple[float, float]:
    """Return the last time at which a series is level with its peak, and the last time before it clearly falls.

    A clear fall is half as large as the decline that fails the check.
    """
    values, standard_error = shapes.smoothed(y)
    peak = values.argmax()
    fall = np.maximum.accumulate(values[peak] - values[peak:])
    half_of_decline = shapes.LARGEST_DECLINE / 2 * (values[peak] - values[0])
    last_level = peak + np.searchsorted(fall, 2 * standard_error, side="right") - 1
    last_before_fall = peak + np.searchsorted(fall, half_of_decline, side="right") - 1
    return t[last_level], t[last_before_fall]


def starts_at_zero(series: Series) -> Check:
    """Check that few series start well above zero, as a fit without --baseline assumes."""
    raised = series.names_where(shapes.raised_start(series))
    detail = f"The series starts well above zero in {listing(raised)}." if raised else "Every series starts near zero."
    remedy = "The model's curves start at zero, so their growth rates and inflection times are biased. Add --baseline."
    return Check("start", len(raised) <= shapes.MOST_RAISED * len(series.units), detail, remedy)


def one_wave(series: Series) -> Check:
    """Check that no series slows down and then speeds up again."""
    troughs = np.array([_last_trough(t, y, series.week) for t, y in series.reports_by_unit()])
    with_trough = np.flatnonzero(np.isfinite(troughs) & ~shapes.no_growth(series))
    if not len(with_trough):
        return Check("one wave", True, "No series slows down and then speeds up again.")

    label = series.clock.label
    places = listing(f"{series.units[i]} ({label(troughs[i])})" for i in with_trough)
    split = label(np.quantile(troughs[with_trough], 0.5, method="lower"))
    wave = "wave" if series.is_outbreak else "phase of growth"
    remedy = (
        f"One curve describes one {wave}. Fit the earlier one with --to {split}, or the later one with "
        f"--from {split} --baseline."
    )
    if len(with_trough) < len(troughs) or np.ptp(troughs) > COMMON_TIME_SHARE * np.ptp(series.t):
        remedy += f" If a {series.unit_noun} has no trough near that time, fit it separately with --where."
    detail = f"There is more than one {wave} in {places}. The time in brackets is the trough between two peaks."
    return Check("one wave", False, detail, remedy)


def _last_trough(t: np.ndarray, y: np.ndarray, week: float) -> float:
    """The time of the last trough in growth between two waves, or nan. Both peaks must stand out from the noise."""
    if len(t) < FEWEST_VALUES_FOR_WAVES:
        return np.nan

    # The smoothing covers at least half a week and at least one observation.
    grid = np.linspace(t[0], t[-1], GRID_POINTS)
    smoothing = max(LEAST_SMOOTHING, (GRID_POINTS - 1) * max(week / 2 / np.ptp(t), 1 / len(t)))
    growth = gaussian_filter1d(np.diff(np.interp(grid, t, y)), smoothing, mode="reflect")
    measurement_error = _measurement_error(y, smoothing)
    is_count = np.all(y % 1 == 0)

    minima, _ = find_peaks(-growth, plateau_size=1)
    for k in minima[::-1]:
        before = growth[:k]
        after = growth[k:]
        lower_peak = min(before.max(), after.max())
        poisson_error = np.sqrt(max(lower_peak, 0) / (2 * smoothing)) if is_count else 0.0
        margin = TROUGH_STANDARD_ERRORS * (measurement_error + poisson_error)

        is_deep = growth[k] < min(TROUGH_SHARE * lower_peak, lower_peak - margin)
        has_two_waves = min(before.sum(), after.sum()) > SMALLEST_WAVE * growth.sum()
        if is_deep and has_two_waves:
            trough = grid[k] + (grid[1] - grid[0]) / 2
            return float(t[np.abs(t - trough).argmin()])
    return np.nan


def _measurement_error(y: np.ndarray, smoothing: float) -> float:
    """The rough standard error of the smoothed growth, judged by the series' falls. A running total has none."""
    changes = np.diff(y)
    falls = -changes[changes < 0]
    if len(falls) <= shapes.RARE_FALLS * len(y) + shapes.EXTRA_FALLS:
        return 0.0
    readings_smoothed = max(smoothing * len(y) / GRID_POINTS, 1)
    return float(np.median(falls) * 0.6 / (smoothing * np.sqrt(readings_smoothed)))


def runs(series: Series, errors: pd.Series) -> Check:
    """Check the lag-one autocorrelation of `errors`, the data less the fitted curves. Every unit weighs the same."""
    mean_square = (errors**2).groupby(series.unit).transform("mean")
    standardised = (errors / np.sqrt(mean_square + 1e-300)).to_numpy()
    same_unit = np.diff(series.unit) == 0
    products = (standardised[1:] * standardised[:-1])[same_unit]
    autocorrelation = products.mean()
    beyond_chance = AUTOCORRELATION_STANDARD_ERRORS / np.sqrt(len(products))

    remedy = (
        "The model assumes independent errors, so its intervals are too narrow. Deal with any other failed check first."
    )
    if series.is_outbreak:
        remedy += " If this check still fails, add --robust, which models the new counts instead of the totals."
    else:
        remedy += (
            f" If this check still fails, no option helps: judge the uncertainty from replicate {series.unit_noun}s."
        )
    passed = autocorrelation <= max(LARGEST_AUTOCORRELATION, beyond_chance)
    return Check("runs", passed, f"The lag-1 autocorrelation of the residuals is {autocorrelation:.2f}.", remedy)
