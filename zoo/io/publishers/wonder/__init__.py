"""Exports of CDC WONDER."""

import itertools
import re
from dataclasses import replace

import numpy as np
import pandas as pd

from zoo.errors import counted, listing
from zoo.io.bundled import county_states
from zoo.io.publishers.wonder import variables
from zoo.io.publishers.wonder.absent import Grid
from zoo.io.publishers.wonder.query import SUPPRESSED, Query
from zoo.io.publishers.wonder.variables import NOTES, Variables, code
from zoo.io.reading import Reading
from zoo.io.tables.footer import cut_footer
from zoo.io.tables.table import Published, Table

NAME = "CDC WONDER"
_COUNTS = ("Deaths", "Births", "Count", "Cases")
_PEOPLE = ("Population", "Female Population", "Total Population", "Births")
_NO_VALUE = re.compile(r"Suppressed|Unreliable|Not Applicable|Not Available|Missing|Not Reported", re.IGNORECASE)
_GROUPED = re.compile(r"[1-9][0-9]{0,2}([,. '][0-9]{3})+")
_RANGE = rf"[0-9]+-[0-9]+|{SUPPRESSED}"
_EXPORT_AGAIN = "Export again with Show Zero Values and Show Suppressed Values ticked."


def delimiter_of(content: str) -> str:
    """That of the header, since the footer may have more lines than the table. Nothing if it is no export."""
    found = re.match(r'\s*"?Notes"? *([\t,;])', content)
    return found[1] if found and "Dataset:" in content else ""


def recognises(table: Table) -> bool:
    """With no footer, it must have two of WONDER's habits."""
    coded = any(Variables.of(table)) and any(map(table.find, (*_COUNTS, *_PEOPLE)))
    return bool(table.footer) or (coded and (table.columns[0] == NOTES or table.has("Crude Rate")))


def tidied(table: Table, how: Reading, notes: list[str]) -> Table:
    table = variables.with_usual_names(_data_rows(table, notes), how)
    query, by = Query.of(table.footer), Variables.of(table)
    table = table if table.find(NOTES) else table.with_text({NOTES: np.full(len(table), "", dtype=object)})
    table = table.renamed(table.require(NOTES, NAME), NOTES)
    table, unit = variables.with_unit(table, by)
    table, time = variables.with_time(table, by, query, notes)
    count = next(filter(None, map(table.find, _COUNTS)), "")
    notes.append(f"The layout is CDC WONDER's{f' ({query.dataset})' * bool(query.dataset)}.")
    table = _without_words(table, by, count, notes)
    people = next((own for own in map(table.find, _PEOPLE) if own and own != count), "")
    warnings = list[str]()
    if count:
        table = _with_hidden_counts(table, Grid(by, time, count, people), query, unit, how, notes, warnings)
    roles = {"unit": unit, "time": time, "response": count or people, "exposure": people * bool(count)}
    roles = {role: column for role, column in roles.items() if column}
    if not re.search("(?i)county", unit):
        roles["group"] = ""
    elif not table.find("State"):
        table = table.with_text({"State": np.array(county_states(table.text(unit).tolist()), dtype=object)})
    strata = tuple(own for own in by.others if own != unit)
    table = variables.with_short_names(table, by, how)
    return replace(table, published=Published(NAME, roles, strata, tuple(warnings)))


def _data_rows(table: Table, notes: list[str]) -> Table:
    """Without the footer and totals that a DataFrame, or a table with no column of notes, still has."""
    first = table.find(NOTES) or table.columns[0]
    if not table.footer:
        rows = {k: [value] for k, value in enumerate(table.text(first), start=1)}
        rows, footer = cut_footer(rows, table.name, "row", notes)
        table = replace(table.take(np.arange(len(rows))), footer=footer)
    totals = table.text(first) == "Total"
    for label in itertools.chain(*Variables.of(table)):
        totals |= (table.text(label) == "") & (table.text(code(table, label)) == "")
    if totals.all() or not totals.any():
        return table
    notes.append(f"In {table.name}, left out {counted(int(totals.sum()), 'total')}.")
    return table.take(np.flatnonzero(~totals))


