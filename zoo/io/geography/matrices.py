"""Adjacency matrices, with ids on both sides, on one side or on neither, as R and NumPy write them."""

import itertools
import re
from collections.abc import Sequence
from typing import Any

from zoo.errors import InputError
from zoo.io.geography.graph import LARGEST_PLAUSIBLE_CLIQUE, Edge
from zoo.io.geography.positions import NumberedGraph
from zoo.io.tables.header import Rows, count_filled
from zoo.io.tables.spelling import NUMBER, id_key

type Cells = list[list[str]]
type Graph = list[Edge] | NumberedGraph

MIN_UNLABELLED_SIZE = 3  # Two rows of two values are an edge list.

_WEIGHT_WORDS = {"": "0", "false": "0", "true": "1"}
_R_COLUMN_PREFIXES = "V|X|"  # R calls unnamed columns V1, X1, 1 or [,1].


def read_sparse(matrix: Any, name: str, notes: list[str]) -> NumberedGraph:
    """Convert a SciPy sparse matrix, which must be square with no negative or missing weight."""
    entries = matrix.tocoo()
    size = entries.shape[0]
    if entries.shape != (size, size) or not (entries.data >= 0).all():
        raise InputError(f"As a matrix, {name} must be square, with no negative or missing weight.")

    is_edge = (entries.data > 0) & (entries.row != entries.col)
    _review_weights(size, is_edge.sum(), set(entries.data[is_edge].tolist()), name, notes)
    return NumberedGraph(size, list(zip(entries.row[is_edge] + 1, entries.col[is_edge] + 1, strict=True)))


def read_matrix(rows: Rows, name: str, units: Sequence[str], notes: list[str]) -> Graph | None:
    """Read rows as an adjacency matrix, in which any positive weight makes a pair of neighbours.

    Returns
    -------
    list of (str, str), NumberedGraph or None
        Pairs of ids if the matrix has labels, pairs of positions if it has none, or None if it is not a matrix.

    Raises
    ------
    InputError
        If a cell is not a weight, or if the weights look like distances.
    """
    cells = _trimmed(rows)
    if not cells:
        return None

    header, *body = cells
    if _is_square(cells) and _weight(header[1]) is not None and not _are_default_labels(header[1:]):
        return _read_unlabelled(cells, name, notes)

    unit_of = _by_spelling(units)

    def as_in_data(label: str) -> str:
        return _look_up(label, unit_of) or label

    if len(header) == len(body) and _is_square(body):  # Only the columns are labelled.
        if _are_default_labels(header, _R_COLUMN_PREFIXES):
            return _read_unlabelled(body, name, notes)
        labels = [as_in_data(label) for label in header]
        if len(set(labels)) == len(labels) and set(labels) & set(units):
            return _pairs(labels, labels, body, name, notes)

    row_labels = [row[0] for row in cells]
    weights = [row[1:] for row in cells]
    if _is_square(weights) and len(set(row_labels)) == len(row_labels):
        return _read_with_row_labels(row_labels, weights, name, notes)

    graph = _read_with_both_labels(cells, name, notes)
    if graph is None or isinstance(graph, NumberedGraph):
        return graph
    return [(as_in_data(start), as_in_data(end)) for start, end in graph]


def _trimmed(rows: Rows) -> Cells:
    """Return the rows without titles, notes, and empty columns at the end."""
    cells = [row for row in rows.values() if count_filled(row) > 1 or len(row) > 2]
    cells = list(itertools.dropwhile(lambda row: count_filled(row) < 2, cells))
    while cells and len(cells[-1]) > MIN_UNLABELLED_SIZE and not any(row[-1] for row in cells):
        cells = [row[:-1] or [""] for row in cells]
    return cells


def _weight(cell: str) -> float | None:
    """Return a cell's value, or None unless it is a number that is not negative."""
    if cell == "0":  # Nearly every cell is.
        return 0.0
    text = _WEIGHT_WORDS.get(cell.casefold(), cell.replace(",", "."))
    return float(text) if re.fullmatch(NUMBER, text) and float(text) >= 0 else None


def _is_square(cells: Cells) -> bool:
    """Return whether the cells are square and hold only weights, judging by a diagonal of all 0 or all 1."""
    if len(cells) < MIN_UNLABELLED_SIZE or any(len(row) != len(cells) for row in cells):
        return False
    diagonal = {_weight(row[position]) for position, row in enumerate(cells)}
    return diagonal in ({0.0}, {1.0}) and all(row[0] for row in cells)


