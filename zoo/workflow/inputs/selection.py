"""Read a fit's files, choose their rows, join other files to them, and find each role's column."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from zoo.errors import InputError, listing
from zoo.io import limits, publishers
from zoo.io.formulas.computed import expression_columns, with_computed_column
from zoo.io.formulas.design import computed_columns, formula_columns
from zoo.io.publishers import adam, population
from zoo.io.read import read_tables
from zoo.io.reading import Reading
from zoo.io.sources import expanded
from zoo.io.tables import combine, ids, plates
from zoo.io.tables.dataset import Dataset, Derivation
from zoo.io.tables.spelling import NUMBER, as_text, name_key
from zoo.io.tables.table import Table
from zoo.io.times import dates, hours, split_times, visits, weeks
from zoo.io.times.periods import Times, read_times
from zoo.models.spec import ModelSpec, Options, assignments, flag
from zoo.workflow.inputs.absent import add_zero_rows
from zoo.workflow.inputs.doubts import review_roles
from zoo.workflow.inputs.keywords import DataSettings
from zoo.workflow.inputs.roles import RoleFinder, possible_names
from zoo.workflow.inputs.screening import spelled_as_fitted
from zoo.workflow.inputs.trials import outcome_rows


class Selection(NamedTuple):
    """The rows to fit, with all their columns.

    Attributes
    ----------
    table : Table
        The rows.
    roles : dict
        The column of each role.
    derivation : Derivation or None
        How to derive the exposure, if the data have none. Its column is empty until the rows to fit are settled.
    time_origin : str
        The time stamp from which the times count hours, or "".
    """

    table: Table
    roles: dict[str, str]
    derivation: Derivation | None
    time_origin: str


# Reading


def reading_for(spec: ModelSpec, settings: DataSettings, formula: str, options: Options | None = None) -> Reading:
    """Collect what the readers of files need to know about the model, the user's flags and the formula."""
    fallbacks = {role.name: role.fallbacks for role in spec.roles if role.name not in settings.roles}
    guesses = [name for role in spec.roles for name in (*role.guesses, *fallbacks.get(role.name, ()))]

    filtered = list(_filters(settings))
    covariates = formula_columns(formula)
    keys = settings.keys or ()
    in_roles = [name for column in settings.roles.values() for name in column.split("*")]
    named = [*in_roles, *exposure_inputs(settings), *filtered, *covariates, *keys]

    units = possible_names(spec, settings, "unit")
    labels = [*units, *fallbacks.get("unit", ()), *possible_names(spec, settings, "group"), *filtered]
    labels += [key for key in keys if key not in covariates and key != settings.roles.get("time")]
    return replace(
        settings.reading(),
        expected=frozenset(map(name_key, [*named, *guesses])),
        named=frozenset(map(name_key, named)),
        labels=frozenset(map(name_key, labels)),
        times=possible_names(spec, settings, "time"),
        values=possible_names(spec, settings, "response"),
        instruments=spec.instruments,
        units=units,
        visits=spec.visits,
        covariates=frozenset(map(name_key, covariates)),
        computed=frozenset(map(name_key, computed_columns(formula))),
        fallbacks=fallbacks,
        listed_visits=tuple(visits.listed_visits(options["visits"])) if spec.visits and options else (),
    )


def exposure_inputs(settings: DataSettings) -> list[str]:
    """Return the columns from which ``--exposure`` is computed, if it is an expression such as ``exp(log_traffic)``."""
    return expression_columns(settings.roles.get("exposure", "1")) or []


def read_stacked(sources: Any, reading: Reading, notes: list[str]) -> Table:
    """Read one or more sources as one table, with its times in one column and one calendar.

    Parameters
    ----------
    sources : path, pattern of paths, data frame, or list of those
        The value of ``--data``, or one source of ``--join``.
    reading : Reading
        The settings from `reading_for`.
    notes : list of str
        A sentence is added for everything that is converted or left out.

    Raises
    ------
    InputError
        If a source cannot be read, or if the sources cannot be stacked.
    """
    tables: list[Table] = []
    for source in _listed(sources):
        tables += read_tables(source, reading, notes)
        limits.require_table(sum(map(len, tables)), len(tables[0].columns), "--data")

    table = publishers.stacked(tables, reading, notes)
    for name in dict.fromkeys([*reading.times, *publishers.columns(table.published, "time")]):
        table = split_times.with_joined_time(table, name)
        column = table.find(name)
        if column:
            table = weeks.read_weeks(table, column, reading.weeks, notes)
    return replace(table, in_hours=any(part.in_hours for part in tables))


