"""Comparing a command with the run that it is to resume. Only the run's length, and where it runs, may change."""

from pathlib import Path
from typing import Any

from zoo.errors import InputError, listing
from zoo.io.tables.spelling import NUMBER
from zoo.io.tables.table import Table
from zoo.models.spec import ModelSpec, flag
from zoo.workflow.inputs.request import Request
from zoo.workflow.sampling.settings import Sampling, SamplingKeywords

READ_DIFFERENTLY = "If you changed nothing, this version reads the data differently from the one that began the run."

# Backtests and fits by a column need rows that were not saved, so they cannot go on without reading the data.
START_AGAIN = f"{READ_DIFFERENTLY} In that case, start again with --force."

_FIXED_SAMPLING_SETTINGS = ("sampler", "chains", "seed", "tune", "thin")


def refuse_resume_with_force(resume: bool, force: bool) -> None:
    """Raise `InputError` if both flags were given."""
    if resume and force:
        raise InputError("--resume continues a run and --force replaces it. Give one of them.")


def refuse_changes(folder: Path, changes: list[str], remedy: str = "") -> None:
    """Raise an `InputError` that lists the changes, if there are any."""
    if changes:
        message = (
            f"The run in {folder} cannot be resumed, because it differs in {listing(changes)}. Give the same data "
            f"and options, or choose another --out. {remedy}"
        )
        raise InputError(message.rstrip())


def describe_changes(pairs: dict[str, tuple[Any, Any]]) -> list[str]:
    """Describe each pair of a saved and a new value that differ, as 'NAME (saved, not new)'."""
    return [f"{name} ({saved}, not {new})" for name, (saved, new) in pairs.items() if saved != new]


def resumed_sampling(folder: Path, spec: ModelSpec, saved: dict[str, Any], asked: SamplingKeywords) -> Sampling:
    """Apply what was `asked` to a run's `saved` sampling settings, refusing whatever would change its draws."""
    keywords = dict(saved)
    if "target_ess" in asked:
        keywords["draws"] = None
    sampling = Sampling.checked(spec, **keywords | dict(asked))

    changes = []
    for name in _FIXED_SAMPLING_SETTINGS:
        if getattr(sampling, name) != saved[name]:
            before = "the default" if saved[name] is None else saved[name]
            changes.append(f"{flag(name)} ({before}, not {getattr(sampling, name)})")
    refuse_changes(folder, changes)
    return sampling


def differences(saved: Request, new: Request) -> list[str]:
    """Describe how two requests for one model differ. The order of the rows does not matter."""
    changes = _changed_settings(saved, new)
    same_shape = len(saved.dataset.table) == len(new.dataset.table)
    same_columns = saved.dataset.table.columns == new.dataset.table.columns

    # Other settings explain other columns, and other data explain another graph.
    if not changes or not same_shape or same_columns:
        changes += _changed_table(saved.dataset.table, new.dataset.table)
    return changes or _changed_areas(saved, new)


def _changed_settings(saved: Request, new: Request) -> list[str]:
    pairs = {}
    for name, value in saved.options.items():
        if not _is_inferred_again(name, saved, new):
            pairs[flag(name)] = value, new.options[name]
    for name in saved.priors | new.priors:
        pairs[f"--prior {name}"] = saved.priors.get(name), new.priors.get(name)
    if saved.spec.formula_columns and saved.options["formula"] != new.options["formula"]:
        return describe_changes(pairs)  # The formula explains any change of the roles and covariates.
    for role in saved.dataset.roles | new.dataset.roles:
        pairs[flag(role)] = saved.dataset.roles.get(role), new.dataset.roles.get(role)
    pairs["--covariates"] = saved.dataset.covariates, new.dataset.covariates
    return describe_changes(pairs)


def _is_inferred_again(option: str, saved: Request, new: Request) -> bool:
    """Tell whether both commands left an option to be chosen. The saved run's choice then stands."""
    left_open = option in new.dataset.inferred_options or new.options[option] == ""
    return left_open and option in saved.dataset.inferred_options


def _changed_table(saved: Table, new: Table) -> list[str]:
    if len(saved) != len(new):
        return [f"the data ({len(saved):,} rows, not {len(new):,})"]
    columns = saved.columns
    if columns != new.columns:
        return [f"the data (the columns {listing(columns)}, not {listing(new.columns)})"]

    saved_values = saved.frame.sort_values(columns).to_numpy()
    new_values = new.frame.sort_values(columns).to_numpy()
    is_same = (saved_values == new_values).all(axis=0)
    changed = [column for column, same in zip(columns, is_same, strict=True) if not same]
    if changed:
        return [f"the data (the values of {listing(changed)})"]

    reordered = [column for column in columns if _stated_levels(saved, column) != _stated_levels(new, column)]
    if reordered:
        return [f"the data (the levels of {listing(reordered)})"]
    return []


def _stated_levels(table: Table, column: str) -> list[str]:
    """Give a factor's levels, unless its text alone would give the same levels."""
    levels = table.order(column)
    if levels == sorted(levels) and not table.matches(column, NUMBER).any():
        return []
    return levels


def _changed_areas(saved: Request, new: Request) -> list[str]:
    before = saved.dataset
    after = new.dataset

    # Formats 1 to 3 did not keep neighbours that only the checks use.
    needs_graph = saved.spec.needs_graph is not None and saved.spec.needs_graph(saved.options)
    if before.edges != after.edges and (needs_graph or before.edges):
        return ["--adjacency"]

    kept_only_its_drawing = before.outlines and not before.geography
    if after.geography and not kept_only_its_drawing and before.geography != after.geography:
        return ["--outlines"]
    return []
