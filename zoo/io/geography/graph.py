"""Match a neighbourhood graph to the areas in the data, by id.

A graph is a list of pairs of ids. An area that is paired with itself is in the graph, but need have no neighbour.
"""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from difflib import get_close_matches
from typing import NamedTuple

import numpy as np
from anyascii import anyascii

from zoo.errors import InputError, counted, listing
from zoo.io.tables.spelling import id_key, id_key_for

type Edge = tuple[str, str]

LARGEST_PLAUSIBLE_CLIQUE = 4  # By the four colour theorem, five areas cannot all border on each other.
MAX_DIGITS = 18  # A longer number is not a position in a list.
MIN_SIMILARITY = 0.8  # The ratio of difflib at which one name is offered as a misspelling of another.
MAX_SUGGESTIONS = 10  # Each suggestion costs a comparison with every id in the graph.


class Areas(NamedTuple):
    """What the data offer for matching their areas to a graph or to polygons.

    Attributes
    ----------
    units : sequence of str
        The ids of the areas to fit.
    every_id : sequence of str
        The ids before any rows were left out.
    aliases : callable
        Returns the other columns that identify the areas, each with a value for each of the `units`.
    shape_id : str or None
        The property of the polygons that holds the ids, if `--shape-id` names one, or several joined by `*`.
    shape_id_values : sequence of str
        For each of the `units`, its value of `shape_id`, if the data have columns of the same names.
    """

    units: Sequence[str]
    every_id: Sequence[str] = ()
    aliases: Callable[[], Mapping[str, Sequence[str]]] = dict
    shape_id: str | None = None
    shape_id_values: Sequence[str] = ()


def connected_components(units: Sequence[str], edges: Sequence[Edge]) -> np.ndarray:
    """Return the number of each unit's connected component, counting from 0."""
    from scipy.sparse import coo_array, csgraph  # This is slow to import.

    index = {unit: position for position, unit in enumerate(units)}
    ends = np.array([(index[first], index[second]) for first, second in edges], dtype=int).reshape(-1, 2)
    adjacency = coo_array((np.ones(len(ends)), tuple(ends.T)), shape=(len(units), len(units)))
    _, components = csgraph.connected_components(adjacency, directed=False)
    return components


def _whole_numbers(keys: Iterable[str]) -> set[int]:
    return {int(key) for key in keys if key.isascii() and key.isdecimal() and len(key) <= MAX_DIGITS}


def refuse_positions(name: str, pairs: Sequence[Edge], ids: Iterable[str], warnings: list[str]) -> None:
    """Refuse a graph whose nodes look like positions in a list and not like the data's `ids`, or warn if in doubt.

    libpysal, networkx and R number areas by position. If the data's ids are small numbers too, most of them would
    find a match and get another area's neighbours.
    """
    node_keys = {id_key(node) for pair in pairs for node in pair}
    area_keys = set(map(id_key, ids)) - {""}
    nodes = _whole_numbers(node_keys)
    areas = _whole_numbers(area_keys)
    if len(nodes) < len(node_keys) or not areas or nodes <= areas:
        return

    first = min(nodes)
    last = max(nodes)
    unmatched_areas = sorted(areas - nodes)
    last_position = len(area_keys) - 1 if first == 0 else len(area_keys)
    counts_the_areas = last <= last_position and len(nodes) > len(area_keys) / 2
    counts_from_zero = first == 0 and 0 not in areas and len(nodes) > last / 2

    if (counts_the_areas and unmatched_areas) or (counts_from_zero and max(areas) == last + 1):
        raise InputError(
            f"The areas in {name} are numbered {first} to {last}, which look like positions in a list and not ids: "
            f"the data have no area {listing(sorted(nodes - areas), 3)}, and the graph has no "
            f"{listing(unmatched_areas, 3)}. Label the graph with the ids of the --unit column (in libpysal, with "
            "ids=). If these are the ids, list every area of the data in the graph, and put each island on a line by "
            "itself."
        )
    if counts_from_zero and nodes & areas:
        warnings.append(
            f"The areas in {name} are numbered from 0, and the data have no area 0. If those numbers are positions in "
            "a list and not ids, the neighbours are wrong: label the graph with the ids of the --unit column."
        )


