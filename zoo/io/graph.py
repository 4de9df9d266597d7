"""Neighbourhood graphs, matched to areas by id."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from zoo.errors import InputError, counted, listing
from zoo.io.read import read_rows
from zoo.io.table import as_text, id_key

type Edge = tuple[str, str]


def read_edges(source: Any, units: Sequence[str], notes: list[str]) -> tuple[str, list[Edge]]:
    """The name and pairs of an edge list: a file, a DataFrame or pairs of ids.

    An area paired with itself or with nothing is in the graph, with no edge from that row.
    """
    if isinstance(source, str | Path):
        name, rows = Path(source).name, read_rows(Path(source), notes)
        rows = {line: row[0].split() if len(row) == 1 and row[0] not in units else row for line, row in rows.items()}
        (line, first), *rest = rows.items()
        known = {id_key(value) for value in units} | {id_key(value) for _, row in rest for value in row}
        if not any(value and id_key(value) in known for value in first):
            del rows[line]  # a header
    elif isinstance(source, pd.DataFrame | Iterable):
        pairs = source.to_numpy(dtype=object) if isinstance(source, pd.DataFrame) else source
        if isinstance(source, Mapping):
            pairs = [(area, other) for area, others in source.items() for other in [area, *others]]
        name, pairs = "the adjacency", list(pairs)
        if not all(np.ndim(pair) == 1 and len(pair) for pair in pairs):
            raise InputError("adjacency must hold pairs of ids, or map each id to a list of its neighbours.")
        rows = {i + 1: [as_text(value) for value in pair] for i, pair in enumerate(pairs)}
    else:
        raise InputError("adjacency must be a file name, a two-column DataFrame or a list of pairs of ids.")
    for line, row in rows.items():
        if any(row[2:]) or not row[0]:
            raise InputError(
                f"{name}, line {line}: an edge list has two ids on each line, one for each neighbour, "
                f"but this has {listing(repr(value) for value in row)}."
            )
    return name, [(row[0], row[1] if len(row) > 1 and row[1] else row[0]) for row in rows.values()]


def match_edges(
    name: str, pairs: Sequence[Edge], units: Sequence[str], notes: list[str], warnings: list[str]
) -> list[Edge]:
    """The edges among `units`, each once and spelled as the data spell them."""
    by_key = {id_key(unit): unit for unit in units}
    keyed = {(id_key(a), id_key(b)) for a, b in pairs}
    nodes = {key for pair in keyed for key in pair}
    absent = [unit for key, unit in by_key.items() if key not in nodes]
    if 2 * len(absent) > len(units):
        raise InputError(
            f"{len(absent):,} of the {len(units):,} areas are not in {name}: {listing(absent, 5)}. Its ids look "
            f"like {listing(sorted({a for a, _ in pairs})[:3]) or 'nothing'}. Give --adjacency an edge list "
            "with the same ids as the --unit column."
        )
    inside = [(by_key[a], by_key[b]) for a, b in keyed if a != b and a in by_key and b in by_key]
    edges = sorted({(min(pair), max(pair)) for pair in inside})
    note = f"Neighbours come from {name}: {counted(len(edges), 'mutual pair')} among the areas in the data."
    if outside := len(nodes - by_key.keys()):
        note += f" Its other {counted(outside, 'area')} are not in the data and play no part."
    if alone := sorted(set(units) - {unit for edge in edges for unit in edge} - set(absent)):
        note += f" Islands, with no neighbour in the data: {listing(alone, 30)}."
    notes.append(note)
    if not edges:
        warnings.append(f"No two areas are neighbours in {name}, so the model has nothing spatial to learn from.")
    if absent:
        warnings.append(f"Not in {name}, so treated as islands with no neighbours: {listing(absent, 100)}.")
    return edges
