"""The model of --errors drift, in which the new counts are observed and drift away from the curve.

For unit i, with knots k that are a week apart for daily data, and a count over an interval of some width:

    new       ~ NegativeBinomial(mean, dispersion_i / periods)
    log mean  = log width + (a cubic through the four nearest levels) + weekday_i[day]
    level_ik  = log(f'(t_k; theta1_i, theta2_i, theta3_i, xi_i) + background) + u_ik

f is the Richards curve. The departures u_i are a linear function of independent normal shocks (see
`zoo.models.richards.departures`): u is near 0 in the middle of the unit's growth, and its differences are an AR(1)
with variance sigma2_drift_i. A count over several periods, such as a weekly batch, has the dispersion of a sum of that
many counts. A backlog or a missed report has a far larger dispersion than the unit's other counts.

log theta1, log theta2 and theta3 have the regressions that the thetas have in `independent.py`.
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from zoo.models.richards.curve import RATE, SIZE, TIME
from zoo.models.richards.data.counts import NO_WEEKDAY
from zoo.models.richards.departures import OUTLIER_DISPERSION, PIN_SD, Departures
from zoo.models.richards.model.independent import ThetaPrior, flat_time, regression, richards_curve
from zoo.models.richards.priors import CurvePriors
from zoo.models.spec import Priors

WEEKDAY_NAMES = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"]
WEEKDAY_NUMBERS = ["1", "2", "3", "4", "5", "6", "7"]


def define_drift(
    model: pm.Model,
    departures: Departures,
    curve_priors: CurvePriors,
    priors: Priors,
    shares: list[str],
    baseline: bool,
    theta_prior: ThetaPrior = regression,
) -> None:
    """Declare the model of the new counts.

    Parameters
    ----------
    model : pm.Model
        An empty model, to which the variables are added.
    departures : Departures
        The structure of the departures, with the series and their new counts.
    curve_priors : CurvePriors
    priors : dict
        The user's hyperparameters, of which those of the drift, the weekdays and the dispersion are read.
    shares : list of str
        The shares of the final size at which flat times are reported.
    baseline : bool
        Whether to report the level theta0 from which each curve rises. The new counts do not depend on it.
    theta_prior : callable
        `regression`, or another parameterisation of it.
    """
    series = departures.series
    counts = departures.counts
    unit = counts.knot_unit
    knot_labels = [f"{series.units[i]} {number + 1}" for i, number in zip(unit, counts.knot_number, strict=True)]
    # PyTensor would hold some Python floats in single precision.
    prior = {name: np.float64(value) for name, value in priors.items()}

    with model:
        model.add_coords({"observation": series.labels(counts.unit, counts.t), "knot": knot_labels})
        model.add_coords({"unit": series.units})

        # Each unit's curve, and the log of its derivative at the knots
        mean, sd = theta_prior(model, series, curve_priors)
        theta1 = pm.LogNormal("theta1", mean[SIZE], sd[SIZE], dims="unit")
        theta2 = pm.LogNormal("theta2", mean[RATE], sd[RATE], dims="unit")
        theta3 = pm.Normal("theta3", mean[TIME], sd[TIME], dims="unit")
        xi = pm.LogNormal("xi", 0.0, 1.0, dims="unit")
        exponent = pt.log(xi)[unit] - theta2[unit] * (counts.knots - theta3[unit])
        log_growth = pt.log(theta1 * theta2 / xi)[unit] + exponent - (1 + 1 / xi[unit]) * pt.softplus(exponent)

        # The departures from the curve
        sigma2_drift = pm.InverseGamma("sigma2_drift", prior["drift_shape"], prior["drift_scale"], dims="unit")
        shock_sd = pt.switch(counts.knot_number == 0, np.float64(PIN_SD), pt.sqrt(sigma2_drift)[unit])
        shock = pm.Normal("shock", 0.0, shock_sd, dims="knot")
        shock_weights, shock_index = departures.padded_rows()
        u = (shock_weights * shock[shock_index]).sum(axis=1)
        level = pt.logaddexp(log_growth, np.float64(departures.log_background)) + u

        # The mean of each count
        log_mean = (level[counts.nearest_knots] * counts.weights).sum(axis=1) + np.log(counts.width)
        if counts.daily:
            model.add_coords({"day": WEEKDAY_NAMES if series.clock.kind else WEEKDAY_NUMBERS})
            sigma2_weekday = pm.InverseGamma(
                "sigma2_weekday", prior["weekday_shape"], prior["weekday_scale"], dims="unit"
            )
            weekday = pm.Normal("weekday", 0.0, pt.sqrt(sigma2_weekday)[:, None], dims=("unit", "day"))
            log_mean += pt.switch(counts.weekday == NO_WEEKDAY, 0.0, weekday[counts.unit, counts.weekday])

        # The observations
        dispersion = pm.LogNormal(
            "dispersion", np.log(prior["dispersion_median"]), prior["dispersion_spread"], dims="unit"
        )
        count_dispersion = pt.switch(
            counts.is_outlier, np.float64(OUTLIER_DISPERSION), dispersion[counts.unit] / counts.periods
        )
        observed = counts.y.astype(np.int64)
        pm.NegativeBinomial(
            "new", mu=pt.exp(log_mean), alpha=1 / count_dispersion, observed=observed, dims="observation"
        )

        # What users quote. The final size is the last total and the rest of the curve, at the expected departures.
        flat_time(model, series, shares, theta2, theta3, xi)
        ahead = richards_curve(departures.future_knots, theta1[:, None], theta2[:, None], theta3[:, None], xi[:, None])
        gains = pt.diff(pt.concatenate([ahead, theta1[:, None]], axis=1), axis=1)
        last = counts.knot_starts[1:, None] - 1
        expected_departures = u[last] + (u[last] - u[last - 1]) * departures.slope_multiples
        remaining = (gains * pt.exp(expected_departures)).sum(axis=1)
        if counts.daily:
            remaining *= pt.exp(weekday).mean(axis=1)
        pm.Deterministic("final_size", series.y[series.last_rows] + remaining, dims="unit")
        if baseline:
            at_first = richards_curve(series.t[series.first_rows], theta1, theta2, theta3, xi)
            pm.Deterministic("theta0", series.y[series.first_rows] - at_first, dims="unit")
