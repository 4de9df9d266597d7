"""Adjacency matrices: with ids on both sides, on one, or on neither, as R and NumPy write them."""

import itertools
import re
from collections.abc import Sequence
from typing import Any

from zoo.errors import InputError
from zoo.io.geography.graph import Edge
from zoo.io.geography.positions import Numbered
from zoo.io.tables.header import Rows
from zoo.io.tables.table import NUMBER, id_key

type Cells = list[list[str]]

_WORDS = {"": "0", "false": "0", "true": "1"}


def _weight(value: str) -> float | None:
    if value == "0":
        return 0.0
    value = _WORDS.get(value.casefold(), value.replace(",", "."))
    return float(value) if re.fullmatch(NUMBER, value) and float(value) >= 0 else None


def _pairs(down: Sequence[str], along: Sequence[str], cells: Cells, name: str, notes: list[str]) -> list[Edge]:
    pairs, weights, size = [(area, area) for area in along], set(), len(along)
    for area, row in zip(down, cells, strict=True):
        for other, value in zip(along, row, strict=False):
            if other != area and (weight := _weight(value)) != 0:
                if weight is None:
                    raise InputError(f"{name}: '{value}' for {area} and {other} is not 0, 1 or a weight.")
                pairs.append((area, other))
                weights.add(weight)
    _review(size, len(pairs) - size, weights, name, notes)
    return pairs


def _review(size: int, joined: int, weights: set[float], name: str, notes: list[str]) -> None:
    if size > 4 and joined == size * (size - 1) and len(weights) > 1:
        raise InputError(f"{name} joins every pair of areas, as distances would. Give 1 for neighbours, 0 otherwise.")
    if weights - {1.0}:
        notes.append(f"Every positive weight in {name} makes a pair of neighbours. The weights' sizes go unused.")


def _numbered(cells: Cells, name: str, notes: list[str]) -> Numbered:
    positions = [str(k + 1) for k in range(len(cells))]
    return Numbered(len(cells), [(int(a), int(b)) for a, b in _pairs(positions, positions, cells, name, notes)])


def of_sparse(matrix: Any, name: str, notes: list[str]) -> Numbered:
    entries = matrix.tocoo()
    if entries.shape != (entries.shape[0],) * 2 or not (entries.data >= 0).all():
        raise InputError(f"As a matrix, {name} must be square, with no negative or missing weight.")
    joined = (entries.data > 0) & (entries.row != entries.col)
    _review(entries.shape[0], joined.sum(), set(entries.data[joined].tolist()), name, notes)
    return Numbered(entries.shape[0], list(zip(entries.row[joined] + 1, entries.col[joined] + 1, strict=True)))


def _made_up(labels: Sequence[str], prefixes: str) -> bool:
    """Whether they are what R calls rows or columns that have no names: V1, X1, 1 or [,1], and so on."""
    return all(
        re.fullmatch(rf"({prefixes})\[?,?{k},?\]?", label, re.IGNORECASE) for k, label in enumerate(labels, start=1)
    )


def _is_square(cells: Cells) -> bool:
    """With nothing but weights, which the same 0 or 1 all along the diagonal is a sign of."""
    if len(cells) < 3 or any(len(row) != len(cells) for row in cells):
        return False
    return {_weight(row[k]) for k, row in enumerate(cells)} in ({0.0}, {1.0}) and all(row[0] for row in cells)


def _as_r_spells(label: str) -> str:
    return re.sub(r"[^\w.]", ".", label if re.match(r"[^\W\d_]|\.", label) else f"X{label}")


def _by_rows(down: list[str], cells: Cells, name: str, notes: list[str]) -> list[Edge] | Numbered:
    """Only the rows are labelled, with ids or with their numbers."""
    if _made_up(down, ""):
        return _numbered(cells, name, notes)
    odd = [(k, label) for k, label in enumerate(down, start=1) if label != str(k)]
    if len(odd) == 1 and not re.fullmatch("[0-9]+", odd[0][1]):
        raise InputError(f"The rows of {name} are numbered, but row {odd[0][0]} is labelled '{odd[0][1]}'. Mend it.")
    return _pairs(down, down, cells, name, notes)


def _labelled(listed: Cells, name: str, notes: list[str]) -> list[Edge] | Numbered:
    size = len(listed[-1]) - 1
    if size < 2 or len(listed) <= size:
        return []
    header, down, cells = listed[-size - 1], [row[0] for row in listed[-size:]], [row[1:] for row in listed[-size:]]
    labels = header[:size] if len(header) == len(cells[0]) else header[1 : size + 1]
    by_key = {_as_r_spells(own): own for own in down} | {id_key(own): own for own in down}
    along = [by_key.get(id_key(label)) or by_key.get(id_key(label.removeprefix("X"))) or "" for label in labels]
    if len(set(map(id_key, down))) < size or len(labels) < size:
        return []
    if set(along) == set(down):
        return _pairs(down, along, cells, name, notes)
    if _made_up(labels, "V|X|"):
        return _by_rows(down, cells, name, notes)
    if _made_up(down, "") and _is_square(cells):
        return _pairs(labels, labels, cells, name, notes)
    return []


def read_matrix(rows: Rows, name: str, units: Sequence[str], notes: list[str]) -> list[Edge] | Numbered:
    """Nothing, if the rows are not a matrix."""
    listed = [row for row in rows.values() if len(row) - row.count("") > 1 or len(row) > 2]
    listed = list(itertools.dropwhile(lambda row: len(row) - row.count("") < 2, listed))  # titles
    if not listed:
        return []
    while len(listed[-1]) > 3 and not any(row[-1] for row in listed):
        listed = [row[:-1] or [""] for row in listed]
    if _is_square(listed) and _weight(listed[0][1]) is not None and not _made_up(listed[0][1:], ""):
        return _numbered(listed, name, notes)
    known = {_as_r_spells(unit): unit for unit in units} | {id_key(unit): unit for unit in units}

    def spelled(label: str) -> str:
        return known.get(id_key(label)) or known.get(id_key(label.removeprefix("X"))) or label

    if len(listed[0]) == len(listed) - 1 and _is_square(listed[1:]):
        if _made_up(listed[0], "V|X|"):
            return _numbered(listed[1:], name, notes)
        labels = list(map(spelled, listed[0]))
        if len(set(labels)) == len(labels) and set(labels) & set(units):
            return _pairs(labels, labels, listed[1:], name, notes)
    if all(len(row) == len(listed) + 1 for row in listed) and _is_square(cells := [row[1:] for row in listed]):
        down = [row[0] for row in listed]
        if len(set(down)) == len(down):
            return _by_rows(down, cells, name, notes)
    found = _labelled(listed, name, notes)
    return found if isinstance(found, Numbered) else [(spelled(a), spelled(b)) for a, b in found]
