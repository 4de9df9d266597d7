"""Leave out rows that a publisher's codes mark as totals of other rows, so that each event counts once.

`zoo.io.tables.totals` finds totals by their numbers, in any table. It misses a total that differs from the sum of its
parts, as one does if it includes cases of unknown age. The codes of Eurostat and Our World in Data settle that.
"""

import itertools
import re
from collections.abc import Collection, Mapping, Sequence

import numpy as np
import pandas as pd

from zoo.errors import InputError, counted, listing
from zoo.io.publishers import eurostat
from zoo.io.tables.labels import label_key
from zoo.io.tables.table import Published, Table

EXCESS = 1.02  # Parts that exceed their total by more than revisions would must overlap each other.

# Our World in Data gives these codes to the world, continents and income groups. Kosovo's OWID_KOS is a country's.
_OWID_AGGREGATE = re.compile(r"OWID_(WRL|AFR|ASI|EUR|EUN|EU27|NAM|OCE|SAM|HIC|UMC|LMC|LIC)")
_OWID_PART_OF_UK = re.compile(r"OWID_(ENG|SCT|WLS|NIR)")


def without_aggregates(
    table: Table, column: str, aggregates: Sequence[str], is_chosen: bool, notes: list[str], warnings: list[str]
) -> Table:
    """Leave out the rows of some areas, unless no others are there or `--where` has chosen the areas."""
    is_aggregate = np.isin(table.text(column), aggregates)
    if is_aggregate.all() or not is_aggregate.any():
        return table

    names = listing(dict.fromkeys(table.text(column)[is_aggregate]), 6)
    if is_chosen:
        warnings.append(f"{names} may overlap other areas. They are fitted, since --where names them.")
        return table
    notes.append(
        f"Left out {counted(int(is_aggregate.sum()), 'row')} of aggregates, which overlap other areas: {names}. To fit "
        f'one, name it in --where "{column}=...".'
    )
    return table.take(np.flatnonzero(~is_aggregate))


def without_overlaps(
    table: Table,
    roles: Mapping[str, str],
    used: Collection[str],
    chosen: Collection[str],
    notes: list[str],
    warnings: list[str],
) -> Table:
    """Return the rows of one fit without any that the publisher's codes show to overlap others.

    Parameters
    ----------
    table : Table
        The rows of one fit, with every column.
    roles : mapping
        The column of each role.
    used : collection of str
        The columns that the fit uses, in a role or as a covariate.
    chosen : collection of str
        The columns whose values `--where` lists. A total that the user has asked for stays, with a warning.
    notes, warnings : list of str
        These receive what is left out, and any overlap that remains.

    Raises
    ------
    InputError
        If Eurostat's rows are in several units of measure or frequencies.
    """
    published = table.published
    if published is None and "unit" not in roles:
        return table
    if published is None:
        return _without_owid_aggregates(table, roles["unit"], chosen, notes, warnings)
    if published.publisher != eurostat.NAME:
        return table

    measurements = (roles["response"], roles.get("exposure"))
    used_labels = [column for column in used if column not in measurements]
    for column in eurostat.measure_columns(table):
        values = table.distinct(column)
        if len(set(map(label_key, values))) > 1 and not _determines(table, used_labels, column):
            raise InputError(
                f"The rows of {table.name} are in several measures, since {column} is {listing(values, 6)}. Keep one, "
                f'as with --where "{column}={values[0]}".'
            )
    for column in published.strata:
        table = _one_level(table, published, column, used_labels, chosen, notes, warnings)
    return table


def _determines(table: Table, columns: list[str], column: str) -> bool:
    """Return whether rows that agree in some columns always agree in another."""
    return bool((table.frame.groupby(columns)[column].nunique() == 1).all())