def read_to_predict(spec: ModelSpec, fitted: Dataset, settings: DataSettings, notes: list[str]) -> Table:
    """Read the rows at which to predict, with the column names, spellings and time scale of the fit.

    Raises
    ------
    InputError
        If the rows cannot be read, or have time stamps although the fit had none.
    """
    # There is no response to read, so a wide table holds exposures, if the model has any.
    roles = fitted.roles | {"response": fitted.roles.get("exposure", fitted.roles["response"])}
    reading = reading_for(spec, replace(settings, roles=roles, keys=tuple(fitted.keys)), fitted.all_covariates)
    table = read_stacked(settings.data, replace(reading, weeks=_week_calendar(fitted.table, roles)), notes)
    notes += table.warnings
    table = replace(table, warnings=(), file_of_row=None)

    time = table.find(roles["time"]) if reading.instruments else None
    if time:
        if not fitted.time_origin and fitted.table.matches(roles["time"], NUMBER).all():
            is_stamp = table.matches(time, f".+{dates.CLOCK.pattern}")
            table.refuse(time, is_stamp, "is a time stamp, but the fitted times were not. Give a number or a duration.")
        table = hours.Scale(fitted.time_origin, reading.date_order).applied(table, time, notes)

    # A prediction may need no exposure, so the model is left to say whether absent columns matter.
    inputs = expression_columns(roles["exposure"]) if "exposure" in roles else None
    if inputs is not None and table.has(*inputs):
        table = with_computed_column(table, roles["exposure"], "the fit's --exposure")
    return spelled_as_fitted(table, fitted, notes)


def _listed(sources: Any) -> list[Any]:
    if isinstance(sources, list | tuple) and not sources:
        raise InputError("The list of files is empty.")
    return expanded(sources)


def _week_calendar(table: Table, roles: Mapping[str, str]) -> str:
    return weeks.calendar_of(table.distinct(roles["time"])) if "time" in roles else ""


# Selecting


