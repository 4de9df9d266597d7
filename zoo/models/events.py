"""Reading the response: which of two labels is the event, or how many events a row counts.

The wrong event reverses every effect. So unless `--event` names the event, the choice gets a warning wherever the
labels do not plainly say which is the event. Labels are compared by their keys, which ignore case and padding.
"""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from zoo.errors import InputError, counted, listing, suggestion
from zoo.io.formulas.design import values_like
from zoo.io.tables.dataset import Dataset
from zoo.io.tables.spelling import id_key
from zoo.io.tables.table import Table

EVENT_LABELS = {"1", "true", "yes", "case", "positive", "pos", "+", "present", "success", "event", "dead", "died"}
NON_EVENT_LABELS = {
    *("0", "false", "no", "control", "negative", "neg", "-", "absent"),
    *("censored", "normal", "healthy", "benign", "alive"),
}

# An event and a non-event that have this meaning only as a pair: 'f' beside 'm' is not 'false'.
LABEL_PAIRS = {("y", "n"), ("t", "f"), ("pass", "fail"), ("passed", "failed")}

# Other pairs of numbers, such as 1 and 2 or 0 and 9, are codes that are used both ways.
PLAIN_CODES = ({"0", "1"}, {"-1", "1"})

NEGATING_WORD = re.compile(r"\b(no|not|non|none|never|without)\b|n't\b")
NEGATING_PREFIXES = "no|not|non"

# These make words in their own right, which often name the outcome under study: incontinent, unemployed, disabled.
ANTONYM_PREFIXES = "un|in|dis"

# Where nothing else decides, the later label is the event, and these labels come before all others.
SORTED_FIRST = {"0", "false", "f", "no", "n", "none"}

REVERSAL = "The other choice would reverse every effect. Name the event with --event."


class Response(NamedTuple):
    """Each row's events and trials, with nan where they are unknown."""

    y: np.ndarray
    trials: np.ndarray
    event: str  # In words, such as 'wheeze = 1'.
    notes: list[str]
    warnings: list[str]


def read_response(dataset: Dataset, chosen_event: str) -> Response:
    """Read the response. `chosen_event` is the value of `--event`, which may be empty.

    Raises
    ------
    InputError
        If the response does not have two values, or with `--trials` is not a count within the trials.
    """
    column = dataset.roles["response"]
    if "trials" not in dataset.roles:
        return _read_labels(dataset.table, column, chosen_event)
    if chosen_event:
        raise InputError("With --trials the response counts the events, so there is no --event to choose.")
    return _read_counts(dataset.table, column, dataset.roles["trials"])


def _read_counts(table: Table, response_column: str, trials_column: str) -> Response:
    y = table.numbers(response_column)
    trials = table.numbers(trials_column)
    for column, values in ((response_column, y), (trials_column, trials)):
        problem = "is negative or not a whole number. With --trials, the response counts the events in each row."
        table.refuse(column, (values < 0) | (values % 1 > 0), problem)
    problem = f"is more than the row's {trials_column}. Check that the two are not swapped."
    table.refuse(response_column, y > trials, problem)

    note = f"Each row has {response_column} events in {trials_column} trials."
    return Response(y, trials, event=response_column, notes=[note], warnings=[])


def _read_labels(table: Table, column: str, chosen_event: str) -> Response:
    values = pd.Series(values_like(table, column, object))
    labels = values.dropna().drop_duplicates()
    keys = values.map({label: _key(label) for label in labels}).astype(object)
    spelling = labels.groupby(keys[labels.index]).min().to_dict()
    _require_two_values(table, column, keys, spelling)

    if chosen_event:
        event = _key(chosen_event)
        if event not in spelling:
            advice = suggestion(chosen_event, spelling.values())
            raise InputError(f"--event {chosen_event} is not a value of '{column}'. {advice}")
        doubt = ""
    else:
        event, doubt = _guess_event(spelling, table.order(column))

    (other,) = spelling.keys() - {event}
    note = f"The event is {column} = {spelling[event]}, against {spelling[other]}."
    if not chosen_event:
        note += " Use --event to choose the other value."
    return Response(
        y=np.where(keys.isna(), np.nan, keys == event),
        trials=np.ones(len(table)),
        event=f"{column} = {spelling[event]}",
        notes=[note],
        warnings=[f"'{spelling[event]}' is taken as the event in {column} {doubt}. {REVERSAL}"] if doubt else [],
    )


