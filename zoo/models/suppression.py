"""The marks of suppressed counts, the ranges in which those counts lie, and the ranges that are implausible."""

import re
from collections import Counter
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import pdtr

from zoo.errors import InputError, counted, listing
from zoo.io.publishers.hidden import IMPLIED, SMALL, WIDEST, WITHHELD
from zoo.io.tables.dataset import Dataset
from zoo.io.tables.table import Table
from zoo.models.spec import HIGHEST_SUPPRESSED, RANGE_PATTERN, Options

type Range = tuple[int, int]

# An upper bound, as in "<5" or "<= 4".
BOUND_PATTERN = r"(<=?|\u2264)\s*([0-9]+)"

# A suppressed count lies in a range, whereas nothing is known of an unreleased one.
SUPPRESSED_PATTERN = rf"{BOUND_PATTERN}|{RANGE_PATTERN}|{IMPLIED}|(data )?suppressed|\*+"
UNRELEASED_PATTERN = rf"(data )?not[ _](available|released)|{WITHHELD}"

# No count lies in this range.
NO_RANGE = (1, 0)

# No publisher is known to suppress counts above 20, so a smallest printed count beyond this is no threshold.
HIGHEST_THRESHOLD = 21

# The smallest printed count is taken for a threshold only if it is printed this often.
FEWEST_AT_THRESHOLD = 3

# A range is implausible if a Poisson count with half of the expected mean would fall in it less often than this.
# That takes an expected count of 30 for the range 1 to 4, and of 46 for 1 to 9.
IMPLAUSIBLE_CHANCE = 0.001

# The fall to the range must also be this many times the series' usual change, so that an outbreak is left alone.
IMPLAUSIBLE_CHANGES = 4

# This many printed counts show a series' level, however many of its counts are suppressed.
ENOUGH_PRINTED = 3

# The key in `Dataset.conventions` of a saved run that took every range at its word.
RANGES_CONVENTION = "suppressed_ranges"


class RowCounts(NamedTuple):
    """Each row's count and exposure, with nan where they are unknown, and whether the count is suppressed."""

    counts: np.ndarray
    exposure: np.ndarray
    suppressed: np.ndarray


class RowRanges(NamedTuple):
    """The range in which each row's count was, or would have been, suppressed, and the commonest range."""

    low: np.ndarray
    high: np.ndarray
    commonest: Range


def hidden_rows(table: Table, roles: dict[str, str], options: Options) -> tuple[np.ndarray, np.ndarray, str]:
    """Return the suppressed rows, the unreleased rows, and a phrase that says how the former are marked."""
    response = roles["response"]
    suppressed = table.matches(response, SUPPRESSED_PATTERN)
    unreleased = table.matches(response, UNRELEASED_PATTERN)
    marks = listing(sorted(set(table.text(response)[suppressed])), 3)

    if "status" in roles:
        status = roles["status"]
        suppressed |= table.matches(status, SUPPRESSED_PATTERN) & ~table.matches(response, WITHHELD)
        unreleased |= table.matches(status, UNRELEASED_PATTERN)
        marks = marks or f"by {status}"

    if options["suppressed"] and not (suppressed | unreleased).any():
        return table.missing(response), unreleased, "every empty count, since the file marks no count as suppressed"
    return suppressed, unreleased, marks


