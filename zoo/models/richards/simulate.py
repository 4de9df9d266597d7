"""An epidemic from `covid-richards` with known parameters, in which three covariates matter."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from zoo.models.richards.numerics.curve import height
from zoo.models.richards.numerics.state import THETAS
from zoo.models.simulation import Simulation
from zoo.models.spec import Options

MEAN, SD, NOISE = np.array([50_000, 0.16, 42.0]), np.array([4_000, 0.012, 2.5]), 300.0
DRIFT = 0.15


def _drifting(curve: np.ndarray, days: int, rng: np.random.Generator) -> np.ndarray:
    """A running total on each day, of overdispersed counts that wander from the curve and dip at weekends."""
    t, knots = np.arange(days + 1), np.arange(0, days + 8, 7)
    wander = lfilter([0.8], [1, -0.6], DRIFT * rng.standard_normal(len(knots))).cumsum()
    departure = np.interp(t[1:], knots, wander - np.interp(curve[2], knots, wander))
    means = np.diff(height(t, *curve)) * np.exp(departure + np.where(t[1:] % 7 < 2, -0.25, 0.1))
    return rng.poisson(means * rng.gamma(30, 1 / 30, days)).cumsum().astype(float)


def simulate(options: Options, rng: np.random.Generator, tiny: bool = False) -> Simulation:
    """The tiny one has more covariates than units, two units with the same ones, and unequal, irregular times."""
    n, p, days = (4, 5, 12) if tiny else (24, 10, 80)
    units, names = [f"Region {i + 1:02}" for i in range(n)], [f"x{j + 1}" for j in range(p)]
    x = rng.standard_normal((n, p)).round(2)
    x[1] = x[0] if tiny else x[1]
    beta = np.eye(3, p) * (np.array([2.5, 2.0, -2.5]) * SD * np.sqrt(n))[:, None]
    theta = (
        MEAN[:, None]
        + beta @ ((x - x.mean(axis=0)) / (x.std(axis=0) * np.sqrt(n))).T
        + SD[:, None] * rng.standard_normal((3, n))
    )
    xi = np.exp(rng.standard_normal(n))
    unit, t = np.divmod(np.arange(n * days), days)
    kept = (rng.random(len(t)) < (0.55 if tiny else 0.97)) | (t < 5 * (unit == 0)) | (tiny & (t % 3 == 2)) | (t == 0)
    unit, t = unit[kept], 1 + t[kept] * (7 if tiny else 1)
    y: np.ndarray = np.round(height(t, *np.vstack([theta, xi])[:, unit]) + NOISE * rng.standard_normal(len(t)))
    if drifting := options["errors"] == "drift":
        theta[0] *= 0.004 if tiny else 1.0
        theta[1:] *= np.array([[2.5], [0.25]]) if tiny else 1.0
        t = 1 + (t - 1) // 7 if tiny else t
        y = np.concatenate(
            [_drifting(own, days, rng)[t[unit == i] - 1] for i, own in enumerate(np.vstack([theta, xi]).T)]
        )
    floors = np.round(rng.uniform(0.2, 0.6, n) * theta[0]) if options["baseline"] else np.zeros(n)
    y += floors[unit]
    if options["cumulate"]:
        y = np.where(np.diff(unit, prepend=-1) == 0, np.diff(y, prepend=0), y)
    dates = pd.Timestamp("2020-02-29") + pd.to_timedelta(t, "D")
    data = pd.DataFrame({"region": np.array(units)[unit], "date": dates.strftime("%Y-%m-%d"), "cases": y.astype(int)})

    each = dict(zip(THETAS, theta, strict=True)) | {"xi": xi} | ({"theta0": floors} if options["baseline"] else {})
    truth = {
        f"{name}[{unit}]": float(v) for name, values in each.items() for unit, v in zip(units, values, strict=True)
    }
    with_x = data.join(pd.DataFrame(x[unit], columns=names))
    if options["pooling"] == "none":
        return Simulation(data, truth, {})
    if drifting:
        return Simulation(with_x, truth, {"covariates": "."})
    truth["sigma2"] = NOISE**2
    for k, name in enumerate(THETAS):
        truth |= {f"alpha[{name}]": MEAN[k], f"sigma2_theta[{name}]": SD[k] ** 2}
        truth |= {f"beta[{name}, {covariate}]": float(b) for covariate, b in zip(names, beta[k], strict=True)}
    return Simulation(with_x, truth, {"covariates": "."})
