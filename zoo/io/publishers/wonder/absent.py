"""Put back the rows that an export hides because their counts are zero or suppressed.

Leaving those rows out would overstate rates, since they have the lowest counts.
"""

import math
import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from zoo.errors import counted, listing
from zoo.io import bundled, limits
from zoo.io.publishers.wonder.query import Query
from zoo.io.publishers.wonder.variables import NOTES, Variables, code_column, is_county, with_code_columns
from zoo.io.tables.table import Table
from zoo.io.times.periods import Periods, read_times

FEWEST_COUNTIES = 5  # The fewest from which to learn how an export's populations compare with the Census Bureau's.
MAX_LOG_RATIO_SD = 0.1  # If the logs of those ratios vary more, the Census estimates cannot stand in.
FAR_FROM_SMALL = 30  # A county whose counts are all this large does not fall under 10 by chance.
NEVER_HIDDEN = 100  # A county that would expect this many deaths is absent for some other reason.

_EXPORT_AGAIN = "Export again with Show Zero Values and Show Suppressed Values ticked."


@dataclass(frozen=True)
class Layout:
    """An export's query and columns. `time` and `population` are "" if the export has no such column."""

    query: Query
    variables: Variables
    unit: str
    time: str
    count: str
    population: str


def with_hidden_rows(table: Table, layout: Layout, count: str, notes: list[str], warnings: list[str]) -> Table:
    """Return an export with its hidden rows, each of which gets the text `count`, such as "0-9".

    A row is put back only if a population can be found for it. A warning counts the others.
    """
    rows = _absent_combinations(table, layout)
    n_lacking = 0
    if layout.population and len(rows):
        populations = _interpolated_populations(table, layout, rows)
        is_unknown = np.isnan(populations)
        strata = layout.variables.areas + layout.variables.others
        is_not_stated = (rows[strata] == "Not Stated").any(axis=1)  # That stratum never has a population.
        n_lacking = int((is_unknown & ~is_not_stated).sum())
        rows = rows.assign(**{layout.population: _as_whole_numbers(populations)})[~is_unknown]

    if len(rows):
        table = _append(table, layout, rows, count)
        with_population = " and the population of the periods around it" if layout.population else ""
        notes.append(
            f"{table.name} hides rows. Put back {len(rows):,}, each with {layout.count} of {count}{with_population}."
        )
    if n_lacking:
        warnings.append(
            f"{table.name} hides {counted(n_lacking, 'row')} whose population it gives in no period. Those rows have "
            f"the lowest counts and cannot be fitted, so rates are overstated. {_EXPORT_AGAIN}"
        )
    return _with_absent_counties(table, layout, count, notes, warnings)


def _append(table: Table, layout: Layout, rows: pd.DataFrame, count: str) -> Table:
    frame = pd.concat([table.frame, rows.assign(**{layout.count: count})], ignore_index=True).fillna("").astype(object)
    new_origins = np.full(len(rows), f"{table.name}, a hidden row", dtype=object)
    origins = np.concatenate([table.origins[layout.count], new_origins])
    return replace(table, frame=frame, origins=dict.fromkeys(frame.columns, origins))


def _as_whole_numbers(populations: np.ndarray) -> list[str]:
    return ["" if np.isnan(population) else f"{population:.0f}" for population in populations]


def _series_columns(table: Table, layout: Layout) -> list[str]:
    """Return the columns of codes that identify an area and stratum."""
    return [code_column(table, label) for label in layout.variables.areas + layout.variables.others]


