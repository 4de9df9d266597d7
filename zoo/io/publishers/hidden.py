"""What a publisher's file implies about the counts that it hides. Not all of them are small: where one hidden count
could be found by subtraction, a second is hidden to protect it."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from zoo.io.bundled import counties_by_state, county_states
from zoo.io.tables.table import Table

SMALL = 4  # the largest count that is hidden for its own sake
WITHHELD = "withheld"  # in a table, a hidden count of which nothing is known
IMPLIED = r">=([0-9]+) <=([0-9]+)"  # and one that its row's other counts put in a range
WIDEST = 100  # a range that is wider says too little to be worth its many terms
FEWEST_IN_WHOLE_STATE = 5  # fewer counties may well all have small counts

_RACES = "Black|White|Hispanic|Asian|American Indian.*|Multiple Races?|Native Hawaiian.*"
_ROUTES = "Heterosexual Contact|IDU|Other Transmission Category|MSM|MSM/IDU"


class _Split(NamedTuple):
    """Columns whose counts add up to that of `whole`, give or take `slack`, if there are at least `size` of them."""

    parts: str
    whole: str
    size: int
    slack: int  # routes of transmission are imputed, and then rounded
    least: int  # of a count that is hidden for its own sake: a group of under 100 people is hidden even with none


_SPLITS = (
    _Split("Male|Female", "", 2, 0, 1),
    _Split("Age [0-9+-]+", "", 6, 0, 1),
    _Split(_RACES, "", 7, 0, 0),
    _Split(_ROUTES, "", 5, 2, 0),
    _Split(f"Male and ({_ROUTES})", "Male", 5, 2, 0),
    _Split(f"Female and ({_ROUTES})", "Female", 3, 2, 0),
)


def _states(table: Table, fips: str, keys: list[str]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """By row: its state, a number for that state with the row's `keys`, and whether the file has all its counties."""
    states = np.array(county_states(table.text(fips).tolist()), dtype=object)
    block = table.frame[keys].assign(_state=states).groupby([*keys, "_state"]).ngroup().to_numpy()
    known = pd.Series(states).map(counties_by_state()).to_numpy(dtype=float)
    whole = (np.bincount(block)[block] >= 0.9 * known) & table.matches(fips, r"[0-9]{4,5}(\.0)?")
    return states, block, whole


def protecting(table: Table, fips: str, keys: list[str], hidden: np.ndarray) -> np.ndarray:
    """The rows that are one of just two hidden in their state. Either may be there only to protect the other."""
    _, block, whole = _states(table, fips, keys)
    return hidden & whole & (np.bincount(block, hidden)[block] == 2)


def whole_states(table: Table, fips: str, keys: list[str], hidden: np.ndarray) -> np.ndarray:
    """The rows of states that release no county's count, not even a zero. Alaska is known to be one."""
    states, block, whole = _states(table, fips, keys)
    size = np.bincount(block)[block]
    all_hidden = np.bincount(block, hidden)[block] == size
    return all_hidden & ((whole & (size >= FEWEST_IN_WHOLE_STATE)) | (states == "AK"))


def states_of(table: Table, fips: str, rows: np.ndarray) -> list[str]:
    return sorted(set(county_states(table.text(fips)[rows].tolist())))


def subgroup_marks(codes: dict[str, np.ndarray], withheld: np.ndarray) -> dict[str, np.ndarray]:
    """For each subgroup of AIDSVu, what to write for its hidden counts. `codes` has the counts by subgroup, with -1
    where hidden, and the total under ''. Of the totals that are hidden, all but the `withheld` are small."""
    total = codes[""]
    low = {name: np.fmax(own, 0) for name, own in codes.items()}
    most = np.where(total >= 0, total, np.where((total == -1) & ~withheld, SMALL, np.inf))
    high = {name: np.where(own >= 0, own, most) for name, own in codes.items()}
    for split in _SPLITS:
        names = [name for name in codes if re.fullmatch(split.parts, name, re.IGNORECASE)]
        if not names or split.whole not in codes:
            continue
        parts = np.array([codes[name] for name in names])
        shown = np.fmax(parts, 0).sum(axis=0)
        complete = (len(names) >= split.size) & (parts >= -1).all(axis=0) & (codes[split.whole] >= 0)
        ends = _share(high[split.whole] - shown, (parts == -1).sum(axis=0), complete, split)
        for name in names:
            low[name], high[name] = ends[0], np.minimum(ends[1], most)
        if split is _SPLITS[0] and {"Male", "Female"} <= codes.keys():
            _tell_sexes_apart(codes, low, high)
    return {name: _marks(low[name], high[name]) for name in codes if name}


def _share(rest: np.ndarray, hidden: np.ndarray, complete: np.ndarray, split: _Split) -> tuple[np.ndarray, np.ndarray]:
    """The ends of each of `hidden` counts that come to at most `rest`, and to just that where `complete`."""
    others, (fewest, most) = hidden - 1, (rest - split.slack, np.maximum(rest + split.slack, 0))
    # A second count is hidden only beside a lone small one. So three or more are all small, and of two, one is.
    all_small = complete & (hidden > 2) & (fewest <= SMALL * hidden)
    floor = np.where(complete & np.where(hidden == 2, rest > SMALL, all_small & (rest >= hidden)), split.least, 0)
    low = np.where(all_small, np.maximum(floor, fewest - SMALL * others), floor)
    high = np.minimum(most - floor * others, np.where(all_small, SMALL, np.inf))
    return np.where(complete & (hidden == 1), np.maximum(fewest, 0), low), high


def _tell_sexes_apart(codes: dict[str, np.ndarray], low: dict[str, np.ndarray], high: dict[str, np.ndarray]) -> None:
    """Both are hidden if either is small. Where the routes of transmission show that one is not, the other is."""
    total, nothing = codes[""], np.zeros(len(codes[""]))
    both = (codes["Male"] == -1) & (codes["Female"] == -1) & (total > SMALL)

    def shown(pattern: str) -> np.ndarray:
        """The least that these columns add up to, when each may have been rounded up."""
        parts = [np.fmax(own - 0.5, 0) for name, own in codes.items() if re.fullmatch(pattern, name)]
        return np.ceil(sum(parts, nothing))

    least = {"Male": np.maximum(shown("MSM|MSM/IDU"), shown("Male and .*")), "Female": shown("Female and .*")}
    for large, small in (("Male", "Female"), ("Female", "Male")):
        known = both & (least[large] > SMALL) & (least[small] <= SMALL) & (least[large] < total)
        high[small] = np.where(known, np.minimum(high[small], SMALL), high[small])
        low[large] = np.where(known, np.maximum(low[large], total - SMALL), low[large])


def _marks(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    ends = zip(low.tolist(), high.tolist(), strict=True)
    return np.array([f">={a:.0f} <={b:.0f}" if 0 <= b - a <= WIDEST else WITHHELD for a, b in ends], dtype=object)
