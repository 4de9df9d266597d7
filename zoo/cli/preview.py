"""`fit --dry-run`: what was understood of the data, and what would be fitted. Nothing here imports PyMC."""

import re
from pathlib import Path

from zoo.cli import display
from zoo.errors import InputError, counted, listing
from zoo.io.formulas.design import formula_columns
from zoo.io.tables.order import in_order
from zoo.io.tables.table import NO_NUMBER, NUMBER, Table
from zoo.models.spec import as_flags, flag
from zoo.workflow.folder.files import RunFolder
from zoo.workflow.folder.resume import refuse_unfinished
from zoo.workflow.inputs.keywords import Settings
from zoo.workflow.inputs.request import Request, resolve, resolve_by
from zoo.workflow.sampling.settings import Sampling


def dry_run(settings: Settings, by: str | None, out: Path, force: bool) -> int:
    """The exit status is the one that the data would give the fit."""
    spec, how = settings.spec, Sampling.checked(settings.spec, **settings.sampling)
    refuse_unfinished(out, force)
    RunFolder(out, settings.source.files).refuse_earlier(force)
    status, said = 0, set[str]()
    if by is None:
        _show(resolve(settings), how, said)
    else:
        column, requests = resolve_by(settings, by)
        for value, request in requests.items():
            display.say(f"{column} {value}", "bold")
            try:
                if isinstance(request, InputError):
                    raise request
                _show(request, how, said)
            except InputError as error:
                display.error(f"{column} {value}: {error}")
                status = 1
    length = f"{how.draws:,} draws each" if how.draws else f"until an effective sample size of {how.target_ess:,}"
    display.say(
        f"It would sample {counted(how.chains, 'chain')} of {spec.name} with {how.sampler}, {length}, into {out}."
    )
    display.say("This was a dry run: nothing was sampled or written.")
    return status


def _show(request: Request, how: Sampling, said: set[str]) -> None:
    spec, dataset = request.spec, request.dataset
    spec.check_sampler(how.sampler, request.options)
    data, table = request.prepared(), dataset.table
    display.new_notes(said, [*dataset.notes, *data.notes], [*dataset.warnings, *data.warnings])
    display.simulated(dataset.simulated)
    uses = [(flag(role), column) for role, named in dataset.roles.items() for column in table.factors(named)]
    uses += [("covariate", str(table.find(name))) for name in formula_columns(dataset.covariates)]
    rows = [(use, column, *_contents(table, column, use == "--unit")) for use, column in uses]
    display.table(["use", "column", "distinct", "missing", "values"], rows, ["distinct", "missing"])
    display.say(f"Rows: {len(table):,}" + f". Pairs of neighbours: {len(dataset.edges):,}" * bool(dataset.edges))
    if (design := getattr(data, "design", None)) is not None:
        display.say(f"Coefficients: {listing((label.text for label in design.labels), 40)}")
    options = {name: value for name, value in request.options.items() if value is not False and value != ""}
    display.say(f"Options: {as_flags(options) or 'none'}")
    display.say(f"Priors: {', '.join(f'{name}={value}' for name, value in request.priors.items())}")


def _contents(table: Table, column: str, ids: bool) -> tuple[str, str, str]:
    """How many different values it has, how many are missing, and their range or the first few."""
    text = table.ids(column) if ids else table.text(column)
    numeric = not ids and not table.order(column) and table.matches(column, NUMBER).mean() > 0.5
    absent = table.missing(column) & ~table.matches(column, ".*" if ids else "none")
    present = [value for value in text[~absent] if not (numeric and value.casefold() in NO_NUMBER)]
    values = (not ids and table.order(column)) or in_order(present)
    if numeric:
        numbers = sorted(set(text[table.matches(column, NUMBER)]), key=float)
        others = [value for value in values if not re.fullmatch(NUMBER, value)]
        shown = listing([f"{float(numbers[0]):.10g} to {float(numbers[-1]):.10g}", *others], 4)
    else:
        shown = listing(values) if len(values) <= 8 else f"{listing(values[:3])} ... {values[-1]}"
    return f"{len(values):,}", f"{len(text) - len(present):,}", shown
