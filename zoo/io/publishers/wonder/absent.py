"""Putting back the rows that an export hides because their counts are zero or suppressed."""

import itertools
import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from zoo.io import bundled, limits
from zoo.io.publishers.wonder.query import Query
from zoo.io.publishers.wonder.variables import NOTES, Variables, code
from zoo.io.tables.table import Table
from zoo.io.times.periods import Periods, read_times

FEWEST_COUNTIES = 5  # from which to learn how an export's populations compare with the Census's
WIDEST_SPREAD = 0.1  # of the logs of those ratios
FAR_FROM_SMALL = 30
NEVER_HIDDEN = 100  # a county that would expect this many cases is absent for some other reason


@dataclass(frozen=True)
class Grid:
    """The rows that an export would have if it hid none."""

    by: Variables
    time: str
    count: str
    people: str  # or "" if it has no populations

    def completed(self, table: Table, query: Query, mark: str) -> tuple[Table, int]:
        """Each area, stratum and period that the export shows, in every combination; and how many of those stay out
        for want of a population. A row's population is that of its area and stratum in the periods around it."""
        groups = [own for own in (self.by.areas, *_nested(table, self.by.others)) if own]
        factors = [_levels(table, own) for own in groups] + [self._periods(table, query)] * bool(self.time)
        size = int(np.prod([len(own) for own in factors], dtype=float))
        limits.require_table(size, len(table.columns), f"{table.name}, with its hidden rows,")
        if not factors:
            return table, 0
        series, whole = [label for own in groups for label in own], factors[0]
        for factor in factors[1:]:
            whole = whole.merge(factor, how="cross")
        keys = [code(table, label) for label in series] + [self.time] * bool(self.time)
        new = whole[~pd.MultiIndex.from_frame(whole[keys]).isin(pd.MultiIndex.from_frame(table.frame[keys]))]
        new = self._without_abolished(table, new)
        if not (self.people and len(new)):
            return self._added(table, new, mark), 0
        people = self._interpolated(table, new, [code(table, label) for label in series])
        lacking = np.isnan(people) & ~(new[series] == "Not Stated").any(axis=1)  # that stratum never has a population
        new = new.assign(**{self.people: _whole(people)})[~np.isnan(people)]
        return self._added(table, new, mark), int(lacking.sum())

    def _without_abolished(self, table: Table, new: pd.DataFrame) -> pd.DataFrame:
        """A redrawn county whose counts are far from small did not exist in the periods that it lacks."""
        if not (self.by.areas and re.search("(?i)county", self.by.areas[0])):
            return new
        unit = code(table, self.by.areas[0])
        least = pd.to_numeric(table.frame[self.count], errors="coerce").groupby(table.text(unit)).min()
        return new[~new[unit].isin([own for own in least.index[least >= FAR_FROM_SMALL] if bundled.is_redrawn(own)])]

    def _periods(self, table: Table, query: Query) -> pd.DataFrame:
        """Those that have a row, and those between them that the query asked for."""
        columns = [own for label in self.by.times for own in (label, code(table, label))]
        shown = table.frame[list(dict.fromkeys([self.time, *columns, NOTES]))].drop_duplicates(self.time)
        times = read_times(table, self.time)
        periods = Periods(times.kind, times.values.min(), 7.0 if times.kind == "D" else 1.0)
        between = (str(periods.label(k)) for k in range(int(np.ptp(times.values) / periods.step)))
        years = {own[:4] for own in query.periods if re.fullmatch(r"[0-9]{4}( \(.*\))?", own)}
        asked = [own for own in between if not query.periods or own[:4] in years]
        new = {own: [time[:4] if "year" in own.casefold() else time for time in asked] for own in [self.time, *columns]}
        return pd.concat([shown, pd.DataFrame(new)]).drop_duplicates(self.time).fillna("")

    def _interpolated(self, table: Table, new: pd.DataFrame, series: list[str]) -> np.ndarray:
        both = pd.concat([table.frame, new], ignore_index=True)
        people = pd.to_numeric(both[self.people], errors="coerce").to_numpy(dtype=float, copy=True)
        when = np.unique(both[self.time].to_numpy(), return_inverse=True)[1] if self.time else np.zeros(len(both))
        for rows in both.groupby(series).indices.values() if series else [np.arange(len(both))]:
            known, wanted = rows[~np.isnan(people[rows])], rows[rows >= len(table)]
            if len(known) and len(wanted):
                known = known[np.argsort(when[known])]
                people[wanted] = np.interp(when[wanted], when[known], people[known])
        return people[len(table) :]

    def _added(self, table: Table, new: pd.DataFrame, mark: str) -> Table:
        frame = pd.concat([table.frame, new.assign(**{self.count: mark})], ignore_index=True).fillna("").astype(object)
        places = np.full(len(new), f"{table.name}, a hidden row", dtype=object)
        origins = np.concatenate([table.origins[self.count], places])
        return replace(table, frame=frame, origins=dict.fromkeys(frame.columns, origins))

    def absent_counties(self, table: Table, query: Query, unit: str) -> list[str]:
        """Those with no row at all, in the states of which the query asked for every county."""
        places = query.limits("(?i)states?$|count(y|ies)|region|division")
        if not re.search("(?i)county", unit) or self.count.casefold() != "deaths" or query.limits("Urbanization"):
            return []
        partly = {found[1] for place in places if (found := re.search(r"\(([0-9]{2})[0-9]{3}\)", place))}
        shown = set(table.distinct(unit))
        return [own for own in bundled.lasting_counties({own[:2] for own in shown} - partly) if own not in shown]

    def with_counties(self, table: Table, unit: str, absent: list[str], mark: str) -> Table:
        """With these counties in every period, if the Census's estimates can stand in for their populations and
        are small enough for their counts to be hidden."""
        if any(len(table.distinct(label)) > 1 for label in self.by.others) or len(self.by.areas) > 2:
            return table
        first, last = bundled.ESTIMATED_YEARS[0], bundled.ESTIMATED_YEARS[-1]
        years = read_times(table, self.time).years() if self.time else np.full(len(table), (first + last) // 2)
        year = (np.clip(years, first, last) - first).astype(int)
        county, counties = pd.factorize(table.text(unit))
        census = bundled.county_populations(list(counties))[county, year]
        counts = pd.to_numeric(table.text(self.count), errors="coerce")
        theirs, rate = bundled.county_populations(absent), np.nansum(counts) / np.nansum(census)
        if len(counties) < FEWEST_COUNTIES or not rate * np.nanmax(theirs) < NEVER_HIDDEN:
            return table
        period = pd.factorize(table.text(self.time))[0] if self.time else np.zeros(len(table), dtype=int)
        scale = np.ones(len(table))
        if self.people:
            ratios = pd.Series(np.log((pd.to_numeric(table.text(self.people), errors="coerce") + 1) / census))
            scale = np.exp(typical := ratios.groupby(period).transform("median")).to_numpy()
            if not (ratios - typical).std() <= WIDEST_SPREAD:
                return table
        # A county copies the rows of one in its state, which has every period.
        models, parts = {own[:2]: k for k, own in enumerate(counties)}, []
        rows_of = pd.Series(county).groupby(county).indices
        columns = [own for label in itertools.chain(*self.by) for own in (label, code(table, label))]
        columns = list(dict.fromkeys([*columns, *filter(table.find, (self.time, NOTES))]))
        for fips, name, people in zip(absent, bundled.county_names(absent), theirs, strict=True):
            rows = rows_of[models[fips[:2]]]
            own = {column: table.text(column)[rows] for column in columns} | {unit: fips, self.by.areas[0]: name}
            parts.append(pd.DataFrame(own, range(len(rows))))
            if self.people:
                parts[-1][self.people] = _whole(people[year[rows]] * scale[rows])
        return self._added(table, pd.concat(parts), mark)


def _whole(people: np.ndarray) -> list[str]:
    return ["" if np.isnan(own) else f"{own:.0f}" for own in people]


def _levels(table: Table, labels: list[str]) -> pd.DataFrame:
    codes = [code(table, label) for label in labels]
    return table.frame[labels + codes].drop_duplicates(codes)


def _nested(table: Table, labels: list[str]) -> list[list[str]]:
    """Variables in groups, of which the first settles the rest, as a cause of death settles its chapter."""
    groups = list[list[str]]()
    for label in sorted(labels, key=lambda own: -len(table.distinct(code(table, own)))):
        within = (own for own in groups if len(_levels(table, [own[0], label])) == len(_levels(table, own[:1])))
        if (group := next(within, None)) is None:
            groups.append([label])
        else:
            group.append(label)
    return groups
