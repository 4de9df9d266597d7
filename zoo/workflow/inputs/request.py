"""From a user's sources and settings to checked data. Nothing here imports PyMC, so errors come at once."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from zoo.errors import InputError, listing, suggestion
from zoo.io import bundled, publishers
from zoo.io.formulas.design import expand_dot, formula_columns
from zoo.io.geography.neighbours import ReadOnce
from zoo.io.limits import MOST_FITS, MOST_TIMES, require_at_most
from zoo.io.publishers import population
from zoo.io.sources import expanded, is_standard_input
from zoo.io.tables import combine, factors
from zoo.io.tables.dataset import Dataset
from zoo.io.tables.labels import with_one_spelling
from zoo.io.tables.order import in_order
from zoo.io.tables.table import NO_NUMBER, NUMBER, TOTAL, Table, name_key
from zoo.io.tables.totals import without_totals
from zoo.io.times import split_times
from zoo.io.times.periods import read_times, stray_times
from zoo.models.spec import ModelSpec, Options, Priors, assignments
from zoo.workflow.inputs import screening
from zoo.workflow.inputs.absent import review_absent_rows
from zoo.workflow.inputs.areas import with_areas
from zoo.workflow.inputs.fingerprint import fingerprint
from zoo.workflow.inputs.keywords import DataSettings, Settings, Source
from zoo.workflow.inputs.selection import filtered_columns, is_plate, read_stacked, reading_for, select, times_of
from zoo.workflow.sampling.settings import Sampling

if TYPE_CHECKING:
    from zoo.models.base import Model


@dataclass(frozen=True)
class Request:
    """Everything that decides a posterior."""

    spec: ModelSpec
    dataset: Dataset
    options: Options
    priors: Priors

    @classmethod
    def of(cls, model: "Model") -> "Request":
        return cls(model.spec, model.dataset, model.options, model.priors)

    def prepared(self) -> Any:
        """The model's checked arrays, which need no PyMC."""
        try:
            return self.spec.load("prepare")(self.dataset, self.options)
        except InputError as error:  # a mistyped time may be the cause, and no warning will be shown now
            time = self.dataset.roles.get("time")
            raise InputError(" ".join([str(error), *(stray_times(self.dataset.table, time) if time else [])])) from None

    def build(self) -> "Model":
        data = self.prepared()
        return self.spec.load("model")(self.spec, self.dataset, self.options, self.priors, data)


class _Read(NamedTuple):
    request: Request  # it still has every column, and no graph
    settings: Settings  # with the example's own among them
    every_id: list[str]  # the units, before any rows were left out


def gather(spec: ModelSpec, data: Source, keywords: Mapping[str, Any]) -> Request:
    """`resolve`, from the keywords of `zoo.build`."""
    return resolve(Settings.of(spec, data, keywords, sampled=False))


def plan(settings: Settings) -> tuple[Request, Sampling]:
    """What to fit, and how to sample it."""
    sampling = Sampling.checked(settings.spec, **settings.sampling)
    request = resolve(settings)
    settings.spec.check_sampler(sampling.sampler, request.options)
    return request, sampling


def resolve(settings: Settings) -> Request:
    """Read, join and filter the data, and fill in every default."""
    request, whole, every_id = _read(settings)
    request = _finished(_adapted(_suited(request, settings, whole), settings), whole.source, every_id)
    return replace(request, dataset=replace(request.dataset, fingerprint=fingerprint(settings)))


