"""The hyperparameters of the curves' priors, scaled to the data.

The paper's priors are flat on alpha and 1/variance on each variance, which leaves the posterior improper. These priors
are proper and weak, in units of a scale s for each theta, and the preset `paper` takes them to the paper's limit.
"""

from dataclasses import dataclass

import numpy as np

from zoo.models.richards.curve import RATE, SIZE, TIME
from zoo.models.richards.data.series import Series
from zoo.models.richards.rough import SMALLEST_SHARE, RoughFit
from zoo.models.spec import Options, Priors

# A curve that rises within the data has a growth rate of about this much over the time span.
RATE_TIMES_SPAN = 10

# The scales s under --errors drift. Under vaguer priors the curve would flatten, and leave the wave to the departures.
LOG_SIZE_SCALE = 0.4
LOG_RATE_SCALE = 0.025
TIME_SCALE_IN_SPANS = 0.02

# A skewed curve has about this share of the growth rate of the logistic curve that fits it.
SKEWED_RATE_SHARE = 0.75

# At this value of the prior `location_sd`, which is its default, a baseline's prior SD is the range of its unit.
DEFAULT_LOCATION_SD = 10


@dataclass(frozen=True)
class CurvePriors:
    """The hyperparameters of the curves. Under --errors drift, the first two thetas are logarithms here.

    Attributes
    ----------
    pooled : bool
        Whether the units' thetas are drawn from one population.
    scale : (3, unit) array
        The scale s of each theta.
    location_mean, location_variance : (3, unit) arrays
        The normal prior of each unpooled unit's thetas. With pooling, every column is the prior of alpha.
    variance_shape, variance_scale : (3,) arrays
        The inverse-gamma prior of sigma2_theta.
    horseshoe_df : float
        The degrees of freedom of the half-Student-t priors of tau and lam.
    noise_shape : float
    noise_scale : (1,) or (unit,) array
        The inverse-gamma prior of the shared sigma2, or of each unpooled unit's.
    has_theta0 : bool
        Whether each unit has a baseline theta0 among the free variables.
    baseline_mean, baseline_variance : (unit,) arrays
        The normal prior of theta0.
    """

    pooled: bool
    scale: np.ndarray
    location_mean: np.ndarray
    location_variance: np.ndarray
    variance_shape: np.ndarray
    variance_scale: np.ndarray
    horseshoe_df: float
    noise_shape: float
    noise_scale: np.ndarray
    has_theta0: bool
    baseline_mean: np.ndarray
    baseline_variance: np.ndarray

    @property
    def alpha_mean(self) -> np.ndarray:
        """The prior mean of alpha, for each theta."""
        return self.location_mean[:, 0]

    @property
    def alpha_variance(self) -> np.ndarray:
        """The prior variance of alpha, for each theta."""
        return self.location_variance[:, 0]

    @property
    def positive_rate(self) -> bool:
        """Whether theta2 must be positive. A lone curve that falls below its baseline would otherwise fit as well."""
        return self.has_theta0 and not self.pooled


def scale_priors(series: Series, rough: RoughFit, priors: Priors, options: Options) -> CurvePriors:
    """Return the hyperparameters that the user's `priors` give for these data."""
    pooled = options["pooling"] != "none"
    drifts = options["errors"] == "drift"
    location_mean, scale = _drift_location(rough, pooled) if drifts else _independent_location(rough)

    variance_shape = np.full(3, priors["variance_shape"])
    variance_scale = priors["variance_scale"] * scale[:, 0] ** 2
    if drifts:
        # The departures leave little from which to learn how the rates and the inflections vary between units.
        variance_shape[[RATE, TIME]] = priors["spread_shape"]
        variance_scale[RATE] = priors["spread_shape"] * priors["rate_spread"] ** 2
        variance_scale[TIME] = priors["spread_shape"] * (priors["time_spread"] * rough.span[0]) ** 2

    largest_for_noise = rough.largest[:1] if pooled else rough.largest
    ranges = np.maximum([np.ptp(y) for _, y in series.by_unit()], SMALLEST_SHARE * rough.largest)
    return CurvePriors(
        pooled=pooled,
        scale=scale,
        location_mean=location_mean,
        location_variance=(priors["location_sd"] * scale) ** 2,
        variance_shape=variance_shape,
        variance_scale=variance_scale,
        horseshoe_df=priors["horseshoe_df"],
        noise_shape=priors["noise_shape"],
        noise_scale=priors["noise_scale"] * largest_for_noise**2,
        has_theta0=options["baseline"] and not drifts,
        baseline_mean=rough.floor,
        baseline_variance=(priors["location_sd"] / DEFAULT_LOCATION_SD * ranges) ** 2,
    )


def _independent_location(rough: RoughFit) -> tuple[np.ndarray, np.ndarray]:
    """The prior means and scales of the thetas. The means are zero on a clock whose first time is 1."""
    mean = np.zeros_like(rough.theta)
    mean[TIME] = rough.first_time - 1
    return mean, np.array([rough.largest, RATE_TIMES_SPAN / rough.span, rough.span])


def _drift_location(rough: RoughFit, pooled: bool) -> tuple[np.ndarray, np.ndarray]:
    """The prior means and scales of log theta1, log theta2 and theta3."""
    typical = np.median(rough.theta, axis=1) if pooled else rough.theta

    mean = np.empty_like(rough.theta)
    mean[SIZE] = np.log(rough.largest)
    mean[RATE] = np.log(SKEWED_RATE_SHARE * typical[RATE])
    mean[TIME] = typical[TIME]

    scale = np.empty_like(rough.theta)
    scale[SIZE] = LOG_SIZE_SCALE
    scale[RATE] = LOG_RATE_SCALE
    scale[TIME] = TIME_SCALE_IN_SPANS * rough.span
    return mean, scale
