"""Made-up policies on a panel's untreated rows. An honest 90% interval excludes zero for one in ten."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from zoo.errors import InputError, counted
from zoo.io.tables.dataset import Dataset
from zoo.io.tables.table import as_text
from zoo.io.times.periods import read_times
from zoo.models.base import Draws
from zoo.models.content import bounds_of, intervals, named
from zoo.models.panel.data.timing import switch
from zoo.models.spec import Options

if TYPE_CHECKING:
    from zoo.models.panel.model import PoissonPanel

FEWEST_UNITS, FEWEST_PERIODS = 6, 3


class Trials:
    """A policy that is off or on gives up its treated rows, and its column takes the made-up one. Any other stays in as
    a covariate."""

    def __init__(self, model: "PoissonPanel") -> None:
        counts, dataset, policy = model.counts, model.dataset, model.counts.policy
        table, self.values = dataset.table, ("0", "1")
        self.column = next(name for k in range(len(table.columns) + 1) if not table.find(name := "placebo" + "_" * k))
        formula, kept = f"{dataset.covariates} + {self.column}", np.ones(len(table), bool)
        self.notes = ["No rows are marked as treated by a policy that is off or on, so the trials use them all."]
        if policy is not None and switch(policy, counts.x) is not None:
            formula, self.column = dataset.covariates, policy.column
            own = table.require(policy.column, "--policy")
            text = table.text(own)
            kept = text == policy.without if isinstance(policy.without, str) else table.numbers(own) == policy.without
            self.values = text[kept][0], text[~kept & ~table.missing(own)][0]
            self.notes = [f"The trials use the {counted(kept.sum(), 'row')} where {own} is {as_text(policy.without)}."]
        table = table.take(np.flatnonzero(kept))
        self.dataset = replace(dataset, table=table, covariates=formula)
        self.options = model.options | {"policy": self.column, "without": self.values[0]}
        self.times = read_times(table, dataset.roles["time"])
        self.unit, self.time = (
            np.unique(own, return_inverse=True)[1] for own in (table.ids(dataset.roles["unit"]), self.times.values)
        )
        if self.unit.max() + 1 < FEWEST_UNITS or self.time.max() + 1 < FEWEST_PERIODS:
            raise InputError(
                f"--placebo needs untreated rows from at least {FEWEST_UNITS} units and {FEWEST_PERIODS} periods."
            )

    def draw(self, rng: np.random.Generator) -> tuple[Dataset, Options, dict[str, Any]]:
        """A random third of the units get a law, from a random period. Also returns what tells this trial apart."""
        each = pd.Series(self.time).groupby(self.unit)
        first, last = each.min().to_numpy(), each.max().to_numpy()
        spanning = [np.flatnonzero((first < start) & (start <= last)) for start in range(self.time.max() + 1)]
        if not (starts := [start for start, own in enumerate(spanning) if len(own) > 1]):
            raise InputError("--placebo needs units with untreated rows in two or more periods.")
        start = rng.choice(starts)
        chosen = rng.choice(spanning[start], max(round(len(spanning[start]) / 3), 1), replace=False)
        law = np.array(self.values, dtype=object)[(np.isin(self.unit, chosen) & (self.time >= start)).astype(int)]
        table = self.dataset.table.with_text({self.dataset.table.find(self.column) or self.column: law})
        label = self.times.label(np.unique(self.times.values)[start])
        return replace(self.dataset, table=table), self.options, {"start": label, "treated_units": len(chosen)}

    @staticmethod
    def estimates(model: "PoissonPanel", draws: Draws) -> dict[str, dict[str, Any]]:
        """By method, the law's effect on the log rate with its interval."""
        adoption = model.counts.adoption
        assert adoption is not None
        j = adoption.column
        step = (adoption.on - adoption.off) * model.counts.design.scale[j]
        middle, *ends = step * bounds_of(model.fixed_effects, "effect")[:, j - 1]
        return {
            "model": intervals("effect", step * draws["beta"][:, j - 1]),
            "fixed_effects": named("effect", [middle, *sorted(ends)]),
        }
