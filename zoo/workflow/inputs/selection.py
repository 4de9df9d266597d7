"""Reading a fit's files, choosing their rows and finding each role's column."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from zoo.errors import InputError, counted, listing
from zoo.io import limits, publishers
from zoo.io.formulas.design import computed_columns, formula_columns
from zoo.io.publishers import population
from zoo.io.read import read_tables
from zoo.io.reading import Reading
from zoo.io.sources import expanded
from zoo.io.tables import combine, plates
from zoo.io.tables.dataset import Dataset, Derivation
from zoo.io.tables.ids import POWER
from zoo.io.tables.table import NUMBER, Table, as_text, name_key
from zoo.io.times import dates, hours, split_times, weeks
from zoo.io.times.periods import Times, read_times
from zoo.io.times.visits import read_visits
from zoo.models.spec import ModelSpec, Options, Role, assignments, flag
from zoo.workflow.inputs.absent import add_zero_rows
from zoo.workflow.inputs.keywords import DataSettings
from zoo.workflow.inputs.screening import spelled_as_fitted


class Selection(NamedTuple):
    table: Table
    roles: dict[str, str]
    derivation: Derivation | None
    time_origin: str


def _names(spec: ModelSpec, given: DataSettings, role: str) -> tuple[str, ...]:
    """What a role's column may be called."""
    if role in given.roles:
        return (given.roles[role],)
    return next((own.guesses for own in spec.roles if own.name == role), ())


def _filters(given: DataSettings) -> dict[str, list[str]]:
    return {
        column: wanted.split(",") if isinstance(wanted, str) else [as_text(v) for v in np.atleast_1d(wanted).tolist()]
        for column, wanted in assignments(given.where, "--where", "COLUMN=A,B").items()
    }


def reading_for(spec: ModelSpec, given: DataSettings, formula: str) -> Reading:
    fallbacks = {role.name: role.fallbacks for role in spec.roles if role.name not in given.roles}
    named = [part for column in given.roles.values() for part in column.split("*")]
    named += [*_filters(given), *formula_columns(formula)]
    guesses = [guess for role in spec.roles for guess in (*role.guesses, *fallbacks.get(role.name, ()))]
    labels = [*_names(spec, given, "unit"), *_names(spec, given, "group"), *_filters(given)]
    labels += fallbacks.get("unit", ())
    return replace(
        given.reading(),
        expected=frozenset(map(name_key, [*named, *guesses])),
        named=frozenset(map(name_key, named)),
        labels=frozenset(map(name_key, labels)),
        times=_names(spec, given, "time"),
        values=_names(spec, given, "response"),
        instruments=spec.instruments,
        units=_names(spec, given, "unit"),
        visits=spec.visits,
        computed=frozenset(map(name_key, computed_columns(formula))),
        fallbacks=fallbacks,
    )


def read_stacked(sources: Any, how: Reading, notes: list[str]) -> Table:
    tables = list[Table]()
    for source in _several(sources):
        tables += read_tables(source, how, notes)
        limits.require_table(sum(map(len, tables)), len(tables[0].columns), "--data")
    publishers.require_one_release(tables)
    notes[:] = dict.fromkeys(notes)
    table = combine.stack(tables, how.expected, notes)
    published = publishers.shared(tables)
    for name in dict.fromkeys([*how.times, *publishers.columns(published, "time")]):
        table = split_times.with_joined_time(table, name)
        table = weeks.read_weeks(table, column, how.weeks, notes) if (column := table.find(name)) else table
    return replace(table, in_hours=any(own.in_hours for own in tables), published=published)


def _calendar(table: Table, roles: Mapping[str, str]) -> str:
    return weeks.calendar_of(table.distinct(roles["time"])) if "time" in roles else ""


def read_to_predict(spec: ModelSpec, fitted: Dataset, given: DataSettings, notes: list[str]) -> Table:
    """A table with the fit's own column names. A wide one holds exposures, if the model has any."""
    roles = fitted.roles | {"response": fitted.roles.get("exposure", fitted.roles["response"])}
    how = reading_for(spec, replace(given, roles=roles), fitted.covariates)
    table = read_stacked(given.data, replace(how, weeks=_calendar(fitted.table, roles)), notes)
    if how.instruments and (time := table.find(roles["time"])):
        if not fitted.time_origin and fitted.table.matches(roles["time"], NUMBER).all():
            stamped = table.matches(time, f".+{dates.CLOCK.pattern}")
            table.refuse(time, stamped, "is a stamp, and the fit's times were not. Give a number or a duration.")
        table = hours.Scale(fitted.time_origin, how.date_order).applied(table, time, notes)
    return spelled_as_fitted(table, fitted, notes)


