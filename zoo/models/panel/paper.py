"""The Gibbs sampler of Plassmann (1997), Appendix G.

Each kind of term has k members, which are normal with one mean and one precision:

    kind           members                            k
    coefficient    alpha, or one of the tau           1, since each has its own mean and precision
    unit           the S_i                            the number of units, M
    time           the Y_t                            the number of periods, T
    cell           the errors, beyond the appendix    the number of rows

A sweep draws the means (G.6 to G.9), the precisions (G.10 to G.13), alpha and the tau (G.14, G.17), S (G.15) and
Y (G.16). The means and the precisions are conjugate. The other conditionals are log-concave, and are drawn by adaptive
rejection sampling (Gilks and Wild 1992). The appendix reports about 50 evaluations of the density for a draw of tau.
Here the hull starts around an estimate of the mode, which saves most of them.

The formulas below have the default priors, N(0, 10000) for a mean and Gamma(0.01, rate 0.01) for a precision. They
correct three misprints:

- G.8 and G.9 do not multiply the members' precision by k.
- The sums of G.12 and G.13 start at 0, but have only k terms.
- G.15 sums over the units and G.16 over the periods. S_i needs the sum over the periods, and Y_t that over the units.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.special import gammaln, xlogy

from zoo.models.panel.data import PanelData
from zoo.models.spec import Priors
from zoo.steps import AdaptiveRejectionStep, GibbsStep, NormalStep, Step
from zoo.steps.base import Values

# The variable that holds each kind's members. Their hyperparameters are <kind>_mean and <kind>_precision.
MEMBERS = {"coefficient": "coefficient", "unit": "unit_level", "time": "time_level", "cell": "cell_effect"}

# The density is taken as zero where expected count > LARGEST_RATIO * observed count + LARGEST_EXCESS. Its mass there is
# negligible, and a tangent to the log density would have no correct digits.
LARGEST_RATIO = 10
LARGEST_EXCESS = 1e12

# Newton's method can overshoot, so the guess at a coefficient's mode is at most this far from the current value.
LONGEST_NEWTON_STEP = 0.5

# For a covariate with extreme values the step is shorter still, and changes no row's log mean by more than this.
LARGEST_LOG_MEAN_CHANGE = 3.0

# The guess at an effect's mode expects at most this many more events than were seen, whatever the prior's mean.
MOST_UNSEEN_EVENTS = 3.0


def scheme(data: PanelData, priors: Priors, has_errors: bool) -> list[Step]:
    """Return the steps of one sweep. `has_errors` adds the steps for an independent error in each row."""
    steps: list[Step] = []
    kinds = ["coefficient", "unit", "time"]
    for kind in kinds:
        steps.append(NormalStep(f"{kind}_mean", partial(mean_conditional, kind, priors)))

    # The errors have a precision to draw, but their mean is zero.
    if has_errors:
        kinds.append("cell")
    for kind in kinds:
        steps.append(_gamma_step(f"{kind}_precision", partial(precision_conditional, kind, priors)))

    locate = partial(_locate_coefficients, data)
    steps.append(
        AdaptiveRejectionStep("coefficient", partial(coefficient_logp, data), locate=locate, name="coefficients")
    )
    steps.append(_effects_step("unit", data, data.unit, name="units"))
    steps.append(_effects_step("time", data, data.time, name="periods"))
    if has_errors:
        steps.append(_effects_step("cell", data, np.arange(len(data.y)), name="cells"))
    return steps


def mean_conditional(kind: str, priors: Priors, values: Values) -> tuple[np.ndarray, np.ndarray]:
    """G.6 to G.9. Return P and b, where the conditional of a kind's mean is N(b / P, 1 / P):

        P = 0.0001 + k * precision,    b = precision * sum of the members.

    P is a diagonal matrix, with an entry for each mean.
    """
    members = _members(kind, values)
    precision = np.ravel(values[f"{kind}_precision"])
    k = members.shape[1]
    return np.diag(1 / priors["mean_variance"] + k * precision), precision * members.sum(axis=1)


def precision_conditional(kind: str, priors: Priors, values: Values) -> tuple[float, np.ndarray]:
    """G.10 to G.13. Return the shape and the rate of the gamma conditional of a kind's precision:

    shape = 0.01 + k / 2,    rate = 0.01 + sum of (member - mean)^2 / 2.
    """
    members = _members(kind, values)
    deviations = members - np.reshape(_prior_mean(kind, values), (-1, 1))
    k = members.shape[1]
    rate = priors["precision_rate"] + np.sum(deviations**2, axis=1) / 2
    return priors["precision_shape"] + k / 2, rate.reshape(np.shape(values[f"{kind}_precision"]))


def coefficient_logp(data: PanelData, values: Values) -> tuple[float, np.ndarray]:
    """G.14 and G.17. Return the log conditional density of alpha and the tau, and its gradient:

    sum over the rows of (count log mu - mu)  -  sum of precision (coefficient - mean)^2 / 2.
    """
    log_mu = _log_mu(data, values)
    mu = np.exp(log_mu)
    deviation = values["coefficient"] - values["coefficient_mean"]
    precision = values["coefficient_precision"]

    logp = data.y @ log_mu - mu.sum() - precision @ deviation**2 / 2
    if _has_no_mass(mu.sum(), data.y.sum()):
        logp = -np.inf
    return logp, (data.y - mu) @ data.x - precision * deviation


def effect_logp(kind: str, data: PanelData, index: np.ndarray, values: Values) -> Callable[..., tuple[float, float]]:
    """G.15 and G.16. Return the log conditional density of each S_i, or of each Y_t, with its derivative.

    The S_i are independent given the rest. With the sums running over the rows of unit i, the log density of S_i is

        (sum of the counts) log(sum of mu) - sum of mu - precision (S_i - mean)^2 / 2.

    The first term differs from the appendix's (sum of the counts) S_i only by a constant. Y_t is the same with sums
    over the rows of period t, and a row's error with that row alone. `index` gives each row's unit, period or error.
    """
    counts, log_baselines = _sufficient_statistics(kind, data, index, values)
    mean = float(_prior_mean(kind, values))
    precision = float(values[f"{kind}_precision"])

    def logp_and_grad(effect: float, position: tuple[int]) -> tuple[float, float]:
        count = counts[position]
        log_mu = log_baselines[position] + effect
        mu = np.exp(log_mu)
        if _has_no_mass(mu, count):
            return -np.inf, -np.inf

        deviation = effect - mean
        logp = count * log_mu - mu - precision * deviation**2 / 2
        grad = count - mu - precision * deviation
        return logp, grad

    return logp_and_grad


def _members(kind: str, values: Values) -> np.ndarray:
    """Return a kind's members as a (precision, k) array: a row for each coefficient, or one row of all the effects."""
    return np.reshape(values[MEMBERS[kind]], (np.size(values[f"{kind}_precision"]), -1))


