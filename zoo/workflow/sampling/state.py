"""How far a run has got, which is all that a checkpoint holds."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np

type Columns = dict[str, np.ndarray]  # by "posterior/NAME" or "sample_stats/NAME"

# Chains pause only between blocks of this many draws, so the draws do not depend on where a run pauses.
BLOCK = 10

# Raise this number when steps change the meaning of what they adapt. Chains that were saved with a lower number keep
# their values and draws, and warm up again.
STEPS_REVISION = 3

# With this many observations, a variable that has a value for each of them is most of a run. Its stored draws are then
# rounded to single precision, which halves the file. The chains themselves are never rounded.
LEAST_ROUNDED_SIZE = 2000

# The sampler statistics that count events, which thinning must not lose.
_COUNTS = ("sample_stats/diverging", "sample_stats/divergences_")


class Chain(NamedTuple):
    """One chain, between two blocks of draws."""

    state: str  # its values, its steps' adaptation and their random generators, encoded
    warmed: int = 0  # the warm-up draws that it has made
    drawn: int = 0  # how many of its stored draws lead up to that state


@dataclass
class Progress:
    """The chains of a run, and their draws. A run goes in rounds, each of which fills the stored draws.

    Attributes
    ----------
    tune : int
        The warm-up draws of each chain.
    thin : int
        The sweeps in each draw.
    size : int
        The draws that each chain has at the end of this round.
    chains : list of Chain
    discarded : int
        The sweeps of each chain before its stored draws, including the warm-up.
    seconds : float
        The time spent on sampling.
    generation : int
        How often the stored draws have been thinned.
    steps_revision : int
        The `STEPS_REVISION` of the steps that made the chains' states.
    columns : dict of ndarray, shape (chain, size, ...)
        The stored draws and sampler statistics.
    """

    tune: int
    thin: int
    size: int
    chains: list[Chain]
    discarded: int = 0
    seconds: float = 0.0
    generation: int = 0
    steps_revision: int = STEPS_REVISION
    columns: Columns = field(default_factory=dict)

    def record(self) -> dict[str, Any]:
        """Give all but the draws, for JSON."""
        return {name: value for name, value in vars(self).items() if name != "columns"}

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> Self:
        """Rebuild all but the draws. Formats 1 to 4 stored no revision of the steps."""
        progress = cls(**record)
        progress.steps_revision = record.get("steps_revision", 1)
        progress.chains = [Chain(*chain) for chain in progress.chains]
        return progress

    def store(self, chain: int, first: int, columns: Columns) -> None:
        """Keep one chain's new draws, of which the earliest has the index `first`."""
        for name, values in columns.items():
            if name not in self.columns:
                self.columns[name] = np.empty((len(self.chains), self.size, *values.shape[1:]), values.dtype)
                if name.startswith("sample_stats/"):
                    self.columns[name][:] = np.nan  # A statistic that is new to a resumed run has no earlier values.
            self.columns[name][chain, first : first + len(values)] = values

    def grow(self, size: int) -> None:
        """Make room for `size` draws of each chain."""
        self.size = size
        for name, values in self.columns.items():
            n_chains, n_draws, *shape = values.shape
            self.columns[name] = np.empty((n_chains, size, *shape), values.dtype)
            self.columns[name][:, :n_draws] = values

    def halve(self, forget: int) -> None:
        """Drop the oldest `forget` draws and every other one of the rest, to go on at twice the spacing."""
        dropped = slice(forget, None, 2)
        kept = slice(forget + 1, None, 2)
        n_kept = (self.size - forget) // 2
        for name, values in self.columns.items():
            for chain_values in values:
                if name.startswith(_COUNTS):
                    chain_values[kept] += chain_values[dropped]
                chain_values[:n_kept] = chain_values[kept]

        self.chains = [chain._replace(drawn=n_kept) for chain in self.chains]
        self.discarded += forget * self.thin
        self.thin *= 2
        self.generation += 1
