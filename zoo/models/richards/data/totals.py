"""Whether the response is what --cumulate says that it is: running totals without the flag, and new counts with it.

A mistake here makes every result wrong. It is an error where the values leave no doubt, and otherwise a warning.
Running totals may have corrections, and measured sizes may be noisy or decline, so neither of those is refused.
"""

import re

import numpy as np

from zoo.errors import InputError, counted, listing
from zoo.io.tables.dataset import Dataset
from zoo.models.richards.data import shapes
from zoo.models.richards.data.preparation import looks_like_new_counts, series_without_covariates
from zoo.models.richards.data.series import Series
from zoo.models.spec import Options

NAME_OF_NEW_COUNTS = re.compile(r"(?<![a-z])(new|daily|incident|incidence)(?![a-z])|^new(case|death)", re.IGNORECASE)
NAME_OF_EVENTS = re.compile("case|confirmed|death|infection|admission|inciden", re.IGNORECASE)
NAME_OF_TOTALS = re.compile(r"(?<![a-z])cum|cumul", re.IGNORECASE)

# Counts that are still growing may be new counts if their net growth is under this share of their rises and falls.
DOUBTFUL_NET_GROWTH = 0.6

# Counts from this size up would seldom repeat themselves, or fall to a tenth, by chance.
SIZEABLE_COUNT = 20

# In new counts, about half of the steps within Poisson noise are falls. In this many such steps, chance would hardly
# ever give under this share of falls.
FEWEST_SMALL_STEPS = 30
MOST_FALLS_IN_SMALL_STEPS = 0.15


def review(dataset: Dataset, options: Options) -> list[str]:
    """Return the warnings about a response that may not be what --cumulate says that it is.

    Raises
    ------
    InputError
        If the response is plainly new counts and neither --cumulate nor --no-cumulate is given, or if it is plainly
        running totals and --cumulate is given.
    """
    response = dataset.roles["response"]
    as_given = series_without_covariates(dataset, options | {"cumulate": False})
    if options["cumulate"]:
        return _review_as_new_counts(as_given, response)

    holds_counts = _holds_counts(as_given)
    evidence = _evidence_of_new_counts(as_given, response) if holds_counts else ""
    if evidence and "cumulate" in dataset.stated_options:
        return [f"{evidence} The values were fitted unchanged, because of --no-cumulate."]
    if evidence:
        raise InputError(f"{evidence} To fit the values unchanged, add --no-cumulate.")
    if looks_like_new_counts(as_given) and not as_given.is_laboratory:
        return []  # `prepare` warns of these.

    warnings = _warn_of_falls(as_given, response, options) if holds_counts else []
    if _is_named_as_new_counts(response) and not _is_plainly_totals(as_given):
        warnings.append(f"{response} is fitted as running totals. If it is new counts, add --cumulate.")
    return warnings


def _is_named_as_new_counts(response: str) -> bool:
    return bool(NAME_OF_NEW_COUNTS.search(response)) and not NAME_OF_TOTALS.search(response)


def _holds_counts(series: Series) -> bool:
    """Whether the values are counts of events, rather than an instrument's readings or values with added noise."""
    return series.is_outbreak and bool(np.mean(series.y < 0) < shapes.RARE_FALLS)


def _evidence_of_new_counts(series: Series, response: str) -> str:
    """Why the counts can hardly be a running total or a growing size that is measured with noise, or else ""."""
    falls_often = shapes.falls_too_often(series)

    is_wave = falls_often & shapes.ends_below_half_of_peak(series)
    if is_wave.mean() > 0.5:
        return (
            f"{response} rises and then falls to under half of its peak in {listing(series.names_where(is_wave), 3)}, "
            "which a running total cannot do. If it is new counts for each time, add --cumulate. If it is a size "
            "that declines, fit only its rise with --to."
        )

    # Before their peak, new counts look like a size with Poisson noise. Only the name tells the two apart.
    is_like_counts = falls_often & (is_wave | shapes.noise_grows_with_level(series))
    if is_like_counts.mean() > 0.5 and NAME_OF_EVENTS.search(response) and not NAME_OF_TOTALS.search(response):
        return (
            f"{response} falls {counted(int(np.sum(series.changes < 0)), 'time')}, and the falls grow with the "
            "counts, which a running total would not show. If it is new counts for each time, add --cumulate."
        )
    return ""


def _warn_of_falls(series: Series, response: str, options: Options) -> list[str]:
    warnings = []
    falls_often = shapes.falls_too_often(series)

    # Under --errors drift, `prepare` warns of every unit that falls often.
    doubtful_units = series.names_where(falls_often & shapes.net_growth_below(series, DOUBTFUL_NET_GROWTH))
    if doubtful_units and options["errors"] != "drift":
        warnings.append(
            f"{response} falls too often for a running total in {listing(doubtful_units)}. If it is new counts for "
            "each time, add --cumulate."
        )

    previous = series.y - series.changes
    collapses = np.flatnonzero((previous >= SIZEABLE_COUNT) & (series.y < previous / 10) & ~falls_often[series.unit])
    if len(collapses):
        places = series.labels(series.unit[collapses], series.t[collapses])
        warnings.append(
            f"{response} drops to under a tenth of its previous value at {listing(places)}, which is taken for a "
            "correction. If the value is missing, leave its cell empty. If the count was reset then, fit only "
            "the times before or after the reset, with --to or --from."
        )
    return warnings


def _review_as_new_counts(series: Series, response: str) -> list[str]:
    if _is_plainly_totals(series):
        raise InputError(
            f"{response} hardly ever falls, even where it grows slowly, so it is already a running total. "
            "Drop --cumulate."
        )
    if NAME_OF_TOTALS.search(response):
        return [f"{response} is named like a running total. If it is one, drop --cumulate."]
    if _hardly_ever_falls(series.changes):
        return [f"{response} hardly ever falls. If it is already a running total, drop --cumulate."]
    return []


def _is_plainly_totals(series: Series) -> bool:
    """Whether the values hardly ever fall, even over many steps so small that chance would make new counts fall."""
    is_small = (series.y >= SIZEABLE_COUNT) & (series.changes != 0) & (series.changes**2 < series.y)
    if not series.is_count or is_small.sum() < FEWEST_SMALL_STEPS:
        return False
    share_of_falls = np.mean(series.changes[is_small] < 0)
    return _hardly_ever_falls(series.changes) and bool(share_of_falls < MOST_FALLS_IN_SMALL_STEPS)


def _hardly_ever_falls(changes: np.ndarray) -> bool:
    """Steps without a change are left out, since sparse new counts have as many of those as running totals do."""
    return bool(np.sum(changes < 0) < shapes.RARE_FALLS * np.sum(changes != 0))
