"""What the files of AIDSVu and AtlasPlus imply about the counts that they hide.

Not every hidden count is small. Primary suppression hides a count under 5. Where that count could be found by
subtraction, complementary suppression hides a second count, of any size, to protect it.
"""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from zoo.errors import listing
from zoo.io.bundled import counties_by_state, county_states
from zoo.io.tables.table import COUNTY_CODE, Table

SMALL = 4  # The largest count that primary suppression hides.
WITHHELD = "withheld"  # What a table holds for a hidden count of which nothing is known.
IMPLIED = r">=([0-9]+) <=([0-9]+)"  # What a table holds for a hidden count that the rest of its row bounds.
WIDEST = 100  # A wider range says too little to be worth its many terms in the likelihood.
FEWEST_IN_WHOLE_STATE = 5  # Fewer counties than this may well all have small counts.
MIN_SHARE_OF_STATE = 0.9  # A file with this share of a state's counties of 2010 has the whole state.
SUPPRESSED_CODE = -1  # AIDSVu's code for a suppressed count. Its other negative codes are missing values.
TOTAL = ""  # The key of the county's total among the subgroups.

_RACES = "Black|White|Hispanic|Asian|American Indian.*|Multiple Races?|Native Hawaiian.*"
_ROUTES = "Heterosexual Contact|IDU|Other Transmission Category|MSM|MSM/IDU"


class _Partition(NamedTuple):
    """Subgroups whose counts add up to another count.

    Attributes
    ----------
    parts : str
        A pattern for the names of the subgroups.
    whole : str
        The name of the count that they add up to.
    n_parts : int
        How many subgroups a file must have for them to be complete.
    slack : int
        How far the sum may be from the whole. Routes of transmission are imputed, and then rounded.
    least_hidden : int
        The smallest count that is hidden. A group of under 100 people is hidden even if it has no cases.
    """

    parts: str
    whole: str
    n_parts: int
    slack: int
    least_hidden: int


_BY_SEX = _Partition("Male|Female", whole=TOTAL, n_parts=2, slack=0, least_hidden=1)
# The sexes come first, because their bounds serve for the routes of transmission within each sex.
_PARTITIONS = (
    _BY_SEX,
    _Partition("Age [0-9+-]+", whole=TOTAL, n_parts=6, slack=0, least_hidden=1),
    _Partition(_RACES, whole=TOTAL, n_parts=7, slack=0, least_hidden=0),
    _Partition(_ROUTES, whole=TOTAL, n_parts=5, slack=2, least_hidden=0),
    _Partition(f"Male and ({_ROUTES})", whole="Male", n_parts=5, slack=2, least_hidden=0),
    _Partition(f"Female and ({_ROUTES})", whole="Female", n_parts=3, slack=2, least_hidden=0),
)


class _StateCounts(NamedTuple):
    """For each row, facts about the counties that share its state, year and stratum. All have shape (row,)."""

    state: np.ndarray
    n_counties: np.ndarray
    n_hidden: np.ndarray
    is_whole_state: np.ndarray


def _state_counts(table: Table, fips: str, keys: list[str], is_hidden: np.ndarray) -> _StateCounts:
    state = np.array(county_states(table.text(fips).tolist()), dtype=object)
    group = table.frame[keys].assign(_state=state).groupby([*keys, "_state"]).ngroup().to_numpy()
    n_counties = np.bincount(group)[group]
    n_in_state = pd.Series(state).map(counties_by_state()).to_numpy(dtype=float)
    return _StateCounts(
        state=state,
        n_counties=n_counties,
        n_hidden=np.bincount(group, is_hidden)[group],
        is_whole_state=(n_counties >= MIN_SHARE_OF_STATE * n_in_state) & table.matches(fips, COUNTY_CODE),
    )


def complementary_pairs(
    table: Table, fips: str, keys: list[str], is_hidden: np.ndarray, notes: list[str]
) -> np.ndarray:
    """Return the rows that are one of just two hidden counties in a state. Either may be large.

    Parameters
    ----------
    table : Table
        A row for each county, year and stratum.
    fips : str
        The column of county codes.
    keys : list of str
        The columns of the year and the strata.
    is_hidden : ndarray of bool, shape (row,)
        Which counts are suppressed.
    notes : list of str
        Receives a note that names the states.
    """
    counts = _state_counts(table, fips, keys, is_hidden)
    is_paired = is_hidden & counts.is_whole_state & (counts.n_hidden == 2)
    if is_paired.any():
        notes.append(
            "Where just two of a state's counties are suppressed, one may be a larger count that is hidden to protect "
            f"the other. Both are read as missing, in {listing(sorted(set(counts.state[is_paired])))}."
        )
    return is_paired


def unreleased_states(table: Table, fips: str, keys: list[str], is_hidden: np.ndarray) -> np.ndarray:
    """Return the rows of states that release no county's count, not even a zero. Alaska is known to be one.

    The parameters are those of `complementary_pairs`.
    """
    counts = _state_counts(table, fips, keys, is_hidden)
    is_large_state = counts.is_whole_state & (counts.n_counties >= FEWEST_IN_WHOLE_STATE)
    return (counts.n_hidden == counts.n_counties) & (is_large_state | (counts.state == "AK"))


