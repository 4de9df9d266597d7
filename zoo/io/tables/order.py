"""The order of ids: 2 before 10, and P2 before P10."""

import re
from collections.abc import Iterable
from decimal import Decimal

import numpy as np
import pandas as pd

from zoo.io.tables.dataset import EDITION

_NUMBER = re.compile(r"((?:^-)?[0-9]+(?:\.[0-9]+)?)")


def _natural(label: str) -> tuple[list[str | Decimal], str]:
    """Text and numbers take turns, so like is always compared with like. The label itself settles 01 against 1."""
    return [Decimal(part) if k % 2 else part for k, part in enumerate(_NUMBER.split(label))], label


def in_order(ids: Iterable[str], edition: int = EDITION) -> list[str]:
    """The distinct ids, in the order in which to show them. For an order that draws follow, see `numbered`."""
    return sorted({str(own) for own in ids}, key=_natural if edition > 3 else None)


def numbered(ids: Iterable[str], edition: int) -> tuple[list[str], np.ndarray]:
    """The distinct ids in order, and each one's place among them: `np.unique(ids, return_inverse=True)` for ids.

    A family passes `dataset.edition`. Saved draws and checkpoints are matched to units by position, and editions
    before 4 ordered ids as text, so such a run keeps that order. Sort rows by the places, never by the ids, and do
    not search the ids with `np.searchsorted`. The levels of a covariate are not ids: their order sets the reference.
    """
    each = list(ids)
    distinct = in_order(each, edition)
    return distinct, pd.Index(distinct, dtype=object).get_indexer(each)
