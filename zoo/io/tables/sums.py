"""Which series of counts are sums of others, judged by their numbers.

Small counts add up by chance, and a search through many subsets will find some that do. So a sum is believed only if
its chance, multiplied by the number of subsets that might have been tried, is under `FALSE_ALARMS`.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from scipy.special import gammaln, ive

FALSE_ALARMS = 1e-4
MISMATCHES = 0.1  # the share of a total's cells that may be off, as revisions leave them
REVISIONS = 0.05  # the share of a cumulative series' steps that may be falls
MOST_GROUPS, MOST_SOLVED, CELLS_SOLVED = 5000, 400, 80

type Guess = tuple[int, np.ndarray, float]  # a total, its parts, and the log of how many such guesses there are


def find_sums(counts: np.ndarray, sizes: np.ndarray | None, kinships: Sequence[np.ndarray]) -> dict[int, np.ndarray]:
    """The parts of each row of `counts` that is a total. Cells are in order of time, and nan where unknown. `sizes`
    are the populations or trials. Each of `kinships` numbers groups of rows that may belong together."""
    known, found = np.nan_to_num(counts), dict[int, np.ndarray]()
    groupings = [np.zeros(len(counts), dtype=int), *kinships]

    def sweep(guesses: Iterator[Guess]) -> bool:
        before = len(found)
        for total, parts, tried in guesses:
            if total not in found and len(parts) > (not found) and _adds_up(counts, sizes, total, parts, tried):
                found[total] = parts
        return len(found) > before

    while True:  # once subtotals are set aside, the total above them is the sum of what is left
        left = np.setdiff1d(np.arange(len(counts)), list(found))
        if not (
            sweep(_by_kinship(known, left, groupings)) or sweep(_by_place(known, left)) or sweep(_solved(counts, found))
        ):
            return found


def _by_kinship(known: np.ndarray, left: np.ndarray, groupings: list[np.ndarray]) -> Iterator[Guess]:
    """The largest of a group, or a row outside it that has the group's sum."""
    size, marks = known.sum(axis=1), _marks(known)
    marked = dict(zip(marks[left].tolist(), left.tolist(), strict=True))
    for k, grouping in enumerate(groupings):
        groups = [left[own] for own in pd.Series(left).groupby(grouping[left]).indices.values() if len(own) > 1]
        tried = np.log(len(groupings) * max(len(groups), 1)) if k else 0.0
        for group in groups if len(groups) <= MOST_GROUPS else ():
            largest = group[np.argmax(size[group])]
            if k or len(group) > 2:
                yield largest, group[group != largest], tried
            if (outside := marked.get(marks[group].sum())) is not None and outside not in group:
                yield outside, group, tried + np.log(len(left))


def _by_place(known: np.ndarray, left: np.ndarray) -> Iterator[Guess]:
    """A row that is the sum of those just below it, or just above."""
    for rows in (left, left[::-1]):
        running = np.cumsum(marks := _marks(known)[rows])
        ends = np.minimum(np.searchsorted(running, running + marks), len(rows) - 1)
        for k in np.flatnonzero((running[ends] == running + marks) & (ends > np.arange(len(rows)) + 1)):
            yield rows[k], rows[k + 1 : ends[k] + 1], 2 * np.log(len(rows))


def _marks(known: np.ndarray) -> np.ndarray:
    """A number for each row, which adds up as the rows do and seldom by chance."""
    weights = np.random.default_rng(0).integers(1, 1000, known.shape[1])
    return known.astype(np.int64) @ weights


def _solved(counts: np.ndarray, found: dict[int, np.ndarray]) -> Iterator[Guess]:
    """Any subset that non-negative least squares can find: a few rows, or all but a few. Smaller totals come first."""
    if not 3 < len(counts) <= MOST_SOLVED:
        return
    from scipy.optimize import nnls

    known = np.nan_to_num(counts)
    for total in np.argsort(known.sum(axis=1), kind="stable"):
        cells = np.flatnonzero(counts[total] > 0)
        smaller = np.flatnonzero(~(counts > counts[total]).any(axis=1) & known.any(axis=1))
        smaller = smaller[(smaller != total) & ~np.isin(smaller, list(found))]
        if total in found or len(cells) < 2 or len(smaller) < 2:
            continue
        cells = cells[:: -(-len(cells) // CELLS_SOLVED)]
        shares = (known[np.ix_(smaller, cells)] / counts[total, cells]).T
        for target, taken in ((np.ones(len(cells)), True), (shares.sum(axis=1) - 1, False)):
            try:
                parts = smaller[(nnls(shares, target)[0] > 0.5) == taken]
            except RuntimeError:  # it did not converge
                continue
            if len(parts) > 1:
                yield total, parts, 2 * np.log(len(counts)) + _log_choose(len(smaller), len(parts))


def _adds_up(counts: np.ndarray, sizes: np.ndarray | None, total: int, parts: np.ndarray, tried: float) -> bool:
    surprise = _surprise(counts[total], counts[parts])
    if sizes is not None and surprise > -np.inf:  # they need not add up: causes of death share one population
        surprise += max(_surprise(sizes[total], sizes[parts]), 0.0)
    return bool(surprise > tried - np.log(FALSE_ALARMS))


def _surprise(total: np.ndarray, parts: np.ndarray) -> float:
    """Minus the log of the chance that a total and its parts' sum agree as they do, were they independent Poisson
    counts of one mean. It is -inf if they do not agree."""
    cells = (total >= 0) & ~np.isnan(parts).all(axis=0)
    total, hidden, parts = total[cells], np.isnan(parts[:, cells]).any(axis=0), np.nan_to_num(parts[:, cells])
    excess = total - parts.sum(axis=0)
    telling = ~hidden | (excess < 0) if (excess[hidden] > 0).any() else np.ones(len(total), dtype=bool)
    telling &= (total > 0) | (excess != 0)
    wrong = int(np.count_nonzero(excess[telling]))
    if wrong > MISMATCHES * telling.sum():
        return -np.inf
    agreed = np.vstack([total, parts])[:, telling & (excess == 0)].astype(np.int64)
    falls = np.diff(agreed) < 0
    if falls.sum() <= REVISIONS * falls.size:  # in cumulative series only the steps are new
        agreed = np.abs(np.diff(agreed, prepend=0))
    agreed //= np.maximum(np.gcd.reduce(agreed), 1)  # round numbers add up easily
    distinct = np.unique(agreed, axis=1)[0]
    return float(-np.log(ive(0, 2.0 * np.minimum(distinct, 1e8))).sum() - _log_choose(int(telling.sum()), wrong))


def _log_choose(n: int, k: int) -> float:
    return float(gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1))
