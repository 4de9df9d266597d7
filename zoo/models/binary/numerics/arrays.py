"""From the outcomes, and from a point of the `pm.Model`, to the arrays that compiled code reads."""

from itertools import pairwise

import numpy as np
import pandas as pd

from zoo.models.binary.data import Outcomes
from zoo.models.binary.numerics.link import Link
from zoo.models.binary.numerics.quadrature import MOST_ZOOMS, grid_for
from zoo.models.binary.numerics.slopes import SlopeData, SlopeState
from zoo.models.binary.numerics.state import Data, Hyper, Seen, State, sd_of
from zoo.steps.base import Values

MOST_GROUPS = 300  # about as many as any number of clusters fall into
MANY_CLUSTERS, CHANCE = 200, 0.25
DEAR = 1e6  # nanoseconds


def _patterns(cells: np.ndarray, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The clusters, with those that have the same cells side by side, and where each such run starts."""
    alike: dict[bytes, list[int]] = {}
    for i, own in enumerate(np.split(cells, starts[1:-1])):
        alike.setdefault(own.tobytes(), []).append(i)
    return np.concatenate(list(alike.values())), np.cumsum([0, *map(len, alike.values())])


class Arrays:
    """`beta`, `mean` and `effect` name variables of the `pm.Model`, and `mixture` those that move with the mixture."""

    def __init__(self, outcomes: Outcomes, link: Link, hyper: Hyper, components: int) -> None:
        self.outcomes, self.components, kinds = outcomes, components, len(outcomes.distinct)
        cells, self.cell = np.unique(outcomes.unit * kinds + outcomes.kind, return_inverse=True)
        starts = np.searchsorted(cells // kinds, np.arange(len(outcomes.units) + 1))
        events, trials = np.bincount(outcomes.unit, outcomes.y), np.bincount(outcomes.unit, outcomes.trials)
        self.scaled = hyper.sd_scale > 0
        precision = 1.0 if self.scaled else hyper.variance_shape / hyper.variance_scale  # of a typical component
        grid, self.resolved = grid_for(link, events, trials, precision, MOST_ZOOMS * self.scaled)
        curvature = trials * link.information + precision
        self.on_grid = grid.spacing < 1.5 / np.sqrt(curvature)  # the clusters that are wide enough for it
        kind, used = pd.factorize(cells % kinds)  # in the cells' order, so that a pass reads memory in order
        self.data = Data(link, hyper, grid, outcomes.distinct[used], kind, starts, outcomes.separating)
        self._y, self._seen = outcomes.y.copy(), self._see()
        weight = ["component_weight"] if components > 1 else []
        if self.scaled:
            self.beta, self.mean, self.effect = "beta_whole", "relative_mean", "unit_score"
            self.mixture = [self.mean, "relative_variance", *weight, "overall_sd", self.beta]
        else:
            self.beta, self.mean, self.effect = "beta_std", "component_mean", outcomes.level_name
            self.mixture = [self.mean, "component_variance", *weight]

    @property
    def seen(self) -> Seen:
        if not np.array_equal(self._y, self.outcomes.y):  # the joint-distribution check rewrites the outcomes
            self._y, self._seen = self.outcomes.y.copy(), self._see()
        return self._seen

    def state(self, v: Values) -> State:
        names = (self.beta, "component_weight", "overall_sd")
        beta, weight, overall = (np.array(v.get(name, 1.0), dtype=float, ndmin=1) for name in names)
        mean = overall * v[self.mean]
        if self.scaled:
            variance = overall**2 * v["relative_variance"]
            effect = sd_of(weight, mean, variance) * v["unit_score"]
            beta[0] -= weight @ mean
        else:
            variance, effect = np.array(v["component_variance"], dtype=float), v[self.effect]
        return State(beta, weight, mean, variance, overall, effect + weight @ mean, self.seen)

    def _see(self) -> Seen:
        d, o = self.data, self.outcomes
        events, trials, x = np.bincount(self.cell, o.y), np.bincount(self.cell, o.trials), d.x[d.kind]
        members, pattern_starts = _patterns(np.column_stack([d.kind, events, trials]), d.starts)
        patterns = len(pattern_starts) - 1

        size, lengths = np.add.reduceat(trials, d.starts[:-1]), np.diff(d.starts)
        share = (np.add.reduceat(events, d.starts[:-1]) + (events.sum() + 0.5) / (size.sum() + 1)) / (size + 1)
        each = 4 * d.link.information * share * (1 - share)
        centres = np.add.reduceat(x * trials[:, None], d.starts[:-1]) / size[:, None]
        apart = x - np.repeat(centres, lengths, axis=0)
        within = (apart.T * trials * np.repeat(each, lengths)) @ apart + np.eye(x.shape[1]) / d.hyper.beta_variance
        between = (centres.T / (1 / (each * size) + d.link.variance)) @ centres
        root = np.linalg.cholesky(within + between)
        tries = self._tries(patterns, lengths[members[pattern_starts[:-1]]].sum(), np.median(each * size))
        work = np.empty((2, patterns * self.resolved, d.grid.size))
        chance = CHANCE if self.resolved and len(members) >= MANY_CLUSTERS else 1.0
        shaping = each * size, centres, within, root, tries
        return Seen(events, trials - events, members, pattern_starts, *shaping, work, chance)

    def _tries(self, patterns: int, cells: int, information: float) -> np.ndarray:
        """As many tries of each kind as are useful, or as cost about what the rest of a sweep does.

        A try of the coefficients needs a new table. Where that is dear, and a typical cluster's `information` says
        much of its level, their own move does the work for less.
        """
        d, nodes = self.data, self.data.grid.size
        rest = 30 * len(d.kind) + (150 + 100 * self.components) * len(self.outcomes.units)  # nanoseconds, roughly
        groups = min(patterns, MOST_GROUPS)
        mixture = (0.2 * groups + 12 * self.components) * nodes + 10 * groups + 3000
        table = (0.5 * cells + 2.5 * patterns) * nodes + mixture
        few = 10 if self.components == 1 else np.clip(2 * (rest + table) / mixture, 40, 500)
        dear = np.clip(rest / table, 1 if table > DEAR else 3, max(3, 1.5 * d.x.shape[1]))
        return np.array([few, 0 if table > DEAR and information > 1 else dear], dtype=np.int64)


class SlopeArrays:
    """What slopes add. z = x @ `mapping`."""

    def __init__(self, arrays: Arrays, mapping: np.ndarray, sd_scale: float, lkj: float) -> None:
        self.arrays, d, seen = arrays, arrays.data, arrays.seen
        x, trials = d.x[d.kind], seen.events + seen.others
        z = np.column_stack([np.ones(len(x)), x @ mapping])
        each = seen.information / np.add.reduceat(trials, d.starts[:-1])
        information = trials * np.repeat(each, np.diff(d.starts))
        self._information = np.add.reduceat(information[:, None] * z**2, d.starts[:-1])
        root = np.linalg.cholesky((x.T * information) @ x + np.eye(x.shape[1]) / d.hyper.beta_variance)
        fits = np.array([np.linalg.lstsq(z[a:b], x[a:b], rcond=1e-10)[0] for a, b in pairwise(d.starts)])
        left = x - sum(z[:, [j]] * np.repeat(fits[:, j], np.diff(d.starts), axis=0) for j in range(z.shape[1]))
        _, sizes, directions = np.linalg.svd(np.linalg.qr(left, mode="r"))
        absorbed = np.ascontiguousarray(directions[np.sum(sizes > 1e-9) :])
        self.data = SlopeData(d, z, mapping.T.copy(), sd_scale, lkj, root, absorbed, fits @ absorbed.T)

    def state(self, v: Values) -> SlopeState:
        own = (np.array(v[name], dtype=float, order="C") for name in SlopeState._fields[1:])
        return SlopeState(self.arrays.state(v), *own)

    def widths(self) -> np.ndarray:
        """A first guess at the SD of each coordinate of the Hamiltonian move, given the others."""
        size, whole = len(self.data.mapping), (1 + self._information.sum(axis=0).max()) ** -0.5
        mixture = np.full(2 * self.arrays.components, min(whole * len(self._information) ** 0.5, 1.0) / 3)
        spread, own = np.full(size * (size + 3) // 2, whole), (1 + self._information.ravel()) ** -0.5
        return np.r_[np.ones(len(self.data.root)), whole, mixture, spread, own]
