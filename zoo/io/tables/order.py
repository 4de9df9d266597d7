"""The order of ids: 2 before 10, and P2 before P10."""

import re
from collections.abc import Iterable
from decimal import Decimal
from typing import Literal

import numpy as np
import pandas as pd

type IdOrder = Literal["natural", "text"]

_NUMBER = re.compile(r"((?:^-)?[0-9]+(?:\.[0-9]+)?)")


def _natural_key(label: str) -> tuple[list[str | Decimal], str]:
    """Split a label into text and numbers by turns, so that like is always compared with like."""
    parts: list[str | Decimal] = []
    for position, part in enumerate(_NUMBER.split(label)):
        is_number = position % 2 == 1
        parts.append(Decimal(part) if is_number else part)

    # The label itself breaks the tie between 01 and 1.
    return parts, label


def in_order(ids: Iterable[str], order: IdOrder = "natural") -> list[str]:
    """Sort the distinct ids for display. For an order that draws follow, use `numbered`."""
    distinct = {str(label) for label in set(ids)}
    if order == "text":
        return sorted(distinct)
    if all(label.isascii() and label.isdecimal() for label in distinct):  # The same order, found sooner.
        return sorted(sorted(distinct), key=Decimal)
    return sorted(distinct, key=_natural_key)


def numbered(ids: Iterable[str], order: IdOrder) -> tuple[list[str], np.ndarray]:
    """Number ids, as ``np.unique(ids, return_inverse=True)`` numbers values.

    Sort rows by the indices, never by the ids, and do not search the ids with `np.searchsorted`. The levels of a
    covariate are not ids: their order sets the reference level.

    Parameters
    ----------
    ids : iterable of str, length n
        The labels of units or groups.
    order : {"natural", "text"}
        A family passes ``dataset.id_order``, because saved draws are matched to units by position.

    Returns
    -------
    distinct : list of str
        The distinct ids in order.
    index : ndarray of int, shape (n,)
        The position of each id in `distinct`.
    """
    codes, labels = pd.factorize(np.fromiter(ids, dtype=object), use_na_sentinel=False)
    distinct = in_order(labels, order)
    return distinct, pd.Index(distinct, dtype=object).get_indexer(labels)[codes]
