"""From a user's files and settings to a checked request. Nothing here imports PyMC, so errors come at once.

The files are read once, as a whole. Each fit, of which --by makes several, then has its options settled for its rows,
its table checked, and its areas found.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from zoo.errors import InputError, suggestion
from zoo.io import bundled
from zoo.io.formulas.design import expand_dot, formula_columns
from zoo.io.geography.neighbours import ReadOnce
from zoo.io.limits import MOST_FITS, require_at_most
from zoo.io.publishers import population
from zoo.io.sources import expanded, is_standard_input
from zoo.io.tables.dataset import Dataset
from zoo.io.tables.groupings import groupings_by_id
from zoo.io.tables.labels import with_one_spelling
from zoo.io.tables.order import in_order
from zoo.io.tables.spelling import name_key
from zoo.io.tables.table import Table
from zoo.io.times.periods import read_times, stray_times
from zoo.models.spec import ModelSpec, Options, Priors, assignments
from zoo.workflow.inputs import screening
from zoo.workflow.inputs.areas import with_areas
from zoo.workflow.inputs.fingerprint import fingerprint
from zoo.workflow.inputs.fitted_table import fitted_table
from zoo.workflow.inputs.formula import blaming_formula, in_terms_of_formula, with_formula_columns
from zoo.workflow.inputs.keywords import DataSettings, Settings, Source
from zoo.workflow.inputs.selection import exposure_inputs, is_plate, read_stacked, reading_for, select
from zoo.workflow.process import one_thread_at_a_time
from zoo.workflow.sampling.settings import Sampling

if TYPE_CHECKING:
    from zoo.models.base import Model


@dataclass(frozen=True)
class Request:
    """Everything that decides a posterior: the model, its data, its options and its priors."""

    spec: ModelSpec
    dataset: Dataset
    options: Options
    priors: Priors

    @classmethod
    def of(cls, model: "Model") -> Self:
        """Give the request from which a model was built."""
        return cls(model.spec, model.dataset, model.options, model.priors)

    def with_dataset(self, **changes: Any) -> Self:
        """Change fields of the dataset."""
        return replace(self, dataset=replace(self.dataset, **changes))

    @one_thread_at_a_time()
    def prepared(self) -> Any:
        """Check the data and give the model's arrays, which need no PyMC."""
        try:
            with blaming_formula(self.spec):
                data = self.spec.load("prepare")(self.dataset, self.options)
        except InputError as error:
            # A mistyped time may be the cause, and the warning about it would never be shown.
            time = self.dataset.roles.get("time")
            hints = stray_times(self.dataset.table, time) if time else []
            raise InputError(" ".join([str(error), *hints])) from None

        if self.spec.check_term_priors:
            self.spec.load("check_term_priors")(data, self.priors)
        return data

    @one_thread_at_a_time()
    def build(self) -> "Model":
        """Build the model, which imports PyMC."""
        data = self.prepared()
        model_class = self.spec.load("model")
        return model_class(self.spec, self.dataset, self.options, self.priors, data)


@dataclass(frozen=True)
class _Input:
    """The files as they were read, before any fit is made of their rows."""

    request: Request  # its table still has every column, and it has no graph
    asked: Settings  # what the user gave
    source: DataSettings  # the user's data settings, over those of any bundled example
    prior: Any  # likewise
    every_id: list[str]  # the units, before any rows were left out


def gather(spec: ModelSpec, data: Source, keywords: Mapping[str, Any]) -> Request:
    """Make the request of `zoo.build`'s arguments."""
    return resolve(Settings.of(spec, data, keywords, sampled=False))


def plan(settings: Settings) -> tuple[Request, Sampling]:
    """Give what to fit, and how to sample it."""
    sampling = Sampling.checked(settings.spec, **settings.sampling)
    request = resolve(settings)
    settings.spec.check_sampler(sampling.sampler, request.options)
    return request, sampling


@one_thread_at_a_time()
def resolve(settings: Settings) -> Request:
    """Read, join and filter the data, and fill in every default.

    Raises
    ------
    InputError
        If the data or the settings cannot be used.
    """
    with blaming_formula(settings.spec):
        whole = _read(settings)
    return _complete(whole.request, whole).with_dataset(fingerprint=fingerprint(settings))


