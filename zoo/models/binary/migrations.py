"""Bringing runs of earlier formats up to date."""

from contextlib import suppress

import pandas as pd

from zoo.errors import InputError
from zoo.io.formulas.design import values_like
from zoo.io.tables.spelling import id_key
from zoo.models.binary.data import prepare
from zoo.models.binary.data.contrasts import is_continuous, is_curved
from zoo.models.migration import SavedInput

# Format 1 sorted these labels before all others, and took the later label for the event.
_SORTED_FIRST = {"0", "false", "f", "no", "n", "none"}


def migrate(saved: SavedInput, version: int) -> SavedInput:
    """Keep a format 1 run's guess at the event, and its definition of a curve's risk difference."""
    if version < 2:
        saved = _with_sorted_event(saved)
        saved = _with_average_slopes(saved)
    return saved


def _sort_key(label: str) -> tuple[bool, float, str]:
    key = id_key(label).casefold()
    number = float(key) if key.lstrip("-").isdecimal() else 0.0
    return key not in _SORTED_FIRST, number, key


def _with_sorted_event(saved: SavedInput) -> SavedInput:
    dataset = saved.dataset
    if saved.options["event"] or "trials" in dataset.roles:
        return saved

    column = dataset.roles["response"]
    labels = sorted(pd.Series(values_like(dataset.table, column, object)).dropna().unique(), key=_sort_key)
    other = labels[0]
    event = labels[-1]
    if id_key(other).casefold() in _SORTED_FIRST and id_key(event).casefold() in ("1", "true", "t", "yes", "y"):
        return saved  # Every release reads these labels alike.

    return saved.with_option("event", event).with_warning(
        f"'{event}' is taken as the event in {column} only because it sorts after '{other}'. "
        "The other choice would reverse every effect. Say which with --event."
    )


def _with_average_slopes(saved: SavedInput) -> SavedInput:
    """Keep the average slope of a curve as its risk difference, so that all the draws are of one quantity."""
    saved = saved.with_convention("curve_risk_difference", "average slope")
    outcomes = prepare(saved.dataset, saved.options)
    design = outcomes.design
    for name in outcomes.columns:
        with suppress(InputError):  # The formula has no value between the data's, so there is no slope.
            if is_continuous(design, outcomes.columns, name) and is_curved(design, outcomes.columns, name):
                saved = saved.with_warning(
                    f"In this saved run, the risk difference of {name} is the average slope of a curve, which can be "
                    "far from the change over one unit. A new fit gives that change."
                )
    return saved
