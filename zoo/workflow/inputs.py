"""From a user's sources and settings to checked data. Nothing here imports PyMC, so errors come at once."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from zoo.errors import InputError, counted, listing, suggestion
from zoo.io import bundled, combine
from zoo.io.dataset import Dataset
from zoo.io.formula import expand_dot, formula_columns
from zoo.io.graph import Edge, match_edges, read_edges
from zoo.io.limits import MOST_FITS, require_at_most
from zoo.io.read import read_table
from zoo.io.table import Table, as_text
from zoo.models.spec import ModelSpec, Options, Priors, Role, assignments, flag
from zoo.workflow.settings import SETTINGS, Sampling

if TYPE_CHECKING:
    from zoo.models.base import Model

_DATA_SETTINGS = ("example", "join", "where", "from_", "to", "covariates", "prior")


@dataclass(frozen=True)
class Request:
    """Everything that decides a posterior."""

    spec: ModelSpec
    dataset: Dataset
    options: Options
    priors: Priors

    def build(self) -> "Model":
        data = self.spec.load("prepare")(self.dataset, self.options)
        return self.spec.load("model")(self.spec, self.dataset, self.options, self.priors, data)


def plan(spec: ModelSpec, data: Any = None, **settings: Any) -> tuple[Request, Sampling]:
    """What to fit and how to sample it, from all the settings of a fit."""
    sampling = Sampling.checked(spec, **{name: settings.pop(name, None) for name in SETTINGS})
    return gather(spec, data, settings), sampling


def gather(spec: ModelSpec, data: Any, settings: Mapping[str, Any]) -> Request:
    """Read, join and filter the data, and resolve every setting. `settings` are named as the flags are."""
    request, given = _read(spec, data, settings)
    return _finished(request, given.get("adjacency"))


def gather_by(
    spec: ModelSpec, data: Any, settings: Mapping[str, Any], column: str
) -> tuple[str, dict[str, Request | InputError]]:
    """The column's own name, and a request for each of its values, or the reason that there is none."""
    request, given = _read(spec, data, settings)
    dataset, column = request.dataset, request.dataset.table.require(column, "--by")
    values, found = dataset.table.ids(column), dict[str, Request | InputError]()
    require_at_most(len(set(values)), MOST_FITS, "values", f"--by {column}", "Choose a column that groups the rows.")
    for value in sorted(set(values)):
        rows = np.flatnonzero(values == value)
        note = f"Kept the {len(rows):,} of {len(values):,} rows where {column} is {value}."
        own = replace(dataset, table=dataset.table.take(rows), notes=[*dataset.notes, note])
        try:
            found[value] = _finished(replace(request, dataset=own), given.get("adjacency"))
        except InputError as error:
            found[value] = error
    return column, found


def _read(spec: ModelSpec, data: Any, settings: Mapping[str, Any]) -> tuple[Request, dict[str, Any]]:
    """A request that still has every column and no graph, and the settings with the example's among them."""
    known = [*_DATA_SETTINGS, *(item.name for item in spec.roles), *(item.name for item in spec.options)]
    known += ["adjacency"] if spec.needs_graph else []
    for name in settings.keys() - set(known):
        raise InputError(f"{spec.name} has no setting '{name}'. {suggestion(name, known)}")
    given = {name: value for name, value in settings.items() if value is not None}
    notes: list[str] = []
    warnings: list[str] = []
    source = ""
    if data is None:
        examples = {example.name: example for example in spec.examples}
        name = given.get("example", spec.examples[0].name)
        if name not in examples:
            raise InputError(f"{spec.name} has no example '{name}'. {suggestion(str(name), examples)}")
        data, given = bundled.bundled(examples[name].file), dict(examples[name].settings) | given
        source = f"the bundled example '{name}' ({examples[name].description})"
    elif "example" in given:
        raise InputError("Give --data or --example, not both.")
    options = spec.check_options(given)
    priors = spec.check_priors(given.get("prior"), options)
    formula = given.get("covariates") or "1"
    if not isinstance(formula, str):
        formula = " + ".join(f"`{column}`" for column in formula)

    table = combine.stack([read_table(item, notes) for item in _several(data)])
    source = source or table.name
    notes.append(f"Read {len(table):,} rows from {source}.")
    simulated = _simulated(table)
    own = table.columns
    table, roles = _select(spec, table, given, notes)
    in_roles = [column for named in roles.values() for column in table.factors(named)]
    others = [
        c for c in table.columns if c not in (*in_roles, table.find("simulated"), *(own if "join" in given else ()))
    ]
    formula = expand_dot(formula, others, notes)
    dataset = Dataset(table, roles, formula, [], False, simulated, source, notes, warnings)
    return Request(spec, dataset, options, priors), given


