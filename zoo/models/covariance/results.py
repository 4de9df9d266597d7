"""What is worked out from the draws: contrasts, Bayes estimators, zeros, shared values and DIC."""

import itertools

import numpy as np
import pandas as pd

from zoo.models.base import Draws
from zoo.models.content import intervals, quantiles
from zoo.models.covariance.data import Visits


def expected(v: Visits, draws: Draws, group: np.ndarray, x: np.ndarray) -> np.ndarray:
    """The means of subjects with these groups and covariates, as (draw, subject, time)."""
    if "mean" not in draws:
        return np.zeros((len(draws["covariance"]), *x.shape[:2]))
    if "beta" not in draws:
        return draws["mean"][:, group]
    apart = (x - v.covariates.average[group]) * v.covariates.scale
    return draws["mean"][:, group] + np.tensordot(draws["beta"], apart, (1, 2))


def _settled(v: Visits) -> np.ndarray:
    """Whether the data settle each group's mean at each time."""
    known = [np.linalg.pinv(own := v.basis[counts > 0]) @ own for counts in v.measured]
    return np.array([np.isclose(v.basis @ own, v.basis, atol=1e-6).all(axis=1) for own in known])


def _by_group_and_time(v: Visits) -> pd.DataFrame:
    return pd.DataFrame(itertools.product(v.groups, v.times), columns=["group", "time"])


def adjusted_means(v: Visits, draws: Draws) -> pd.DataFrame:
    """They are empty where only the prior speaks, as when a whole group has left."""
    mean = np.where(_settled(v), draws["mean"], np.nan).reshape(len(draws["mean"]), -1)
    counts = {"measured": v.measured.ravel().astype(int), "in_study": v.present.ravel().astype(int)}
    return _by_group_and_time(v).assign(**intervals("mean", mean), **counts)


def contrasts(v: Visits, draws: Draws) -> pd.DataFrame:
    mean = np.where(_settled(v), draws["mean"], np.nan)
    difference = (mean - mean[:, [v.reference]]).reshape(len(mean), -1)
    frame = _by_group_and_time(v).assign(
        **intervals("difference", difference),
        probability_positive=np.heaviside(difference, 0).mean(axis=0),
        reference=v.groups[v.reference],
    )
    return frame[frame["group"] != frame["reference"]].reset_index(drop=True)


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


def innovations(v: Visits, draws: Draws, subjects: slice) -> tuple[np.ndarray, np.ndarray]:
    """Each observed value given the subject's earlier ones, standardised, as (draw, subject, time) with zeros for the
    missing; and the log of each subject's normalising constant."""
    y, group = v.y[subjects], v.group[subjects]
    about = y - expected(v, draws, group, v.covariates.x[subjects])
    standard, constant = np.zeros(about.shape), np.empty(about.shape[:2])
    for m, seen, own in patterns(group, v.seen[subjects]):
        root, cells = np.linalg.cholesky(draws["covariance"][:, m][:, seen][:, :, seen]), np.ix_(own, seen)
        standard[:, *cells] = np.linalg.solve(root, about[:, *cells].mT).mT
        constant[:, own] = np.log(np.sqrt(2 * np.pi) * np.diagonal(root, axis1=1, axis2=2)).sum(axis=1, keepdims=True)
    return standard, constant


def log_likelihood(v: Visits, draws: Draws, subjects: slice) -> np.ndarray:
    """Of each subject's observed values, as (draw, subject)."""
    standard, constant = innovations(v, draws, subjects)
    return -0.5 * (standard**2).sum(axis=2) - constant


def dic(v: Visits, draws: Draws) -> dict[str, float]:
    """Spiegelhalter et al. (2002), from the observed values, at the posterior means of the mean and of Sigma^-1."""
    blocks = [slice(start, start + 200) for start in range(0, len(v.y), 200)]
    plug_in: Draws = {name: draws[name].mean(axis=0)[None] for name in ("mean", "beta") if name in draws}
    plug_in["covariance"] = stein(draws["covariance"])[None]
    average, fitted = (
        -2 * sum(float(log_likelihood(v, given, block).sum(axis=1).mean()) for block in blocks)
        for given in (draws, plug_in)
    )
    return {"dic": 2 * average - fitted, "p_dic": average - fitted}