def _without_words(table: Table, by: Variables, count: str, notes: list[str]) -> Table:
    """Words among the measures as missing values. A population that is never given is no column at all."""
    keys = {own for label in itertools.chain(*by) for own in (label, code(table, label))} | {NOTES}
    changed, words = {}, dict[str, None]()
    for column in (own for own in table.columns if own not in keys):
        if not table.matches(column, f"|[0-9].*|{_NO_VALUE.pattern}").all():
            continue
        values = table.distinct(column)
        new = {own: "" for own in values if _NO_VALUE.fullmatch(own) and (column, own) != (count, SUPPRESSED)}
        words |= dict.fromkeys(f"'{own}' in {column}" for own in new)
        new |= {own: own.partition(" ")[0] for own in values if own.endswith(" (Unreliable)")}
        if column in map(table.find, (*_COUNTS, *_PEOPLE)):  # they are whole, so a mark can only part thousands
            new |= {own: re.sub("[^0-9]", "", own) for own in values if _GROUPED.fullmatch(own)}
        changed[column] = table.respelled(column, new)
    if words:
        notes.append(f"Read as missing: {listing(words, 6)}.")
    empty = [own for own in map(table.find, _PEOPLE) if own in changed and own != count and not changed[own].any()]
    return table.with_text(changed).keep([column for column in table.columns if column not in empty])


def _with_hidden_counts(
    table: Table, grid: Grid, query: Query, unit: str, how: Reading, notes: list[str], warnings: list[str]
) -> Table:
    suppressed, counts = table.text(grid.count) == SUPPRESSED, pd.to_numeric(table.text(grid.count), errors="coerce")
    marks, shown = query.marks(grid.count, counts[~np.isnan(counts)], int(suppressed.sum())), len(table)
    if marks.absent and not how.joined:
        table, lacking = grid.completed(table, query, marks.absent)
        if len(table) > shown:
            notes.append(
                f"{table.name} hides rows. Put back {len(table) - shown:,}, each with {grid.count} of {marks.absent}"
                + " and the population of the periods around it" * bool(grid.people)
                + "."
            )
        if lacking:
            warnings.append(
                f"{table.name} hides {counted(lacking, 'row')} whose population it gives in no period. They have the "
                f"lowest counts and cannot be fitted, so rates are overstated. {_EXPORT_AGAIN}"
            )
        table = _with_absent_counties(table, grid, query, unit, marks.absent, notes, warnings)
    mark = marks.suppressed
    if marks.absent == "0" and len(table) > shown:  # zeros were hidden as such, so none is among the suppressed
        mark = mark.replace("0-", "1-")
    if suppressed.any() and mark != SUPPRESSED:
        notes.append(f"'{SUPPRESSED}' in {grid.count} is read as {mark}.")
    return table.with_text({grid.count: table.respelled(grid.count, {SUPPRESSED: mark})})


def _with_absent_counties(
    table: Table, grid: Grid, query: Query, unit: str, mark: str, notes: list[str], warnings: list[str]
) -> Table:
    if not (absent := grid.absent_counties(table, query, unit)):
        return table
    whole, which = grid.with_counties(table, unit, absent, mark), f"{len(absent):,} counties of its states"
    if len(whole) > len(table):
        notes.append(
            f"{table.name} has no row for {which}: {listing(absent, 3)}. They are put back with {grid.count} of {mark}"
            + " and the Census Bureau's populations, scaled as the other counties' are" * bool(grid.people)
            + "."
        )
    else:
        warnings.append(
            f"{table.name} hides rows with low counts, and has none for {which}: {listing(absent, 3)}. They are not "
            f"fitted, so small counties' rates may be overstated. {_EXPORT_AGAIN}"
        )
    return whole


def reviewed(table: Table, published: Published, ranges: bool, warnings: list[str]) -> Table:
    """Warn of periods that are incomplete. For a model that reads no `ranges`, those counts are missing."""
    time, count = published.roles.get("time"), published.roles.get("response")
    if time and table.find(NOTES):
        partial = table.matches(NOTES, ".*partial.*")
        provisional = table.matches(NOTES, "provisional.*") & ~partial
        if partial.any():
            warnings.append(
                f"WONDER marks {listing(sorted(set(table.text(time)[partial])), 3)} as partial, so its counts are of "
                "only part of the period, and will look like a fall. Leave it out with --to."
            )
        if provisional.any():
            warnings.append(
                f"Counts from {min(table.text(time)[provisional])} on are provisional, and the latest may be too low. "
                "--to leaves them out."
            )
    if ranges or not count or not (hidden := table.matches(count, _RANGE)).any():
        return table
    warnings.append(
        f"This model cannot use a range of counts, so the {counted(int(hidden.sum()), 'row')} that WONDER suppresses "
        "are missing. They have the lowest counts, so rates are overstated. The HIV models use them, with --robust."
    )
    return table.with_text({count: np.where(hidden, "", table.text(count))})