def _are_default_labels(labels: Sequence[str], prefixes: str = "") -> bool:
    """Return whether the labels just count from 1, perhaps with a prefix or in R's brackets."""
    return all(
        re.fullmatch(rf"({prefixes})\[?,?{number},?\]?", label, re.IGNORECASE)
        for number, label in enumerate(labels, start=1)
    )


def _make_name(label: str) -> str:
    """Spell a label as R's `make.names` does, which is how it appears as the heading of a column."""
    starts_validly = re.match(r"[^\W\d_]|\.", label)
    return re.sub(r"[^\w.]", ".", label if starts_validly else f"X{label}")


def _by_spelling(ids: Sequence[str]) -> dict[str, str]:
    """Return the id that each spelling stands for. An exact spelling wins over an `id_key`, and that over R's."""
    id_of = {_make_name(area): area for area in ids}
    id_of |= {id_key(area): area for area in ids}
    return id_of | {area: area for area in ids}


def _look_up(label: str, by_spelling: dict[str, str]) -> str:
    for spelling in (label, id_key(label), id_key(label.removeprefix("X"))):
        if spelling in by_spelling:
            return by_spelling[spelling]
    return ""


def _pairs(row_ids: Sequence[str], column_ids: Sequence[str], cells: Cells, name: str, notes: list[str]) -> list[Edge]:
    edges = []
    weights = set()
    for area, row in zip(row_ids, cells, strict=True):
        for other, cell in zip(column_ids, row, strict=False):
            weight = _weight(cell)
            if other == area or weight == 0:
                continue
            if weight is None:
                raise InputError(f"{name}: '{cell}' for {area} and {other} is not 0, 1 or a weight.")
            edges.append((area, other))
            weights.add(weight)

    _review_weights(len(column_ids), len(edges), weights, name, notes)
    return [(area, area) for area in column_ids] + edges


def _review_weights(size: int, n_positive: int, weights: set[float], name: str, notes: list[str]) -> None:
    if size > LARGEST_PLAUSIBLE_CLIQUE and n_positive == size * (size - 1) and len(weights) > 1:
        raise InputError(
            f"{name} joins every pair of areas, so it may be a matrix of distances. Give 1 for neighbours, 0 otherwise."
        )
    if weights - {1.0}:
        notes.append(
            f"Every positive weight in {name} makes a pair of neighbours. The sizes of the weights are ignored."
        )


def _read_unlabelled(cells: Cells, name: str, notes: list[str]) -> NumberedGraph:
    positions = [str(index + 1) for index in range(len(cells))]
    pairs = _pairs(positions, positions, cells, name, notes)
    return NumberedGraph(len(cells), [(int(start), int(end)) for start, end in pairs])


def _read_with_row_labels(labels: list[str], cells: Cells, name: str, notes: list[str]) -> Graph:
    if _are_default_labels(labels):
        return _read_unlabelled(cells, name, notes)

    out_of_sequence = [(number, label) for number, label in enumerate(labels, start=1) if label != str(number)]
    if len(out_of_sequence) == 1:
        [(number, label)] = out_of_sequence
        if not re.fullmatch("[0-9]+", label):
            raise InputError(
                f"The rows of {name} are numbered, but row {number} is labelled '{label}'. Correct that label."
            )
    return _pairs(labels, labels, cells, name, notes)


def _read_with_both_labels(cells: Cells, name: str, notes: list[str]) -> Graph | None:
    """Read a matrix whose size is given by its last row. The header may lack a cell above the rows' labels."""
    size = len(cells[-1]) - 1
    if size < 2 or len(cells) <= size:
        return None

    header, *body = cells[-size - 1 :]
    row_labels = [row[0] for row in body]
    weights = [row[1:] for row in body]
    column_labels = header[:size] if len(header) == len(weights[0]) else header[1 : size + 1]
    if len(set(row_labels)) < size or len(column_labels) < size:
        return None

    row_label_of = _by_spelling(row_labels)
    column_ids = [_look_up(label, row_label_of) for label in column_labels]
    if set(column_ids) == set(row_labels):
        return _pairs(row_labels, column_ids, weights, name, notes)
    if _are_default_labels(column_labels, _R_COLUMN_PREFIXES):
        return _read_with_row_labels(row_labels, weights, name, notes)
    if _are_default_labels(row_labels) and _is_square(weights):
        return _pairs(column_labels, column_labels, weights, name, notes)
    return None
