"""Placebo trials: made-up policies on a panel's untreated rows. An honest 90% interval excludes zero for one in ten."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from zoo.errors import InputError, counted
from zoo.io.tables.dataset import Dataset
from zoo.io.tables.table import Table, as_text
from zoo.io.times.periods import read_times
from zoo.models.base import Draws
from zoo.models.content import bounds_of, intervals, named
from zoo.models.panel.model import PoissonPanel
from zoo.models.spec import Options

# A smaller panel would give too few distinct trials.
FEWEST_UNITS = 6
FEWEST_PERIODS = 3

# One in this many of the eligible units gets the made-up policy.
UNITS_PER_TREATED = 3


class Trials:
    """The design of a model's placebo trials.

    If the real policy is either off or on, its treated rows are dropped, and its column takes the made-up policy. Any
    other real policy stays in as a covariate, beside a new column.

    Attributes
    ----------
    column : str
        The column of the made-up policy.
    off, on : str
        Its two values.
    dataset : Dataset
        The rows that the trials use.
    options : dict
    notes : list of str

    Raises
    ------
    InputError
        If the untreated rows cover too few units or periods.
    """

    def __init__(self, model: PoissonPanel) -> None:
        dataset = model.dataset
        table = dataset.table
        policy = model.counts.policy

        if policy is not None and policy.binary_column(model.counts.x) is not None:
            self.column = policy.column
            heading = table.require(policy.column, "--policy")
            text = table.text(heading)
            values = text if isinstance(policy.without, str) else table.numbers(heading)
            untreated = values == policy.without
            self.off = text[untreated][0]
            self.on = text[~untreated & ~table.missing(heading)][0]
            self.dataset = replace(dataset, table=table.take(np.flatnonzero(untreated)))
            rows = counted(untreated.sum(), "row")
            self.notes = [f"The trials use the {rows} where {heading} is {as_text(policy.without)}."]
        else:
            self.column = _unused_name(table, "placebo")
            self.off = "0"
            self.on = "1"
            self.dataset = replace(dataset, covariates=f"{dataset.covariates} + {self.column}")
            self.notes = ["No rows are marked as treated by a policy that is off or on, so the trials use them all."]
        self.options = model.options | {"policy": self.column, "without": self.off}

        self._times = read_times(self.dataset.table, dataset.roles["time"])
        self._time_keys, self._time = np.unique(self._times.values, return_inverse=True)
        units, self._unit = np.unique(self.dataset.table.ids(dataset.roles["unit"]), return_inverse=True)
        if len(units) < FEWEST_UNITS or len(self._time_keys) < FEWEST_PERIODS:
            raise InputError(
                f"--placebo needs untreated rows from at least {FEWEST_UNITS} units and {FEWEST_PERIODS} periods."
            )

    def draw(self, rng: np.random.Generator) -> tuple[Dataset, Options, dict[str, Any]]:
        """Give a random third of the units a policy from a random period on.

        Returns
        -------
        dataset : Dataset
        options : dict
        description : dict
            The trial's `start` and its number of `treated_units`.
        """
        times_by_unit = pd.Series(self._time).groupby(self._unit)
        first = times_by_unit.min().to_numpy()
        last = times_by_unit.max().to_numpy()

        # A unit is eligible if it has rows both before and after the start.
        eligible = [np.flatnonzero((first < start) & (start <= last)) for start in range(len(self._time_keys))]
        starts = [start for start, units in enumerate(eligible) if len(units) > 1]
        if not starts:
            raise InputError("--placebo needs units with untreated rows in two or more periods.")
        start = rng.choice(starts)
        count = max(round(len(eligible[start]) / UNITS_PER_TREATED), 1)
        treated_units = rng.choice(eligible[start], count, replace=False)

        treated = np.isin(self._unit, treated_units) & (self._time >= start)
        table = self.dataset.table
        heading = table.find(self.column) or self.column
        table = table.with_text({heading: np.where(treated, self.on, self.off).astype(object)})
        description = {"start": self._times.label(self._time_keys[start]), "treated_units": count}
        return replace(self.dataset, table=table), self.options, description

    @staticmethod
    def estimates(model: PoissonPanel, draws: Draws) -> dict[str, dict[str, Any]]:
        """Return the made-up policy's effect on the log rate, with its interval, by each method."""
        adoption = model.counts.adoption
        assert adoption is not None
        contrast = (adoption.on - adoption.off) * model.counts.design.scale[adoption.column]
        covariate = adoption.column - 1

        estimate, *ends = contrast * bounds_of(model.fixed_effects, "effect")[:, covariate]
        return {
            "model": intervals("effect", contrast * draws["beta"][:, covariate]),
            "fixed_effects": named("effect", [estimate, *sorted(ends)]),
        }


def _unused_name(table: Table, name: str) -> str:
    while table.find(name):
        name += "_"
    return name
