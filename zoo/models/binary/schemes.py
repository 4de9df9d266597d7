"""The two schemes of `binary-mixture`, as lists of steps, and the arrays that their moves read."""

import numpy as np

from zoo.models.binary import gibbs, paper
from zoo.models.binary.link import Link
from zoo.models.binary.outcomes import Outcomes
from zoo.models.binary.quadrature import grid_for
from zoo.models.binary.state import Data, Hyper, Seen, State
from zoo.steps import Step
from zoo.steps.base import Values
from zoo.steps.compiled import Program


class Schemes:
    def __init__(self, outcomes: Outcomes, link: Link, hyper: Hyper, components: int) -> None:
        self.outcomes, self.components, kinds = outcomes, components, len(outcomes.distinct)
        cells, self.cell = np.unique(outcomes.unit * kinds + outcomes.kind, return_inverse=True)
        starts = np.searchsorted(cells // kinds, np.arange(len(outcomes.units) + 1))
        events, trials = np.bincount(outcomes.unit, outcomes.y), np.bincount(outcomes.unit, outcomes.trials)
        grid, self.resolved = grid_for(link, events, trials, hyper.variance_shape / hyper.variance_scale)
        curvature = trials * link.information + hyper.variance_shape / hyper.variance_scale
        self.on_grid = grid.spacing < 1.5 / np.sqrt(curvature)  # the clusters that are wide enough for it
        self.data = Data(link, hyper, grid, outcomes.distinct, cells % kinds, starts, outcomes.separating)
        self.mixture = ["component_mean", "component_variance", *(["component_weight"] if components > 1 else [])]
        self._y, self._seen = outcomes.y.copy(), self._see()

    def paper(self) -> list[Step]:
        step = Program(paper.__name__, self.data, self.state).step
        return [step(paper.regression, "unit_effect", "beta_std"), step(paper.components, *self.mixture, "unit_effect")]

    def gibbs(self) -> list[Step]:
        step, everything = (
            Program(gibbs.__name__, self.data, self.state).step,
            ["beta_std", *self.mixture, "unit_effect"],
        )
        return [
            step(gibbs.components, *self.mixture, "unit_effect"),
            step(gibbs.shift, "beta_std", "component_mean"),
            step(gibbs.levels, "unit_effect", scales=2.4),
            step(gibbs.coefficients, "beta_std", "unit_effect", scales=1.0, target=0.6),
            *([step(gibbs.separated, "beta_std")] if len(self.data.lines) else []),
            *([step(gibbs.collapsed, *everything, scales=[0.7, 1.0, 0.1], target=0.3)] if self.resolved else []),
        ]

    def state(self, v: Values) -> State:
        if not np.array_equal(self._y, self.outcomes.y):  # the joint-distribution check rewrites the outcomes
            self._y, self._seen = self.outcomes.y.copy(), self._see()
        names = ("beta_std", "component_weight", "component_mean", "component_variance")
        beta, weight, mean, variance = (np.array(v.get(name, [1.0]), dtype=float) for name in names)
        return State(beta, weight, mean, variance, v["unit_effect"] + weight @ mean, self._seen)

    def _see(self) -> Seen:
        d, o = self.data, self.outcomes
        events, trials, x = np.bincount(self.cell, o.y), np.bincount(self.cell, o.trials), d.x[d.kind]
        cells, patterns = np.column_stack([d.kind, events, trials]), dict[bytes, list[int]]()
        for i, (first, last) in enumerate(zip(d.starts[:-1], d.starts[1:], strict=True)):
            patterns.setdefault(cells[first:last].tobytes(), []).append(i)
        members, pattern_starts = np.concatenate(list(patterns.values())), np.cumsum([0, *map(len, patterns.values())])

        size, lengths = np.add.reduceat(trials, d.starts[:-1]), np.diff(d.starts)
        share = (np.add.reduceat(events, d.starts[:-1]) + (events.sum() + 0.5) / (size.sum() + 1)) / (size + 1)
        each = 4 * d.link.information * share * (1 - share)
        centres = np.add.reduceat(x * trials[:, None], d.starts[:-1]) / size[:, None]
        apart = x - np.repeat(centres, lengths, axis=0)
        within = (apart.T * trials * np.repeat(each, lengths)) @ apart + np.eye(x.shape[1]) / d.hyper.beta_variance
        root = np.linalg.cholesky(within + (centres.T / (1 / (each * size) + d.link.variance)) @ centres)
        tries = self._tries(len(patterns), lengths[members[pattern_starts[:-1]]].sum())
        work = np.empty((2, len(patterns) * self.resolved, d.grid.size))
        return Seen(events, trials - events, members, pattern_starts, each * size, centres, within, root, tries, work)

    def _tries(self, patterns: int, cells: int) -> np.ndarray:
        """As many tries of each kind as are useful, or as cost about what the rest of a sweep does."""
        d, nodes = self.data, self.data.grid.size
        rest = 30 * len(d.kind) + (150 + 100 * self.components) * len(self.outcomes.units)  # nanoseconds, roughly
        mixture = (0.2 * patterns + 12 * self.components) * nodes + 10 * patterns + 3000
        table = (0.5 * cells + 2.5 * patterns) * nodes + mixture
        few = 6 if self.components == 1 else np.clip(2 * (rest + table) / mixture, 40, 200)
        return np.array([few, np.clip(rest / table, 1 if table > 1e6 else 3, 3 * d.x.shape[1])], dtype=np.int64)
