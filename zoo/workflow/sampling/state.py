"""How far a run has got: all that a checkpoint holds."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

type Columns = dict[str, np.ndarray]  # by "posterior/NAME" or "sample_stats/NAME"

BLOCK = 10


class Chain(NamedTuple):
    state: str  # its values, what its steps have learnt, and their random generators
    warmed: int = 0  # warm-up draws made
    drawn: int = 0  # how many of its stored draws lead up to that state


@dataclass
class Progress:
    """A run goes in rounds. Each ends when every chain has `size` draws, `thin` sweeps apart."""

    tune: int
    thin: int
    size: int
    chains: list[Chain]
    discarded: int = 0  # sweeps of each chain before its stored draws, the warm-up included
    seconds: float = 0.0
    generation: int = 0  # how often the stored draws have been thinned
    columns: Columns = field(default_factory=dict)  # each as (chain, size, ...)

    def record(self) -> dict[str, Any]:
        """All but the draws, for JSON."""
        return {name: value for name, value in vars(self).items() if name != "columns"}

    @classmethod
    def of(cls, record: dict[str, Any]) -> "Progress":
        progress = cls(**record)
        progress.chains = [Chain(*chain) for chain in progress.chains]
        return progress

    def store(self, chain: int, first: int, columns: Columns) -> None:
        for name, values in columns.items():
            if name not in self.columns:
                self.columns[name] = np.empty((len(self.chains), self.size, *values.shape[1:]), values.dtype)
                if name.startswith("sample_stats/"):  # a step that is new to a resumed run has none for earlier draws
                    self.columns[name][:] = np.nan
            self.columns[name][chain, first : first + len(values)] = values

    def grow(self, size: int) -> None:
        self.size = size
        for name, old in self.columns.items():
            self.columns[name] = np.empty((len(old), size, *old.shape[2:]), old.dtype)
            self.columns[name][:, : old.shape[1]] = old

    def halve(self, forget: int) -> None:
        """Drop the oldest `forget` draws and every other one of the rest, to go on at twice the spacing."""
        kept = (self.size - forget) // 2
        for name, values in self.columns.items():
            for own in values:
                if name == "sample_stats/diverging":
                    own[forget + 1 :: 2] += own[forget::2]
                own[:kept] = own[forget + 1 :: 2]
        self.chains = [chain._replace(drawn=kept) for chain in self.chains]
        self.discarded += forget * self.thin
        self.thin, self.generation = 2 * self.thin, self.generation + 1