def read_ranges(
    table: Table, roles: dict[str, str], flag_value: str, rows: RowCounts, notes: list[str], warnings: list[str]
) -> RowRanges:
    """Work out the range of each suppressed count.

    A mark such as "1-4" or "<5" states its range. A mark such as "suppressed" takes the range of --suppressed, or
    else the gap below the smallest printed count. A range that a publisher's other columns imply belongs to its own
    row, and says nothing about the other rows.

    Parameters
    ----------
    table, roles
        The rows, and the column of each role.
    flag_value : str
        The value of --suppressed, such as "1-4", or "" if it was not given.
    rows : RowCounts
    notes, warnings : list of str
        Remarks are added to these.

    Raises
    ------
    InputError
        If a range is impossible, or cannot be inferred.
    """
    response = roles["response"]
    prints_zeros = bool((rows.counts == 0).any())
    flag_range = _stated_range(flag_value)
    implied = rows.suppressed & table.matches(response, IMPLIED)
    marked = rows.suppressed & ~implied

    marks = table.text(response)
    if "status" in roles:
        marks = np.where(table.matches(response, SUPPRESSED_PATTERN), marks, table.text(roles["status"]))

    range_of_mark: dict[str, Range] = {}
    default_range = flag_range
    for mark in sorted(set(marks[marked])):
        ends = _stated_range(mark) or _range_below_bound(mark, flag_range, prints_zeros)
        if ends is None:
            default_range = default_range or _inferred_range(rows.counts, prints_zeros, warnings)
            ends = default_range
        if not ends[0] <= ends[1] <= HIGHEST_SUPPRESSED:
            table.refuse(
                response, marked & (marks == mark), f"is not a range of counts from 0 to {HIGHEST_SUPPRESSED}."
            )
        range_of_mark[mark] = ends

    marked_ranges = [range_of_mark[mark] for mark in marks[marked]]
    tally = Counter(marked_ranges)
    if tally:
        commonest = tally.most_common(1)[0][0]
    elif flag_range:
        commonest = flag_range
    elif implied.any():
        commonest = (_lowest_suppressed(prints_zeros), SMALL)
    else:
        commonest = NO_RANGE

    row_ranges = np.tile(np.array(commonest, dtype=np.int64), (len(table), 1))
    row_ranges[marked] = np.reshape(marked_ranges, (-1, 2))
    if implied.any():
        row_ranges[implied] = _implied_ranges(table, response, implied, notes)
    if tally:
        described = listing(f"{low} to {high} ({counted(size, 'row')})" for (low, high), size in tally.most_common())
        zeros = "The file shows zeros." if prints_zeros else "The file shows no zeros."
        notes.append(f"The suppressed counts lie in the range {described}. {zeros}")

    low, high = commonest
    printed_inside = (low <= rows.counts) & (rows.counts <= high)
    row_ranges[printed_inside] = NO_RANGE
    if printed_inside.any() and (tally or flag_range):
        warnings.append(
            f"Counts from {low} to {high} are assumed to be suppressed, but the file shows "
            f"{counted(int(printed_inside.sum()), 'count')} in that range, for example at "
            f"{table.origins[response][printed_inside][0]}. Such counts are used as they are. Check the range."
        )

    lows, highs = row_ranges.T
    return RowRanges(lows, highs, commonest)


def _lowest_suppressed(prints_zeros: bool) -> int:
    return 1 if prints_zeros else 0


def _stated_range(mark: str) -> Range | None:
    """Read a mark such as "1-4"."""
    ends = re.fullmatch(RANGE_PATTERN, mark, re.IGNORECASE)
    return (int(ends[1]), int(ends[2])) if ends else None


def _range_below_bound(mark: str, flag_range: Range | None, prints_zeros: bool) -> Range | None:
    """Read a mark such as "<5"."""
    match = re.fullmatch(BOUND_PATTERN, mark)
    if match is None:
        return None
    relation, bound = match.groups()
    high = int(bound) - 1 if relation == "<" else int(bound)
    low = flag_range[0] if flag_range else _lowest_suppressed(prints_zeros)
    return min(low, max(high, 0)), high


def _inferred_range(counts: np.ndarray, prints_zeros: bool, warnings: list[str]) -> Range:
    """Return the gap below the smallest printed count, if that count is common enough to be a threshold."""
    smallest = counts[counts > 0].min(initial=np.inf)
    if not 2 <= smallest <= HIGHEST_THRESHOLD or (counts == smallest).sum() < FEWEST_AT_THRESHOLD:
        raise InputError(
            "The data say that some counts are suppressed, but not in what range. Give it with --suppressed, such as "
            "--suppressed 1-4, or 0-4 if zeros are suppressed too."
        )
    low = _lowest_suppressed(prints_zeros)
    high = int(smallest) - 1
    warnings.append(
        f"The range of the suppressed counts is not stated. It is taken as {low} to {high}, because "
        f"the smallest positive count is {smallest:.0f}. Confirm or correct that with --suppressed."
    )
    return low, high


