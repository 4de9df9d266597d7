"""Dictionary encoding of a column of text, so that each distinct value is examined once, however often it is used."""

import re
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from zoo.io.tables.spelling import NUMBER


class Encoded:
    """A column of text as its distinct values, and the position of each row's value among them.

    Attributes
    ----------
    text : ndarray of str, of shape (rows,)
        The column.
    values : ndarray of str, of shape (values,)
        The distinct values, in the order in which they first appear.
    codes : ndarray of int, of shape (rows,)
        Positions such that ``values[codes]`` is `text`.
    """

    def __init__(self, text: np.ndarray) -> None:
        codes, values = pd.factorize(text)
        self.values = text if len(values) == len(text) else values
        self.codes = codes.astype(np.int32)
        self.text = text
        self._matches: dict[str, np.ndarray] = {}

    def matches(self, pattern: str) -> np.ndarray:
        """Return whether each distinct value matches a regular expression as a whole, ignoring letter case."""
        if pattern not in self._matches:
            fullmatch = re.compile(pattern, re.IGNORECASE).fullmatch
            self._matches[pattern] = np.fromiter(map(bool, map(fullmatch, self.values)), bool, len(self.values))
        return self._matches[pattern]

    @property
    def is_number(self) -> np.ndarray:
        """Whether each distinct value is a plain number."""
        return self.matches(NUMBER)

    @cached_property
    def numbers(self) -> np.ndarray:
        """Each distinct value as a float, or nan if the value is not a plain number."""
        return np.where(self.is_number, self.values, np.nan).astype(float)

    @property
    def is_fraction(self) -> np.ndarray:
        """Whether each distinct value is a number that is not whole."""
        return self.numbers > np.floor(self.numbers)

    @property
    def words(self) -> list[str]:
        """The distinct values that are not plain numbers."""
        return self.values[~self.is_number].tolist()

    def is_among(self, words: frozenset[str]) -> np.ndarray:
        """Return whether each distinct value is one of `words`, which are in lower case and are not numbers."""
        is_among = np.zeros(len(self.values), dtype=bool)
        is_among[~self.is_number] = [word.casefold() in words for word in self.words]
        return is_among


class EncodingCache(dict[str, Encoded]):
    """The encodings of a table's columns, which the tables that are derived from that table may share."""

    def encoded(self, column: str, text: np.ndarray) -> Encoded:
        """Return the encoding of a column. A stored one is used only if it was made from this very memory."""
        stored = self.get(column)
        if stored is None or stored.text.__array_interface__ != text.__array_interface__:
            stored = self[column] = Encoded(text)
        return stored

    def __reduce__(self) -> tuple[Any, ...]:
        # A pickled table is in other memory, where no stored encoding would be used.
        return EncodingCache, ()
