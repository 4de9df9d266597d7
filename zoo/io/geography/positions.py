"""Graphs that know their areas only by position: INLA's and WinBUGS's files, and matrices with no names."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from zoo.errors import InputError, listing
from zoo.io.geography.graph import Edge
from zoo.io.tables.table import id_key

_REMEDY = "--adjacency-order a column with each area's position, or a file of the ids in the graph's order"


class Numbered(NamedTuple):
    """Areas are 1 to `size`."""

    size: int
    pairs: list[tuple[int, int]]

    def edges(self) -> list[Edge]:
        return [(str(a), str(b)) for a, b in [*self.pairs, *((k, k) for k in range(1, self.size + 1))]]


class Order(NamedTuple):
    """The ids that the user gave to positions, which count from 1."""

    ids: Mapping[int, str]
    source: str
    whole: bool  # it claims to list every area of the graph


def _checked(size: int, pairs: list[tuple[int, int]], name: str) -> Numbered:
    if strays := sorted({end for pair in pairs for end in pair if not 1 <= end <= size}):
        raise InputError(f"{name} has {size:,} areas, and names a neighbour that is none of them: {listing(strays)}.")
    return Numbered(size, pairs)


def counted_lists(words: Sequence[str], name: str, kind: str) -> dict[str, list[str]]:
    """Each area's id, how many neighbours it has, and their ids."""
    found, k = dict[str, list[str]](), 0
    while k < len(words):
        size = int(words[k + 1]) if k + 1 < len(words) and words[k + 1].isdecimal() else len(words)
        if k + 2 + size > len(words) or words[k] in found:
            raise InputError(f"{name} is not a whole {kind} file: the entry of '{words[k]}' is cut short or repeated.")
        found[words[k]], k = list(words[k + 2 : k + 2 + size]), k + 2 + size
    return found


def inla(content: str, name: str) -> Numbered | None:
    """The number of areas on a line by itself, and then `counted_lists` from 0 or from 1."""
    lines = [words for line in content.splitlines() if (words := line.partition("#")[0].split())]
    words = [word for line in lines for word in line]
    if not lines or len(lines[0]) > 1 or max(map(len, lines)) < 3:
        return None
    if not all(re.fullmatch("[0-9]{1,9}", word) for word in words):
        return None
    size, found = int(words[0]), counted_lists([str(int(word)) for word in words[1:]], name, "INLA graph")
    shift = int("0" in found)
    if len(found) != size or max(map(int, found)) + shift != size:
        raise InputError(
            f"{name} is not a whole INLA graph file: it begins with {size}, and its {len(found):,} entries are not "
            f"those of areas 1 to {size}."
        )
    return _checked(size, [(int(a) + shift, int(b) + shift) for a, own in found.items() for b in own], name)


def winbugs(content: str, name: str) -> Numbered | None:
    """`num` has how many neighbours each area has, and `adj` has them all in a row."""
    content = re.sub("#.*", "", content)
    if not re.search(r"(?<![\w.])(num|adj)\s*(=|<-)\s*c\s*\(", content):
        return None

    def vector(key: str) -> list[int]:
        found = re.findall(rf"(?<![\w.]){key}\s*(?:=|<-)\s*c\s*\(([^)]*)\)", content)
        words = found[0].replace(",", " ").split() if len(found) == 1 else [""]
        if not all(re.fullmatch("[0-9]{1,9}L?", word) for word in words):
            raise InputError(f"{name} is not a whole WinBUGS graph: it needs one {key} = c(...) of whole numbers.")
        return [int(word.removesuffix("L")) for word in words]

    num, adj = vector("num"), vector("adj")
    if sum(num) != len(adj):
        raise InputError(f"{name} is not a whole WinBUGS graph: num adds up to {sum(num):,}, and adj has {len(adj):,}.")
    owners = [area for area, count in enumerate(num, start=1) for _ in range(count)]
    return _checked(len(num), list(zip(owners, adj, strict=True)), name)


def require_one_to_n(name: str, size: int, ids: Iterable[str]) -> None:
    keys, wanted = set(map(id_key, ids)) - {""}, set(map(str, range(1, size + 1)))
    if keys != wanted:
        odd = (
            f"have {listing(sorted(keys - wanted), 3)}"
            if keys - wanted
            else f"lack {listing(sorted(wanted - keys), 3)}"
        )
        raise InputError(
            f"{name} has no ids: it knows its {size:,} areas by position. That fits only the ids 1 to {size}, and the "
            f"data {odd}. Give {_REMEDY}."
        )


def in_stated_order(name: str, pairs: Sequence[Edge], order: Order, notes: list[str]) -> list[Edge]:
    """The pairs of a graph that is numbered from 0 or from 1, under the ids of `order`."""
    nodes = {id_key(end) for pair in pairs for end in pair}
    if not nodes or not all(re.fullmatch("[0-9]{1,9}", node) for node in nodes):
        raise InputError(
            f"{name} has ids of its own, such as {listing(sorted(nodes), 3)}. Leave out --adjacency-order."
        )
    shift = int("0" in nodes)
    size, last = max(map(int, nodes)) + shift, max(order.ids)
    if last > size or (order.whole and last != size):
        raise InputError(
            f"{name} has {size:,} areas, and {order.source} goes up to {last:,}. They must be the same areas, with "
            "any island listed in the graph by itself."
        )
    notes.append(f"The areas of {name} are matched by position, in the order of {order.source}.")

    def label(end: str) -> str:
        return order.ids.get(position := int(id_key(end)) + shift, f"(position {position})")

    return [(label(a), label(b)) for a, b in pairs]
