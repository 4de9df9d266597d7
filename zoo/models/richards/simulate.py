"""A simulated epidemic with known parameters, in which one covariate matters to each theta."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from zoo.models.richards.curve import CURVE_PARAMETERS, RATE, SIZE, THETAS, TIME, richards_curve
from zoo.models.richards.data.series import DAYS_IN_WEEK
from zoo.models.simulation import Simulation
from zoo.models.spec import Options

# The true alpha, the SD of each theta that the covariates leave, and the effect of its covariate in those SDs.
THETA_MEAN = np.array([50_000, 0.16, 42.0])
THETA_SD = np.array([4_000, 0.012, 2.5])
EFFECTS = np.array([2.5, 2.0, -2.5])

NOISE_SD = 300.0
DAY_ZERO = pd.Timestamp("2020-02-29")

# The new counts under --errors drift: the weekly change in their departure, their weekdays, and their overdispersion.
DRIFT_SD = 0.15
DRIFT_PERSISTENCE = 0.6
WEEKEND_EFFECT = -0.25
WORKDAY_EFFECT = 0.1
GAMMA_SHAPE = 30


def simulate(options: Options, rng: np.random.Generator, tiny: bool = False) -> Simulation:
    """Return simulated data for these options, with the true parameters.

    The `tiny` data are awkward on purpose. They have more covariates than units, two units with the same covariates,
    and unequal, irregular times.
    """
    n_units = 4 if tiny else 24
    n_covariates = 5 if tiny else 10
    n_times = 12 if tiny else 80
    drifts = options["errors"] == "drift"
    units = [f"Region {i + 1:02}" for i in range(n_units)]
    covariates = [f"x{j + 1}" for j in range(n_covariates)]

    x = rng.standard_normal((n_units, n_covariates)).round(2)
    if tiny:
        x[1] = x[0]
    unit_length_x = (x - x.mean(axis=0)) / (x.std(axis=0) * np.sqrt(n_units))
    beta = np.eye(3, n_covariates) * (EFFECTS * THETA_SD * np.sqrt(n_units))[:, None]
    theta = THETA_MEAN[:, None] + beta @ unit_length_x.T + THETA_SD[:, None] * rng.standard_normal((3, n_units))
    curves = np.vstack([theta, np.exp(rng.standard_normal(n_units))])  # a row for each of CURVE_PARAMETERS

    unit, period = _observed_periods(n_units, n_times, tiny, rng)
    t = 1 + (DAYS_IN_WEEK * period if tiny else period)
    y = np.round(richards_curve(t, *curves[:, unit]) + NOISE_SD * rng.standard_normal(len(t)))
    if drifts:
        t = 1 + period
        if tiny:
            # A small, fast wave fits into twelve days.
            curves[SIZE] *= 0.004
            curves[RATE] *= 2.5
            curves[TIME] *= 0.25
        y = np.concatenate([_drifting_totals(curves[:, i], n_times, rng)[period[unit == i]] for i in range(n_units)])

    by_unit = dict(zip(CURVE_PARAMETERS, curves, strict=True))
    if options["baseline"]:
        by_unit["theta0"] = np.round(rng.uniform(0.2, 0.6, n_units) * curves[SIZE])
        y += by_unit["theta0"][unit]
    if options["cumulate"]:
        is_first = np.diff(unit, prepend=-1) != 0
        y = np.where(is_first, y, np.diff(y, prepend=0))

    dates = (DAY_ZERO + pd.to_timedelta(t, "D")).strftime("%Y-%m-%d")
    data = pd.DataFrame({"region": np.array(units)[unit], "date": dates, "cases": y.astype(int)})
    truth: dict[str, float] = {}
    for name, values in by_unit.items():
        truth |= {f"{name}[{label}]": float(value) for label, value in zip(units, values, strict=True)}
    if options["pooling"] == "none":
        return Simulation(data, truth, {})

    # Under drift the regressions are on the log scale, so they have no true values.
    if not drifts:
        truth |= _population_truth(beta, covariates)
    return Simulation(data.join(pd.DataFrame(x[unit], columns=covariates)), truth, {"covariates": "."})


def _observed_periods(
    n_units: int, n_times: int, tiny: bool, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The unit and the period, from 0, of each observation that is not missing."""
    unit, period = np.divmod(np.arange(n_units * n_times), n_times)
    is_observed = rng.random(len(period)) < (0.55 if tiny else 0.97)
    is_observed |= period == 0
    is_observed |= (unit == 0) & (period < 5)
    if tiny:
        # Every unit needs five values, so that it can be fitted alone.
        is_observed |= period % 3 == 2
    return unit[is_observed], period[is_observed]


def _drifting_totals(curve: np.ndarray, n_days: int, rng: np.random.Generator) -> np.ndarray:
    """The running total on each day, of overdispersed counts that wander from the curve and dip at weekends."""
    t = np.arange(n_days + 1)
    days = t[1:]
    knots = np.arange(0, n_days + DAYS_IN_WEEK + 1, DAYS_IN_WEEK)

    innovation_sd = np.sqrt(1 - DRIFT_PERSISTENCE**2)
    at_knots = lfilter([innovation_sd], [1, -DRIFT_PERSISTENCE], DRIFT_SD * rng.standard_normal(len(knots))).cumsum()
    departure = np.interp(days, knots, at_knots - np.interp(curve[TIME], knots, at_knots))
    weekday = np.where(days % DAYS_IN_WEEK < 2, WEEKEND_EFFECT, WORKDAY_EFFECT)

    means = np.diff(richards_curve(t, *curve)) * np.exp(departure + weekday)
    return rng.poisson(means * rng.gamma(GAMMA_SHAPE, 1 / GAMMA_SHAPE, n_days)).cumsum().astype(float)


def _population_truth(beta: np.ndarray, covariates: list[str]) -> dict[str, float]:
    truth = {"sigma2": NOISE_SD**2}
    for row, name in enumerate(THETAS):
        truth[f"alpha[{name}]"] = THETA_MEAN[row]
        truth[f"sigma2_theta[{name}]"] = THETA_SD[row] ** 2
        for covariate, effect in zip(covariates, beta[row], strict=True):
            truth[f"beta[{name}, {covariate}]"] = float(effect)
    return truth
