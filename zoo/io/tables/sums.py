"""Find the series of counts that are sums of other series, judging by their numbers alone.

Small counts add up by chance, and a search through many subsets will find some that do. So a sum is believed only if
its probability under independence, times the number of subsets that might have been tried, is below `FALSE_ALARMS`.
That is a Bonferroni correction. Subsets are proposed by groups of related rows, by runs of adjacent rows, and by
non-negative least squares.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import gammaln, ive

# The accepted probability of finding a total in a table that has none.
FALSE_ALARMS = 1e-4

# The share of a total's cells that may differ from the sum of its parts, since publishers revise some.
MISMATCHES = 0.1

# The share of a cumulative series' steps that may be falls.
REVISIONS = 0.05

# These bound the time of the search: the groups in one grouping, and the rows and cells given to least squares.
MOST_GROUPS = 5000
MOST_SOLVED = 400
CELLS_SOLVED = 80

# The scaled Bessel function is not computed accurately for means far above this.
_LARGEST_MEAN = 1e8


class _Candidate(NamedTuple):
    """A row that may be the sum of the rows `parts`, and the log of the number of such candidates."""

    total: int
    parts: np.ndarray
    log_tried: float


def find_sums(counts: np.ndarray, sizes: np.ndarray | None, groupings: Sequence[np.ndarray]) -> dict[int, np.ndarray]:
    """Find the rows that are totals of other rows. Totals may be nested.

    Parameters
    ----------
    counts : ndarray of shape (rows, cells)
        The counts, with the cells in order of time, and nan where unknown.
    sizes : ndarray of shape (rows, cells), or None
        The populations or numbers of trials.
    groupings : sequence of ndarray, each of shape (rows,)
        Ways to number groups of rows that may belong together.

    Returns
    -------
    dict
        For each row that is a total, the rows that are its parts.
    """
    known = np.nan_to_num(counts)
    sums: dict[int, np.ndarray] = {}

    def accept_any(candidates: Iterator[_Candidate]) -> bool:
        before = len(sums)
        for candidate in candidates:
            # A copy of one row counts as its total only in a table that is known to have totals.
            fewest_parts = 1 if sums else 2
            is_new = candidate.total not in sums and len(candidate.parts) >= fewest_parts
            if is_new and _adds_up(counts, sizes, candidate):
                sums[candidate.total] = candidate.parts
        return len(sums) > before

    # Once subtotals are set aside, the total above them is the sum of the remaining rows.
    while True:
        remaining = np.setdiff1d(np.arange(len(counts)), list(sums))
        searches = (_from_groups(known, remaining, groupings), _from_runs(known, remaining), _from_nnls(counts, sums))
        if not any(map(accept_any, searches)):
            return sums


def _checksums(known: np.ndarray) -> np.ndarray:
    """Hash each row linearly, so that the hashes add up as the rows do, and seldom by chance."""
    weights = np.random.default_rng(0).integers(1, 1000, known.shape[1])
    return known.astype(np.int64) @ weights


def _from_groups(known: np.ndarray, remaining: np.ndarray, groupings: Sequence[np.ndarray]) -> Iterator[_Candidate]:
    """Propose the largest row of each group, and any row outside the group that has the group's checksum."""
    row_totals = known.sum(axis=1)
    checksums = _checksums(known)
    row_with_checksum = dict(zip(checksums[remaining].tolist(), remaining.tolist(), strict=True))

    whole_table = np.zeros(len(known), dtype=int)
    for grouping in (whole_table, *groupings):
        members = pd.Series(remaining).groupby(grouping[remaining]).indices.values()
        groups = [remaining[positions] for positions in members if len(positions) > 1]
        if not 0 < len(groups) <= MOST_GROUPS:
            continue

        log_tried = 0.0 if grouping is whole_table else np.log((len(groupings) + 1) * len(groups))
        for group in groups:
            largest = group[np.argmax(row_totals[group])]
            if grouping is not whole_table or len(group) > 2:
                yield _Candidate(largest, group[group != largest], log_tried)
            outsider = row_with_checksum.get(checksums[group].sum())
            if outsider is not None and outsider not in group:
                yield _Candidate(outsider, group, log_tried + np.log(len(remaining)))