def _implied_ranges(table: Table, response: str, implied: np.ndarray, notes: list[str]) -> np.ndarray:
    """Return the (row, 2) ends of the marks such as ">=42 <=45"."""
    ends = table.frame[response].str.extract(IMPLIED).to_numpy(dtype=float)
    low, high = ends.T
    possible = (low <= high) & (high - low <= WIDEST) & (high < 1e9)
    table.refuse(response, implied & ~possible, f"is not a range of counts at most {WIDEST} wide.")

    tops = high[implied].astype(np.int64)
    notes.append(
        f"The file's other columns imply a separate range for {counted(len(tops), 'suppressed count')}. Of these "
        f"counts, {int((tops > SMALL).sum()):,} may be above {SMALL}, and the largest may be {tops.max():,}."
    )
    return ends[implied].astype(np.int64)


def screens_ranges(dataset: Dataset) -> bool:
    """Return whether implausible ranges are treated as missing. Runs of formats 1 to 4 were fitted with them."""
    return RANGES_CONVENTION not in dataset.conventions


def drop_implausible(
    table: Table,
    roles: dict[str, str],
    rows: RowCounts,
    ranges: RowRanges,
    series: np.ndarray,
    time: np.ndarray,
    warnings: list[str],
) -> RowCounts:
    """Treat as missing the suppressed counts that `implausible_ranges` finds, and name them in a warning.

    Publishers also hide large counts, because they are unreliable or to protect a small count beside them. A range
    that follows from the row's other columns is certain, so it always stands.
    """
    implausible = implausible_ranges(rows, ranges.high, series, time) & ~table.matches(roles["response"], IMPLIED)
    if not implausible.any():
        return rows

    units = table.text(roles["unit"])[implausible]
    times = table.text(roles["time"])[implausible]
    places = listing(f"{unit} in {when}" for unit, when in zip(units, times, strict=True))
    first = np.argmax(implausible)
    warnings.append(
        f"Treated {counted(len(units), 'suppressed count')} as missing, because the same area's counts in other "
        f"periods are far above the range of {ranges.low[first]} to {ranges.high[first]}: {places}. Publishers also "
        "hide large counts. If you know such a count, write it in the file."
    )
    return rows._replace(suppressed=rows.suppressed & ~implausible)


def implausible_ranges(rows: RowCounts, high: np.ndarray, series: np.ndarray, time: np.ndarray) -> np.ndarray:
    """Find the suppressed counts that must be far above their range, judging by the rest of their series.

    The expected count comes from the nearest printed rates before and after, whichever is lower. It must be beyond
    both Poisson chance and the changes that the series shows elsewhere.

    Parameters
    ----------
    rows : RowCounts
    high : (row,) array
        The top of each row's range.
    series : (row,) array
        A label for each row's area, or for its area and stratum.
    time : (row,) array
        The number of each row's period.

    Returns
    -------
    (row,) array of bool
    """
    if not rows.suppressed.any():
        return rows.suppressed

    # Half a case keeps the logarithm of a zero finite.
    frame = pd.DataFrame({"series": series, "time": time, "log_rate": np.log((rows.counts + 0.5) / rows.exposure)})
    frame["suppressed"] = rows.suppressed
    frame["printed_time"] = frame["time"].where(frame["log_rate"].notna())
    frame = frame.sort_values("time")
    by_series = frame.groupby("series")

    before = by_series[["log_rate", "printed_time"]].ffill()
    after = by_series[["log_rate", "printed_time"]].bfill()
    frame["nearby_log_rate"] = np.fmin(before["log_rate"], after["log_rate"])
    frame["distance"] = np.fmin(frame["time"] - before["printed_time"], after["printed_time"] - frame["time"])

    changes = frame.dropna(subset="log_rate").groupby("series")["log_rate"].diff()
    frame["change_variance"] = (changes**2).reindex(frame.index).groupby(frame["series"]).transform("mean").fillna(0)
    n_needed = by_series["suppressed"].transform("sum").clip(upper=ENOUGH_PRINTED)
    frame["level_is_known"] = by_series["log_rate"].transform("count") >= n_needed
    frame = frame.sort_index()

    expected = np.exp(frame["nearby_log_rate"].to_numpy()) * rows.exposure
    beyond_chance = pdtr(high, expected / 2) < IMPLAUSIBLE_CHANCE
    usual_change = np.sqrt(frame["change_variance"] * frame["distance"]).to_numpy()
    beyond_usual_change = np.log(expected / (high + 0.5)) > IMPLAUSIBLE_CHANGES * usual_change
    return rows.suppressed & frame["level_is_known"].to_numpy() & beyond_chance & beyond_usual_change