def _prior_mean(kind: str, values: Values) -> Any:
    """Return the mean of a kind's members, which is fixed at zero for the errors."""
    return 0.0 if kind == "cell" else values[f"{kind}_mean"]


def _log_mu(data: PanelData, values: Values) -> np.ndarray:
    """Return the log of each row's expected count. Single terms may be in the hundreds, so none is exponentiated."""
    log_rate = data.x @ values["coefficient"] + values["unit_level"][data.unit] + values["time_level"][data.time]
    return np.log(data.exposure) + log_rate + values.get("cell_effect", 0.0)


def _has_no_mass(expected: float, observed: float) -> bool:
    return expected > LARGEST_RATIO * observed + LARGEST_EXCESS


def _sufficient_statistics(
    kind: str, data: PanelData, index: np.ndarray, values: Values
) -> tuple[np.ndarray, np.ndarray]:
    """Return each effect's total count, and the log of its total expected count if the effect were zero."""
    effects = values[MEMBERS[kind]]
    log_baselines = np.full(len(effects), -np.inf)
    np.logaddexp.at(log_baselines, index, _log_mu(data, values) - effects[index])
    return np.bincount(index, data.y), log_baselines


def _locate_coefficients(data: PanelData, values: Values) -> tuple[np.ndarray, np.ndarray]:
    """Return roughly the conditional mode and SD of each coefficient, by one Newton step."""
    _, grad = coefficient_logp(data, values)
    information = np.exp(_log_mu(data, values)) @ data.x**2 + values["coefficient_precision"]
    longest_step = np.minimum(LONGEST_NEWTON_STEP, LARGEST_LOG_MEAN_CHANGE / np.abs(data.x).max(axis=0))
    newton_step = np.clip(grad / information, -longest_step, longest_step)
    return values["coefficient"] + newton_step, information**-0.5


def _locate_effects(kind: str, data: PanelData, index: np.ndarray, values: Values) -> tuple[np.ndarray, np.ndarray]:
    """Return roughly the conditional mode and SD of each effect.

    The counts alone estimate an effect as log(events) - log baseline, with a precision of `events`. The mode is about
    the precision-weighted mean of that estimate and the prior's mean.
    """
    counts, log_baselines = _sufficient_statistics(kind, data, index, values)
    precision = values[f"{kind}_precision"]

    # So that a zero has a logarithm, each count gains half an event, or its expected count if that is smaller.
    events = counts + np.minimum(0.5, np.exp(log_baselines + values[MEMBERS[kind]]))
    information = events + precision
    mode = (xlogy(events, events) - events * log_baselines + precision * _prior_mean(kind, values)) / information

    # A high prior mean could pull the guess to where the density is zero. The current value is always safe.
    highest_guess = np.maximum(np.log(counts + MOST_UNSEEN_EVENTS) - log_baselines, values[MEMBERS[kind]])
    return np.minimum(mode, highest_guess), information**-0.5


def _effects_step(kind: str, data: PanelData, index: np.ndarray, name: str) -> Step:
    """Return the step for one kind of effect, where `index` gives each row's effect."""
    return AdaptiveRejectionStep(
        MEMBERS[kind],
        partial(effect_logp, kind, data, index),
        elementwise=True,
        locate=partial(_locate_effects, kind, data, index),
        name=name,
    )


def _gamma_step(name: str, conditional: Callable[[Values], tuple[float, np.ndarray]]) -> Step:
    """Return the step that draws a variable from a gamma distribution with the conditional's shape and rate."""
    return GibbsStep(name, partial(_draw_gamma, name, conditional), partial(_gamma_logp, name, conditional))


def _draw_gamma(name: str, conditional: Callable[[Values], Any], values: Values, rng: np.random.Generator) -> Values:
    shape, rate = conditional(values)
    return {name: rng.gamma(shape, 1 / rate)}


def _gamma_logp(name: str, conditional: Callable[[Values], Any], values: Values) -> float:
    shape, rate = conditional(values)
    return np.sum(shape * np.log(rate) - gammaln(shape) + (shape - 1) * np.log(values[name]) - rate * values[name])
