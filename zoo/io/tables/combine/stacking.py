"""Put the rows of several tables under one another."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from zoo.errors import InputError, listing
from zoo.io.tables import factors
from zoo.io.tables.spelling import name_key
from zoo.io.tables.table import Table

# Tables that differ in more columns than this share of their common ones were probably meant for --join.
_MOST_EXTRA_SHARE = 1 / 3


def stack(tables: Sequence[Table], needed: frozenset[str], notes: list[str]) -> Table:
    """Stack tables that have the same columns, in any order.

    Parameters
    ----------
    tables : sequence of Table
        The tables. The first one's spelling and order of the columns are used.
    needed : frozenset of str
        The `name_key` of each column that the fit may use. A few other columns may be in only some of the tables.
    notes : list of str
        A sentence is added for the columns that are left out.

    Raises
    ------
    InputError
        If only some tables have a needed column, or if the tables differ in many columns.
    """
    if len(tables) == 1:
        return tables[0]
    if any(table.has("simulated") for table in tables):
        tables = [_with_simulated_column(table) for table in tables]

    columns = [column for column in tables[0].columns if all(table.has(column) for table in tables)]
    for table in tables:
        _require_few_extra_columns(table, tables, columns, needed, notes)
    parts = [_with_columns(table, columns) for table in tables]

    codings = {}
    for column in columns:
        declared = [part.codings[column] for part in parts if column in part.codings]
        if declared:
            codings[column] = factors.merged(declared, column, notes)
            parts = [factors.labelled_like(part, column, codings[column], notes) for part in parts]

    return Table(
        name=listing((table.name for table in tables), 3),
        frame=pd.concat([part.frame for part in parts], ignore_index=True),
        origins=dict.fromkeys(columns, np.concatenate([table.row_origins for table in tables])),
        doubts={column: part.doubts[column] for part in parts for column in columns if column in part.doubts},
        codings=codings,
        warnings=tuple(warning for table in tables for warning in table.warnings),
        file_of_row=np.repeat(np.arange(len(tables)), [len(table) for table in tables]),
    )


def _with_simulated_column(table: Table) -> Table:
    """Mark real rows as real, so that stacking does not lose the column that marks simulated ones."""
    return table if table.has("simulated") else table.with_text({"simulated": np.full(len(table), "no")})


def _require_few_extra_columns(
    table: Table, tables: Sequence[Table], common: list[str], needed: frozenset[str], notes: list[str]
) -> None:
    shared = table.find_all(common)
    extra = [column for column in table.columns if column not in shared]
    if not extra:
        return

    other = next((other for other in tables if not other.has(extra[0])), tables[0])
    if len(extra) > _MOST_EXTRA_SHARE * len(common) or needed.intersection(map(name_key, extra)):
        raise InputError(
            f"{table.name} and {other.name} cannot be stacked: only one has {listing(extra)}. "
            "--data adds rows; --join adds columns."
        )
    notes.append(f"Left out {listing(extra)} of {table.name}, because {other.name} has no such column.")


def _with_columns(table: Table, columns: list[str]) -> Table:
    """Return the table's `columns`, in that order and that spelling."""
    spellings = {column: str(table.find(column)) for column in columns}
    return Table(
        name=table.name,
        frame=table.frame[list(spellings.values())].set_axis(columns, axis=1),
        origins=dict.fromkeys(columns, table.row_origins),
        doubts={column: table.doubts[name] for column, name in spellings.items() if name in table.doubts},
        codings={column: table.codings[name] for column, name in spellings.items() if name in table.codings},
    )