def _several(sources: Any) -> list[Any]:
    if isinstance(sources, list | tuple) and not sources:
        raise InputError("The list of files is empty.")
    return expanded(sources)


def select(
    spec: ModelSpec,
    table: Table,
    given: DataSettings,
    how: Reading,
    options: Options,
    notes: list[str],
    warnings: list[str],
    by: str | None = None,
) -> Selection:
    """Apply --where, --from, --to and --join, and find each role's column. With a derivation, the exposure's column
    is empty until the rows to fit are settled."""
    roles: dict[str, str] = {}
    usual = table.published.roles if table.published else {}

    def resolve(*names: str) -> None:
        for role in (role for role in spec.roles if role.name in names and role.name not in roles):
            named = given.roles.get(role.name)
            if named and role.name == "time" and how.instruments and not table.find(named):
                named = table.find(hours.heading(named)[0]) or named
            spare = replace(role, guesses=how.fallbacks.get(role.name, ()))
            if named is None and (own := usual.get(role.name)) is not None and own not in given.roles.values():
                role = replace(role, guesses=(own,)) if own or not role.required else role
            if column := _column(role, table, named, roles) or _column(spare, table, None, roles):
                roles[role.name] = column
            elif role.required:
                raise _not_obvious(spec, role, table, given, roles)

    resolve("unit", "time")
    table = combine.with_joined_ids(table, roles["unit"])
    unfiltered = table
    filters = _filters(given)
    # Filtering first keeps the joins' notes about the rows that matter.
    for column in [column for column in filters if table.find(column) not in (None, roles.get("time"))]:
        table = combine.where(table, column, filters.pop(column), notes)
    if options.get("absent") == "zero":
        resolve("response", "status", "strata")
        table = add_zero_rows(table, unfiltered, roles, by, notes)
    scale = None
    if how.instruments:
        scale = hours.Scale(hours.first_stamp(table, roles["time"], roles["unit"], how.date_order), how.date_order)
        table = scale.applied(table, roles["time"], notes)
    for column in [column for column in filters if table.find(column)]:
        table = combine.where(table, column, filters.pop(column), notes)
    if given.from_ is not None or given.to is not None:
        if "time" not in roles:
            raise InputError("--from and --to need a --time column.")
        times = times_of(spec, table, roles["time"], options)
        table = combine.between(table, roles["time"], times, given.from_, given.to, notes, scale)
    ranges = any(option.name == "suppressed" for option in spec.options)
    table = publishers.reviewed(table, roles, filtered_columns(table, roles, given), ranges, notes, warnings)
    keys = {roles[own.name]: (roles[own.name], *own.guesses) for own in spec.roles if own.name in roles}
    keys[roles["unit"]] += how.fallbacks.get("unit", ())
    exposure = _names(spec, given, "exposure")
    for source in [] if given.join is None else _several(given.join):
        lacking = () if any(map(table.find, [*exposure, usual.get("exposure", "")])) else exposure
        joined = replace(how, joined=True, times=keys.get(roles.get("time", ""), ()), values=lacking, fallbacks={})
        other = read_stacked(source, replace(joined, weeks=_calendar(table, roles), units=keys[roles["unit"]]), notes)
        if scale and (time := next(filter(None, map(other.find, joined.times)), None)):
            other = scale.applied(other, time, notes)
        table = combine.join(table, other, publishers.join_keys(table, other, keys, roles), roles.get("time"), notes)
    for column, wanted in filters.items():
        meant = column if table.find(column) else _meant(column, roles)
        table = combine.where(table, meant, wanted, notes)
    resolve("response")
    if how.instruments:
        table = plates.without_saturated(table, roles["unit"], roles["response"], warnings)
    derivation = None
    if exposure and "exposure" not in {*given.roles, *usual} and not any(map(table.find, exposure)):
        required = any(role.required for role in spec.roles if role.name == "exposure")
        required &= "strata" not in given.roles  # the Census's estimates are not by stratum
        if derivation := population.derivation(table, roles, required and not table.find("simulated")):
            table = table.with_text({population.COLUMN: np.full(len(table), "", dtype=object)})
    resolve(*(role.name for role in spec.roles if role.name not in ("unit", "time", "response")))

    if inferred := [f"{flag(role)} {column}" for role, column in roles.items() if role not in given.roles]:
        notes.append(f"Inferred from the column names: {listing(inferred)}.")
    _remark_on_units(table, roles["unit"], notes, warnings)
    return Selection(table, roles, derivation, scale.origin if scale else "")


