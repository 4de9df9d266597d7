"""Where the rows of a table came from, kept as line numbers until a message needs the words."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class NumberedOrigins:
    """Texts such as "cases.csv, line 12", which can be indexed like an array of shape (rows,) and converted to one.

    Attributes
    ----------
    prefix : str
        The text before each number, such as "cases.csv, line".
    numbers : ndarray of int, of shape (rows,)
    """

    prefix: str
    numbers: np.ndarray

    def __len__(self) -> int:
        return len(self.numbers)

    def __iter__(self) -> Iterator[str]:
        return (f"{self.prefix} {number}" for number in self.numbers.tolist())

    def __getitem__(self, rows: Any) -> Any:
        """Return the text for one position, or the `NumberedOrigins` for a slice, a mask or an array of positions."""
        numbers = self.numbers[rows]
        if np.ndim(numbers) == 0:
            return f"{self.prefix} {numbers}"
        return NumberedOrigins(self.prefix, numbers)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(list(self), dtype=dtype or object)


type Origins = np.ndarray | NumberedOrigins