def _require_two_values(table: Table, column: str, keys: pd.Series, spelling: dict[str, str]) -> None:
    if len(spelling) < 2:
        only_value = listing(spelling.values()) or "missing"
        raise InputError(f"The response '{column}' is always {only_value}: it needs two values.")

    if len(spelling) > 2:
        counts = keys.value_counts()
        values = listing((f"'{spelling[key]}' ({counted(count, 'row')})" for key, count in counts.items()), 12)
        rarest_origin = table.origins[column][keys == counts.index[-1]][0]
        raise InputError(
            f"The response '{column}' must have two values, and has {len(spelling):,}: {values}. The rarest is at "
            f"{rarest_origin}. Recode the column or, if it counts events, give --trials."
        )


def _guess_event(spelling: dict[str, str], ordered_levels: list[str] | None) -> tuple[str, str]:
    """Return the key of the event, and the grounds for that guess if they call for a warning.

    `spelling` has the two labels by key, and `ordered_levels` their order if the file gives one.
    """
    by_meaning = _event_by_meaning(*spelling)
    event = _key(ordered_levels[-1]) if ordered_levels else by_meaning or max(spelling, key=_sort_key)
    (other,) = spelling.keys() - {event}

    if ordered_levels:
        if by_meaning == other:
            return event, f"because it is the later level in the file, though '{spelling[other]}' reads like the event"
        return event, ""
    if by_meaning is None:
        return event, f"only because it sorts after '{spelling[other]}'"
    if not _is_plain(event, other):
        return event, f"rather than '{spelling[other]}', but the labels do not say which of the two is being studied"
    return event, ""


def _key(label: str) -> str:
    return id_key(label).casefold()


def _is_integer(key: str) -> bool:
    return key.lstrip("-").isdecimal()


def _sort_key(key: str) -> tuple[bool, float, str]:
    return key not in SORTED_FIRST, float(key) if _is_integer(key) else 0, key


def _has_prefix(key: str, prefixes: str, stem: str) -> bool:
    return re.fullmatch(rf"({prefixes})-?{re.escape(stem)}", key) is not None


def _event_score(key: str, other: str) -> int:
    """Return 1 if a label, beside the other label, reads like an event, -1 if it reads like a non-event, and else 0."""
    is_opposite = _has_prefix(key, f"{NEGATING_PREFIXES}|{ANTONYM_PREFIXES}", other)
    if is_opposite or key in NON_EVENT_LABELS or NEGATING_WORD.search(key.replace("_", " ")):
        return -1
    if key in EVENT_LABELS or (key, other) in LABEL_PAIRS:
        return 1
    return 0


def _event_by_meaning(first: str, second: str) -> str | None:
    """Return the label that reads more like an event, if either does."""
    if "1" in (first, second) and not {first, second} <= {"1", "0", "-1"}:
        return None

    first_score = _event_score(first, second)
    second_score = _event_score(second, first)
    if first_score == second_score:
        return None
    return first if first_score > second_score else second


def _is_plain(event: str, other: str) -> bool:
    """Return whether a reader would be sure that `event`, which reads more like an event than `other`, is the one."""
    if _is_integer(event) and _is_integer(other):
        return {event, other} in PLAIN_CODES
    if event in EVENT_LABELS or other in NON_EVENT_LABELS or (event, other) in LABEL_PAIRS:
        return True
    if _has_prefix(other, NEGATING_PREFIXES, event):
        return True

    # A negation is plain if it stands alone or denies a word of the event: 'no relapse' beside 'early relapse'.
    # Otherwise the negation may be the event itself: 'no show' beside 'attended'.
    negation = other.replace("_", " ")
    if not NEGATING_WORD.search(negation):
        return False
    denied_words = set(re.findall(r"[^\W_]+", NEGATING_WORD.sub(" ", negation)))
    return not denied_words or not denied_words.isdisjoint(re.findall(r"[^\W_]+", event))
