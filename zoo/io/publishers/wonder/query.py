"""What an export's footer says was asked for, and so what its hidden counts can be."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from zoo.io.tables.footer import RULE

SUPPRESSED = "Suppressed"
MOST_HIDDEN = {"deaths": 9, "births": 9}
MOST_HIDDEN_CANCERS = 15


class Marks(NamedTuple):
    """What to write for a count that is suppressed, and for a row that is absent. Nothing, if none is hidden."""

    suppressed: str
    absent: str


@dataclass(frozen=True)
class Query:
    dataset: str
    parameters: dict[str, str]
    text: str

    @classmethod
    def of(cls, footer: Sequence[str]) -> "Query":
        """A parameter that is too long for its line goes on in the next."""
        parameters, name = dict[str, str](), ""
        for line in itertools.takewhile(lambda line: not line.startswith(RULE), footer[1:]):
            if found := re.fullmatch(r"([A-Z0-9][^:;]{1,60}):(.*)", line):
                name, line = found[1], found[2]
            parameters[name] = f"{parameters.get(name, '')} {line.strip()}".strip()
        return cls(parameters.pop("Dataset", ""), parameters, " ".join(footer))

    def limits(self, pattern: str) -> list[str]:
        """The values to which the variables with such names were limited."""
        values = (own for name, own in self.parameters.items() if re.search(pattern, name))
        return [value.strip() for own in values for value in own.split(";") if value.strip() not in ("", "All")]

    @property
    def periods(self) -> list[str]:
        return self.limits(r"^(MMWR )?(Year|Month|Week)(?![- ]Age)")

    def _says_hidden(self, kind: str) -> bool:
        return re.search(rf"Rows with {kind} [\w ]+ are hidden", self.text) is not None

    def _is_off(self, option: str) -> bool:
        return any(value.casefold().startswith(("false", "disabled")) for value in self.limits(f"^{option}"))

    def marks(self, measure: str, counts: np.ndarray, suppressed: int) -> Marks:
        """`counts` are those that are printed, and `suppressed` the number of rows that say so."""
        top = MOST_HIDDEN_CANCERS if "cancer" in self.dataset.casefold() else MOST_HIDDEN.get(measure.casefold())
        zeros, small = (counts == 0).any(), ((counts > 0) & (counts <= (top or 1))).any()
        no_zeros = not zeros and (self._is_off("Show Zero") or self._says_hidden("zero"))
        # Some national tables print small counts, and then the option hides nothing.
        no_small = self._says_hidden("suppressed") or (self._is_off("Show Suppressed") and not (small or suppressed))
        if top is None:
            return Marks(SUPPRESSED, SUPPRESSED if no_small else "0" * no_zeros)
        # Older releases suppress zeros too, which shows when most rows are suppressed and none is zero.
        apart = zeros or (self.limits("^Show Zero") and not no_zeros and suppressed <= len(counts))
        mark = f"{int(bool(apart))}-{top}"
        return Marks(mark, mark if no_small else "0" * no_zeros)