def _from_runs(known: np.ndarray, remaining: np.ndarray) -> Iterator[_Candidate]:
    """Propose each row that has the checksum of two or more rows just below it, or just above it."""
    for rows in (remaining, remaining[::-1]):
        checksums = _checksums(known)[rows]
        running = np.cumsum(checksums)
        run_ends = np.minimum(np.searchsorted(running, running + checksums), len(rows) - 1)
        run_lengths = run_ends - np.arange(len(rows))
        for start in np.flatnonzero((running[run_ends] == running + checksums) & (run_lengths > 1)):
            yield _Candidate(rows[start], rows[start + 1 : run_ends[start] + 1], 2 * np.log(len(rows)))


def _from_nnls(counts: np.ndarray, sums: dict[int, np.ndarray]) -> Iterator[_Candidate]:
    """Propose the subsets that non-negative least squares finds, for the smaller totals first."""
    if not 3 < len(counts) <= MOST_SOLVED:
        return
    from scipy.optimize import nnls  # This import is slow, and errors in the input should not wait for it.

    known = np.nan_to_num(counts)
    for total in np.argsort(known.sum(axis=1), kind="stable"):
        cells = np.flatnonzero(counts[total] > 0)
        smaller = np.flatnonzero(~(counts > counts[total]).any(axis=1) & known.any(axis=1))
        smaller = smaller[(smaller != total) & ~np.isin(smaller, list(sums))]
        if total in sums or len(cells) < 2 or len(smaller) < 2:
            continue

        cells = cells[:: math.ceil(len(cells) / CELLS_SOLVED)]
        shares = (known[np.ix_(smaller, cells)] / counts[total, cells]).T
        # Least squares finds sparse solutions. So solve both for the parts, and for the rows that are not parts.
        for target, finds_parts in ((np.ones(len(cells)), True), (shares.sum(axis=1) - 1, False)):
            try:
                weights, _ = nnls(shares, target)
            except RuntimeError:  # The solver did not converge.
                continue
            parts = smaller[weights > 0.5] if finds_parts else smaller[weights <= 0.5]
            if len(parts) > 1:
                yield _Candidate(total, parts, 2 * np.log(len(counts)) + _log_choose(len(smaller), len(parts)))


def _adds_up(counts: np.ndarray, sizes: np.ndarray | None, candidate: _Candidate) -> bool:
    evidence = _evidence(counts[candidate.total], counts[candidate.parts])
    if sizes is not None and evidence > -np.inf:
        # Populations can only add to the evidence. They need not add up, since causes of death share one population.
        evidence += max(_evidence(sizes[candidate.total], sizes[candidate.parts]), 0.0)
    return bool(evidence > candidate.log_tried - np.log(FALSE_ALARMS))


def _evidence(total: np.ndarray, parts: np.ndarray) -> float:
    """Return minus the log probability that a total agrees this well with the sum of its parts by chance.

    By chance means as independent Poisson counts of one mean. The result is -inf if too many cells disagree.
    """
    comparable = (total >= 0) & ~np.isnan(parts).all(axis=0)
    total = total[comparable]
    has_hidden_part = np.isnan(parts[:, comparable]).any(axis=0)
    parts = np.nan_to_num(parts[:, comparable])
    excess = total - parts.sum(axis=0)

    informative = (total > 0) | (excess != 0)
    if (excess[has_hidden_part] > 0).any():
        # The total includes the hidden counts, so such a cell can only speak against the sum.
        informative &= ~has_hidden_part | (excess < 0)
    mismatches = int(np.count_nonzero(excess[informative]))
    if mismatches > MISMATCHES * informative.sum():
        return -np.inf

    agreeing = np.vstack([total, parts])[:, informative & (excess == 0)].astype(np.int64)
    falls = np.diff(agreeing) < 0
    if falls.sum() <= REVISIONS * falls.size:
        # In cumulative series, only the increments are new information.
        agreeing = np.abs(np.diff(agreeing, prepend=0))
    # Round numbers add up easily, and a cell that repeats another says nothing more.
    agreeing //= np.maximum(np.gcd.reduce(agreeing), 1)
    means = np.minimum(np.unique(agreeing, axis=1)[0], _LARGEST_MEAN)

    # Two Poisson counts of mean m are equal with probability exp(-2m) I0(2m), by the Skellam distribution.
    log_probability = np.log(ive(0, 2.0 * means)).sum()
    return float(-log_probability - _log_choose(int(informative.sum()), mismatches))


def _log_choose(n: int, k: int) -> float:
    return float(gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1))