def _absent_combinations(table: Table, layout: Layout) -> pd.DataFrame:
    """Return the combinations of the export's areas, strata and periods that have no row."""
    groups = [layout.variables.areas, *_nested_groups(table, layout.variables.others)]
    factors = [_levels(table, group) for group in groups if group]
    keys = _series_columns(table, layout)
    if layout.time:
        factors.append(_requested_periods(table, layout))
        keys.append(layout.time)
    if not factors:
        return pd.DataFrame()

    limits.require_table(math.prod(map(len, factors)), len(table.columns), f"{table.name}, with its hidden rows,")
    grid = factors[0]
    for factor in factors[1:]:
        grid = grid.merge(factor, how="cross")
    is_shown = pd.MultiIndex.from_frame(grid[keys]).isin(pd.MultiIndex.from_frame(table.frame[keys]))
    absent = grid[~is_shown]

    if not is_county(layout.unit):
        return absent
    # A redrawn county whose counts are far from small did not exist in the periods that it lacks.
    least_count = pd.to_numeric(table.frame[layout.count], errors="coerce").groupby(table.text(layout.unit)).min()
    abolished = [fips for fips in least_count.index[least_count >= FAR_FROM_SMALL] if bundled.is_redrawn(fips)]
    return absent[~absent[layout.unit].isin(abolished)]


def _levels(table: Table, labels: list[str]) -> pd.DataFrame:
    """Return the combinations of some variables that occur, with their labels and codes."""
    codes = [code_column(table, label) for label in labels]
    return table.frame[labels + codes].drop_duplicates(codes)


def _nested_groups(table: Table, labels: list[str]) -> list[list[str]]:
    """Group variables so that the first of a group determines the rest, as a cause of death determines its chapter."""
    n_levels = {label: len(_levels(table, [label])) for label in labels}
    groups: list[list[str]] = []
    for label in sorted(labels, key=lambda label: -n_levels[label]):
        for group in groups:
            if len(_levels(table, [group[0], label])) == n_levels[group[0]]:
                group.append(label)
                break
        else:
            groups.append([label])
    return groups


def _requested_periods(table: Table, layout: Layout) -> pd.DataFrame:
    """Return the periods that have a row, and those between them that the query asked for."""
    columns = list(dict.fromkeys([layout.time, *with_code_columns(table, layout.variables.times)]))
    shown = table.frame[[*columns, NOTES]].drop_duplicates(layout.time)

    times = read_times(table, layout.time)
    step = 7.0 if times.kind == "D" else 1.0  # Weeks are written as dates.
    periods = Periods(times.kind, times.values.min(), step)
    between = [str(periods.label(index)) for index in range(int(np.ptp(times.values) / step))]
    if layout.query.periods:
        years = {period[:4] for period in layout.query.periods if re.fullmatch(r"[0-9]{4}( \(.*\))?", period)}
        between = [period for period in between if period[:4] in years]

    years_between = [period[:4] for period in between]
    requested = pd.DataFrame({column: years_between if "year" in column.casefold() else between for column in columns})
    return pd.concat([shown, requested]).drop_duplicates(layout.time).fillna("")


def _interpolated_populations(table: Table, layout: Layout, absent: pd.DataFrame) -> np.ndarray:
    """Return a population for each absent row, from the same area and stratum in the periods around it, or NaN."""
    frame = pd.concat([table.frame, absent], ignore_index=True)
    populations = pd.to_numeric(frame[layout.population], errors="coerce").to_numpy(dtype=float, copy=True)
    period: np.ndarray = np.zeros(len(frame), dtype=int)
    if layout.time:
        _, period = np.unique(frame[layout.time].to_numpy(), return_inverse=True)

    series = _series_columns(table, layout)
    rows_by_series = frame.groupby(series).indices.values() if series else [np.arange(len(frame))]
    for rows in rows_by_series:
        known = rows[~np.isnan(populations[rows])]
        wanted = rows[rows >= len(table)]
        if len(known) and len(wanted):
            known = known[np.argsort(period[known])]
            populations[wanted] = np.interp(period[wanted], period[known], populations[known])
    return populations[len(table) :]


