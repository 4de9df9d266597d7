"""The scales of the priors, the arrays that the moves work on, and the starting values."""

import numpy as np

from zoo.models.richards.data.series import Series
from zoo.models.richards.numerics import curve
from zoo.models.richards.numerics.state import THETAS, Data, State, refresh
from zoo.models.spec import Options, Priors
from zoo.steps.base import Values

SLOWER = 0.75  # a skewed curve's rate, beside that of the logistic one that fits it


class Arrays:
    """Under --errors drift, theta1 and theta2 are `logs` in the priors and in a state."""

    def __init__(self, series: Series, priors: Priors, options: Options) -> None:
        self.series, n, pooled = series, len(series.units), options["pooling"] != "none"
        self.pooled, self.logs = pooled, options["errors"] == "drift"
        self.baseline = options["baseline"] and not self.logs
        self.floors = np.array([series.of(i)[1].min() * (self.logs or self.baseline) for i in range(n)])
        top = np.maximum.reduceat(series.y, series.starts[:-1])
        first, last = series.t[series.starts[:-1]], series.t[series.starts[1:] - 1]
        if pooled:
            top, first, last = np.full(n, top.max()), np.full(n, first.min()), np.full(n, last.max())
        self.scale = np.array([top, 10 / (last - first), last - first])
        centre, spans = np.array([np.zeros(n), np.zeros(n), first - 1]), last - first  # as if the first time were 1
        rises = [(t, y - floor) for (t, y), floor in zip(map(series.of, range(n)), self.floors, strict=True)]
        self.rough, self.spans = (
            np.array([_rough_fit(*own, span) for own, span in zip(rises, spans, strict=True)]).T,
            spans,
        )
        self.rough[0] = np.maximum(self.rough[0], 0.5 if self.logs else 1e-6 * top)
        if self.logs:  # under vague priors the curve would flatten away, and leave the whole wave to the drift
            _, rate, time = np.median(self.rough, axis=1, keepdims=True).repeat(n, axis=1) if pooled else self.rough
            centre = np.array([np.log(top), np.log(SLOWER * rate), time])
            self.scale = np.array([np.full(n, 0.4), np.full(n, 0.025), 0.02 * spans])
        shapes, scales = np.full(3, priors["variance_shape"]), priors["variance_scale"] * self.scale[:, 0] ** 2
        if self.logs:
            spreads = np.array([priors["rate_spread"], priors["time_spread"] * spans[0]])
            shapes[1:], scales[1:] = priors["spread_shape"], priors["spread_shape"] * spreads**2
        ranges = np.maximum([np.ptp(series.of(i)[1]) for i in range(n)], 1e-6 * top)
        turns = [*np.arange(n)[:, None], *_classes(series.x)]
        self.turns = len(turns)
        left, lengths, _ = np.linalg.svd(series.x, full_matrices=False)
        basis = left[:, lengths > 1e-10]
        self.data = Data(
            t=series.t,
            y=series.y,
            starts=series.starts,
            pooled=pooled,
            pivot=np.array([_pivot(t, y) for t, y in rises]),
            location_mean=centre,
            location_variance=(priors["location_sd"] * self.scale) ** 2,
            variance_shape=shapes,
            variance_scale=scales,
            noise_shape=priors["noise_shape"],
            noise_scale=priors["noise_scale"] * top[: 1 if pooled else n] ** 2,
            horseshoe_df=priors["horseshoe_df"],
            x=np.ascontiguousarray(series.x.T),
            xx=series.x.T @ series.x,
            basis=np.ascontiguousarray(basis),
            loadings=np.ascontiguousarray(series.x.T @ basis),
            turns=np.concatenate(turns),
            turn_starts=np.cumsum([0, *map(len, turns)]),
            baseline_mean=self.floors[: n * self.baseline],
            baseline_variance=(priors["location_sd"] / 10 * ranges[: n * self.baseline]) ** 2,
            rising=self.baseline and not pooled,
        )

    def state(self, v: Values) -> State:
        refresh(self.data, state := self.unrefreshed(v))
        return state

    def unrefreshed(self, v: Values) -> State:
        series, (n, p) = self.series, self.series.x.shape
        shapes = {
            "xi": n,
            "theta0": n,
            "centring": n,
            "sigma2": len(self.data.noise_scale),
            "alpha": 3,
            "sigma2_theta": 3,
            "beta": (3, p),
            "tau": 3,
            "lam": (3, p),
        }
        return State(
            theta=np.array([v[name] for name in THETAS], float),
            **{name: np.full(shape, v.get(name, 0.0), float) for name, shape in shapes.items()},
            sums=np.empty((n, 4, 6)),
            squares=np.add.reduceat(series.y**2, series.starts[:-1]),
            totals=np.add.reduceat(series.y, series.starts[:-1]),
            work=np.empty((4, np.diff(series.starts).max())),
        )

    def start(self, rng: np.random.Generator) -> Values:
        """Around a rough fit to each unit, with noise wide enough to let the chain leave it."""
        series, (n, p), noise = self.series, self.series.x.shape, rng.standard_normal(self.rough.shape)
        theta = self.rough * np.exp(np.array([[0.2], [0.2], [0.0]]) * noise)
        theta[2] += 0.02 * self.spans * noise[2]
        v = dict(zip(THETAS, theta, strict=True)) | {"xi": np.exp(0.7 * rng.standard_normal(n))}
        heights = curve.height(series.t, *(v[name][series.unit] for name in (*THETAS, "xi")))
        squares = (series.y - self.floors[series.unit] - heights) ** 2
        if self.baseline:
            v["theta0"] = self.floors + 0.05 * self.rough[0] * rng.standard_normal(n)
        if self.logs:
            theta = np.vstack([np.log(theta[:2]), theta[2]])
        if not self.pooled:
            return v | {"sigma2": np.bincount(series.unit, squares) / np.diff(series.starts)}
        v |= {"sigma2": squares.mean(), "sigma2_theta": theta.var(axis=1) * np.exp(rng.standard_normal(3))}
        v["alpha"] = theta.mean(axis=1) + 0.3 * theta.std(axis=1) * rng.standard_normal(3)
        if p:
            v |= {"tau": np.exp(rng.standard_normal(3)), "lam": np.exp(rng.standard_normal((3, p)))}
            v["beta"] = 0.3 * theta.std(axis=1)[:, None] * rng.standard_normal((3, p))
        return v


