"""The tables about the covariances: Bayes estimators, zeros, shared values and DIC."""

import itertools

import numpy as np
import pandas as pd

from zoo.models.base import Draws
from zoo.models.content import quantiles
from zoo.models.covariance.data import Visits
from zoo.models.covariance.likelihood import log_likelihood

# The likelihood is computed for this many subjects at a time, to bound its memory.
_SUBJECTS_AT_ONCE = 200


def stein(covariance: np.ndarray) -> np.ndarray:
    """Return (E Sigma^-1)^-1, the Bayes estimator under Stein's loss L1, from draws along the first axis."""
    return np.linalg.inv(np.linalg.inv(covariance).mean(axis=0))


def quadratic(covariance: np.ndarray) -> np.ndarray:
    """Return the Bayes estimator under the quadratic loss L2, from one group's (draw, time, time) draws.

    With W = Sigma^-1, it solves E(W estimate W) = E W. Whitening by Stein's estimator keeps that well conditioned.
    """
    p = covariance.shape[1]
    root = np.linalg.cholesky(stein(covariance))
    W = (root.T @ np.linalg.inv(covariance) @ root).reshape(len(covariance), p * p)
    second_moments = (W.T @ W / len(W)).reshape(p, p, p, p)
    expected_kronecker = second_moments.transpose(0, 3, 1, 2).reshape(p * p, p * p)
    return root @ np.linalg.solve(expected_kronecker, W.mean(axis=0)).reshape(p, p) @ root.T


def losses(estimate: np.ndarray, truth: np.ndarray) -> tuple[float, float]:
    """Return L1 = tr A - log|A| - p and L2 = tr (A - I)^2, where A is the truth's inverse times the estimate."""
    A = np.linalg.solve(truth, estimate)
    excess = A - np.eye(len(truth))
    return float(np.trace(excess) - np.linalg.slogdet(A).logabsdet), float(np.trace(excess @ excess))


def covariance_estimates(visits: Visits, draws: Draws) -> pd.DataFrame:
    """Return estimates.csv: each covariance's two Bayes estimators, median and interval."""
    by_group = draws["covariance"].swapaxes(0, 1)
    median, lower, upper = quantiles(draws["covariance"]).reshape(3, -1)
    cells = itertools.product(visits.groups, visits.times, visits.times)
    return pd.DataFrame(cells, columns=["group", "time", "time2"]).assign(
        stein=np.ravel([stein(covariance) for covariance in by_group]),
        quadratic=np.ravel([quadratic(covariance) for covariance in by_group]),
        median=median,
        lower=lower,
        upper=upper,
    )


def _garp_times(visits: Visits) -> list[tuple[int, int]]:
    """Return the later and the earlier time of each GARP."""
    return list(zip(*np.tril_indices(visits.n_times, -1), strict=True))


def garps(visits: Visits, draws: Draws) -> pd.DataFrame:
    """Return garps.csv: each GARP's estimate, and the probability that it is zero."""
    times = visits.times
    rows = [(group, times[t], times[k], t - k) for group in visits.groups for t, k in _garp_times(visits)]
    median, lower, upper = quantiles(draws["garp"]).reshape(3, -1)
    return pd.DataFrame(rows, columns=["group", "time", "on", "lag"]).assign(
        mean=draws["garp"].mean(axis=0).ravel(),
        median=median,
        lower=lower,
        upper=upper,
        probability_zero=(draws["garp"] == 0).mean(axis=0).ravel(),
    )


def probability_equal(values: np.ndarray) -> np.ndarray:
    """Return the probability that two groups have one value, as (group, group, entry), from (draw, group, entry)."""
    return np.array([(values == values[:, [m]]).mean(axis=0) for m in range(values.shape[1])])


def sharing(visits: Visits, draws: Draws) -> pd.DataFrame:
    """Return sharing.csv: the probability that each two groups have the same GARP or innovation variance."""
    times = visits.times
    entries = [("garp", times[t], times[k]) for t, k in _garp_times(visits)]
    entries += [("innovation_variance", time, "") for time in times]
    rows = [(*pair, *entry) for pair in itertools.combinations(visits.groups, 2) for entry in entries]

    probabilities = np.dstack([probability_equal(draws["garp"]), probability_equal(draws["innovation_variance"])])
    frame = pd.DataFrame(rows, columns=["group", "other_group", "parameter", "time", "on"])
    return frame.assign(probability_equal=probabilities[np.triu_indices(len(visits.groups), 1)].ravel())


def dic(visits: Visits, draws: Draws) -> dict[str, float]:
    """Return the DIC of Spiegelhalter et al. (2002), at the posterior means of the mean and of Sigma^-1."""
    plug_in: Draws = {name: draws[name].mean(axis=0)[None] for name in ("mean", "beta") if name in draws}
    plug_in["covariance"] = stein(draws["covariance"])[None]

    mean_deviance = _mean_deviance(visits, draws)
    p_dic = mean_deviance - _mean_deviance(visits, plug_in)
    return {"dic": mean_deviance + p_dic, "p_dic": p_dic}


def _mean_deviance(visits: Visits, draws: Draws) -> float:
    total = 0.0
    for start in range(0, len(visits.units), _SUBJECTS_AT_ONCE):
        subjects = slice(start, start + _SUBJECTS_AT_ONCE)
        total += float(log_likelihood(visits, draws, subjects).sum(axis=1).mean())
    return -2 * total
