"""The graph files of other programs: GeoDa's GAL, R-INLA's graphs, and WinBUGS's adjacency vectors.

Each reader returns None if the text is not in its format, and raises an `InputError` if the text is in its format
but is incomplete.
"""

import re
from collections.abc import Sequence

from zoo.errors import InputError, listing
from zoo.io.geography.positions import POSITION, NumberedGraph

# GeoDa's header has 0, the number of areas, the layer and the id variable. The first area's entry follows.
_GAL_START = re.compile(r"\s*(0 +[0-9]+ +\S+ +\S*[A-Za-z]\S*) *\n\s*\S+ +[0-9]+ *\n")


def read_gal(text: str, name: str) -> dict[str, list[str]] | None:
    """Read a GAL file, whose header has the number of areas, into the neighbours of each id."""
    if not name.casefold().endswith(".gal") and not _GAL_START.match(text):
        return None

    header, _, body = text.strip().partition("\n")
    neighbours = _adjacency_lists(body.split(), name, "GAL")
    if str(len(neighbours)) not in header.split()[:2]:
        raise InputError(
            f"{name} lists {len(neighbours):,} areas, but its first line ('{header[:40]}') does not give that number."
        )
    return neighbours


def read_inla(text: str, name: str) -> NumberedGraph | None:
    """Read an INLA graph, which has the number of areas on a line by itself, and counts them from 0 or from 1."""
    lines = [line.partition("#")[0].split() for line in text.splitlines()]
    lines = [line for line in lines if line]
    words = [word for line in lines for word in line]
    could_be_edge_list = all(len(line) <= 2 for line in lines)
    if could_be_edge_list or len(lines[0]) > 1 or not all(re.fullmatch(POSITION, word) for word in words):
        return None

    size, *entries = map(int, words)
    neighbours = _adjacency_lists(list(map(str, entries)), name, "INLA graph")
    shift = 1 if "0" in neighbours else 0
    if len(neighbours) != size or max(map(int, neighbours)) + shift != size:
        raise InputError(
            f"{name} is not a complete INLA graph file: it begins with {size}, and its {len(neighbours):,} entries "
            f"are not those of areas 1 to {size}."
        )
    pairs = [(int(area) + shift, int(other) + shift) for area, others in neighbours.items() for other in others]
    return _checked_graph(size, pairs, name)


def read_winbugs(text: str, name: str) -> NumberedGraph | None:
    """Read the vectors `num`, with each area's number of neighbours, and `adj`, with all the neighbours in a row."""
    text = re.sub("#.*", "", text)
    if not re.search(r"(?<![\w.])(num|adj)\s*(=|<-)\s*c\s*\(", text):
        return None

    num = _r_vector(text, "num", name)
    adj = _r_vector(text, "adj", name)
    if sum(num) != len(adj):
        raise InputError(
            f"{name} is not a complete WinBUGS graph: num adds up to {sum(num):,}, and adj has {len(adj):,}."
        )
    areas = [area for area, n_neighbours in enumerate(num, start=1) for _ in range(n_neighbours)]
    return _checked_graph(len(num), list(zip(areas, adj, strict=True)), name)


def _r_vector(text: str, variable: str, name: str) -> list[int]:
    assignments = re.findall(rf"(?<![\w.]){variable}\s*(?:=|<-)\s*c\s*\(([^)]*)\)", text)
    words = " ".join(assignments).replace(",", " ").split()
    if len(assignments) != 1 or not all(re.fullmatch(f"{POSITION}L?", word) for word in words):
        raise InputError(f"{name} is not a complete WinBUGS graph: it needs one {variable} = c(...) of whole numbers.")
    return [int(word.removesuffix("L")) for word in words]


def _adjacency_lists(words: Sequence[str], name: str, file_format: str) -> dict[str, list[str]]:
    """Read entries that each have an area's id, its number of neighbours, and then their ids."""
    neighbours: dict[str, list[str]] = {}
    start = 0
    while start < len(words):
        area = words[start]
        count = words[start + 1] if start + 1 < len(words) else ""
        if not count.isdecimal() or start + 2 + int(count) > len(words) or area in neighbours:
            raise InputError(
                f"{name} is not a complete {file_format} file: the entry of '{area}' is cut short or repeated."
            )
        end = start + 2 + int(count)
        neighbours[area] = list(words[start + 2 : end])
        start = end
    return neighbours


def _checked_graph(size: int, pairs: list[tuple[int, int]], name: str) -> NumberedGraph:
    if strays := sorted({area for pair in pairs for area in pair if not 1 <= area <= size}):
        raise InputError(
            f"{name} has {size:,} areas, and names a neighbour that is not among those areas: {listing(strays)}."
        )
    return NumberedGraph(size, pairs)
