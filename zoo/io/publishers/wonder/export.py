"""Read an export of CDC WONDER into a plain table, and warn of its caveats."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from zoo.errors import counted, listing
from zoo.io.bundled import county_states
from zoo.io.publishers.wonder.absent import Layout, with_hidden_rows
from zoo.io.publishers.wonder.query import SUPPRESSED, Query
from zoo.io.publishers.wonder.variables import (
    NOTES,
    Variables,
    code_column,
    constant,
    is_county,
    with_code_columns,
    with_short_names,
    with_time,
    with_unit,
    with_usual_names,
)
from zoo.io.reading import Reading
from zoo.io.tables.footer import cut_footer
from zoo.io.tables.table import Published, Table

NAME = "CDC WONDER"

# In order of preference. Births are the population at risk in the databases of infant deaths.
_COUNTS = ("Deaths", "Fetal Deaths", "Births", "Count", "Cases")
_POPULATIONS = ("Population", "Female Population", "Total Population", "Births")
_NO_VALUE = re.compile(r"Suppressed|Unreliable|Not Applicable|Not Available|Missing|Not Reported", re.IGNORECASE)
_WITH_THOUSANDS = re.compile(r"[1-9][0-9]{0,2}([,. '][0-9]{3})+")
_HIDDEN_COUNT = rf"[0-9]+-[0-9]+|{SUPPRESSED}"


def recognises(table: Table) -> bool:
    """Return whether a table has WONDER's footer, or else its columns of codes and another of its columns."""
    has_measure = bool(table.find_all(_COUNTS + _POPULATIONS))
    has_usual_column = table.columns[0] == NOTES or table.has("Crude Rate")
    return bool(table.footer) or (bool(Variables.of(table).labels) and has_measure and has_usual_column)


def tidied(table: Table, reading: Reading, notes: list[str]) -> Table:
    """Return an export without totals and with its hidden counts as ranges, with its roles in `published`."""
    table = with_usual_names(_data_rows(table, notes), reading)
    query = Query.from_footer(table.footer)
    variables = Variables.of(table)
    notes_column = table.find(NOTES)
    table = table.renamed(notes_column, NOTES) if notes_column else table.with_text({NOTES: constant(table, "")})
    table, unit = with_unit(table, variables)
    table, time = with_time(table, variables, query, notes)
    notes.append(f"The layout is CDC WONDER's ({query.dataset})." if query.dataset else "The layout is CDC WONDER's.")

    count = next(iter(table.find_all([*_COUNTS, *query.count_names])), "")
    table = _with_plain_measures(table, variables, count, notes)
    population = next((column for column in table.find_all(_POPULATIONS) if column != count), "")
    if population:
        table = _without_zero_populations(table, population, unit, notes)

    warnings: list[str] = []
    if count:
        layout = Layout(query=query, variables=variables, unit=unit, time=time, count=count, population=population)
        table = _with_hidden_counts(table, layout, reading, notes, warnings)

    columns = {"unit": unit, "time": time}
    columns |= {"response": count, "exposure": population} if count else {"response": population}
    roles = {role: column for role, column in columns.items() if column}
    if not is_county(unit):
        roles["group"] = ""  # Only counties are grouped by state.
    elif not table.find("State"):
        table = table.with_text({"State": np.array(county_states(table.text(unit).tolist()), dtype=object)})

    strata = tuple(label for label in variables.others if label != unit)
    table = with_short_names(table, variables, reading)
    return replace(table, published=Published(NAME, roles, strata, tuple(warnings)))


def _data_rows(table: Table, notes: list[str]) -> Table:
    """Leave out the footer and the totals that a DataFrame, or a table with no column of notes, still has."""
    first_column = table.find(NOTES) or table.columns[0]
    if not table.footer:
        rows = {number: [value] for number, value in enumerate(table.text(first_column), start=1)}
        rows, footer = cut_footer(rows, table.name, "row", notes)
        table = replace(table.take(np.arange(len(rows))), footer=footer)

    is_total = table.text(first_column) == "Total"
    for label in Variables.of(table).labels:
        is_total |= (table.text(label) == "") & (table.text(code_column(table, label)) == "")
    if is_total.all() or not is_total.any():
        return table
    notes.append(f"In {table.name}, left out {counted(int(is_total.sum()), 'total')}.")
    return table.take(np.flatnonzero(~is_total))


