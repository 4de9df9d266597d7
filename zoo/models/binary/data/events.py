"""Reading the response: which label is the event, or how many events a row counts."""

import numpy as np
import pandas as pd

from zoo.errors import InputError, counted, listing, suggestion
from zoo.io.formula import values_like
from zoo.io.table import Table, id_key

_NO = {"0", "false", "f", "no", "n", "none"}


def _key(value: str) -> str:
    return id_key(value).casefold()


def read_events(table: Table, column: str, chosen: str, notes: list[str]) -> tuple[np.ndarray, str]:
    """1 for an event, 0 for none and nan where unknown; and the event's spelling."""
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
    natural = max(spelled, key=lambda key: (key not in _NO, float(key) if key.lstrip("-").isdecimal() else 0, key))
    event = _key(chosen) if chosen else natural
    (other,) = spelled.keys() - {event}
    advice = "" if chosen else " --event chooses the other."
    notes.append(f"The event is {column} = {spelled[event]}, against {spelled[other]}.{advice}")
    return np.where(keys.isna(), np.nan, keys == event), f"{column} = {spelled[event]}"


def read_counts(table: Table, response: str, trials: str) -> tuple[np.ndarray, np.ndarray]:
    y, n = table.numbers(response), table.numbers(trials)
    for column, values in ((response, y), (trials, n)):
        problem = "is not a whole number, 0 or more. With --trials, the response counts the events in each row."
        table.refuse(column, (values < 0) | (values % 1 > 0), problem)
    table.refuse(response, y > n, f"is more than the row's {trials}. Check that the two are not swapped.")
    return y, n
