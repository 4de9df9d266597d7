"""The predictive distribution and the milestones of the model with independent errors."""

import numpy as np
from scipy.special import expit

from zoo.models.base import Draws
from zoo.models.richards.curve import CURVE_PARAMETERS, flat_time, richards_curve
from zoo.models.richards.data.series import Series
from zoo.models.richards.exponential import exponential_phase
from zoo.models.richards.results import Milestones

# The area under a curve is by the trapezoidal rule on this many points.
POINTS_FOR_AREA = 65


def mean_and_sd(draws: Draws, unit: np.ndarray, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the curve and the noise's SD at each pair of a unit and a time. They broadcast to (draw, pair)."""
    mean = richards_curve(t, *(draws[name][:, unit] for name in CURVE_PARAMETERS))
    if "theta0" in draws:
        mean += draws["theta0"][:, unit]

    sigma2 = draws["sigma2"]
    is_shared = sigma2.ndim == 1
    return mean, np.sqrt(sigma2[:, None] if is_shared else sigma2[:, unit])


def increase(draws: Draws, unit: np.ndarray, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """Return what the curve adds between two times, as (draw, pair). `unit` may be one unit, in an array."""
    parameters = [draws[name][:, unit] for name in CURVE_PARAMETERS]
    return richards_curve(end, *parameters) - richards_curve(start, *parameters)


def milestones(series: Series, draws: Draws, i: int, shares: np.ndarray, rng: np.random.Generator) -> Milestones:
    """Return the milestones of unit i. All but those of the exponential phase are functions of its curve."""
    t, y = series.reports_of(i)
    theta1, theta2, theta3, xi = (draws[name][:, i] for name in CURVE_PARAMETERS)
    shape = (theta2[:, None], theta3[:, None], xi[:, None])
    baseline = draws["theta0"][:, i] if "theta0" in draws else 0.0
    grid = np.linspace(t[0], t[-1], POINTS_FOR_AREA)

    # The derivative of `log_growth` at the last time
    growth_rate = theta2 * ((1 + 1 / xi) * expit(np.log(xi) - theta2 * (t[-1] - theta3)) - 1)
    return Milestones(
        final_size=baseline + theta1,
        inflection=theta3,
        flat_times=flat_time(shares, *shape),
        growth_rate=np.where(theta2 > 0, growth_rate, np.nan),
        area=theta1 * np.trapezoid(richards_curve(grid, 1.0, *shape), grid),
        **exponential_phase(t, y, richards_curve(t, 1.0, *shape), "theta0" not in draws, rng)._asdict(),
    )
