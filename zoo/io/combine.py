"""Stacking, joining and filtering tables. Each says in `notes` what it left out."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from zoo.errors import InputError, counted, listing, suggestion
from zoo.io.table import Table, id_key
from zoo.io.times import read_times


def stack(tables: Sequence[Table]) -> Table:
    """The rows of tables that have the same columns, in any order."""
    first = tables[0]
    spellings = []
    for table in tables:
        spellings.append([table.find(column) for column in first.columns])
        odd = [c for c in first.columns if not table.find(c)] + [c for c in table.columns if not first.find(c)]
        if odd:
            raise InputError(
                f"{first.name} and {table.name} cannot be stacked: only one has {listing(odd)}. "
                "--data adds rows; --join adds columns."
            )
    pairs = list(zip(tables, spellings, strict=True))
    frame = pd.concat([t.frame[own].set_axis(first.columns, axis=1) for t, own in pairs], ignore_index=True)
    origins = np.concatenate([table.origins[table.columns[0]] for table in tables])
    return Table(listing((table.name for table in tables), 3), frame, dict.fromkeys(first.columns, origins))


def join(table: Table, other: Table, unit: str | None, time: str | None, notes: list[str]) -> Table:
    """`table` with the columns of `other`, matched by unit, time or both. Rows are never added or lost."""
    candidates = [key for key in (unit, time) if key]
    keys = {key: found for key in candidates if (found := other.find(key))}
    if not keys:
        raise InputError(
            f"{other.name} cannot be joined: it needs a column called {' or '.join(candidates)}, "
            f"and has {listing(other.columns)}."
        )

    def key_values(source: Table, key: str, column: str) -> Sequence[object]:
        if key == time:
            return read_times(source, column).values.tolist()
        return [id_key(value) for value in source.ids(column)]

    left = pd.MultiIndex.from_arrays([key_values(table, key, key) for key in keys])
    right = pd.MultiIndex.from_arrays([key_values(other, key, own) for key, own in keys.items()])
    by = " and ".join(keys)
    other.refuse(
        next(iter(keys.values())),
        right.duplicated(),
        f"repeats an earlier row's {by}, so the join is ambiguous. Keep one row for each {by}.",
    )
    rows = right.get_indexer(left)
    if (rows < 0).all():
        raise InputError(f"No {by} in {other.name} matches one in {table.name}. Check that they are spelled alike.")

    clashing = [c for c in other.columns if table.find(c) and c not in keys.values()]
    added = [c for c in other.columns if not table.find(c)]
    frame = table.frame.assign(**{c: np.where(rows < 0, "", other.text(c)[rows]) for c in added})
    origins = {c: np.where(rows < 0, table.origins[table.columns[0]], other.origins[c][rows]) for c in added}
    note = f"Joined {listing(added) or 'no new column'} from {other.name} by {by}."
    if clashing:
        note += f" Its {listing(clashing)} went unused: the data already have columns of those names."
    if (rows < 0).any():
        unmatched = table.frame.loc[rows < 0, list(keys)].drop_duplicates().agg(" ".join, axis=1)
        note += f" {counted(int((rows < 0).sum()), 'row')} found no match and have them empty: {listing(unmatched)}."
    if unused := len(other) - len(np.unique(rows[rows >= 0])):
        note += f" {unused:,} of its {len(other):,} rows matched nothing."
    notes.append(note)
    return Table(f"{table.name} or {other.name}", frame, table.origins | origins)


def where(table: Table, column: str, wanted: Sequence[str], notes: list[str]) -> Table:
    """The rows whose `column` is one of `wanted`."""
    column = table.require(column, "--where")
    keys = table.frame[column].map(id_key)
    present = set(keys)
    if id_key(",".join(wanted)) in present:  # one value with a comma in it
        wanted = [",".join(wanted)]
    wanted = [value.strip() for value in wanted]
    for value in wanted:
        if id_key(value) not in present:
            known = sorted(set(table.text(column)) - {""})
            raise InputError(f"--where: no row of {table.name} has {column}={value}. {suggestion(value, known)}")
    kept = np.flatnonzero(keys.isin([id_key(value) for value in wanted]))
    notes.append(f"Kept the {len(kept):,} of {len(table):,} rows where {column} is {listing(wanted)}.")
    return table.take(kept)


def between(table: Table, column: str, first: object, last: object, notes: list[str]) -> Table:
    """The rows from time `first` to time `last`, inclusive. Either may be None."""
    times = read_times(table, column)
    low = -np.inf if first is None else times.bound(first, "--from", end=False)
    high = np.inf if last is None else times.bound(last, "--to", end=True)
    kept = np.flatnonzero((times.values >= low) & (times.values <= high))
    span = " ".join(f"{word} {value}" for word, value in (("from", first), ("up to", last)) if value is not None)
    if len(kept) == 0:
        text = table.text(column)
        raise InputError(
            f"No row has {column} {span}: the data run from {text[times.values.argmin()]} "
            f"to {text[times.values.argmax()]}. Change --from or --to."
        )
    notes.append(f"Kept the {len(kept):,} of {len(table):,} rows with {column} {span}.")
    return table.take(kept)