def withheld_as_missing(table: Table) -> Table:
    """Empty the counts of which nothing is known, for a model that has no words for hidden counts."""
    columns = [column for column in table.columns if WITHHELD in table.distinct(column)]
    return table.with_text({column: table.respelled(column, {WITHHELD: ""}) for column in columns})


def subgroup_ranges(counts: dict[str, np.ndarray], is_withheld: np.ndarray) -> dict[str, np.ndarray]:
    """Return the range in which each of AIDSVu's counts by subgroup must lie if it is suppressed.

    Parameters
    ----------
    counts : dict of ndarray, shape (row,)
        The counts by subgroup with AIDSVu's negative codes, and the county's total under `TOTAL`.
    is_withheld : ndarray of bool, shape (row,)
        Which suppressed totals may be large. The other suppressed totals are small.

    Returns
    -------
    dict of ndarray, shape (row,)
        For each subgroup, text that matches `IMPLIED`, or `WITHHELD` where the range is too wide.
    """
    total = counts[TOTAL]
    is_small_total = (total == SUPPRESSED_CODE) & ~is_withheld
    max_total = np.select([total >= 0, is_small_total], [total, SMALL], default=np.inf)
    low = {name: np.fmax(count, 0) for name, count in counts.items()}
    high = {name: np.where(count >= 0, count, max_total) for name, count in counts.items()}

    for partition in _PARTITIONS:
        names = [name for name in counts if re.fullmatch(partition.parts, name, re.IGNORECASE)]
        if not names or partition.whole not in counts:
            continue

        parts = np.array([counts[name] for name in names])
        remainder = high[partition.whole] - np.fmax(parts, 0).sum(axis=0)
        n_hidden = (parts == SUPPRESSED_CODE).sum(axis=0)
        has_all_parts = (len(names) >= partition.n_parts) & (parts >= SUPPRESSED_CODE).all(axis=0)
        is_exact = has_all_parts & (counts[partition.whole] >= 0)

        part_low, part_high = _bounds_of_hidden_parts(remainder, n_hidden, is_exact, partition)
        for name in names:
            low[name] = part_low
            high[name] = np.minimum(part_high, max_total)
        if partition is _BY_SEX and {"Male", "Female"} <= counts.keys():
            _narrow_sexes(counts, low, high)
    return {name: _range_text(low[name], high[name]) for name in counts if name != TOTAL}


def _bounds_of_hidden_parts(
    remainder: np.ndarray, n_hidden: np.ndarray, is_exact: np.ndarray, partition: _Partition
) -> tuple[np.ndarray, np.ndarray]:
    """Bound each of `n_hidden` counts whose sum is at most `remainder`, and equals it where `is_exact`."""
    n_others = n_hidden - 1
    min_sum = remainder - partition.slack
    max_sum = np.maximum(remainder + partition.slack, 0)

    # A second count is hidden only beside a lone small one. So three or more are all small, and of two, one is.
    are_all_small = is_exact & (n_hidden > 2) & (min_sum <= SMALL * n_hidden)
    is_unequal_pair = is_exact & (n_hidden == 2) & (remainder > SMALL)
    floor = np.where(is_unequal_pair | (are_all_small & (remainder >= n_hidden)), partition.least_hidden, 0)

    low = np.where(are_all_small, np.maximum(floor, min_sum - SMALL * n_others), floor)
    low = np.where(is_exact & (n_hidden == 1), np.maximum(min_sum, 0), low)
    high = np.minimum(max_sum - floor * n_others, np.where(are_all_small, SMALL, np.inf))
    return low, high


def _narrow_sexes(counts: dict[str, np.ndarray], low: dict[str, np.ndarray], high: dict[str, np.ndarray]) -> None:
    """Narrow the bounds of the sexes in place, where the routes of transmission show which of the two is not small."""
    total = counts[TOTAL]
    are_both_hidden = (counts["Male"] == SUPPRESSED_CODE) & (counts["Female"] == SUPPRESSED_CODE) & (total > SMALL)

    def least_sum(pattern: str) -> np.ndarray:
        """Return the least that the matching subgroups add up to, given that each may have been rounded up."""
        unrounded = [np.fmax(count - 0.5, 0) for name, count in counts.items() if re.fullmatch(pattern, name)]
        return np.ceil(sum(unrounded, np.zeros(len(total))))

    least = {
        "Male": np.maximum(least_sum("MSM|MSM/IDU"), least_sum("Male and .*")),
        "Female": least_sum("Female and .*"),
    }
    for large, small in (("Male", "Female"), ("Female", "Male")):
        is_known = are_both_hidden & (least[large] > SMALL) & (least[small] <= SMALL) & (least[large] < total)
        high[small] = np.where(is_known, np.minimum(high[small], SMALL), high[small])
        low[large] = np.where(is_known, np.maximum(low[large], total - SMALL), low[large])


def _range_text(lows: np.ndarray, highs: np.ndarray) -> np.ndarray:
    bounds = zip(lows.tolist(), highs.tolist(), strict=True)
    text = [f">={low:.0f} <={high:.0f}" if 0 <= high - low <= WIDEST else WITHHELD for low, high in bounds]
    return np.array(text, dtype=object)