def resolve_by(settings: Settings, column: str) -> tuple[str, dict[str, Request | InputError]]:
    """The column's own name, and a request for each of its values, or the reason that there is none."""
    request, whole, every_id = _read(settings, column)
    dataset, column = request.dataset, request.dataset.table.require(column, "--by")
    if column != dataset.roles["unit"]:
        dataset = replace(dataset, table=with_one_spelling(dataset.table, column, (), dataset.notes, dataset.warnings))
    values, found = dataset.table.ids(column), dict[str, Request | InputError]()
    require_at_most(len(set(values)), MOST_FITS, "values", f"--by {column}", "Choose a column that groups the rows.")
    maps = {name: getattr(whole.source, name) for name in ("adjacency", "outlines")}
    once: dict[str, Any] = {name: ReadOnce(source) for name, source in maps.items() if source is not None}
    given = replace(whole.source, **once)
    for value in in_order(values):
        rows = np.flatnonzero(values == value)
        note = f"Kept the {len(rows):,} of {len(values):,} rows where {column} is {value}."
        own = replace(dataset, table=dataset.table.take(rows), notes=[*dataset.notes, note])
        try:
            part = replace(request, dataset=own)
            part = _suited(part, settings, whole)
            found[value] = _finished(_adapted(part, settings), given, every_id)
        except InputError as error:
            found[value] = error
    return column, found


def _with_example(settings: Settings) -> tuple[Settings, str]:
    """The settings with a bundled example where they have no data, and what to call that example."""
    spec, given = settings.spec, settings.source
    if given.data is not None:
        if given.example is not None:
            raise InputError("Give --data or --example, not both.")
        return settings, ""
    examples = {example.name: example for example in spec.examples}
    name = spec.examples[0].name if given.example is None else given.example
    if name not in examples:
        raise InputError(f"{spec.name} has no example '{name}'. {suggestion(str(name), examples)}")
    preset = Settings.of(spec, bundled.bundled(examples[name].file), examples[name].settings)
    defaults, options = preset.source, preset.options | settings.options
    if defaults.join is not None:
        defaults = replace(defaults, join=bundled.bundled(defaults.join))
    if spec.takes_covariates is not None and not spec.takes_covariates(spec.check_options(options)):
        defaults = replace(defaults, covariates=None)
    prior = preset.prior if settings.prior is None else settings.prior
    whole = replace(settings, source=given.over(defaults), options=options, prior=prior)
    return whole, f"the bundled example '{name}' ({examples[name].description})"


def _read(asked: Settings, by: str | None = None) -> _Read:
    added, notes = asked.expanded({})
    settings, example = _with_example(replace(asked, options=added | asked.options))
    spec, given = settings.spec, settings.source
    options = spec.check_options(settings.options)
    priors = spec.check_priors(settings.prior, options)
    formula = given.covariates or "1"
    if not isinstance(formula, str):
        formula = " + ".join(f"`{column}`" for column in formula)

    if sum(map(is_standard_input, (*expanded(given.data), *expanded(given.join), given.adjacency))) > 1:
        raise InputError("Standard input holds one file, so '-' can be given only once.")
    warnings = list[str]()
    how = reading_for(spec, given, expand_dot(formula, [], []))
    whole = read_stacked(given.data, how, notes)
    source = example or whole.name
    notes.append(f"Read {len(whole):,} rows from {source}.")
    table, roles, derivation, time_origin = select(spec, whole, given, how, options, notes, warnings, by)

    in_roles = [column for named in roles.values() for column in (named, *named.split("*"))]
    no_covariates = {*in_roles, table.find("simulated"), *(() if given.join is None else whole.columns)}
    formula = expand_dot(formula, [column for column in table.columns if column not in no_covariates], notes)
    dataset = Dataset(table, roles, formula, [], False, _simulated(whole), source, notes, warnings)
    dataset = replace(dataset, derivation=derivation, time_origin=time_origin)
    plate = is_plate(spec, dataset) and name_key(roles["time"]) == "time"
    dataset = replace(dataset, in_hours=whole.in_hours or plate, inferred_options=list(added))
    dataset = replace(dataset, table=screening.with_tidy_labels(dataset))
    with_units = whole if roles["unit"] in whole.columns else table
    every_id = with_units.distinct(roles["unit"]) if spec.area_settings else []
    return _Read(Request(spec, dataset, options, priors), settings, every_id)


def _suited(request: Request, asked: Settings, whole: Settings) -> Request:
    """With the options that --robust turns on for these rows, and the priors that go with them."""
    spec, dataset = request.spec, request.dataset
    if not (asked.robust and spec.robust_for):
        return request
    for_data = spec.load("robust_for")(_without_last(dataset, asked.unseen), request.options)
    added, note = asked.expanded(for_data)
    dataset = replace(dataset, notes=[*note, *dataset.notes[1:]], inferred_options=list(added))
    options = request.options | added
    return Request(spec, dataset, options, spec.check_priors(whole.prior, options))