def _with_plain_measures(table: Table, variables: Variables, count: str, notes: list[str]) -> Table:
    """Empty the words among the measures, apart from a suppressed count, and drop a population that is never given."""
    keys = {NOTES, *with_code_columns(table, variables.labels)}
    populations = [column for column in table.find_all(_POPULATIONS) if column != count]
    whole_numbers = [count, *populations, *table.find_all(_COUNTS)]
    measures = {}
    words = []
    for column in table.columns:
        if column in keys or not table.matches(column, f"|[0-9].*|{_NO_VALUE.pattern}").all():
            continue

        plain = {}
        for value in table.distinct(column):
            if _NO_VALUE.fullmatch(value) and (column, value) != (count, SUPPRESSED):
                plain[value] = ""
                words.append(f"'{value}' in {column}")
            elif value.endswith(" (Unreliable)"):
                plain[value] = value.partition(" ")[0]
            elif column in whole_numbers and _WITH_THOUSANDS.fullmatch(value):  # The mark cannot be a decimal one.
                plain[value] = re.sub("[^0-9]", "", value)
        measures[column] = table.respelled(column, plain)

    if words:
        notes.append(f"Read as missing: {listing(words, 6)}.")
    never_given = [column for column in populations if column in measures and not measures[column].any()]
    return table.with_text(measures).keep([column for column in table.columns if column not in never_given])


def _without_zero_populations(table: Table, population: str, unit: str, notes: list[str]) -> Table:
    """Empty populations of 0, which WONDER prints for a county in the years after it was abolished."""
    is_zero = table.matches(population, r"0(\.0)?")
    if not is_zero.any():
        return table
    notes.append(
        f"A {population} of 0 is read as missing, in {counted(int(is_zero.sum()), 'row')}: "
        f"{listing(dict.fromkeys(table.text(unit)[is_zero]), 3)}."
    )
    return table.with_text({population: np.where(is_zero, "", table.text(population))})


def _with_hidden_counts(table: Table, layout: Layout, reading: Reading, notes: list[str], warnings: list[str]) -> Table:
    """Replace "Suppressed" by its range, and put back any rows that the export hides."""
    has_suppressed = SUPPRESSED in table.distinct(layout.count)
    counts = pd.to_numeric(table.text(layout.count), errors="coerce")
    hidden = layout.query.hidden_counts(layout.count, counts[~np.isnan(counts)], has_suppressed)

    n_shown = len(table)
    if hidden.absent and not reading.joined:
        table = with_hidden_rows(table, layout, hidden.absent, notes, warnings)

    suppressed = hidden.suppressed
    if hidden.absent == "0" and len(table) > n_shown:  # Zeros were hidden as zeros, so no suppressed count is one.
        suppressed = suppressed.replace("0-", "1-")
    if has_suppressed and suppressed != SUPPRESSED:
        notes.append(f"'{SUPPRESSED}' in {layout.count} is read as {suppressed}.")
    return table.with_text({layout.count: table.respelled(layout.count, {SUPPRESSED: suppressed})})


def reviewed(table: Table, published: Published, reads_ranges: bool, warnings: list[str]) -> Table:
    """Warn of incomplete periods among the chosen rows. Unless the model `reads_ranges`, make hidden counts missing."""
    time = published.roles.get("time")
    if time and table.find(NOTES):
        _warn_of_incomplete_periods(table, time, warnings)

    count = published.roles.get("response")
    if reads_ranges or not count:
        return table
    is_hidden = table.matches(count, _HIDDEN_COUNT)
    if not is_hidden.any():
        return table

    warnings.append(
        f"This model cannot use a range of counts, so the {counted(int(is_hidden.sum()), 'row')} that WONDER "
        "suppresses are missing. Those are the lowest counts, so rates are overstated. With --robust, hiv-svar and "
        "hiv-mixed can use suppressed counts."
    )
    return table.with_text({count: np.where(is_hidden, "", table.text(count))})


def _warn_of_incomplete_periods(table: Table, time: str, warnings: list[str]) -> None:
    is_partial = table.matches(NOTES, ".*partial.*")
    if is_partial.any():
        warnings.append(
            f"WONDER marks {listing(sorted(set(table.text(time)[is_partial])), 3)} as partial, so its counts cover "
            "only part of the period, and will look like a decline. Leave that period out with --to."
        )

    is_provisional = table.matches(NOTES, "provisional.*") & ~is_partial
    if is_provisional.any():
        warnings.append(
            f"Counts from {min(table.text(time)[is_provisional])} on are provisional, and the latest may be too low. "
            "To leave them out, give --to."
        )
