"""From a user's sources and settings to checked data. Nothing here imports PyMC, so errors come at once."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from zoo.errors import InputError, listing, suggestion
from zoo.io import bundled, combine, publishers
from zoo.io.dataset import EDITION, Dataset
from zoo.io.formula import expand_dot, formula_columns
from zoo.io.graph import Edge, match_edges, refuse_positions
from zoo.io.labels import with_one_spelling
from zoo.io.limits import MOST_FITS, MOST_TIMES, require_at_most
from zoo.io.neighbours import Neighbours, read_neighbours
from zoo.io.reading import CONVENTIONS, Reading
from zoo.io.table import NO_NUMBER, NUMBER, TOTAL, Table
from zoo.io.times import read_times, stray_times
from zoo.io.totals import without_totals
from zoo.models.spec import ModelSpec, Options, Priors
from zoo.workflow.inputs import screening
from zoo.workflow.inputs.selection import filtered_columns, read_stacked, reading_for, select
from zoo.workflow.sampling.settings import SETTINGS, Sampling

if TYPE_CHECKING:
    from zoo.models.base import Model

_DATA_SETTINGS = ("example", "join", "where", "from_", "to", "covariates", "prior", *CONVENTIONS)


@dataclass(frozen=True)
class Request:
    """Everything that decides a posterior."""

    spec: ModelSpec
    dataset: Dataset
    options: Options
    priors: Priors

    def build(self) -> "Model":
        try:
            data = self.spec.load("prepare")(self.dataset, self.options)
        except InputError as error:  # a mistyped time may be the cause, and no warning will be shown now
            time = self.dataset.roles.get("time")
            raise InputError(" ".join([str(error), *(stray_times(self.dataset.table, time) if time else [])])) from None
        return self.spec.load("model")(self.spec, self.dataset, self.options, self.priors, data)


def plan(spec: ModelSpec, data: Any = None, **settings: Any) -> tuple[Request, Sampling]:
    """What to fit and how to sample it, from all the settings of a fit."""
    sampling = Sampling.checked(spec, **{name: settings.pop(name, None) for name in SETTINGS})
    return gather(spec, data, settings), sampling


def gather(spec: ModelSpec, data: Any, settings: Mapping[str, Any], edition: int = EDITION) -> Request:
    """Read, join and filter the data, and resolve every setting. `settings` are named as the flags are. A saved
    run's `edition` gives its data as they were read then."""
    return _finished(*_read(spec, data, settings, edition))


def gather_by(
    spec: ModelSpec, data: Any, settings: Mapping[str, Any], column: str
) -> tuple[str, dict[str, Request | InputError]]:
    """The column's own name, and a request for each of its values, or the reason that there is none."""
    request, given, every_id = _read(spec, data, settings)
    dataset, column = request.dataset, request.dataset.table.require(column, "--by")
    if column != dataset.roles["unit"]:
        dataset = replace(dataset, table=with_one_spelling(dataset.table, column, (), dataset.notes, dataset.warnings))
    values, found = dataset.table.ids(column), dict[str, Request | InputError]()
    require_at_most(len(set(values)), MOST_FITS, "values", f"--by {column}", "Choose a column that groups the rows.")
    for value in sorted(set(values)):
        rows = np.flatnonzero(values == value)
        note = f"Kept the {len(rows):,} of {len(values):,} rows where {column} is {value}."
        own = replace(dataset, table=dataset.table.take(rows), notes=[*dataset.notes, note])
        try:
            found[value] = _finished(replace(request, dataset=own), given, every_id)
        except InputError as error:
            found[value] = error
    return column, found


def _read(
    spec: ModelSpec, data: Any, settings: Mapping[str, Any], edition: int = EDITION
) -> tuple[Request, dict[str, Any], list[str]]:
    """A request that still has every column and no graph; the settings with the example's among them; and the
    units' ids before any rows were left out."""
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
        data, preset = bundled.bundled(examples[name].file), dict(examples[name].settings)
        if spec.takes_covariates is not None and not spec.takes_covariates(spec.check_options(given)):
            preset.pop("covariates", None)
        given = preset | given
        source = f"the bundled example '{name}' ({examples[name].description})"
    elif "example" in given:
        raise InputError("Give --data or --example, not both.")
    options = spec.check_options(given)
    priors = spec.check_priors(given.get("prior"), options)
    formula = given.get("covariates") or "1"
    if not isinstance(formula, str):
        formula = " + ".join(f"`{column}`" for column in formula)

    how = reading_for(spec, given, expand_dot(formula, [], []))
    table = read_stacked(data, how, notes)
    source = source or table.name
    notes.append(f"Read {len(table):,} rows from {source}.")
    simulated = _simulated(table)
    whole, own = table, table.columns
    table, roles = select(spec, table, given, how, notes, warnings)
    in_roles = [column for named in roles.values() for column in (named, *named.split("*"))]
    others = [
        c for c in table.columns if c not in (*in_roles, table.find("simulated"), *(own if "join" in given else ()))
    ]
    formula = expand_dot(formula, others, notes)
    dataset = Dataset(table, roles, formula, [], False, simulated, source, notes, warnings, edition=edition)
    if edition > 1:
        dataset = replace(dataset, table=screening.with_tidy_labels(dataset))
    every_id = (whole if roles["unit"] in own else table).distinct(roles["unit"]) if spec.needs_graph else []
    return Request(spec, dataset, options, priors), given, every_id


