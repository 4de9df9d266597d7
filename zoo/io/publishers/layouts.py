"""Recognise a publisher's table, and apply the rules that the publisher has for reading it."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

from zoo.errors import InputError
from zoo.io.publishers import adam, aidsvu, atlasplus, eurostat, flusight, hidden, jhu, overlaps, wonder, world_bank
from zoo.io.reading import Reading
from zoo.io.tables import combine
from zoo.io.tables.spelling import name_key
from zoo.io.tables.table import Published, Table


def interpreted(table: Table, reading: Reading, notes: list[str]) -> tuple[Table, Reading]:
    """Turn a publisher's codes into plain values. A table of no known publisher is returned unchanged.

    Returns
    -------
    table : Table
        The table, with `published` set if the layout decides which column has which role.
    reading : Reading
        The settings with which to read the table's numbers and times.
    """
    if jhu.is_jhu(table):
        by_country = jhu.by_country(table, reading, notes)
        if "deaths" in table.name.casefold() and len(reading.values) > 1:  # Only the file's name says what it counts.
            reading = replace(reading, values=("deaths",))
        return by_country, reading
    if aidsvu.is_aidsvu(table):
        return aidsvu.tidied(table, notes), reading
    if atlasplus.is_atlasplus(table):
        return atlasplus.tidied(table, notes), replace(reading, decimal=reading.decimal or ".")
    if flusight.is_locations(table):
        return flusight.without_thresholds(table, reading), reading

    for publisher in (wonder, eurostat, world_bank, flusight):
        if publisher.recognises(table):
            table = publisher.tidied(table, reading, notes)
            return table, _with_published_roles(reading, table)
    return table, reading


def _with_published_roles(reading: Reading, table: Table) -> Reading:
    published = table.published
    strata = published.strata if published else ()
    labels = {name_key(column) for column in (*columns(published, "unit"), *strata)}
    named_times = [time for time in reading.times if all(map(reading.names, table.factors(time)))]
    times = (*named_times, *columns(published, "time"))
    return replace(reading, labels=reading.labels | labels, times=times, instruments=False)


def columns(published: Published | None, role: str) -> list[str]:
    """Return the publisher's column for a role as a list, which is empty if there is no such column."""
    return [published.roles[role]] if published and published.roles.get(role) else []


def stacked(tables: Sequence[Table], reading: Reading, notes: list[str]) -> Table:
    """Stack the tables of several files. A forecast hub's `locations.csv` among them is joined, and not stacked.

    Raises
    ------
    InputError
        If the tables cannot be stacked, or come from releases or layouts that do not belong together.
    """
    aidsvu.require_one_release(tables)
    tables, locations = flusight.set_locations_apart(tables, reading, notes)
    notes[:] = dict.fromkeys(notes)  # Files of one layout give the same notes.

    table = combine.stack(tables, reading.expected, notes)
    if locations is not None:
        table = flusight.with_locations(table, locations, notes)
    return replace(table, published=_shared(tables))


def _shared(tables: Sequence[Table]) -> Published | None:
    """Return what the publisher says of some tables once they are stacked, or None if any has no publisher.

    Raises
    ------
    InputError
        If the tables are by different kinds of area or of period.
    """
    layouts = [table.published for table in tables if table.published]
    if len(layouts) < len(tables):
        return None

    first = layouts[0]
    for table, layout in zip(tables, layouts, strict=True):
        for role in ("unit", "time"):
            if layout.roles.get(role) != first.roles.get(role):
                first_kind = first.roles.get(role) or "no period"
                other_kind = layout.roles.get(role) or "no period"
                raise InputError(
                    f"{tables[0].name} and {table.name} cannot be stacked: their rows are grouped differently, by "
                    f"{first_kind} and {other_kind}."
                )
    warnings = dict.fromkeys(warning for layout in layouts for warning in layout.warnings)
    return replace(first, warnings=tuple(warnings))


def reviewed(
    table: Table,
    roles: Mapping[str, str],
    chosen: Collection[str],
    reads_ranges: bool,
    notes: list[str],
    warnings: list[str],
) -> Table:
    """Return the rows that the user kept, without those that the publisher marks as no observation of one area.

    Parameters
    ----------
    table : Table
        The rows after `--where`, `--from` and `--to`.
    roles : mapping
        The columns of the unit and the time.
    chosen : collection of str
        The columns whose values `--where` lists. Rows that the user has asked for in this way stay.
    reads_ranges : bool
        Whether the model can use a count that is known only to lie in a range.
    notes, warnings : list of str
        These receive what is left out, and the publisher's caveats.
    """
    if not reads_ranges and (aidsvu.is_aidsvu(table) or atlasplus.is_atlasplus(table)):
        table = hidden.withheld_as_missing(table)

    published = table.published
    if published is None:
        return adam.without_derived_records(table, chosen, notes, warnings)

    warnings += published.warnings
    if published.publisher == wonder.NAME:
        return wonder.reviewed(table, published, reads_ranges, warnings)
    if published.publisher == flusight.NAME:
        return flusight.without_nation(table, chosen, notes, warnings)
    if published.publisher not in (eurostat.NAME, world_bank.NAME):
        return table

    area = published.roles["unit"]
    is_chosen = area in chosen or roles.get("unit") in chosen
    if published.publisher == eurostat.NAME:
        aggregates = eurostat.aggregates(table, published, warnings)
    else:
        aggregates = world_bank.aggregates(table.distinct(area))
    return overlaps.without_aggregates(table, area, aggregates, is_chosen, notes, warnings)