@one_thread_at_a_time()
def resolve_by(settings: Settings, column: str) -> tuple[str, dict[str, Request | InputError]]:
    """Make a request for each value of a column.

    Returns
    -------
    column : str
        The column's name as the table spells it.
    requests : dict
        Each value's request, or the reason that its rows cannot be fitted.
    """
    with blaming_formula(settings.spec):
        whole = _read(settings, by=column)
    dataset = whole.request.dataset
    table = dataset.table
    column = table.require(column, "--by")
    if column != dataset.roles.get("unit"):
        table = with_one_spelling(table, column, (), dataset.notes, dataset.warnings)

    values = table.ids(column)
    require_at_most(len(set(values)), MOST_FITS, "values", f"--by {column}", "Choose a column that groups the rows.")
    whole = replace(whole, source=_reading_maps_once(whole.source))

    requests: dict[str, Request | InputError] = {}
    for value in in_order(values):
        rows = np.flatnonzero(values == value)
        note = f"Kept the {len(rows):,} of {len(values):,} rows where {column} is {value}."
        part = whole.request.with_dataset(table=table.take(rows), notes=[*dataset.notes, note])
        try:
            requests[value] = _complete(part, whole)
        except InputError as error:
            requests[value] = error
    return column, requests


def _reading_maps_once(source: DataSettings) -> DataSettings:
    if source.adjacency is not None:
        source = replace(source, adjacency=ReadOnce(source.adjacency))
    if source.outlines is not None:
        source = replace(source, outlines=ReadOnce(source.outlines))
    return source


def _with_example(settings: Settings) -> tuple[Settings, str]:
    """Put a bundled example in settings that have no data. Also return what to call the example, or else ""."""
    spec = settings.spec
    source = settings.source
    if source.data is not None:
        if source.example is not None:
            raise InputError("Give --data or --example, not both.")
        return settings, ""

    examples = {example.name: example for example in spec.examples}
    name = spec.examples[0].name if source.example is None else source.example
    if name not in examples:
        raise InputError(f"{spec.name} has no example '{name}'. {suggestion(str(name), examples)}")
    example = examples[name]

    defaults = Settings.of(spec, bundled.bundled(example.file), example.settings)
    options = defaults.options | settings.options
    default_source = defaults.source
    if default_source.join is not None:
        default_source = replace(default_source, join=bundled.bundled(default_source.join))
    if spec.takes_covariates is not None and not spec.takes_covariates(spec.check_options(options)):
        default_source = replace(default_source, covariates=None)

    prior = defaults.prior if settings.prior is None else settings.prior
    settings = replace(settings, source=source.over(default_source), options=options, prior=prior)
    return settings, f"the bundled example '{name}' ({example.description})"


def _read(asked: Settings, by: str | None = None) -> _Input:
    """Read, filter and join the files, and find the column of each role."""
    robust_options, notes = asked.expand_robust({})
    settings, example = _with_example(replace(asked, options=robust_options | asked.options))
    spec = settings.spec
    source = settings.source
    options = spec.check_options(settings.options)
    priors = spec.check_priors(settings.prior, options)
    source, other_covariates = with_formula_columns(spec, source, options)
    formula = _formula(source)
    _refuse_repeated_standard_input(source)

    warnings: list[str] = []
    named_covariates = expand_dot(formula, [], [])
    if other_covariates:
        named_covariates += f" + {other_covariates}"
    reading = reading_for(spec, source, named_covariates, options)
    stacked = read_stacked(source.data, reading, notes)
    source_name = example or stacked.name
    notes.append(f"Read {len(stacked):,} rows from {source_name}.")
    table, roles, derivation, time_origin = select(spec, stacked, source, reading, options, notes, warnings, by)

    dataset = Dataset(
        table=table,
        roles=roles,
        covariates=expand_dot(formula, _columns_for_dot(table, roles, stacked, source, other_covariates), notes),
        other_covariates=other_covariates,
        keys=[table.require(name, "--formula") for name in source.keys or ()],
        simulated=_is_simulated(stacked),
        source=source_name,
        notes=notes,
        warnings=warnings,
        derivation=derivation,
        time_origin=time_origin,
        stated_options=list(asked.options),
        inferred_options=list(robust_options),
    )
    has_plate_times = is_plate(spec, dataset) and name_key(roles["time"]) == "time"
    dataset = replace(dataset, in_hours=stacked.in_hours or has_plate_times, hours_stated=stacked.in_hours)
    dataset = replace(dataset, table=screening.with_tidy_labels(dataset))

    every_id = []
    if spec.area_settings and "unit" in roles:
        unfiltered = stacked if roles["unit"] in stacked.columns else table
        every_id = unfiltered.distinct(roles["unit"])
    return _Input(Request(spec, dataset, options, priors), asked, source, settings.prior, every_id)