def _without_owid_aggregates(
    table: Table, unit: str, chosen: Collection[str], notes: list[str], warnings: list[str]
) -> Table:
    code = table.find("iso_code") or table.find("Code")
    if code is None or not table.matches(code, "OWID_.+").any():
        return table

    # Other groups of countries, such as "World excl. China", have no code at all.
    is_aggregate = table.matches(code, _OWID_AGGREGATE.pattern) | (table.text(code) == "")
    if "GBR" in table.distinct(code):
        is_aggregate |= table.matches(code, _OWID_PART_OF_UK.pattern)
    aggregates = sorted(set(table.text(unit)[is_aggregate]) - set(table.text(unit)[~is_aggregate]))
    is_chosen = any(column in chosen for column in (unit, code, table.find("location"), table.find("Entity")))
    return without_aggregates(table, unit, aggregates, is_chosen, notes, warnings)


def _one_level(
    table: Table,
    published: Published,
    column: str,
    used: Collection[str],
    chosen: Collection[str],
    notes: list[str],
    warnings: list[str],
) -> Table:
    """Keep either the total or the parts of one of Eurostat's dimensions, in each cell that has both.

    The parts stay if the fit tells them apart. Otherwise the total stays, since the parts may be incomplete.
    """
    totals = eurostat.totals(table, column)
    values = pd.to_numeric(table.text(published.roles["response"]), errors="coerce")
    is_total = np.isin(table.text(column), totals)
    keys = [published.roles["unit"], published.roles["time"], *(other for other in published.strata if other != column)]
    cell = table.frame.groupby(keys).ngroup().to_numpy()

    def in_cell(amounts: np.ndarray) -> np.ndarray:
        """Return the sum of some amounts over the cell of each row."""
        return np.bincount(cell, np.nan_to_num(amounts))[cell]

    def vary_within_cells(columns: Collection[str]) -> bool:
        """Return whether some columns tell a cell's rows apart, as the dimension's labels do besides its codes."""
        return bool((table.frame[table.find_all(columns)].groupby(cell).nunique() > 1).any(axis=None))

    has_total = in_cell(is_total & ~np.isnan(values)) > 0
    has_parts = in_cell(~is_total & ~np.isnan(values)) > 0
    if vary_within_cells(chosen):
        if (has_total & has_parts).any():
            warnings.append(f"In {column}, {listing(totals)} is fitted beside its parts, since --where names it.")
        return table

    is_used = vary_within_cells(used)
    keeps_total = ~has_parts if is_used else has_total
    is_redundant = (is_total != keeps_total) & (in_cell(is_total) > 0) & (in_cell(~is_total) > 0)
    if is_redundant.any():
        left_out = "the total wherever its parts are given" if is_used else "the parts wherever their total is given"
        notes.append(
            f"Left out {counted(int(is_redundant.sum()), 'row')} that would be counted twice. In {column}, "
            f"{listing(totals)} includes the other values, so the fit omits {left_out}. To choose the rows yourself, "
            f'give --where "{column}=...".'
        )

    is_fitted_part = ~is_total & ~is_redundant
    exceeds_total = has_total & (in_cell(values * is_fitted_part) > EXCESS * in_cell(values * is_total))
    are_counts = not (values % 1 > 0).any()
    nested = _nested_age_bands(list(dict.fromkeys(table.text(column)[is_fitted_part])))
    if nested or (are_counts and exceeds_total.any()):
        evidence = f"{nested[0]} overlaps {nested[1]}" if nested else f"the parts add up to more than {listing(totals)}"
        warnings.append(
            f"In {column}, {evidence}, so some events may be counted twice. List values that do not overlap in "
            f'--where "{column}=...".'
        )
    return table.take(np.flatnonzero(~is_redundant))


def _nested_age_bands(codes: list[str]) -> tuple[str, str] | None:
    """Return two of the codes that are overlapping bands of age, if there are any."""
    bands = {}
    for code in codes:
        band = eurostat.age_band(code)
        if band:
            bands[code] = band

    youngest_first = sorted(bands, key=lambda code: (bands[code], code))
    for code, next_code in itertools.pairwise(youngest_first):
        _, oldest = bands[code]
        next_youngest, _ = bands[next_code]
        if next_youngest <= oldest:
            return code, next_code
    return None