def _classes(x: np.ndarray) -> list[np.ndarray]:
    """The sets of several units that have the same covariates."""
    if not x.size:
        return []
    _, label, sizes = np.unique(x, axis=0, return_inverse=True, return_counts=True)
    return [np.flatnonzero(label == k) for k in np.flatnonzero(sizes > 1)]


def _pivot(t: np.ndarray, y: np.ndarray) -> float:
    """The mean time of the series' growth, weighted by its level."""
    weights = np.diff(np.maximum.accumulate(np.maximum(y, 0)) ** 2)
    return float(weights @ (t[1:] + t[:-1]) / (2 * weights.sum())) if weights.any() else float(t.mean())


def _rough_fit(t: np.ndarray, y: np.ndarray, span: float) -> tuple[float, float, float]:
    """The best logistic curve on a grid, with its inflection no later than just after the data."""
    grid = np.meshgrid(np.geomspace(2, 60, 12) / span, t[-1] - span * np.linspace(-0.05, 1, 30))
    rates, times = (axis.reshape(-1, 1) for axis in grid)
    h = curve.height(t, np.ones(1), rates, times, np.ones(1))
    sizes = np.clip(h @ y / (h**2).sum(axis=1), 0.1 * y.max(), 4 * y.max())
    best = np.argmin(((y - sizes[:, None] * h) ** 2).sum(axis=1))
    return sizes[best], rates[best, 0], times[best, 0]
