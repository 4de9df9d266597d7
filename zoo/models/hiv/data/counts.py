"""Reading counts and populations, and the ranges of the counts that were suppressed."""

import re
from collections import Counter

import numpy as np

from zoo.errors import InputError, counted, listing
from zoo.io.publishers.hidden import IMPLIED, SMALL, WIDEST, WITHHELD
from zoo.io.tables.table import Table
from zoo.models.hiv.spec import BETWEEN, HIGHEST
from zoo.models.spec import Options

type Range = tuple[int, int]

NO_RANGE = (1, 0)
_BELOW = r"(<=?|\u2264)\s*([0-9]+)"
_SUPPRESSED = rf"{_BELOW}|{BETWEEN}|{IMPLIED}|(data )?suppressed|\*+"
_UNRELEASED = rf"(data )?not[ _](available|released)|{WITHHELD}"


def read_exposure(table: Table, column: str) -> np.ndarray:
    exposure = table.numbers(column)
    table.refuse(column, exposure < 0, "is negative. Leave a population empty where it is unknown.")
    return np.where(exposure == 0, np.nan, exposure)


def read_counts(
    table: Table, roles: dict[str, str], options: Options, notes: list[str]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each row's count and exposure, with nan for unknown ones and for zero exposure, and whether it is suppressed."""
    response, status = roles["response"], roles.get("status")
    suppressed, unreleased = (table.matches(response, marks) for marks in (_SUPPRESSED, _UNRELEASED))
    marks = listing(sorted(set(table.text(response)[suppressed])), 3)
    if status is not None:
        stated, unreleased = table.matches(status, _SUPPRESSED), unreleased | table.matches(status, _UNRELEASED)
        stated &= ~table.matches(response, WITHHELD)
        suppressed, marks = suppressed | stated, marks or f"by {status}"
    if options["suppressed"] and not (suppressed | unreleased).any():
        suppressed, marks = table.missing(response), "every empty one, since the file marks none"
    counts = table.numbers(response, also_missing=suppressed | unreleased)
    problem = "is a negative count. If it is a code for a suppressed value, write its range, such as 1-4."
    table.refuse(response, counts < 0, problem)
    nobody = table.numbers(roles["exposure"]) == 0
    table.refuse(roles["exposure"], nobody & (counts > 0), "cannot be the population of a row with cases.")
    poisson = options["likelihood"] != "gaussian"
    if options["likelihood"] == "binomial":
        trials = table.numbers(roles["exposure"])
        table.refuse(roles["exposure"], trials % 1 > 0, "is not a whole number of trials.")
        table.refuse(response, counts > trials, f"is more than its {roles['exposure']}, the number of trials.")
    if suppressed.any():
        meaning = "ranges" if poisson else "missing"
        notes.append(f"Read {counted(int(suppressed.sum()), 'suppressed count')} ({marks}) as {meaning}.")
    if poisson:
        problem = f"is not a whole number. --likelihood {options['likelihood']} needs counts, not rates."
        table.refuse(response, counts % 1 > 0, problem)
    elif fractions := int((counts % 1 > 0).sum()):
        notes.append(
            f"{response} is not a whole number in {counted(fractions, 'row')}. It should be a count, not a rate."
        )
    return counts, read_exposure(table, roles["exposure"]), suppressed


def read_ranges(
    table: Table,
    roles: dict[str, str],
    given: str,
    counts: np.ndarray,
    suppressed: np.ndarray,
    notes: list[str],
    warnings: list[str],
) -> tuple[np.ndarray, Range]:
    """The range in which each row's count was, or would have been, suppressed; and the commonest range. A range
    that the file implies belongs to its own row, and is no rule for any other."""
    response, zeros = roles["response"], bool((counts == 0).any())
    stated = (int(given.partition("-")[0]), int(given.partition("-")[2])) if given else None
    marks = table.text(response)
    if "status" in roles:
        marks = np.where(table.matches(response, _SUPPRESSED), marks, table.text(roles["status"]))
    implied = suppressed & table.matches(response, IMPLIED)
    suppressed = suppressed & ~implied
    ranges, vague = dict[str, Range](), stated
    for mark in sorted(set(marks[suppressed])):
        if ends := re.fullmatch(BETWEEN, mark, re.IGNORECASE):
            ranges[mark] = int(ends[1]), int(ends[2])
        elif top := re.fullmatch(_BELOW, mark):
            high = int(top[2]) - (top[1] == "<")
            ranges[mark] = min(stated[0] if stated else int(zeros), max(high, 0)), high
        else:
            ranges[mark] = vague = vague or _inferred(counts, zeros, warnings)
        if not ranges[mark][0] <= ranges[mark][1] <= HIGHEST:
            table.refuse(response, suppressed & (marks == mark), f"is not a range of counts from 0 to {HIGHEST}.")
    tally = Counter(ranges[mark] for mark in marks[suppressed])
    rule = tally.most_common(1)[0][0] if tally else stated or ((int(zeros), SMALL) if implied.any() else NO_RANGE)
    each = np.tile(np.array(rule, dtype=np.int64), (len(table), 1))
    each[suppressed] = np.reshape([ranges[mark] for mark in marks[suppressed]], (-1, 2))
    if implied.any():
        each[implied] = own = _implied_ranges(table, response, implied)
        notes.append(
            f"The file implies a range of its own for {counted(len(own), 'suppressed count')}. Of those, "
            f"{int((own[:, 1] > SMALL).sum()):,} may be above {SMALL}, and the largest may be {own.max():,}."
        )
    if tally:
        found = listing(f"{low} to {high} ({counted(size, 'row')})" for (low, high), size in tally.most_common())
        why = "The data print zeros." if zeros else "The data print no zero."
        notes.append(f"A suppressed count lies from {found}. {why}")
    if (inside := (counts >= rule[0]) & (counts <= rule[1])).any():
        each[inside] = NO_RANGE
    if inside.any() and (tally or stated):
        warnings.append(
            f"Counts from {rule[0]} to {rule[1]} are taken to be suppressed, yet {int(inside.sum()):,} such are "
            f"printed, as at {table.origins[response][inside][0]}. They are used as they are. Check the range."
        )
    return each, rule


def _implied_ranges(table: Table, response: str, rows: np.ndarray) -> np.ndarray:
    ends = table.frame[response].str.extract(IMPLIED).to_numpy(dtype=float)
    width = ends[:, 1] - ends[:, 0]
    possible = (width >= 0) & (width <= WIDEST) & (ends[:, 1] < 1e9)
    table.refuse(response, rows & ~possible, f"is not a range of counts at most {WIDEST} wide.")
    return ends[rows].astype(np.int64)


def _inferred(counts: np.ndarray, zeros: bool, warnings: list[str]) -> Range:
    """The gap below the smallest printed count, if that is printed often enough to be the edge of one."""
    least = counts[counts > 0].min(initial=np.inf)
    if not 2 <= least <= 21 or (counts == least).sum() < 3:
        raise InputError(
            "The data say that some counts are suppressed, but not in what range. Give it with --suppressed, such as "
            "--suppressed 1-4, or 0-4 if zeros are suppressed too."
        )
    warnings.append(
        f"The range of the suppressed counts is not stated. It is taken as {int(zeros)} to {least - 1:.0f}, because "
        f"the smallest positive count is {least:.0f}. Confirm or correct that with --suppressed."
    )
    return int(zeros), int(least) - 1
