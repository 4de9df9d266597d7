"""The tables that are worked out from the draws: contrasts, Bayes estimators, zeros, shared values and DIC."""

import itertools

import numpy as np
import pandas as pd

from zoo.models.base import Draws
from zoo.models.content import intervals, quantiles
from zoo.models.covariance.data import Visits
from zoo.models.covariance.likelihood import log_likelihood

# The likelihood is computed for this many subjects at a time, to bound its memory.
_SUBJECTS_AT_ONCE = 200


def _estimable_means(visits: Visits, draws: Draws) -> np.ndarray:
    """Return the draws of each group's mean at each time, with nan where the data do not determine it."""
    is_estimable = []
    for counts in visits.measured:
        design = visits.basis[counts > 0]
        projection = np.linalg.pinv(design) @ design
        is_estimable.append(np.isclose(visits.basis @ projection, visits.basis, atol=1e-6).all(axis=1))
    return np.where(is_estimable, draws["mean"], np.nan)


def _by_group_and_time(visits: Visits) -> pd.DataFrame:
    return pd.DataFrame(itertools.product(visits.groups, visits.times), columns=["group", "time"])


def adjusted_means(visits: Visits, draws: Draws) -> pd.DataFrame:
    """Return means.csv. A mean is empty where only the prior speaks, as when a whole group has left."""
    mean = _estimable_means(visits, draws)
    return _by_group_and_time(visits).assign(
        **intervals("mean", mean.reshape(len(mean), -1)),
        measured=visits.measured.ravel().astype(int),
        in_study=visits.present.ravel().astype(int),
    )


def contrasts(visits: Visits, draws: Draws) -> pd.DataFrame:
    """Return contrasts.csv: each group's mean less the reference's, at each time."""
    mean = _estimable_means(visits, draws)
    difference = (mean - mean[:, [visits.reference]]).reshape(len(mean), -1)
    frame = _by_group_and_time(visits).assign(
        **intervals("difference", difference),
        probability_positive=np.heaviside(difference, 0).mean(axis=0),  # unlike `> 0`, this keeps nan
        reference=visits.groups[visits.reference],
    )
    return frame[frame["group"] != frame["reference"]].reset_index(drop=True)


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