def _with_absent_counties(table: Table, layout: Layout, count: str, notes: list[str], warnings: list[str]) -> Table:
    """Put back the counties that have no row in any period, or else warn of them."""
    absent = _absent_counties(table, layout)
    if not absent:
        return table

    description = f"{len(absent):,} counties of its states: {listing(absent, 3)}"
    populations = _stand_in_populations(table, layout, absent)
    if populations is None:
        warnings.append(
            f"{table.name} hides rows with low counts, and has none for {description}. They are not fitted, so small "
            f"counties' rates may be overstated. {_EXPORT_AGAIN}"
        )
        return table

    # Each absent county copies the rows of a county in its state, which has every period by now.
    rows_of_county = table.frame.groupby(layout.unit).indices
    template_of_state = {fips[:2]: rows_of_county[fips] for fips in table.distinct(layout.unit)}
    key_columns = [*with_code_columns(table, layout.variables.labels), layout.time, NOTES]
    keys = table.frame[[column for column in dict.fromkeys(key_columns) if column]]
    copies = []
    for fips, name, population in zip(absent, bundled.county_names(absent), populations, strict=True):
        template = template_of_state[fips[:2]]
        copy = keys.iloc[template].assign(**{layout.unit: fips, layout.variables.areas[0]: name})
        if layout.population:
            copy[layout.population] = _as_whole_numbers(population.in_rows(template))
        copies.append(copy)

    with_populations = " and the Census Bureau's populations, scaled as the other counties' are"
    notes.append(
        f"{table.name} has no row for {description}. They are put back with {layout.count} of {count}"
        f"{with_populations if layout.population else ''}."
    )
    return _append(table, layout, pd.concat(copies), count)


def _absent_counties(table: Table, layout: Layout) -> list[str]:
    """Return the counties with no row, in the states of which the query asked for every county.

    Only the databases of deaths have every county. Those of births pool the small ones.
    """
    query = layout.query
    if not is_county(layout.unit) or layout.count.casefold() != "deaths" or query.selected("Urbanization"):
        return []

    places = " ".join(query.selected("(?i)states?$|count(y|ies)|region|division"))
    partly_selected_states = set(re.findall(r"\(([0-9]{2})[0-9]{3}\)", places))
    shown = set(table.distinct(layout.unit))
    states = {fips[:2] for fips in shown} - partly_selected_states
    return [fips for fips in bundled.lasting_counties(states) if fips not in shown]


@dataclass(frozen=True)
class _StandIn:
    """One county's Census estimates, with the year and the scale that each row of the export calls for."""

    estimates: np.ndarray
    year_index: np.ndarray
    scale: np.ndarray

    def in_rows(self, rows: np.ndarray) -> np.ndarray:
        return self.estimates[self.year_index[rows]] * self.scale[rows]


def _stand_in_populations(table: Table, layout: Layout, absent: list[str]) -> list[_StandIn] | None:
    """Return the Census estimates of the absent counties, scaled to the export's populations.

    The result is None if the estimates cannot stand in, or if a county is too large for its count to be hidden.
    """
    variables = layout.variables
    has_strata = any(len(table.distinct(label)) > 1 for label in variables.others)
    county_index, counties = pd.factorize(table.text(layout.unit))
    if has_strata or len(variables.areas) > 2 or len(counties) < FEWEST_COUNTIES:
        return None

    first = bundled.ESTIMATED_YEARS[0]
    last = bundled.ESTIMATED_YEARS[-1]
    years = read_times(table, layout.time).years() if layout.time else np.full(len(table), (first + last) // 2)
    year_index = (np.clip(years, first, last) - first).astype(int)
    census = bundled.county_populations(list(counties))[county_index, year_index]
    estimates = bundled.county_populations(absent)

    rate = np.nansum(pd.to_numeric(table.text(layout.count), errors="coerce")) / np.nansum(census)
    if not rate * np.nanmax(estimates) < NEVER_HIDDEN:
        return None

    scale = np.ones(len(table))
    if layout.population:
        populations = pd.to_numeric(table.text(layout.population), errors="coerce")
        log_ratio = pd.Series(np.log((populations + 1) / census))
        period = table.text(layout.time) if layout.time else np.zeros(len(table))
        typical = log_ratio.groupby(period).transform("median")
        if not (log_ratio - typical).std() <= MAX_LOG_RATIO_SD:
            return None
        scale = np.exp(typical).to_numpy()
    return [_StandIn(county, year_index, scale) for county in estimates]
