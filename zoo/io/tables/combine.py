"""Stacking, joining and filtering tables. Each says in `notes` what it left out."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
import pandas as pd

from zoo.errors import InputError, counted, listing, suggestion
from zoo.io import limits
from zoo.io.tables import factors
from zoo.io.tables.table import NUMBER, Table, id_key, name_key
from zoo.io.times.hours import Scale
from zoo.io.times.periods import Times, holds_words, read_times


def stack(tables: Sequence[Table], needed: frozenset[str], notes: list[str]) -> Table:
    """The rows of tables that have the same columns, in any order, apart from a few that are not `needed`."""
    first = tables[0]
    if len(tables) == 1:
        return first
    if any(table.find("simulated") for table in tables):
        tables = [t if t.find("simulated") else t.with_text({"simulated": np.full(len(t), "no")}) for t in tables]
    columns = [column for column in tables[0].columns if all(table.find(column) for table in tables)]
    spellings = [[str(table.find(column)) for column in columns] for table in tables]
    pairs = list(zip(tables, spellings, strict=True))
    for table, own in pairs:
        if odd := [column for column in table.columns if column not in own]:
            other = next(t for t in tables if not t.find(odd[0]))
            if 3 * len(odd) > len(columns) or needed.intersection(map(name_key, odd)):
                raise InputError(
                    f"{table.name} and {other.name} cannot be stacked: only one has {listing(odd)}. "
                    "--data adds rows; --join adds columns."
                )
            notes.append(f"Left out {listing(odd)} of {table.name}, because {other.name} has no such column.")
    codings = {}
    for j, column in enumerate(columns):
        if found := [t.codings[own[j]] for t, own in pairs if own[j] in t.codings]:
            codings[column] = factors.merged(found, column, notes)
            pairs = [(factors.labelled_like(t, own[j], codings[column], notes), own) for t, own in pairs]
    frame = pd.concat([t.frame[own].set_axis(columns, axis=1) for t, own in pairs], ignore_index=True)
    origins = np.concatenate([table.origins[table.columns[0]] for table in tables])
    doubts = {c: t.doubts[k] for t, own in pairs for c, k in zip(columns, own, strict=True) if k in t.doubts}
    name = listing((table.name for table in tables), 3)
    return Table(name, frame, dict.fromkeys(columns, origins), doubts, codings=codings)


def join(table: Table, other: Table, names: Mapping[str, Sequence[str]], time: str | None, notes: list[str]) -> Table:
    """`table` with the columns of `other`, matched on the keys that it has by any of their `names`. Rows are never
    added or lost."""
    keys = {key: found for key, own in names.items() if (found := next(filter(None, map(other.find, own)), None))}
    if not keys:
        raise InputError(
            f"{other.name} cannot be joined: it needs a column called {' or '.join(names)}, "
            f"and has {listing(other.columns)}."
        )

    yearly = time in keys and _is_yearly(other, keys[time]) and not table.matches(time, NUMBER).any()

    def key_values(source: Table, key: str, column: str) -> Sequence[object]:
        if key == time and not holds_words(source, column):
            times = read_times(source, column)
            return (times.years() if yearly else times.values).astype(float).tolist()
        return [id_key(value) for value in source.ids(column)]

    keyed = table
    for key, own in keys.items():  # one file may have the labels, and the other only the codes
        keyed = factors.labelled_like(keyed, key, other.codings.get(own), notes)
        other = factors.labelled_like(other, own, table.codings.get(key), notes)
    left = pd.MultiIndex.from_arrays([key_values(keyed, key, key) for key in keys])
    right = pd.MultiIndex.from_arrays([key_values(other, key, own) for key, own in keys.items()])
    by = " and ".join(key if own == key else f"{key} (its {own})" for key, own in keys.items())
    other.refuse(
        next(iter(keys.values())),
        right.duplicated(),
        f"repeats an earlier row's {by}, so the join is ambiguous. Keep one row for each {by}.",
    )
    rows = right.get_indexer(left)
    if (rows < 0).all():
        raise InputError(f"No {by} in {other.name} matches one in {table.name}. Check that they are spelled alike.")

    clashing = [c for c in other.columns if table.find(c) and c not in keys.values()]
    added = [c for c in other.columns if not table.find(c) and c not in keys.values()]
    limits.require_table(len(table), len(table.columns) + len(added), f"{table.name} with {other.name}")
    frame = table.with_text({c: np.where(rows < 0, "", other.text(c)[rows]) for c in added}).frame
    origins = {c: np.where(rows < 0, table.origins[table.columns[0]], other.origins[c][rows]) for c in added}
    note = f"Joined {listing(added) or 'no new column'} from {other.name} by {by}."
    if yearly:
        note += " A year's values serve for all of its periods."
    if clashing:
        note += f" Its {listing(clashing)} went unused: the data already have columns of those names."
    if (rows < 0).any():
        unmatched = table.frame.loc[rows < 0, list(keys)].drop_duplicates().agg(" ".join, axis=1)
        note += f" {counted(int((rows < 0).sum()), 'row')} found no match and have them empty: {listing(unmatched)}."
    if unused := len(other) - len(np.unique(rows[rows >= 0])):
        note += f" {unused:,} of its {len(other):,} rows matched nothing."
    notes.append(note)
    doubts = {column: other.doubts[column] for column in added if column in other.doubts}
    codings = table.codings | {column: other.codings[column] for column in added if column in other.codings}
    return Table(
        f"{table.name} or {other.name}",
        frame,
        table.origins | origins,
        table.doubts | doubts,
        codings=codings,
        published=table.published,
    )


def _is_yearly(table: Table, column: str) -> bool:
    return bool(table.matches(column, r"(19|20)[0-9]{2}(\.0)?").all())


def where(table: Table, column: str, wanted: Sequence[str], notes: list[str]) -> Table:
    """The rows whose `column` is one of `wanted`."""
    column = table.require(column, "--where")
    keys = table.frame[column].map(id_key)
    present = set(keys)
    spelled, parts, wanted = {value.casefold(): value for value in present}, list(wanted), []
    while parts:  # a value may have commas in it, as 'Korea, South' does
        options = [",".join(parts[:size]).strip() for size in range(min(len(parts), 5), 0, -1)]
        value = next((own for own in options if id_key(own).casefold() in spelled), options[-1])
        wanted.append(value if id_key(value) in present else spelled.get(value.casefold(), value))
        del parts[: len(options) - options.index(value)]
    if column in table.codings:
        label_of = table.codings[column].label_of
        wanted = [value if id_key(value) in present else label_of.get(value, value) for value in wanted]
    for value in wanted:
        if id_key(value) not in present:
            known = sorted(set(table.text(column)) - {""})
            raise InputError(f"--where: no row of {table.name} has {column}={value}. {suggestion(value, known)}")
    kept = np.flatnonzero(keys.isin([id_key(value) for value in wanted]))
    notes.append(f"Kept the {len(kept):,} of {len(table):,} rows where {column} is {listing(wanted)}.")
    folded = {value.casefold() for value in wanted}
    for other in sorted(value for value in present - set(wanted) if value.casefold() in folded)[:1]:
        raise InputError(
            f"--where: {column} also has '{other}', which differs only in letter case. Name both, or respell it."
        )
    return table.take(kept)


def refuse_strata(table: Table, roles: Mapping[str, str], times: np.ndarray, poolable: bool) -> None:
    """If units repeat at one time, and a few columns of categories tell those rows apart, name the columns."""
    keys = pd.DataFrame({0: table.ids(roles["unit"]), 1: times})
    if not (left := int(keys.duplicated().sum())):
        return
    sizes = {column: len(table.distinct(column)) for column in table.columns if column not in roles.values()}
    few = [c for c, size in sizes.items() if 1 < size <= (6 if table.matches(c, NUMBER).mean() > 0.5 else 40)]
    few.sort(key=lambda column: (table.matches(column, NUMBER).any(), sizes[column]))
    first, chosen = int(np.argmax(keys.duplicated())), []
    for column in few:
        if (fewer := int((wider := keys.assign(**{column: table.text(column)})).duplicated().sum())) < left:
            keys, left = wider, fewer
            chosen.append(column)
    if chosen and not left:
        values = "; ".join(f"{column} is {listing(table.distinct(column), 6)}" for column in chosen)
        flags = " ".join(f'--where "{column}={table.distinct(column)[0]}"' for column in chosen)
        raise InputError(
            f"{table.origins[roles['unit']][first]}: {keys.iat[first, 0]} is duplicated in "
            f"{table.text(roles['time'])[first]}, because the rows are split by {listing(chosen)}. {values}. Keep one "
            f"stratum, as with {flags}." + f' Or adjust for them, with --strata "{"*".join(chosen)}".' * poolable
        )


def between(
    table: Table, column: str, times: Times, first: object, last: object, notes: list[str], scale: Scale | None = None
) -> Table:
    """The rows from time `first` to time `last`, inclusive. Either may be None."""
    bound = times.bound if scale is None else partial(scale.bound, times, column)
    low = -np.inf if first is None else bound(first, "--from", end=False)
    high = np.inf if last is None else bound(last, "--to", end=True)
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


def with_joined_ids(table: Table, product: str) -> Table:
    """With a column 'site*patient' of ids such as 'A/12', if the table has both of those columns."""
    columns = [table.find(name) for name in table.factors(product)]
    if len(columns) < 2 or not all(columns):
        return table
    parts = [pd.Series(table.ids(str(column))).str.replace(r"([\\/])", r"\\\1", regex=True) for column in columns]
    return table.with_text({product: parts[0].str.cat(parts[1:], sep="/").to_numpy(dtype=object)})
