"""Each model and its priors, in a paragraph that is fit for a paper."""

from zoo.models.richards.data.counts import NewCounts
from zoo.models.richards.data.series import Series
from zoo.models.richards.predict import earlier
from zoo.models.richards.predict.drift import FORECAST_PERSISTENCE, KNOTS_OFF_CURVE, ON_CURVE_SHARE
from zoo.models.spec import Options, Priors


def independent_methods(series: Series, options: Options, priors: Priors) -> str:
    """Return the methods of the model with independent errors."""
    sentences = [
        "We fitted Richards growth curves with independent normal errors and a log-normal(0, 1) shape parameter, "
        "following Lee, Lei and Mallick (2020).",
        _pooling(series, options, "Final size, growth rate and inflection time"),
    ]
    if options["baseline"]:
        sentences.append("Each curve rose from a baseline of its own.")
    if not series.is_outbreak:
        sentences.append(
            f"Doubling and lag times came from exponential or logistic growth after a lag, fitted to the longest "
            f"initial run of {series.value_noun}s that this form described to within the noise."
        )
    sentences.append(
        "The priors were scaled by s, which was the largest value for the final size, 10 divided by the time span for "
        "the growth rate, and the time span for the inflection time. Means had normal priors with SD "
        f"{priors['location_sd']:g} s, and any variances between units had inverse-gamma({priors['variance_shape']:g}, "
        f"{priors['variance_scale']:g} s²) priors. The noise variance had an inverse-gamma({priors['noise_shape']:g}, "
        f"{priors['noise_scale']:g} s²) prior, with the s of the final size."
    )
    return " ".join(sentences)


def drift_methods(series: Series, counts: NewCounts, options: Options, priors: Priors, is_earlier: bool) -> str:
    """Return the methods of the model of --errors drift. An earlier run has the forecasts of `predict.earlier`."""
    weekdays = ", with day-of-week effects" if counts.daily else ""
    sentences = [
        "We extended the Richards growth curves of Lee, Lei and Mallick (2020) to new counts.",
        f"The counts were negative binomial{weekdays}, and outlying counts were given little weight.",
        "Their log mean was the log of the curve's derivative plus a random departure, whose slope was a first-order "
        f"autoregression with correlation {priors['drift_persistence']:g} over {counts.knot_spacing:g} units of time "
        f"and an inverse-gamma({priors['drift_shape']:g}, {priors['drift_scale']:g}) variance in each unit.",
        _pooling(series, options, "The logs of the final size and the growth rate, and the inflection time,"),
    ]
    if series.is_stale.any():
        sentences.append("Counts that were reported in batches were fitted as sums over their periods.")
    if is_earlier:
        sentences.append(
            f"In {earlier.ON_CURVE_SHARE:.0%} of the draws, the forecast followed the curve. In the other draws it "
            "continued the latest slope."
        )
    else:
        sentences.append(
            f"Forecasts continued the recent slope of the log mean with correlation {FORECAST_PERSISTENCE:g} and "
            f"Student t innovations, reverting to zero for {KNOTS_OFF_CURVE * counts.knot_spacing:g} units of time "
            f"and then to the slope of the curve. In {ON_CURVE_SHARE:.0%} of the draws, the forecast "
            "followed the curve."
        )
    return " ".join(sentences)


def _pooling(series: Series, options: Options, thetas: str) -> str:
    if options["pooling"] == "none":
        return "Each unit was fitted alone, with its own noise."
    if not series.covariates:
        return f"{thetas} were each normal across units."
    return (
        f"{thetas} were each normal across units, with a mean linear in the covariates and horseshoe priors on the "
        "coefficients."
    )