def _finished(request: Request, adjacency: Any) -> Request:
    spec, dataset, options = request.spec, request.dataset, request.options
    table, roles, notes, warnings = dataset.table, dataset.roles, list(dataset.notes), list(dataset.warnings)
    columns = [column for named in roles.values() for column in table.factors(named)]
    columns += [table.require(column, "--covariates") for column in formula_columns(dataset.covariates)]
    table = table.keep(list(dict.fromkeys(columns)))

    edges: list[Edge] = []
    counties = False
    if spec.needs_graph:
        units = sorted(set(table.ids(roles["unit"])))
        if counties := bundled.are_counties(units):
            notes.append(f"The ids are read as US county FIPS codes: {bundled.county_names(units)[0]} and so on.")
        if spec.needs_graph(options):
            edges = _edges(adjacency, units, counties, notes, warnings)
        elif adjacency is not None:
            notes.append("The adjacency went unused: with these options the model has no spatial part.")
    dataset = replace(dataset, table=table, edges=edges, us_counties=counties, notes=notes, warnings=warnings)
    return replace(request, dataset=dataset)


def _several(sources: Any) -> list[Any]:
    if isinstance(sources, list | tuple) and not sources:
        raise InputError("The list of files is empty.")
    return list(sources) if isinstance(sources, list | tuple) else [sources]


def _simulated(table: Table) -> bool:
    """Simulated files say so in a column, so that the label follows them wherever they are copied."""
    column = table.find("simulated")
    return column is not None and bool(table.matches(column, "yes|true").any())


def _select(spec: ModelSpec, table: Table, given: Mapping[str, Any], notes: list[str]) -> tuple[Table, dict[str, str]]:
    """Apply --where, --from, --to and --join, and find each role's column."""
    roles: dict[str, str] = {}

    def resolve(names: list[str]) -> None:
        for role in spec.roles:
            if role.name in names and (column := _column(role, table, given.get(role.name), roles)):
                roles[role.name] = column

    resolve(["unit", "time"])
    filters = {
        column: wanted.split(",") if isinstance(wanted, str) else [as_text(v) for v in np.atleast_1d(wanted).tolist()]
        for column, wanted in assignments(given.get("where"), "--where", "COLUMN=A,B").items()
    }
    # Filtering first keeps the joins' notes about the rows that matter.
    for column in [column for column in filters if table.find(column)]:
        table = combine.where(table, column, filters.pop(column), notes)
    if "from_" in given or "to" in given:
        if "time" not in roles:
            raise InputError("--from and --to need a --time column.")
        table = combine.between(table, roles["time"], given.get("from_"), given.get("to"), notes)
    for other in _several(given["join"]) if "join" in given else []:
        table = combine.join(table, read_table(other, notes), roles.get("unit"), roles.get("time"), notes)
    for column, wanted in filters.items():
        table = combine.where(table, column, wanted, notes)
    resolve([role.name for role in spec.roles if role.name not in ("unit", "time")])

    if inferred := [f"{flag(role)} {column}" for role, column in roles.items() if role not in given]:
        notes.append(f"Inferred from the column names: {listing(inferred)}.")
    if "unit" in roles and (table.ids(roles["unit"]) != table.text(roles["unit"])).any():
        notes.append(f"Restored the leading zeros of ids in {roles['unit']}.")
    if "unit" in roles and len(odd := table.text(roles["unit"])[table.missing(roles["unit"])]):
        notes.append(
            f"'{odd[0]}' in {roles['unit']} is taken as an id like any other. If it means unknown, remove its "
            f"{counted(int((odd == odd[0]).sum()), 'row')}."
        )
    return table, roles


def _column(role: Role, table: Table, named: Any, taken: Mapping[str, str]) -> str | None:
    if named is not None:
        names = table.factors(str(named)) if role.product else [str(named)]
        chosen = "*".join(table.require(name, flag(role.name)) for name in names)
        for other in (other for other in taken if taken[other] == chosen):
            raise InputError(f"Column '{chosen}' cannot be both {flag(other)} and {flag(role.name)}.")
        return chosen
    found = [column for guess in role.guesses if (column := table.find(guess)) and column not in taken.values()]
    if len(found) == 1:
        return found[0]
    if found:
        raise InputError(
            f"Any of the columns {listing(found)} could be the {role.name}. Choose with {flag(role.name)}."
        )
    if role.required:
        raise InputError(
            f"No column of {table.name} is obviously the {role.name} (such as '{role.guesses[0]}'). "
            f"Name it with {flag(role.name)}; the columns are {listing(table.columns, 25)}."
        )
    return None


def _edges(adjacency: Any, units: list[str], counties: bool, notes: list[str], warnings: list[str]) -> list[Edge]:
    if adjacency is not None:
        return match_edges(*read_edges(adjacency, units, notes), units, notes, warnings)
    if not counties:
        raise InputError(
            f"The model needs to know which areas are neighbours, and most of the ids ({listing(units, 3)}) are "
            "not among the bundled US county FIPS codes. Give --adjacency FILE, with one pair of neighbouring ids on "
            "each line, or choose options with no spatial part."
        )
    return match_edges(bundled.CENSUS_ADJACENCY, bundled.county_pairs(), units, notes, warnings)