def times_of(spec: ModelSpec, table: Table, column: str, options: Options) -> Times:
    return read_visits(table, column, options["visits"]) if spec.visits else read_times(table, column)


def is_plate(spec: ModelSpec, dataset: Dataset) -> bool:
    """Its units are wells or its response an optical density, so that no row is a total of others."""
    named = (name_key(dataset.roles[r.name]) in r.fallbacks for r in spec.roles if r.name in ("unit", "response"))
    return spec.instruments and any(named)


def filtered_columns(table: Table, roles: dict[str, str], given: DataSettings) -> list[str]:
    """Those whose values --where lists."""
    return [table.find(column) or _meant(column, roles) for column in _filters(given)]


def _meant(column: str, roles: dict[str, str]) -> str:
    """`--where country=...` may stand for Country/Region."""
    within = [own for own in roles.values() if name_key(column) in map(name_key, own.replace("_", "/").split("/"))]
    return roles.get(column) or next(iter(within), column)


def _remark_on_units(table: Table, column: str, notes: list[str], warnings: list[str]) -> None:
    ids = table.ids(column)
    limits.require_at_most(len(set(ids)), limits.MOST_UNITS, "different values", f"'{column}'", "Check --unit.")
    if (ids != table.text(column)).any():
        notes.append(f"Restored the leading zeros of ids in {column}.")
    if len(odd := ids[table.missing(column)]):
        notes.append(
            f"'{odd[0]}' in {column} is taken as an id like any other. If it means unknown, remove its "
            f"{counted(int((odd == odd[0]).sum()), 'row')}."
        )
    if len(rounded := ids[table.matches(column, POWER)]):
        warnings.append(
            f"'{rounded[0]}' in {column} looks like an id that a spreadsheet has rounded, so several units may have "
            "become one. Save that column as text."
        )
    spellings: dict[str, str] = {}
    for own in sorted(set(ids)):
        if (other := spellings.setdefault(" ".join(own.casefold().split()), own)) != own and len(own) > 2:
            warnings.append(f"'{other}' and '{own}' in {column} are fitted as two units. If they are one, respell it.")
            break


def _column(role: Role, table: Table, named: str | None, taken: Mapping[str, str]) -> str | None:
    if named is not None:
        names = table.factors(named) if role.product or role.name == "time" else [named]
        chosen = "*".join(table.require(name, flag(role.name)) for name in names)
        for other in (other for other in taken if taken[other] == chosen):
            raise InputError(f"Column '{chosen}' cannot be both {flag(other)} and {flag(role.name)}.")
        return chosen
    found = [
        column for column in dict.fromkeys(map(table.find, role.guesses)) if column and column not in taken.values()
    ]
    if len(found) == 1:
        return found[0]
    if found:
        pair = split_times.suggested(table) if role.name == "time" else []
        raise InputError(
            f"Any of the columns {listing(found)} could be the {role.name}. Choose with {flag(role.name)}."
            + f' For both, give --time "{"*".join(pair)}".' * bool(pair)
        )
    return None


def _not_obvious(
    spec: ModelSpec, role: Role, table: Table, given: DataSettings, taken: Mapping[str, str]
) -> InputError:
    """It also names the later roles that would fail, unless a join may still bring their columns."""
    others = [
        flag(other.name)
        for other in spec.roles
        if other.required and other is not role and other.name not in {*given.roles, *taken} and given.join is None
        if len(set(map(table.find, other.guesses)) - {None} or set(map(table.find, other.fallbacks)) - {None}) != 1
    ]
    return InputError(
        f"No column of {table.name} is obviously the {role.name} (such as '{role.guesses[0]}'). "
        f"Name it with {flag(role.name)}; the columns are {listing(table.columns, 25)}."
        + f" Give {listing(others)} too." * bool(others)
        + " Or --join a file that has it." * (role.name == "exposure")
    )
