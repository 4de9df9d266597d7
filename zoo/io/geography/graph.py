"""Neighbourhood graphs, matched to areas by id."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from zoo.errors import InputError, counted, listing
from zoo.io.tables.table import id_key

type Edge = tuple[str, str]


class Areas(NamedTuple):
    """The data's side of a match."""

    units: Sequence[str]
    every_id: Sequence[str] = ()  # before any rows were left out
    aliases: Callable[[], Mapping[str, Sequence[str]]] = dict  # other columns that tell the `units` apart


def pieces(units: Sequence[str], edges: Sequence[Edge]) -> np.ndarray:
    """For each unit, the number of the connected piece that it is in."""
    from scipy.sparse import coo_array, csgraph  # slow to import

    index = {unit: i for i, unit in enumerate(units)}
    ends = np.array([(index[a], index[b]) for a, b in edges], dtype=int).reshape(-1, 2)
    joined = coo_array((np.ones(len(ends)), tuple(ends.T)), shape=(len(units), len(units)))
    return csgraph.connected_components(joined, directed=False)[1]


def _whole_numbers(ids: Iterable[str]) -> set[int]:
    return {int(key) for key in map(id_key, ids) if key.isascii() and key.isdecimal() and len(key) < 19}


def refuse_positions(name: str, pairs: Sequence[Edge], ids: Iterable[str], warnings: list[str]) -> None:
    """libpysal, networkx and R number areas by their place in a list. Where the data's `ids` are small numbers too,
    most would find a match, and get another area's neighbours."""
    keys, areas = {id_key(end) for pair in pairs for end in pair}, set(map(id_key, ids)) - {""}
    nodes, numbers = _whole_numbers(keys), _whole_numbers(areas)
    if not nodes or len(nodes) < len(keys) or not numbers or not nodes - numbers:
        return
    first, last = min(nodes), max(nodes)
    one_for_each = last <= len(areas) - (first == 0)
    from_zero = first == 0 and 0 not in numbers and 2 * len(nodes) > last
    lacking = sorted(numbers - nodes)
    if (one_for_each and lacking and 2 * len(nodes) > len(areas)) or (from_zero and max(numbers) == last + 1):
        raise InputError(
            f"The areas in {name} are numbered {first} to {last}, which look like positions in a list and not ids: "
            f"the data have no area {listing(sorted(nodes - numbers), 3)}, and it has no {listing(lacking, 3)}. "
            "Label the graph with the ids of the --unit column (in libpysal, with ids=). If these are the ids, list "
            "every area of the data in the graph, an island by itself."
        )
    if from_zero and nodes & numbers:
        warnings.append(
            f"The areas in {name} are numbered from 0, and the data have no area 0. If those numbers are positions in "
            "a list and not ids, the neighbours are wrong: label the graph with the ids of the --unit column."
        )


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
            f"like {listing(sorted({a for a, _ in pairs})[:3]) or 'nothing'}. Give --adjacency a graph "
            "with the same ids as the --unit column."
        )
    inside = [(by_key[a], by_key[b]) for a, b in keyed if a != b and a in by_key and b in by_key]
    edges = sorted({(min(pair), max(pair)) for pair in inside})
    note = f"Neighbours come from {name}: {counted(len(edges), 'mutual pair')} among the areas in the data."
    if 0 < (one_sided := 2 * len(edges) - len(inside)) < len(edges):  # an edge list has each pair once
        note += f" Made mutual: {one_sided:,} listed from one side only."
    if outside := len(nodes - by_key.keys()):
        note += f" Its other {counted(outside, 'area')} are not in the data and play no part."
    if alone := sorted(set(units) - {unit for edge in edges for unit in edge} - set(absent)):
        note += f" Islands, with no neighbour in the data: {listing(alone, 30)}."
    sizes = np.bincount(pieces(units, edges))
    if len(joined := sorted(sizes[sizes > 1].tolist(), reverse=True)) > 1:
        note += f" Apart from any islands, it falls into {len(joined):,} separate pieces, of {listing(joined)} areas."
    notes.append(note)
    if len(units) > 4 and len(edges) == len(units) * (len(units) - 1) // 2:
        warnings.append(f"Every area is a neighbour of every other in {name}. Check that it lists only neighbours.")
    if not edges:
        warnings.append(f"No two areas are neighbours in {name}, so the model has nothing spatial to learn from.")
    if absent:
        warnings.append(f"Not in {name}, so treated as islands with no neighbours: {listing(absent, 100)}.")
    return edges