def _formula(source: DataSettings) -> str:
    covariates = source.covariates or "1"
    if isinstance(covariates, str):
        return covariates
    return " + ".join(f"`{column}`" for column in covariates)


def _refuse_repeated_standard_input(source: DataSettings) -> None:
    sources = [*expanded(source.data), *expanded(source.join), source.adjacency]
    if len([each for each in sources if is_standard_input(each)]) > 1:
        raise InputError("Standard input holds one file, so '-' can be given only once.")


def _columns_for_dot(
    table: Table, roles: dict[str, str], stacked: Table, source: DataSettings, other_covariates: str
) -> list[str]:
    """List the columns that a dot in the formula stands for: the joined ones, or else all that have no role."""
    excluded = {table.find("simulated"), *table.find_all(exposure_inputs(source))}
    excluded.update(table.find_all([*(source.keys or ()), *formula_columns(other_covariates or "1")]))
    for column in roles.values():
        excluded.update([column, *column.split("*")])
    if source.join is not None:
        excluded.update(stacked.columns)
    return [column for column in table.columns if column not in excluded]


def _is_simulated(table: Table) -> bool:
    """Simulated files say so in a column, so that the label follows them wherever they are copied."""
    column = table.find("simulated")
    return column is not None and bool(table.matches(column, "yes|true").any())


def _complete(request: Request, whole: _Input) -> Request:
    """Settle the options for a request's rows, check its table, and find its areas."""
    # The parts of --by share these lists, and the steps below add to them.
    request = request.with_dataset(notes=list(request.dataset.notes), warnings=list(request.dataset.warnings))
    request = _with_robust_options(request, whole)

    spec = request.spec
    with blaming_formula(spec):
        request = _with_forced_options(request, whole.asked)
        all_columns = population.derived(request.dataset)
        dataset = replace(all_columns, table=fitted_table(spec, all_columns, request.options, whole.source))
    if spec.checks_clustering:
        table = all_columns.table
        unused = [column for column in table.columns if column not in dataset.table.columns]
        dataset = replace(dataset, groupings=groupings_by_id(table, unused, table.ids(dataset.roles["unit"])))
    dataset = with_areas(spec, request.options, dataset, all_columns.table, whole.source, whole.every_id)
    notes = [in_terms_of_formula(spec, note) for note in dataset.notes]
    warnings = [in_terms_of_formula(spec, warning) for warning in dataset.warnings]
    return replace(request, dataset=replace(dataset, notes=notes, warnings=warnings))


def _with_robust_options(request: Request, whole: _Input) -> Request:
    """Add the options that --robust recommends for these rows, and the priors that go with those options."""
    spec = request.spec
    asked = whole.asked
    if not (asked.robust and spec.robust_for):
        return request

    visible = _without_last_periods(request.dataset, asked.held_out_periods)
    added, note = asked.expand_robust(spec.load("robust_for")(visible, request.options))
    options = request.options | added

    # The first note is the expansion of --robust that was made before the data were read.
    request = request.with_dataset(notes=[*note, *request.dataset.notes[1:]], inferred_options=list(added))
    return replace(request, options=options, priors=spec.check_priors(whole.prior, options))


def _without_last_periods(dataset: Dataset, n_periods: int) -> Dataset:
    """Drop the last periods, unless that would leave fewer than two."""
    if n_periods == 0 or "time" not in dataset.roles:
        return dataset

    times = read_times(dataset.table, dataset.roles["time"]).values
    periods = np.unique(times)
    if len(periods) - n_periods < 2:
        return dataset
    return replace(dataset, table=dataset.table.take(np.flatnonzero(times < periods[-n_periods])))


def _with_forced_options(request: Request, asked: Settings) -> Request:
    """Add the options that these rows leave no choice about, as a single period does, and their preset of priors."""
    spec = request.spec
    if not spec.adapt:
        return request

    forced, preset = spec.load("adapt")(request.dataset, request.options, asked.options)
    if not forced:
        return request

    options = request.options | forced
    prior = {"preset": preset} | assignments(asked.prior, "--prior", "NAME=VALUE")
    return replace(request, options=options, priors=spec.check_priors(prior, options))
