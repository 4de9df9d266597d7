"""When things happen: each period's place on an even calendar, and when each unit adopted the policy."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from zoo.errors import InputError, listing
from zoo.io.tables.table import Table, as_text
from zoo.io.times.periods import Periods, Times
from zoo.models.panel.data.policy import Policy

MOST_STEPS = 2000  # from the first period to the last
NEVER = np.iinfo(np.int32).max


def places(periods: Periods, labels: list[object], column: str) -> np.ndarray:
    return periods.index(Table.of_frame(pd.DataFrame({column: labels}), "the list of periods"), column)


def calendar(times: Times, column: str, needed: bool) -> np.ndarray:
    """The places of distinct times. Where there is no even calendar and none is `needed`, they count as successive."""
    try:
        times.require_even_scale(column)
        found = places(Periods.behind(times), [times.label(key) for key in times.values], column)
        if found[-1] >= MOST_STEPS:
            raise InputError(
                f"The {len(found):,} periods in '{column}' are evenly spaced only on a calendar of {found[-1] + 1:,} "
                f"steps, and the limit is {MOST_STEPS:,}. Number the periods 1, 2, 3 instead."
            )
    except InputError:
        if needed:
            raise
        return np.arange(len(times.values))
    return found


def first_treated(unit: np.ndarray, place: np.ndarray, treated: np.ndarray, units: int) -> np.ndarray:
    start = np.full(units, NEVER, np.int64)
    np.minimum.at(start, unit[treated], place[treated])
    return start


@dataclass(frozen=True)
class Adoption:
    """Of a policy that is off or on, and stays on."""

    column: int  # of the design
    off: float  # its value there without the policy
    on: float
    start: np.ndarray  # each unit's place on the calendar, or NEVER
    since: np.ndarray  # each row's periods since then, negative before
    treated: np.ndarray

    @cached_property
    def cohorts(self) -> np.ndarray:
        """The distinct starts."""
        return np.unique(self.start[self.start < NEVER])


def switch(policy: Policy, x: np.ndarray) -> int | None:
    """The design's column for a policy that is off or on, and has no other."""
    differing = policy.columns(x)
    if len(differing) != 1 or np.ptp(policy.x[:, differing[0]]) > 0:
        return None
    j = int(differing[0])
    return j if len(np.unique(np.append(x[:, j], policy.x[0, j]).round(9))) == 2 else None


def adoption(
    policy: Policy | None, x: np.ndarray, unit: np.ndarray, place: np.ndarray, units: list[str]
) -> Adoption | str:
    """Or else why the policy is not of that kind."""
    if policy is None:
        return "there is none. Name its column with --covariates"
    if (j := switch(policy, x)) is None:
        return (
            f"{policy.column} ({policy.observed}) is not just {as_text(policy.without)} or one other value, in one "
            "term of --covariates. Choose another with --policy"
        )
    treated = ~np.isclose(x[:, j], policy.x[:, j])
    start = first_treated(unit, place, treated, len(units))
    since = place - start[unit]
    if len(lapsed := np.unique(unit[(since >= 0) & ~treated])):
        return f"{policy.column} goes off again in {listing(units[i] for i in lapsed)}. Remove those later rows"
    return Adoption(j, float(policy.x[0, j]), float(x[treated, j][0]), start, since, treated)
