"""What an export's footer says was asked for, and so what its hidden counts can be."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from zoo.io.tables.footer import RULE

SUPPRESSED = "Suppressed"
MAX_SUPPRESSED_VITAL = 9  # WONDER's data use restrictions hide nine or fewer deaths, fetal deaths or births.
MAX_SUPPRESSED_CANCER = 15  # The US Cancer Statistics hide counts under 16.

_PARAMETER = re.compile(r"([A-Z0-9][^:;]{1,60}):(.*)")


class HiddenCounts(NamedTuple):
    """What to write for a count that says "Suppressed", and for an absent row. `absent` is "" if no row is hidden."""

    suppressed: str
    absent: str


@dataclass(frozen=True)
class Query:
    """The footer of an export: the name of its data set, the query's parameters, and its whole text."""

    dataset: str
    parameters: dict[str, str]
    text: str

    @classmethod
    def from_footer(cls, footer: Sequence[str]) -> "Query":
        """Parse the lines of a footer. A parameter that is too long for its line goes on in the next."""
        parameters: dict[str, str] = {}
        name = ""
        for line in itertools.takewhile(lambda line: not line.startswith(RULE), footer[1:]):
            value = line
            if parameter := _PARAMETER.fullmatch(line):
                name, value = parameter.groups()
            parameters[name] = f"{parameters.get(name, '')} {value.strip()}".strip()
        return cls(dataset=parameters.pop("Dataset", ""), parameters=parameters, text=" ".join(footer))

    def selected(self, pattern: str) -> list[str]:
        """Return the values that were selected, other than "All", for the parameters whose names match a pattern."""
        selections = (values for name, values in self.parameters.items() if re.search(pattern, name))
        values = (value.strip() for selection in selections for value in selection.split(";"))
        return [value for value in values if value not in ("", "All")]

    @property
    def periods(self) -> list[str]:
        """The years, months or weeks to which the query was limited."""
        return self.selected(r"^(MMWR )?(Year|Month|Week)(?![- ]Age)")

    @property
    def count_names(self) -> list[str]:
        """The measures that the footer names, as in "Rows with zero Fetal Deaths are hidden"."""
        return re.findall(r"Rows with (?:zero|suppressed) ([\w ]+?) are hidden", self.text)

    def _says_hidden(self, kind: str) -> bool:
        return re.search(rf"Rows with {kind} [\w ]+ are hidden", self.text) is not None

    def _is_off(self, option: str) -> bool:
        return any(value.casefold().startswith(("false", "disabled")) for value in self.selected(f"^{option}"))

    def _max_suppressed(self, measure: str) -> int | None:
        if "cancer" in self.dataset.casefold():
            return MAX_SUPPRESSED_CANCER
        return MAX_SUPPRESSED_VITAL if measure.casefold().endswith(("deaths", "births")) else None

    def hidden_counts(self, measure: str, printed: np.ndarray, has_suppressed: bool) -> HiddenCounts:
        """Work out what the export hides.

        Parameters
        ----------
        measure : str
            The name of the column of counts.
        printed : ndarray
            The counts that are printed.
        has_suppressed : bool
            Whether any row says "Suppressed".
        """
        max_suppressed = self._max_suppressed(measure)
        prints_zeros = (printed == 0).any()
        prints_small_counts = ((printed > 0) & (printed <= (max_suppressed or 1))).any()

        # Some databases suppress zeros along with small counts, whatever "Show Zero Values" says. Only a printed zero
        # shows that this one does not.
        suppressed = SUPPRESSED
        if max_suppressed is not None:
            suppressed = f"{1 if prints_zeros else 0}-{max_suppressed}"

        # Some national tables print small counts, and then "Show Suppressed" hides nothing.
        could_hide_suppressed = not prints_small_counts and not has_suppressed
        if self._says_hidden("suppressed") or (self._is_off("Show Suppressed") and could_hide_suppressed):
            return HiddenCounts(suppressed, absent=suppressed)
        if not prints_zeros and (self._says_hidden("zero") or self._is_off("Show Zero")):
            return HiddenCounts(suppressed, absent="0")
        return HiddenCounts(suppressed, absent="")
