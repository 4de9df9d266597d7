"""What is worked out from the draws: Bayes estimators, zeros, shared values and DIC."""

import itertools

import numpy as np
import pandas as pd

from zoo.models.base import Draws
from zoo.models.content import quantiles
from zoo.models.covariance.data import Visits


def means(draws: Draws) -> np.ndarray:
    return draws["mean"] if "mean" in draws else np.zeros(draws["covariance"].shape[:3])


def stein(covariance: np.ndarray) -> np.ndarray:
    """The Bayes estimator under L1 = tr A - log|A| - p, where A is Sigma^-1 times the estimate."""
    return np.linalg.inv(np.linalg.inv(covariance).mean(axis=0))


def quadratic(covariance: np.ndarray) -> np.ndarray:
    """The Bayes estimator under L2 = tr (A - I)^2, from one group's draws: it solves E(W estimate W) = E W, where
    W is Sigma^-1. Whitening by the other estimator keeps that system well conditioned."""
    root, size = np.linalg.cholesky(stein(covariance)), covariance.shape[1]
    flat = (root.T @ np.linalg.inv(covariance) @ root).reshape(len(covariance), -1)
    system = (flat.T @ flat / len(flat)).reshape([size] * 4).transpose(0, 3, 1, 2).reshape(size**2, -1)
    return root @ np.linalg.solve(system, flat.mean(axis=0)).reshape(size, size) @ root.T


def losses(estimate: np.ndarray, truth: np.ndarray) -> tuple[float, float]:
    """L1 and L2."""
    ratio = np.linalg.solve(truth, estimate)
    excess = ratio - np.eye(len(truth))
    return float(np.trace(excess) - np.linalg.slogdet(ratio)[1]), float(np.trace(excess @ excess))


def table(v: Visits, draws: Draws) -> pd.DataFrame:
    each = draws["covariance"].swapaxes(0, 1)
    median, lower, upper = quantiles(draws["covariance"]).reshape(3, -1)
    frame = pd.DataFrame(itertools.product(v.groups, v.times, v.times), columns=["group", "time", "time2"])
    return frame.assign(
        stein=np.ravel([stein(own) for own in each]),
        quadratic=np.ravel([quadratic(own) for own in each]),
        median=median,
        lower=lower,
        upper=upper,
    )


def garps(v: Visits, draws: Draws) -> pd.DataFrame:
    pairs, times = list(zip(*np.tril_indices(len(v.times), -1), strict=True)), v.times
    rows = [(group, times[t], times[k], t - k) for group in v.groups for t, k in pairs]
    median, lower, upper = quantiles(draws["garp"]).reshape(3, -1)
    return pd.DataFrame(rows, columns=["group", "time", "on", "lag"]).assign(
        mean=draws["garp"].mean(axis=0).ravel(),
        median=median,
        lower=lower,
        upper=upper,
        probability_zero=(draws["garp"] == 0).mean(axis=0).ravel(),
    )


def shared(values: np.ndarray) -> np.ndarray:
    """The probability that two groups have the same value, as (group, group, entry)."""
    return np.array([(values == values[:, [m]]).mean(axis=0) for m in range(values.shape[1])])


def sharing(v: Visits, draws: Draws) -> pd.DataFrame:
    times, (later, earlier) = v.times, np.tril_indices(len(v.times), -1)
    entries = [("garp", times[t], times[k]) for t, k in zip(later, earlier, strict=True)]
    entries += [("innovation_variance", time, "") for time in times]
    first, second = np.triu_indices(len(v.groups), 1)
    chances = np.concatenate([shared(draws[name]) for name in ("garp", "innovation_variance")], axis=2)
    rows = [(v.groups[a], v.groups[b], *entry) for a, b in zip(first, second, strict=True) for entry in entries]
    frame = pd.DataFrame(rows, columns=["group", "other_group", "parameter", "time", "on"])
    return frame.assign(probability_equal=chances[first, second].ravel())


def patterns(group: np.ndarray, seen: np.ndarray) -> list[tuple[int, np.ndarray, np.ndarray]]:
    """Each group and set of observed times, with the subjects who have them."""
    keys, inverse = np.unique(np.column_stack([group, seen]), axis=0, return_inverse=True)
    return [(key[0], key[1:] > 0, np.flatnonzero(inverse == k)) for k, key in enumerate(keys)]


def log_likelihood(v: Visits, draws: Draws, subjects: slice) -> np.ndarray:
    """Of each subject's observed values, as (draw, subject)."""
    y, mean = v.y[subjects], means(draws)
    out = np.empty((len(mean), len(y)))
    for m, seen, own in patterns(v.group[subjects], v.seen[subjects]):
        root = np.linalg.cholesky(draws["covariance"][:, m][:, seen][:, :, seen])
        whitened = np.linalg.solve(root, y[own][:, seen].T - mean[:, m, seen, None])
        constant = np.log(np.sqrt(2 * np.pi) * np.diagonal(root, axis1=1, axis2=2)).sum(axis=1, keepdims=True)
        out[:, own] = -0.5 * (whitened**2).sum(axis=1) - constant
    return out


def dic(v: Visits, draws: Draws) -> dict[str, float]:
    """Spiegelhalter et al. (2002), from the observed values, at the posterior means of the mean and of Sigma^-1."""
    blocks = [slice(start, start + 500) for start in range(0, len(v.y), 500)]
    plug_in = {"covariance": stein(draws["covariance"])[None], "mean": means(draws).mean(axis=0)[None]}
    average, fitted = (
        -2 * sum(float(log_likelihood(v, given, block).sum(axis=1).mean()) for block in blocks)
        for given in (draws, plug_in)
    )
    return {"dic": 2 * average - fitted, "p_dic": average - fitted}
