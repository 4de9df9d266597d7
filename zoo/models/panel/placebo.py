"""Placebo trials: made-up policies on a panel's untreated rows.

A calibrated 90% interval excludes zero in one trial in ten.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from zoo.errors import InputError, counted
from zoo.io.tables.dataset import Dataset
from zoo.io.tables.spelling import as_text
from zoo.models.base import Draws
from zoo.models.content import bounds_of, intervals, named
from zoo.models.panel.data import PanelData
from zoo.models.panel.data.starts import unused_name
from zoo.models.panel.data.timing import NEVER, first_treated_dates
from zoo.models.panel.model import PoissonPanel
from zoo.models.spec import Options

# A smaller panel would give too few distinct trials.
FEWEST_CLUSTERS = 6
FEWEST_PERIODS = 3

# Where there is no real design to copy, one in this many of the eligible clusters gets the made-up policy.
CLUSTERS_PER_TREATED = 3

# In a copy of the real design, at least this share of the clusters that are seen longest stays untreated.
LEAST_CONTROL_SHARE = 0.25


class Trials:
    """The design of a model's placebo trials. Without --cluster, each unit is a cluster.

    If the real policy is off or on, or is a share, its treated rows are dropped and its column takes the made-up
    policy. As many clusters get that policy as got the real one, at the real dates. Any other real policy stays in as
    a covariate, beside a new column.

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
        If the untreated rows cover too few clusters or periods.
    """

    def __init__(self, model: PoissonPanel) -> None:
        data = model.counts
        self._data = data
        table = data.table
        policy = data.policy
        formula = data.design.formula

        if policy is not None and policy.switch is not None:
            untreated = policy.switch.dose(data.x) == 0
            values = data.columns[policy.column]
            self.column = policy.column
            self.off = as_text(policy.without)
            self.on = "1" if policy.switch.is_share else as_text(values[~untreated].iloc[0])
            self.notes = [f"The trials use the {counted(untreated.sum(), 'row')} where {self.column} is {self.off}."]
        else:
            untreated = np.ones(len(table), bool)
            self.column = unused_name(table, "placebo")
            self.off = "0"
            self.on = "1"
            formula = f"{formula} + {self.column}"
            self.notes = ["No rows are marked as treated by a policy that is off or on, so the trials use them all."]

        roles = {role: column for role, column in model.dataset.roles.items() if role != "policy_start"}
        self.dataset = replace(
            model.dataset, table=table.take(np.flatnonzero(untreated)), roles=roles, covariates=formula
        )
        self.options = model.options | {"policy": self.column, "without": self.off, "anticipation": 0}

        self._date = data.date[untreated]
        self._unit = data.unit[untreated]
        _, self._cluster = np.unique(data.cluster[untreated], return_inverse=True)
        if len(np.unique(self._cluster)) < FEWEST_CLUSTERS or len(np.unique(self._date)) < FEWEST_PERIODS:
            raise InputError(
                f"--placebo needs untreated rows from at least {FEWEST_CLUSTERS} {data.cluster_noun}s and "
                f"{FEWEST_PERIODS} periods."
            )

        dates_by_cluster = pd.Series(self._date).groupby(self._cluster)
        self._first = dates_by_cluster.min().to_numpy()
        self._last = dates_by_cluster.max().to_numpy()
        self._real_starts = [start for start in _real_starts(data, ~untreated) if self._is_eligible(start).sum() > 1]
        self.notes.append(self._description())

    def _is_eligible(self, start: int) -> np.ndarray:
        """Return whether each cluster has untreated rows both before a date and from that date on."""
        return (self._first < start) & (start <= self._last)

    def _description(self) -> str:
        noun = self._data.cluster_noun
        if not self._real_starts:
            return f"Each trial treats a random third of the {noun}s, from a random period on."
        return (
            f"Each trial gives the real dates of adoption to {counted(len(self._real_starts), f'random {noun}')}, or "
            "to fewer where that would leave too few untreated."
        )

    def draw(self, rng: np.random.Generator) -> tuple[Dataset, Options, dict[str, Any]]:
        """Make up a policy.

        Returns
        -------
        dataset : Dataset
        options : dict
        description : dict
            The trial's earliest `start`, and its numbers of `treated_units` and `treated_clusters`.
        """
        starts = self._copy_real_design(rng) if self._real_starts else self._treat_a_third(rng)
        treated = self._date >= starts[self._cluster]

        table = self.dataset.table
        heading = table.find(self.column) or self.column
        table = table.with_text({heading: np.where(treated, self.on, self.off).astype(object)})
        description = {
            "start": self._data.times[np.searchsorted(self._data.calendar, starts.min())],
            "treated_units": len(np.unique(self._unit[treated])),
            "treated_clusters": len(np.unique(self._cluster[treated])),
        }
        return replace(self.dataset, table=table), self.options, description

    def _copy_real_design(self, rng: np.random.Generator) -> np.ndarray:
        """Return each cluster's made-up start. The latest dates have the fewest eligible clusters, so go first."""
        longest_seen = np.flatnonzero(self._is_eligible(max(self._real_starts)))
        control_count = int(np.ceil(LEAST_CONTROL_SHARE * len(longest_seen)))
        controls = rng.choice(longest_seen, control_count, replace=False)
        is_free = np.ones(len(self._first), bool)
        is_free[controls] = False

        starts = np.full(len(is_free), NEVER)
        for start in sorted(self._real_starts, reverse=True):
            candidates = np.flatnonzero(is_free & self._is_eligible(start))
            if len(candidates):
                chosen = rng.choice(candidates)
                starts[chosen] = start
                is_free[chosen] = False
        return starts

    def _treat_a_third(self, rng: np.random.Generator) -> np.ndarray:
        dates = [date for date in np.unique(self._date) if self._is_eligible(date).sum() > 1]
        if not dates:
            raise InputError(f"--placebo needs {self._data.cluster_noun}s with untreated rows in two or more periods.")
        start = rng.choice(dates)
        eligible = np.flatnonzero(self._is_eligible(start))
        count = max(round(len(eligible) / CLUSTERS_PER_TREATED), 1)

        starts = np.full(len(self._first), NEVER)
        starts[rng.choice(eligible, count, replace=False)] = start
        return starts

    @staticmethod
    def estimates(model: PoissonPanel, draws: Draws) -> dict[str, dict[str, Any]]:
        """Return the made-up policy's effect on the log rate, with its interval, by each method."""
        adoption = model.counts.adoption
        assert adoption is not None
        switch = adoption.switch
        contrast = (switch.on - switch.off) * model.counts.design.scale[switch.column]
        covariate = switch.column - 1  # The design's first column is the intercept's.

        estimate, *ends = contrast * bounds_of(model.fixed_effects, "effect")[:, covariate]
        return {
            "model": intervals("effect", contrast * draws["beta"][:, covariate]),
            "fixed_effects": named("effect", [estimate, *sorted(ends)]),
        }


def _real_starts(data: PanelData, treated: np.ndarray) -> list[int]:
    """Return the first treated date of each cluster that had an untreated row before."""
    count = data.cluster.max() + 1
    first_treated = first_treated_dates(data.cluster, data.date, treated, count)
    first_seen = first_treated_dates(data.cluster, data.date, np.ones_like(treated), count)
    return first_treated[(first_seen < first_treated) & (first_treated < NEVER)].tolist()
