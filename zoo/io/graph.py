"""Neighbourhood graphs, matched to areas by id."""

from collections.abc import Sequence

from zoo.errors import InputError, counted, listing
from zoo.io.table import id_key

type Edge = tuple[str, str]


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
    notes.append(note)
    if len(units) > 4 and len(edges) == len(units) * (len(units) - 1) // 2:
        warnings.append(f"Every area is a neighbour of every other in {name}. Check that it lists only neighbours.")
    if not edges:
        warnings.append(f"No two areas are neighbours in {name}, so the model has nothing spatial to learn from.")
    if absent:
        warnings.append(f"Not in {name}, so treated as islands with no neighbours: {listing(absent, 100)}.")
    return edges