def match_edges(
    name: str, pairs: Sequence[Edge], units: Sequence[str], notes: list[str], warnings: list[str]
) -> list[Edge]:
    """Return the edges among the areas in the data.

    Parameters
    ----------
    name : str
        What messages call the graph.
    pairs : sequence of (str, str)
        The graph, in which an edge may be listed from one side or from both.
    units : sequence of str
        The ids of the areas to fit.
    notes, warnings : list of str
        These receive a description of the match, and any doubts about it.

    Returns
    -------
    list of (str, str)
        Each edge once, in sorted order, with its ids spelled as in the data.

    Raises
    ------
    InputError
        If the graph lacks most of the areas.
    """
    key_of = id_key_for(units)
    unit_of = {key_of(unit): unit for unit in units}
    arcs = {(key_of(start), key_of(end)) for start, end in pairs}
    nodes = {node for arc in arcs for node in arc}
    absent = [unit for key, unit in unit_of.items() if key not in nodes]
    other_nodes = sorted(nodes - unit_of.keys())
    if len(absent) > len(units) / 2:
        examples = sorted({start for start, _ in pairs})[:3]
        raise InputError(
            f"{len(absent):,} of the {len(units):,} areas are not in {name}: {listing(absent, 5)}. The graph's ids "
            f"look like {listing(examples) or 'nothing'}. Give --adjacency a graph with the same ids as the --unit "
            "column."
        )

    inside = [(unit_of[start], unit_of[end]) for start, end in arcs if start != end and {start, end} <= unit_of.keys()]
    edges = sorted({(min(arc), max(arc)) for arc in inside})
    notes.append(_describe(name, units, edges, n_arcs=len(inside), n_other_nodes=len(other_nodes)))

    connected = {unit for edge in edges for unit in edge}
    if islands := sorted(set(units) - connected - set(absent)):
        notes.append(f"These areas are islands, with no neighbour in the data: {listing(islands, 30)}.")

    if len(units) > LARGEST_PLAUSIBLE_CLIQUE and len(edges) == len(units) * (len(units) - 1) // 2:
        warnings.append(f"Every area is a neighbour of every other in {name}. Check that it lists only neighbours.")
    if not edges:
        warnings.append(f"No two areas are neighbours in {name}, so the spatial dependence cannot be estimated.")
    if absent:
        warnings.append(
            f"These areas are not in {name}, so they are treated as islands with no neighbours: {listing(absent, 100)}."
        )
    if near_matches := _near_matches(units, absent, other_nodes):
        spellings = listing(f"'{node}' is nearly '{unit}'" for node, unit in near_matches.items())
        warnings.append(
            f"Some ids in {name} match no area, so their edges are ignored: {spellings}. If they are the same areas, "
            "spell them in --adjacency as the data do."
        )
    return edges


def _describe(name: str, units: Sequence[str], edges: Sequence[Edge], *, n_arcs: int, n_other_nodes: int) -> str:
    sentences = [f"Neighbours come from {name}: {counted(len(edges), 'mutual pair')} among the areas in the data."]

    n_one_sided = 2 * len(edges) - n_arcs
    if 0 < n_one_sided < len(edges):  # If all are one-sided, the graph is an ordinary edge list.
        sentences.append(f"Pairs that were listed from one side only ({n_one_sided:,}) are made mutual.")
    if n_other_nodes == 1:
        sentences.append("The graph's one other area is not in the data and is ignored.")
    elif n_other_nodes:
        sentences.append(f"The graph's other {n_other_nodes:,} areas are not in the data and are ignored.")

    sizes = np.bincount(connected_components(units, edges))
    pieces = sorted(sizes[sizes > 1].tolist(), reverse=True)
    if len(pieces) > 1:
        sentences.append(
            f"Apart from any islands, the graph falls into {len(pieces):,} separate pieces, of {listing(pieces)} areas."
        )
    return " ".join(sentences)


def _loose_key(name: str) -> str:
    """Return a name without its case, accents, spaces and punctuation. A mark between digits is kept."""
    return re.sub(r"(?<![0-9])[\W_]+|[\W_]+(?![0-9])", "", anyascii(name).casefold())


def _near_matches(units: Sequence[str], absent: Sequence[str], other_nodes: Sequence[str]) -> dict[str, str]:
    """Return the area that each unmatched node of the graph seems to stand for."""
    if not other_nodes:
        return {}

    unit_of = {_loose_key(unit): unit for unit in units}
    node_keys = {node: _loose_key(node) for node in other_nodes}
    matches = {node: unit_of[key] for node, key in node_keys.items() if key and key in unit_of}

    # Codes that differ in one digit are different areas, so only names are compared letter by letter.
    names = {key: node for node, key in node_keys.items() if key.isalpha() and node not in matches}
    for unit in absent[:MAX_SUGGESTIONS]:
        if unit not in matches.values():
            for key in get_close_matches(_loose_key(unit), names, n=1, cutoff=MIN_SIMILARITY):
                matches[names[key]] = unit
    return matches
