"""Reading the response: which label is the event, or how many events a row counts."""

import re

import numpy as np
import pandas as pd

from zoo.errors import InputError, counted, listing, suggestion
from zoo.io.formulas.design import values_like
from zoo.io.tables.dataset import Dataset
from zoo.io.tables.table import Table, id_key

_YES = {"1", "true", "yes", "case", "positive", "pos", "+", "present", "success", "event", "dead", "died"}
_NO = {
    "0",
    "false",
    "no",
    "control",
    "negative",
    "neg",
    "-",
    "absent",
    "censored",
    "normal",
    "healthy",
    "benign",
    "alive",
}
_PAIRS = {("y", "n"), ("t", "f"), ("pass", "fail"), ("passed", "failed")}  # plain only together
_NEGATION = re.compile(r"\b(no|not|non|none|never|without)\b|n't\b")
_SORTED_FIRST = {"0", "false", "f", "no", "n", "none"}


def _key(value: str) -> str:
    return id_key(value).casefold()


def _leaning(key: str, other: str) -> int:
    """1 if a label, beside the other, plainly means the event, and -1 if it plainly means none."""
    negated = _NEGATION.search(key.replace("_", " ")) or re.fullmatch(
        rf"(no|not|non|un|in|dis)-?{re.escape(other)}", key
    )
    return -1 if negated or key in _NO else int(key in _YES or (key, other) in _PAIRS)


def _plain_event(a: str, b: str) -> str | None:
    if "1" in (a, b) and not {a, b} <= {"1", "0", "-1"}:
        return None  # 1 and 2 are coded both ways
    lead = _leaning(a, b) - _leaning(b, a)
    return a if lead > 0 else b if lead < 0 else None


def _later(*keys: str) -> str:
    return max(keys, key=lambda key: (key not in _SORTED_FIRST, float(key) if key.lstrip("-").isdecimal() else 0, key))


def read_response(
    dataset: Dataset, chosen: str, notes: list[str], warnings: list[str]
) -> tuple[np.ndarray, np.ndarray, str]:
    """Each row's events and trials, with nan where unknown, and the event in words."""
    table, roles, response = dataset.table, dataset.roles, dataset.roles["response"]
    if "trials" not in roles:
        y, event = _read_events(dataset, chosen, notes, warnings)
        return y, np.ones(len(table)), event
    if chosen:
        raise InputError("With --trials the response counts the events, so there is no --event to choose.")
    notes.append(f"Each row has {response} events in {roles['trials']} trials.")
    return *_read_counts(table, response, roles["trials"]), response


def _read_events(dataset: Dataset, chosen: str, notes: list[str], warnings: list[str]) -> tuple[np.ndarray, str]:
    table, column = dataset.table, dataset.roles["response"]
    values = pd.Series(values_like(table, column, object))
    keys = values.map(_key, na_action="ignore")
    spelled, tally = values.groupby(keys).min().to_dict(), keys.value_counts()
    if len(spelled) > 2:
        found = listing((f"'{spelled[key]}' ({counted(size, 'row')})" for key, size in tally.items()), 12)
        raise InputError(
            f"The response '{column}' must have two values, and has {len(spelled):,}: {found}. The rarest is at "
            f"{table.origins[column][keys == tally.index[-1]][0]}. Recode them; if they count events, give --trials."
        )
    if len(spelled) < 2:
        raise InputError(
            f"The response '{column}' is always {listing(spelled.values()) or 'missing'}: it needs two values."
        )
    if chosen and _key(chosen) not in spelled:
        raise InputError(f"--event {chosen} is not a value of '{column}'. {suggestion(chosen, spelled.values())}")
    plain = _plain_event(*spelled)
    event = _key(chosen) if chosen else plain or _later(*spelled)
    if ordered := not chosen and table.order(column):
        event = _key(ordered[-1])
    (other,) = spelled.keys() - {event}
    advice = "" if chosen else " --event chooses the other."
    notes.append(f"The event is {column} = {spelled[event]}, against {spelled[other]}.{advice}")
    if ordered and plain and event != plain:
        warnings.append(
            f"'{spelled[event]}' is taken as the event in {column} because it is the later level in the file, though "
            f"'{spelled[other]}' reads like the event. The other choice would reverse every effect. Say which with "
            "--event."
        )
    elif not chosen and not ordered and event != plain:
        warnings.append(
            f"'{spelled[event]}' is taken as the event in {column} only because it sorts after '{spelled[other]}'. "
            "The other choice would reverse every effect. Say which with --event."
        )
    return np.where(keys.isna(), np.nan, keys == event), f"{column} = {spelled[event]}"


def _read_counts(table: Table, response: str, trials: str) -> tuple[np.ndarray, np.ndarray]:
    y, n = table.numbers(response), table.numbers(trials)
    for column, values in ((response, y), (trials, n)):
        problem = "is not a whole number, 0 or more. With --trials, the response counts the events in each row."
        table.refuse(column, (values < 0) | (values % 1 > 0), problem)
    table.refuse(response, y > n, f"is more than the row's {trials}. Check that the two are not swapped.")
    return y, n