def _finished(request: Request, given: Mapping[str, Any], every_id: list[str]) -> Request:
    spec, dataset, options = request.spec, request.dataset, request.options
    table, roles, notes, warnings = dataset.table, dataset.roles, list(dataset.notes), list(dataset.warnings)
    columns = [column for named in roles.values() for column in table.factors(named)]
    columns += [table.require(column, "--covariates") for column in formula_columns(dataset.covariates)]
    if "time" in roles:
        times = len(np.unique(read_times(table, roles["time"]).values))
        require_at_most(times, MOST_TIMES, "different times", f"'{roles['time']}'", "Check --time.")
        if not spec.repeats or publishers.is_atlasplus(table):
            combine.refuse_strata(table, roles)
        warnings += stray_times(table, roles["time"])
    if spec.adds_up and dataset.edition > 1:
        table = without_totals(table, roles, filtered_columns(table, roles, given), notes, warnings)
    if len(sums := table.text(roles["unit"])[table.matches(roles["unit"], TOTAL)]):
        warnings.append(
            f"'{sums[0]}' in {roles['unit']} is fitted as a unit. If it is the sum of the others, remove it."
        )
    if spec.review:
        warnings += spec.load("review")(dataset, options)
    table = table.keep(list(dict.fromkeys(columns)))
    for column in table.columns:
        table.refuse_nested(column)
        marks = [mark for mark in table.distinct(column) if mark and mark.casefold() in NO_NUMBER]
        if marks and column != roles["unit"] and table.matches(column, NUMBER).any():
            notes.append(f"In {column}, {listing(repr(mark) for mark in marks)} is read as missing.")
    if dataset.edition > 1:
        table = screening.with_checked_covariates(table, dataset.covariates, warnings)

    edges: list[Edge] = []
    counties, outlines, adjacency = False, dict[str, Any](), given.get("adjacency")
    if spec.needs_graph:
        units = sorted(set(table.ids(roles["unit"])))
        doubt = bundled.doubt_of_counties(units, roles["unit"])
        if counties := doubt is None:
            notes.append(f"The ids are read as US county FIPS codes: {bundled.county_names(units)[0]} and so on.")
        if spec.needs_graph(options) or adjacency is not None:
            name, pairs, outlines, gaps = _graph(adjacency, units, doubt, Reading.checked(given), notes)
        if spec.needs_graph(options) or outlines:
            refuse_positions(name, pairs, every_id, warnings)
        if spec.needs_graph(options):
            warnings += gaps
            edges = match_edges(name, pairs, units, notes, warnings)
        elif adjacency is not None:
            notes.append("The neighbours went unused: with these options the model has no spatial part.")
    dataset = replace(
        dataset, table=table, edges=edges, us_counties=counties, notes=notes, warnings=warnings, outlines=outlines
    )
    return replace(request, dataset=dataset)


def _simulated(table: Table) -> bool:
    """Simulated files say so in a column, so that the label follows them wherever they are copied."""
    column = table.find("simulated")
    return column is not None and bool(table.matches(column, "yes|true").any())


def _graph(adjacency: Any, units: list[str], doubt: str | None, how: Reading, notes: list[str]) -> Neighbours:
    if adjacency is not None:
        return read_neighbours(adjacency, units, replace(how, joined=True), notes)
    if doubt:
        raise InputError(
            f"The model needs to know which areas are neighbours, and {doubt}. Give --adjacency an edge list, a "
            "matrix, GAL or GeoJSON, or choose options with no spatial part."
        )
    return Neighbours(bundled.CENSUS_ADJACENCY, bundled.county_pairs(), {})
