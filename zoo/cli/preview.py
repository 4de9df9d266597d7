"""`zoo fit --dry-run`: what was understood of the data, and what would be fitted. Nothing here imports PyMC."""

import re
from pathlib import Path

from zoo.cli import display
from zoo.errors import InputError, counted, listing
from zoo.io.formulas.design import formula_columns
from zoo.io.tables.dataset import Dataset
from zoo.io.tables.order import in_order
from zoo.io.tables.spelling import NO_NUMBER, NUMBER
from zoo.io.tables.table import Table
from zoo.models.spec import as_flags, flag
from zoo.workflow.folder.files import RunFolder
from zoo.workflow.folder.resume import refuse_unfinished
from zoo.workflow.inputs.keywords import Settings
from zoo.workflow.inputs.request import Request, resolve, resolve_by
from zoo.workflow.sampling.progress import stage
from zoo.workflow.sampling.settings import Sampling

# A column with more distinct values than this is shown by its first few values and its last.
_MOST_LISTED = 8


def preview(settings: Settings, by: str | None, out: Path, force: bool) -> int:
    """Describe a fit without making it, and return the exit status that the data would give the fit."""
    spec = settings.spec
    sampling = Sampling.checked(spec, **settings.sampling)
    refuse_unfinished(out, force)
    RunFolder(out, settings.source.files).refuse_earlier(force)

    if by is None:
        with stage("Reading the data"):
            request = resolve(settings)
        _describe(request, sampling, display.Narrator())
        status = 0
    else:
        status = _describe_each(settings, by, sampling)

    length = f"until the effective sample size reaches {sampling.target_ess:,}"
    if sampling.draws:
        length = f"{sampling.draws:,} draws each"
    chains = counted(sampling.chains, "chain")
    display.say(
        f"It would sample {chains} of {spec.name} with {sampling.sampler}, {length}, and save the run in {out}."
    )
    display.say("This was a dry run: nothing was sampled or written.")
    return status


def _describe_each(settings: Settings, by: str, sampling: Sampling) -> int:
    with stage("Reading the data"):
        column, requests = resolve_by(settings, by)
    narrator = display.Narrator()
    status = 0
    for value, request in requests.items():
        display.say(f"{column} {value}", "bold")
        try:
            if isinstance(request, InputError):
                raise request
            _describe(request, sampling, narrator)
        except InputError as error:
            display.error(f"{column} {value}: {error}")
            status = 1
    return status


def _describe(request: Request, sampling: Sampling, narrator: display.Narrator) -> None:
    request.spec.check_sampler(sampling.sampler, request.options)
    dataset = request.dataset
    data = request.prepared()
    narrator.tell([*dataset.notes, *data.notes], [*dataset.warnings, *data.warnings])
    display.simulated(dataset.simulated)
    _describe_columns(dataset)

    size = f"Rows: {len(dataset.table):,}"
    if dataset.edges:
        size += f". Pairs of neighbours: {len(dataset.edges):,}"
    display.say(size)

    design = getattr(data, "design", None)
    if design is not None:
        display.say(f"Coefficients: {listing((label.text for label in design.labels), most=40)}")

    options = {name: value for name, value in request.options.items() if value is not False and value != ""}
    display.say(f"Options: {as_flags(options) or 'none'}")
    display.say(f"Priors: {', '.join(f'{name}={value}' for name, value in request.priors.items())}")


def _describe_columns(dataset: Dataset) -> None:
    table = dataset.table
    flags = {role: flag(role) for role in dataset.roles}
    if dataset.other_covariates:  # A formula names the response.
        flags["response"] = "response"
    uses = [(flags[role], column) for role, named in dataset.roles.items() for column in table.factors(named)]
    uses += [("covariate", str(table.find(name))) for name in formula_columns(dataset.all_covariates)]
    uses += [("group or time", column) for column in dataset.keys if column not in dataset.roles.values()]

    rows = []
    for use, column in uses:
        contents = _id_contents(table, column) if use == "--unit" else _value_contents(table, column)
        n_distinct, n_missing, values = contents
        rows.append((use, column, f"{n_distinct:,}", f"{n_missing:,}", values))
    display.table(["use", "column", "distinct", "missing", "values"], rows, right_aligned=["distinct", "missing"])


def _id_contents(table: Table, column: str) -> tuple[int, int, str]:
    """No id is missing: even NA is an id like any other."""
    ids = in_order(table.ids(column))
    return len(ids), 0, _abridged(ids)


def _value_contents(table: Table, column: str) -> tuple[int, int, str]:
    """Count a column's distinct and missing values, and give their range or the first few."""
    text = table.text(column)
    levels = table.order(column)
    is_number = table.matches(column, NUMBER)
    is_numeric = not levels and is_number.mean() > 0.5

    is_missing = table.missing(column) & ~table.matches(column, "none")
    present = [value for value in text[~is_missing] if not (is_numeric and value.casefold() in NO_NUMBER)]
    distinct = levels or in_order(present)

    if is_numeric:
        numbers = [float(value) for value in set(text[is_number])]
        others = [value for value in distinct if not re.fullmatch(NUMBER, value)]
        shown = listing([f"{min(numbers):.10g} to {max(numbers):.10g}", *others], most=4)
    else:
        shown = _abridged(distinct)
    return len(distinct), len(text) - len(present), shown


def _abridged(values: list[str]) -> str:
    if len(values) <= _MOST_LISTED:
        return listing(values)
    return f"{listing(values[:3])} ... {values[-1]}"