def select(
    spec: ModelSpec,
    table: Table,
    settings: DataSettings,
    reading: Reading,
    options: Options,
    notes: list[str],
    warnings: list[str],
    by: str | None = None,
) -> Selection:
    """Apply ``--where``, ``--from``, ``--to`` and ``--join`` to new input, and find each role's column.

    Parameters
    ----------
    spec : ModelSpec
        The model.
    table : Table
        The result of `read_stacked`.
    settings, reading, options
        The user's settings for the data, the conventions with which `table` was read, and the model's options.
    notes, warnings : list of str
        What was inferred and left out, and what is in doubt, are added to these.
    by : str, optional
        The column of ``--by``, each of whose values is fitted separately.

    Raises
    ------
    InputError
        If a role's column is absent or unclear, or if a filter or a join cannot be applied.
    """
    standard_roles = adam.standard_roles(table) if spec.visits else {}
    finder = RoleFinder(spec, settings, reading, table.published.roles if table.published else standard_roles, warnings)
    roles = finder.columns
    finder.find(table, "unit", "time")
    unfiltered = _with_unit_ids(table, roles, settings, by)

    # Filtering comes first, so that the notes on joins are about the rows that matter. Filters on the time wait for
    # its scale, and those on joined columns for the join.
    filters = _filters(settings)
    time_columns = [roles["time"]] if "time" in roles else []
    if spec.visits:
        time_columns += adam.visit_columns(table)
    table = _apply_filters(unfiltered, filters, notes, but_not=time_columns)
    enrolled = table
    if spec.visits:
        table = adam.with_ordered_visits(table, roles["time"], notes)
    if options.get("absent") == "zero":
        table = _without_overlap(table, finder, by, notes)
        finder.find(table, "response", "status", "strata")
        table = add_zero_rows(table, unfiltered, roles, by, notes)

    scale = None
    if reading.instruments:
        origin = hours.first_stamp(table, roles["time"], roles["unit"], reading.date_order)
        scale = hours.Scale(origin, reading.date_order)
        table = scale.applied(table, roles["time"], notes)
    table = _apply_filters(table, filters, notes)
    table = _between_times(spec, table, roles, settings, options, scale, notes)
    table = _without_overlap(table, finder, by, notes)

    reads_ranges = any(option.name == "suppressed" for option in spec.options)
    warnings += table.warnings
    table = replace(table, warnings=())
    table = publishers.reviewed(table, roles, filtered_columns(table, roles, settings), reads_ranges, notes, warnings)
    if spec.visits:
        table = outcome_rows(table, enrolled, finder, by, notes)

    if settings.join is not None:
        for source in _listed(settings.join):
            table = _join(table, source, finder, filters, scale, notes)
    for name, wanted in filters.items():
        table = combine.where(table, _filtered_column(table, name, roles), wanted, notes)

    finder.find(table, "response")
    if reading.instruments:
        table = plates.without_saturated(table, roles["unit"], roles["response"], warnings)
    if "exposure" in settings.roles:
        table = with_computed_column(table, settings.roles["exposure"], "--exposure")
    derivation = _exposure_derivation(table, finder)
    if derivation:
        table = table.with_text({population.COLUMN: np.full(len(table), "", dtype=object)})
    finder.find(table, *(role.name for role in spec.roles if role.name not in ("unit", "time", "response")))

    inferred = [f"{flag(role)} {column}" for role, column in roles.items() if role not in settings.roles]
    if inferred:
        notes.append(f"Inferred from the column names: {listing(inferred)}.")
    warnings += table.warnings
    if "unit" in roles:
        ids.review_ids(table, roles["unit"], notes, warnings)
    review_roles(spec, table, roles, finder.guessed_by_name(), reading, warnings)
    if spec.visits and not options["visits"]:
        visits.review_visit_order(table, roles["time"], roles["unit"], warnings)
    return Selection(replace(table, warnings=()), roles, derivation, scale.origin if scale else "")


def times_of(spec: ModelSpec, table: Table, column: str, options: Options) -> Times:
    """Read the time column as the model does: as visits, which may be labels, or as ordinary times."""
    return visits.read_visits(table, column, options["visits"]) if spec.visits else read_times(table, column)


def is_plate(spec: ModelSpec, dataset: Dataset) -> bool:
    """Return whether the units are wells or the response is an optical density, so that no row is a total."""
    if not spec.instruments:
        return False
    roles = [role for role in spec.roles if role.name in ("unit", "response")]
    return any(name_key(dataset.roles[role.name]) in role.fallbacks for role in roles)


def filtered_columns(table: Table, roles: dict[str, str], settings: DataSettings) -> list[str]:
    """Return the columns whose values ``--where`` lists."""
    return [_filtered_column(table, name, roles) for name in _filters(settings)]


def _filters(settings: DataSettings) -> dict[str, list[str]]:
    """Return the values that ``--where`` lists, by the user's name for each column."""
    filters = {}
    for name, wanted in assignments(settings.where, "--where", "COLUMN=A,B").items():
        if isinstance(wanted, str):
            filters[name] = wanted.split(",")
        else:
            filters[name] = [as_text(value) for value in np.atleast_1d(wanted).tolist()]
    return filters


def _filtered_column(table: Table, name: str, roles: Mapping[str, str]) -> str:
    """Return the column that ``--where`` means. The name may be a role's, or a part such as "country" of a role's."""
    column = table.find(name) or roles.get(name)
    if column:
        return column
    for column in roles.values():
        if name_key(name) in map(name_key, column.replace("_", "/").split("/")):
            return column
    return name


def _apply_filters(table: Table, filters: dict[str, list[str]], notes: list[str], but_not: Sequence[str] = ()) -> Table:
    """Apply the filters on the columns that the table has, except `but_not`, and remove them from `filters`."""
    for name in list(filters):
        if table.find(name) not in (None, *but_not):
            table = combine.where(table, name, filters.pop(name), notes)
    return table


