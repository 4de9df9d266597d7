"""Graphs that know their areas only by position in a list, and the ways to give those positions ids."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from zoo.errors import InputError, listing
from zoo.io.geography.graph import Edge
from zoo.io.tables.spelling import id_key

POSITION = "[0-9]{1,9}"


class NumberedGraph(NamedTuple):
    """A graph whose areas are the numbers 1 to `size`."""

    size: int
    pairs: list[tuple[int, int]]

    def edges(self) -> list[Edge]:
        """Return the pairs as text, and each area paired with itself."""
        loops = [(area, area) for area in range(1, self.size + 1)]
        return [(str(start), str(end)) for start, end in self.pairs + loops]


class Order(NamedTuple):
    """What `--adjacency-order` states.

    Attributes
    ----------
    ids : mapping
        The id at each position, counting from 1.
    source : str
        What messages call the column or file that gave the order.
    is_complete : bool
        Whether the source claims to list every area of the graph.
    """

    ids: Mapping[int, str]
    source: str
    is_complete: bool


def require_one_to_n(name: str, size: int, ids: Iterable[str]) -> None:
    """Raise an `InputError` unless the data's ids are exactly the positions 1 to `size` of the graph `name`."""
    keys = set(map(id_key, ids)) - {""}
    positions = {str(position) for position in range(1, size + 1)}
    if keys == positions:
        return

    extra = sorted(keys - positions)
    mismatch = f"have {listing(extra, 3)}" if extra else f"lack {listing(sorted(positions - keys), 3)}"
    raise InputError(
        f"{name} has no ids: it identifies its {size:,} areas by position. Such a graph can be matched only to the "
        f"ids 1 to {size}, but the data {mismatch}. Give --adjacency-order a column with each area's position, or a "
        "file of the ids in the graph's order."
    )


def in_stated_order(name: str, pairs: Sequence[Edge], order: Order, notes: list[str]) -> list[Edge]:
    """Replace the positions in a graph, which may count from 0 or from 1, by the ids of `order`.

    Raises
    ------
    InputError
        If the graph has ids of its own, or is of another size than the order.
    """
    nodes = {id_key(node) for pair in pairs for node in pair}
    if not nodes or not all(re.fullmatch(POSITION, node) for node in nodes):
        raise InputError(
            f"{name} has ids of its own, such as {listing(sorted(nodes), 3)}. Leave out --adjacency-order."
        )

    shift = 1 if "0" in nodes else 0
    size = max(map(int, nodes)) + shift
    last = max(order.ids)
    if last > size or (order.is_complete and last != size):
        raise InputError(
            f"{name} has {size:,} areas, and {order.source} goes up to {last:,}. Both must have the same areas, so "
            "the graph must list any island too."
        )
    notes.append(f"The areas of {name} are matched by position, in the order of {order.source}.")

    def id_of(node: str) -> str:
        position = int(id_key(node)) + shift
        return order.ids.get(position, f"(position {position})")

    return [(id_of(start), id_of(end)) for start, end in pairs]