def _without_last(dataset: Dataset, periods: int) -> Dataset:
    if "time" not in dataset.roles:
        return dataset
    times = read_times(dataset.table, dataset.roles["time"]).values
    if not 0 < periods < len(distinct := np.unique(times)) - 1:
        return dataset
    return replace(dataset, table=dataset.table.take(np.flatnonzero(times < distinct[-periods])))


def _adapted(request: Request, asked: Settings) -> Request:
    """With the options that these rows settle, such as those of a single period, and their preset."""
    spec, dataset = request.spec, replace(request.dataset, notes=list(request.dataset.notes))
    settled, preset = spec.load("adapt")(dataset, request.options, asked.options) if spec.adapt else ({}, None)
    if not settled:
        return request
    options, prior = request.options | settled, {"preset": preset} | assignments(asked.prior, "--prior", "NAME=VALUE")
    return Request(spec, dataset, options, spec.check_priors(prior, options))


def _finished(request: Request, given: DataSettings, every_id: list[str]) -> Request:
    """It adds to copies of the notes and warnings, since the values of --by share the originals."""
    read = population.derived(request.dataset)
    request = replace(request, dataset=replace(read, notes=list(read.notes), warnings=list(read.warnings)))
    request = replace(request, dataset=replace(request.dataset, table=_used_table(request, given)))
    return replace(
        request, dataset=with_areas(request.spec, request.options, request.dataset, read.table, given, every_id)
    )


def _used_table(request: Request, given: DataSettings) -> Table:
    """The rows and columns that are fitted, once they have passed the checks that every model shares."""
    spec, dataset = request.spec, request.dataset
    table, roles, notes, warnings = dataset.table, dataset.roles, dataset.notes, dataset.warnings
    columns = [column for named in roles.values() for column in table.factors(named)]
    columns += [table.require(column, "--covariates") for column in formula_columns(dataset.covariates)]
    columns += population.source_columns(dataset)
    if "time" in roles:
        times = times_of(spec, table, roles["time"], request.options).values
        require_at_most(len(np.unique(times)), MOST_TIMES, "different times", f"'{roles['time']}'", "Check --time.")
        if not spec.repeats:
            split_times.refuse_half_a_time(table, roles)
        if "strata" not in roles and (not spec.repeats or publishers.is_atlasplus(table)):
            combine.refuse_strata(table, roles, times, any(role.name == "strata" for role in spec.roles))
        warnings += stray_times(table, roles["time"])
    if spec.adds_up and not is_plate(spec, dataset):
        table = without_totals(table, roles, filtered_columns(table, roles, given), notes, warnings)
    if len(sums := table.text(roles["unit"])[table.matches(roles["unit"], TOTAL)]):
        warnings.append(
            f"'{sums[0]}' in {roles['unit']} is fitted as a unit. If it is the sum of the others, remove it."
        )
    warnings += review_absent_rows(dataset, request.options)
    if spec.review:
        warnings += spec.load("review")(dataset, request.options)
    table = table.keep(list(dict.fromkeys(columns)))
    codings = {column: own for column, own in table.codings.items() if column in columns}
    table = replace(table, codings=codings)
    factors.describe(table, [str(table.find(name)) for name in formula_columns(dataset.covariates)], notes, warnings)
    for column in table.columns:
        table.refuse_nested(column)
        marks = [mark for mark in table.distinct(column) if mark and mark.casefold() in NO_NUMBER]
        if marks and column != roles["unit"] and table.matches(column, NUMBER).any():
            notes.append(f"In {column}, {listing(repr(mark) for mark in marks)} is read as missing.")
    return screening.with_checked_covariates(table, dataset.covariates, warnings)


def _simulated(table: Table) -> bool:
    """Simulated files say so in a column, so that the label follows them wherever they are copied."""
    column = table.find("simulated")
    return column is not None and bool(table.matches(column, "yes|true").any())
