"""The Gibbs sampler of Plassmann (1997), Appendix G, in the appendix's order.

The means and the precisions are conjugate. The conditionals of alpha, tau, S and Y are log-concave, and are drawn by
adaptive rejection sampling (Gilks and Wild 1992). The formulas below have the default priors, N(0, 10000) for a mean
and Gamma(0.01, rate 0.01) for a precision.

Three misprints are corrected. G.8 and G.9 lack the factor k, the sums of G.12 and G.13 start at 0, and G.15 and G.16
have each other's sums. The appendix also starts each hull far from the mode, at a cost of about 50 evaluations for a
draw. Here the hull starts round an estimate of the mode.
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

# The variable that holds each kind of term. Each kind has the variables <kind>_mean and <kind>_precision.
MEMBERS = {"coefficient": "coefficient", "unit": "unit_level", "time": "time_level", "cell": "cell_effect"}

# Where the expected counts pass ten times the observed ones by this much, the density has no mass, and a tangent to its
# logarithm would have no correct digits. The density is taken as zero there.
LARGEST_EXCESS = 1e12

# A Newton step for a coefficient is trusted only this far, and only until it changes some log mean by this much.
LONGEST_NEWTON_STEP = 0.5
LARGEST_LOG_MEAN_CHANGE = 3.0

# The guess at an effect's mode expects at most this many more events than were seen, whatever the prior's mean.
MOST_UNSEEN_EVENTS = 3.0


def scheme(data: PanelData, priors: Priors, has_errors: bool) -> list[Step]:
    """Return the steps of one sweep. `has_errors` adds the steps for an independent error in each row."""
    steps: list[Step] = []
    kinds = ["coefficient", "unit", "time"]
    for kind in kinds:
        steps.append(NormalStep(f"{kind}_mean", partial(mean_conditional, kind, priors)))

    for kind in [*kinds, "cell"] if has_errors else kinds:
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
    """G.6 to G.9. The mean of k members is normal, and this returns its precision P and P times its mean:

        P = 0.0001 + k precision,    P mean = precision * sum of the members.

    alpha and each tau are the one member of their own kind. S has a member for each unit, and Y for each period.
    """
    members = _members(kind, values)
    precision = np.ravel(values[f"{kind}_precision"])
    k = members.shape[1]
    return np.diag(1 / priors["mean_variance"] + k * precision), precision * members.sum(axis=1)


def precision_conditional(kind: str, priors: Priors, values: Values) -> tuple[float, np.ndarray]:
    """G.10 to G.13. The precision of k members is gamma, and this returns its shape and rate:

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

    Y_t is the same with sums over the rows of period t, and a row's own error with that row alone.
    """
    counts, log_baselines = _sufficient_statistics(kind, data, index, values)
    mean = float(_prior_mean(kind, values))
    precision = float(values[f"{kind}_precision"])

    def logp_and_grad(effect: float, member: tuple[int]) -> tuple[float, float]:
        count = counts[member]
        log_mu = log_baselines[member] + effect
        mu = np.exp(log_mu)
        if _has_no_mass(mu, count):
            return -np.inf, -np.inf
        return count * log_mu - mu - precision * (effect - mean) ** 2 / 2, count - mu - precision * (effect - mean)

    return logp_and_grad


def _members(kind: str, values: Values) -> np.ndarray:
    """Return a kind's members, with a row for each mean."""
    return np.reshape(values[MEMBERS[kind]], (np.size(values[f"{kind}_precision"]), -1))


def _prior_mean(kind: str, values: Values) -> Any:
    return 0.0 if kind == "cell" else values[f"{kind}_mean"]


def _log_mu(data: PanelData, values: Values) -> np.ndarray:
    """Return the log of each row's expected count. Single terms may be in the hundreds, so none is exponentiated."""
    log_rate = data.x @ values["coefficient"] + values["unit_level"][data.unit] + values["time_level"][data.time]
    return np.log(data.exposure) + log_rate + values.get("cell_effect", 0.0)


def _has_no_mass(expected: float, observed: float) -> bool:
    return expected > 10 * observed + LARGEST_EXCESS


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
    longest = np.minimum(LONGEST_NEWTON_STEP, LARGEST_LOG_MEAN_CHANGE / np.abs(data.x).max(axis=0))
    return values["coefficient"] + np.clip(grad / information, -longest, longest), information**-0.5


def _locate_effects(kind: str, data: PanelData, index: np.ndarray, values: Values) -> tuple[np.ndarray, np.ndarray]:
    """Return roughly the conditional mode and SD of each effect, by weighting its own estimate and its prior."""
    counts, log_baselines = _sufficient_statistics(kind, data, index, values)
    precision = values[f"{kind}_precision"]

    # A count of zero is replaced by half an event, or by its expected count if that is smaller.
    events = counts + np.minimum(0.5, np.exp(log_baselines + values[MEMBERS[kind]]))
    information = events + precision
    mode = (xlogy(events, events) - events * log_baselines + precision * _prior_mean(kind, values)) / information
    highest = np.maximum(np.log(counts + MOST_UNSEEN_EVENTS) - log_baselines, values[MEMBERS[kind]])
    return np.minimum(mode, highest), information**-0.5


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
