"""The arrays and the starting values of --errors drift."""

from functools import cached_property

import numpy as np
from scipy import sparse

from zoo.models.richards.data.counts import NewCounts
from zoo.models.richards.numerics import curve, drift
from zoo.models.richards.numerics.arrays import Arrays
from zoo.models.spec import Priors
from zoo.steps.base import Values

FLOOR = 0.1  # stray cases in the usual interval, however low the curve is
FEW = 30  # new cases from one knot to the next
YOUTH = 4.0  # what a shock's SD gains, as a multiple, where all the growth is new


class Departures:
    def __init__(self, arrays: Arrays, counts: NewCounts, priors: Priors) -> None:
        self.arrays, self.counts, self.rho = arrays, counts, priors["drift_persistence"]
        self.sizes = np.diff(counts.knot_starts)
        self.unit = np.repeat(np.arange(len(self.sizes)), self.sizes)  # each knot's
        self.place = np.arange(len(self.unit)) - counts.knot_starts[self.unit]
        self.spread = 1 + YOUTH * counts.young
        filters = np.where(
            self.place[:, None] == 1, [1.0, -1.0, 0.0], np.array([1, -1 - self.rho, self.rho]) / self.root
        )
        rough = [counts.rough[counts.knots_of(i)] for i in range(len(self.sizes))]
        self.data = drift.Data(
            curves=arrays.data,
            hyper=drift.Hyper(*(priors[name] for name in drift.Hyper._fields)),
            y=counts.y,
            stray=counts.stray,
            starts=counts.starts,
            log_width=np.log(counts.width),
            weekday=counts.weekday,
            nearest=counts.nearest,
            weights=counts.weights,
            rough=counts.width * np.exp(counts.rough[self.columns]).mean(axis=1, where=counts.weights > 0.1),
            knots=counts.knots,
            knot_starts=counts.knot_starts,
            pin=np.array([np.searchsorted(total := np.exp(own).cumsum(), total[-1] / 2) for own in rough]),
            filters=filters / self.spread[:, None],
            log_floor=float(np.log(FLOOR / arrays.series.spacing)),
            sharp=np.array([np.log(arrays.rough[1]), arrays.rough[2]]),
            few=np.array([np.exp(own.min()) * counts.step < FEW for own in rough]),
        )

    @property
    def root(self) -> float:
        """The share of a slope's SD that is new at each knot."""
        return float(np.sqrt(1 - self.rho**2))

    @cached_property
    def columns(self) -> np.ndarray:
        """Each count's nearest knots, among all."""
        c = self.counts
        return (c.knot_starts[c.unit] + c.nearest)[:, None] + np.arange(c.weights.shape[1])

    def _to_shocks(self, i: int) -> np.ndarray:
        own, size = self.data.filters[self.counts.knots_of(i)], self.sizes[i]
        matrix = sparse.diags_array([own[k:, k] for k in range(3)], offsets=[0, -1, -2]).toarray()
        matrix[0] = np.eye(size)[self.data.pin[i]]
        return matrix

    @cached_property
    def sums(self) -> list[np.ndarray]:
        """For each unit, the matrix that turns its shocks into its departures."""
        return [np.linalg.inv(self._to_shocks(i)) for i in range(len(self.sizes))]

    @property
    def padded_knots(self) -> np.ndarray:
        """For each knot, all its unit's."""
        first = self.counts.knot_starts[self.unit, None]
        return first + np.minimum(np.arange(self.sizes.max()), self.sizes[self.unit, None] - 1)

    @property
    def padded_sums(self) -> np.ndarray:
        """The rows of `sums`, to go with those."""
        return np.vstack([np.pad(own, ((0, 0), (0, self.sizes.max() - len(own)))) for own in self.sums])

    def departures(self, v: Values, i: int) -> np.ndarray:
        """At one unit's knots, for one draw or many."""
        return v["shock"][..., self.counts.knots_of(i)] @ self.sums[i].T

    def curve(self, v: Values, i: int, t: np.ndarray) -> np.ndarray:
        """The log of the curve's rate with the floor, as (draw, time)."""
        own = (v[name][..., i, None] for name in ("theta1", "theta2", "theta3", "xi"))
        return np.logaddexp(curve.log_slope(t, *own), self.data.log_floor)

    def levels(self, v: Values, i: int) -> np.ndarray:
        return self.curve(v, i, self.counts.knots[self.counts.knots_of(i)]) + self.departures(v, i)

    def state(self, v: Values) -> drift.State:
        n, own = len(self.sizes), {"theta1": np.log(v["theta1"]), "theta2": np.log(v["theta2"])}
        curves = self.arrays.unrefreshed(v | own)._replace(sigma2=np.array(v["sigma2_drift"], float))
        state = drift.State(
            **{name: getattr(curves, name) for name in drift.State._fields[:6]},
            curves=curves,
            shock=np.array(v["shock"], float),
            weekday=np.array(v.get("weekday", np.empty((n, 0))), float),
            sigma2_weekday=np.array(v.get("sigma2_weekday", np.ones(n)), float),
            dispersion=np.array(v["dispersion"], float),
            level=np.concatenate([self.departures(v, i) for i in range(n)]),
            work=np.empty((2, max(self.sizes.max(), np.diff(self.counts.starts).max()))),
        )
        drift.refresh(self.data, state)
        return state

    def start(self, rng: np.random.Generator) -> Values:
        """The shocks take a rough curve to the rough rates."""
        v, n, counts = self.arrays.start(rng), len(self.sizes), self.counts
        del v["sigma2"]
        levels, own = counts.rough + 0.1 * rng.standard_normal(len(self.unit)), [*map(counts.knots_of, range(n))]
        v["shock"] = np.concatenate(
            [self._to_shocks(i) @ (levels[own[i]] - self.curve(v, i, counts.knots[own[i]])) for i in range(n)]
        )
        v["sigma2_drift"] = np.bincount(self.unit, v["shock"] ** 2) / self.sizes
        v["dispersion"] = np.exp(rng.normal(-1.5, 0.7, n))
        if counts.daily:
            v |= {"weekday": rng.normal(0.0, 0.05, (n, 7)), "sigma2_weekday": np.exp(rng.normal(-4.0, 0.7, n))}
        return v