def _with_unit_ids(table: Table, roles: Mapping[str, str], settings: DataSettings, by: str | None) -> Table:
    """Settle what leading zeros mean in the columns of the unit and of ``--by``, and join the unit's columns."""
    for column in table.find_all([by] if by else []):
        table = ids.with_significant_zeros(table, column, None, [])
    for column in table.find_all(settings.keys or ()):
        if column not in roles.values():
            table = ids.with_significant_zeros(table, column, None, [])
    if "unit" not in roles:
        return table

    strata = table.find_all(table.factors(settings.roles["strata"])) if "strata" in settings.roles else []
    for column in table.find_all(table.factors(roles["unit"])):
        table = ids.with_significant_zeros(table, column, roles.get("time"), strata)
    return combine.with_joined_ids(table, roles["unit"])


def _between_times(
    spec: ModelSpec,
    table: Table,
    roles: Mapping[str, str],
    settings: DataSettings,
    options: Options,
    scale: hours.Scale | None,
    notes: list[str],
) -> Table:
    if settings.from_ is None and settings.to is None:
        return table
    if "time" not in roles:
        raise InputError("--from and --to need a --time column.")
    times = times_of(spec, table, roles["time"], options)
    return combine.between(table, roles["time"], times, settings.from_, settings.to, notes, scale)


def _without_overlap(table: Table, finder: RoleFinder, by: str | None, notes: list[str]) -> Table:
    roles = finder.columns
    if "time" not in roles or "unit" not in roles:
        return replace(table, file_of_row=None)

    responses = finder.possible_responses(table)
    pools_repeats = finder.spec.repeats or "strata" in finder.settings.roles
    response = responses[0] if responses else None
    return combine.without_overlap(
        table, roles["unit"], roles["time"], response, table.find(by or ""), pools_repeats, notes
    )


def _join(
    table: Table,
    source: Any,
    finder: RoleFinder,
    filters: dict[str, list[str]],
    scale: hours.Scale | None,
    notes: list[str],
) -> Table:
    """Read one source of ``--join``, and add its columns. Any of the `filters` on its strata are used up."""
    roles = finder.columns
    key_names = {
        roles[role.name]: (roles[role.name], *role.guesses) for role in finder.spec.roles if role.name in roles
    }
    if "unit" in roles:
        key_names[roles["unit"]] += finder.reading.fallbacks.get("unit", ())
    for column in table.find_all(finder.settings.keys or ()):
        key_names.setdefault(column, (column,))
    if not key_names:
        raise InputError("--join needs a column by which to match the rows. Name that column with --unit.")

    # Headings that are only periods hold the exposure, unless the table has one already.
    exposure_names = (*exposure_inputs(finder.settings), *possible_names(finder.spec, finder.settings, "exposure"))
    has_exposure = table.find_all([*exposure_names, finder.published.get("exposure", "")])
    reading = replace(
        finder.reading,
        joined=True,
        units=key_names[roles["unit"]] if "unit" in roles else tuple(key_names),
        times=key_names[roles["time"]] if "time" in roles else (),
        values=() if has_exposure else exposure_names,
        fallbacks={},
        weeks=_week_calendar(table, roles),
    )
    other = read_stacked(source, reading, notes)

    time_columns = other.find_all(reading.times)
    if scale and time_columns:
        other = scale.applied(other, time_columns[0], notes)
    other = publishers.ready_to_join(table, other, filters, notes)
    names = publishers.join_keys(table, other, key_names, roles)
    wanted_columns = reading.named | set(map(name_key, exposure_names))
    return combine.join(table, other, names, roles.get("time"), notes, wanted_columns)


def _exposure_derivation(table: Table, finder: RoleFinder) -> Derivation | None:
    """Plan to derive the populations, if the model takes an exposure and nothing gives one."""
    role = next((role for role in finder.spec.roles if role.name == "exposure"), None)
    if role is None or "exposure" in {*finder.settings.roles, *finder.published} or table.find_all(role.guesses):
        return None
    # The Census's estimates are not by stratum, and do not belong with simulated counts.
    may_use_census = role.required and "strata" not in finder.settings.roles and not table.has("simulated")
    return population.derivation(table, finder.columns, may_use_census)
