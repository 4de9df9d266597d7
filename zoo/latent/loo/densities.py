"""The distribution of an observation whose linear predictor is normal.

The normal likelihood has a closed form. Counts take adaptive Gauss-Hermite quadrature (Liu and Pierce 1994, "A note on
Gauss-Hermite quadrature").
"""

import numpy as np

from zoo.latent.likelihoods import BinomialLikelihood, CountLikelihood, Likelihood, NormalLikelihood, PoissonLikelihood
from zoo.latent.products import Rows
from zoo.numerics import poisson
from zoo.numerics.pointwise import Pointwise
from zoo.steps.base import Values

# Newton's method stops when every step is below this many SDs. The quadrature needs the mode only roughly.
MODE_TOLERANCE = 1e-2
MOST_NEWTON_STEPS = 100

# The first step is at most this long, on the scale of the predictor. The limit is halved whenever the mode is passed.
LONGEST_STEP = 2.0


def score_rows(
    likelihood: Likelihood,
    rows: Rows,
    mean: np.ndarray,
    sd: np.ndarray,
    draws: Values,
    rng: np.random.Generator | None = None,
    with_cdf: bool = True,
) -> Pointwise:
    """Score some observations, with their normal linear predictors integrated out.

    Parameters
    ----------
    likelihood : Likelihood
        The likelihood of all the rows.
    rows : slice or array of int
    mean, sd : (draw, row) array
        The distribution of the predictors of those rows, without the offset. An SD may be zero.
    draws : dict
        The draws of the likelihood's hyperparameters.
    rng : numpy.random.Generator, optional
        Without a generator, the result need not have replicates. With the CDF, those of counts have a fixed seed.
    with_cdf : bool
        Whether to estimate the randomised CDF of counts, which costs one simulated count for each draw.

    Returns
    -------
    Pointwise
    """
    first_row = (rows.start or 0) if isinstance(rows, slice) else int(rows[0])
    likelihood = likelihood.take(rows)
    if isinstance(likelihood, NormalLikelihood):
        total_sd = np.sqrt(sd**2 + likelihood.variance(mean, draws))
        return Pointwise.normal(likelihood.value, likelihood.mean(mean, draws), total_sd, rng)

    assert isinstance(likelihood, CountLikelihood)
    log_density = _marginal_logp(likelihood, mean, sd, draws)
    if not with_cdf:
        replicates = None if rng is None else _replicates(likelihood, mean, sd, draws, rng)
        return Pointwise(log_density, copies=replicates)

    # The CDF is needed without `rng` too, and must be the same either way. So its simulation has a fixed seed.
    rng = np.random.default_rng(first_row)
    tie_shares = rng.random(len(likelihood.value))
    replicates = _replicates(likelihood, mean, sd, draws, rng)

    counts = likelihood.counts
    is_hidden = counts.hides(counts.value)
    is_below = replicates < np.where(is_hidden, counts.low, counts.value)
    is_above = replicates > np.where(is_hidden, counts.high, counts.value)
    return Pointwise(log_density, np.select([is_below, is_above], [1.0, 0.0], default=tie_shares), replicates)


def _replicates(
    likelihood: Likelihood, mean: np.ndarray, sd: np.ndarray, draws: Values, rng: np.random.Generator
) -> np.ndarray:
    predictor = mean + sd * rng.standard_normal(sd.shape) if sd.any() else mean
    return likelihood.draw(predictor, draws, rng)


def _marginal_logp(likelihood: Likelihood, mean: np.ndarray, sd: np.ndarray, draws: Values) -> np.ndarray:
    """Return each row's log density, by quadrature in the rows whose predictor is uncertain."""
    is_uncertain = sd.any(axis=0)
    if not is_uncertain.any():
        return likelihood.logp(mean, draws)

    logp = np.empty(mean.shape) if is_uncertain.all() else likelihood.logp(mean, draws)
    uncertain = likelihood.take(is_uncertain)
    mean = np.ascontiguousarray(mean[:, is_uncertain])
    sd = np.ascontiguousarray(sd[:, is_uncertain])
    if isinstance(uncertain, PoissonLikelihood | BinomialLikelihood):
        logp[:, is_uncertain] = poisson.lognormal_log_pmf(uncertain.counts, mean, sd)
    else:
        logp[:, is_uncertain] = _quadrature(uncertain, mean, sd, draws)
    return logp


def _quadrature(likelihood: Likelihood, mean: np.ndarray, sd: np.ndarray, draws: Values) -> np.ndarray:
    """Do what the compiled `poisson.lognormal_log_pmf` does, for a likelihood that has parameters of its own."""

    def log_integrand(predictor: np.ndarray) -> np.ndarray:
        return likelihood.logp(predictor, draws) - 0.5 * ((predictor - mean) / sd) ** 2

    mode, width = _conditional_mode(likelihood, mean, sd, draws)
    peak = log_integrand(mode)
    total = np.zeros(mean.shape)
    for node, weight in zip(poisson.NODES, poisson.WEIGHTS, strict=True):
        total += weight * np.exp(log_integrand(mode + width * node) - peak + node**2 / 2)
    return peak + np.log(total * width / sd) - 0.5 * np.log(2 * np.pi)


def _conditional_mode(
    likelihood: Likelihood, mean: np.ndarray, sd: np.ndarray, draws: Values
) -> tuple[np.ndarray, np.ndarray]:
    """Return the mode of each predictor given its observation, and the SD of the normal approximation there."""
    prior_precision = sd**-2
    mode = mean.copy()
    step = np.zeros(mean.shape)
    limit = np.full(mean.shape, LONGEST_STEP)
    for _ in range(MOST_NEWTON_STEPS):
        grad, curvature = likelihood.derivatives(mode, draws)
        precision = prior_precision + curvature.clip(min=0)
        newton_step = (grad - prior_precision * (mode - mean)) / precision
        if np.all(precision * newton_step**2 < MODE_TOLERANCE**2):
            break

        limit[newton_step * step < 0] /= 2
        step = newton_step.clip(-limit, limit)
        mode += step
    return mode, precision**-0.5
