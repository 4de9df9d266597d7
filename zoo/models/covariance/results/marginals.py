"""The posterior of an adjusted mean or a contrast, with the mean's coefficients integrated out.

Given the covariances, the coefficients are normal about their generalised least-squares estimate from the observed
values. So the posterior of any weighted sum of the groups' means is a mixture of normals, one for each draw of the
covariances. This is Rao-Blackwellisation (Gelfand and Smith 1990, "Sampling-based approaches to calculating marginal
densities"). The mixture's quantiles have far less Monte Carlo error than those of the draws of the means.
"""

from collections.abc import Iterator
from typing import NamedTuple, Protocol, Self

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from zoo.models.base import Draws, thinned
from zoo.models.covariance.data import Visits
from zoo.models.covariance.likelihood import missingness_patterns
from zoo.models.level import interval_level

# A mixture has at most this many components, and fewer where their matrices would hold more values than this.
_MOST_COMPONENTS = 4000
_FEWEST_COMPONENTS = 200
_MOST_VALUES = 10_000_000

# Quantiles are found to this share of the posterior SD.
_TOLERANCE = 1e-9


def _probabilities() -> tuple[float, ...]:
    """Return the probabilities of an `Estimate`'s quantiles: the median, the run's interval, and the 95% interval."""
    level = interval_level()
    return 0.5, (1 - level) / 2, (1 + level) / 2, 0.025, 0.975


class Estimate(NamedTuple):
    """The summary of one quantity's posterior. By default it is that of a quantity which cannot be estimated."""

    median: float = np.nan
    lower: float = np.nan
    upper: float = np.nan
    lower_95: float = np.nan
    upper_95: float = np.nan
    sd: float = np.nan
    probability_positive: float = np.nan

    @classmethod
    def of_draws(cls, draws: np.ndarray) -> Self:
        """Summarise a sample."""
        return cls._make([*np.quantile(draws, _probabilities()), draws.std(), np.mean(draws > 0)])

    @classmethod
    def of_mixture(cls, means: np.ndarray, sds: np.ndarray) -> Self:
        """Summarise an equally weighted mixture of normals."""
        sd = np.sqrt(means.var() + np.mean(sds**2))

        def excess(value: float, probability: float) -> float:
            return ndtr((value - means) / sds).mean() - probability

        quantiles = []
        for probability in _probabilities():
            # The mixture's quantile is among its components'.
            by_component = means + ndtri(probability) * sds
            bracket = by_component.min() - sds.min(), by_component.max() + sds.min()
            quantiles.append(brentq(excess, *bracket, args=(probability,), xtol=_TOLERANCE * sds.min()))
        return cls._make([*quantiles, sd, ndtr(means / sds).mean()])

    def columns(self, name: str) -> dict[str, float]:
        """Give the median and the usual interval as the columns NAME, NAME_lower and NAME_upper."""
        return {name: self.median, f"{name}_lower": self.lower, f"{name}_upper": self.upper}

    def as_difference(self) -> dict[str, float]:
        """Give the columns of a difference, with its SD and both intervals."""
        return self.columns("difference") | {"sd": self.sd, "lower_95": self.lower_95, "upper_95": self.upper_95}


class Means(Protocol):
    """The posterior of the groups' adjusted means."""

    def summarise(self, weights: np.ndarray) -> Iterator[Estimate]:
        """Summarise the sum of the groups' means with these (group,) weights, at each time."""


class SampledMeans:
    """The draws of the means themselves."""

    def __init__(self, draws: Draws) -> None:
        self._mean = draws["mean"]

    def summarise(self, weights: np.ndarray) -> Iterator[Estimate]:
        return map(Estimate.of_draws, (weights @ self._mean).T)


class IntegratedMeans:
    """The normal distribution of the means given each draw of the covariances.

    On the scaled data, group m has coefficients c_m on the basis B, and all groups share beta. Let A_m, C_m and a_m be
    the cross-products of B with itself, with x and with y, weighted by the subjects' precisions. The prior's precision
    is added to A_m. Then

        c_m | beta ~ N(A_m^-1 (a_m - C_m beta), A_m^-1),

    independently in each group, and the precision of beta is the Schur complement of the A_m.
    """

    def __init__(self, visits: Visits, draws: Draws, prior_sd: float) -> None:
        basis = visits.basis
        n_groups, n_times, n_covariates = visits.covariates.average.shape
        values_per_draw = n_groups * n_times * (n_times + n_covariates) + n_covariates**2
        n_components = int(np.clip(_MOST_VALUES // values_per_draw, _FEWEST_COMPONENTS, _MOST_COMPONENTS))
        covariance = thinned(draws, n_components)["covariance"] / visits.scale**2
        total_precision, weighted_xy, xy_products = _weighted_cross_products(visits, covariance)

        # Each group's coefficients given beta. In every array of x and y, the last column is y's.
        A_inverse = np.linalg.inv(basis.T @ total_precision @ basis + np.eye(basis.shape[1]) / prior_sd**2)
        group_covariance = basis @ A_inverse @ basis.T
        fitted_xy = group_covariance @ weighted_xy

        # beta, with the groups' coefficients integrated out
        schur = xy_products - (weighted_xy.mT @ fitted_xy).sum(axis=1)
        self._beta_covariance = np.linalg.inv(schur[:, :-1, :-1] + np.eye(n_covariates) / prior_sd**2)
        beta = self._beta_covariance @ schur[:, :-1, -1:]

        # An adjusted mean is B c_m + average beta. It is linear in beta, with independent noise from c_m.
        self._slope = visits.scale * (visits.covariates.average - fitted_xy[..., :-1])
        self._mean = visits.centre + visits.scale * fitted_xy[..., -1] + (self._slope @ beta[:, None])[..., 0]
        self._variance = visits.scale**2 * np.diagonal(group_covariance, axis1=-2, axis2=-1)

    def summarise(self, weights: np.ndarray) -> Iterator[Estimate]:
        groups = np.flatnonzero(weights)
        weights = weights[groups]
        slope = np.tensordot(weights, self._slope[:, groups], (0, 1))
        variance = weights**2 @ self._variance[:, groups] + (slope @ self._beta_covariance * slope).sum(axis=-1)
        return map(Estimate.of_mixture, (weights @ self._mean[:, groups]).T.copy(), np.sqrt(variance).T.copy())


def _weighted_cross_products(visits: Visits, covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Add up P, P Z and Z' P Z over subjects, where Z = (x, y) and P is the precision of the observed values.

    Returns
    -------
    total_precision : (draw, group, time, time) array
    weighted_xy : (draw, group, time, column) array
    xy_products : (draw, column, column) array
    """
    xy = np.dstack([visits.covariates.x, visits.scaled_y])
    n_columns = xy.shape[-1]
    total_precision = np.zeros(covariance.shape)
    weighted_xy = np.zeros((*covariance.shape[:-1], n_columns))
    xy_products = np.zeros((len(covariance), n_columns, n_columns))

    for m, seen, members in missingness_patterns(visits.group, visits.seen):
        rows, columns = np.ix_(seen, seen)
        precision = np.linalg.inv(covariance[:, m, rows, columns])
        Z = xy[members][:, seen]
        total_precision[:, m, rows, columns] += len(members) * precision
        weighted_xy[:, m][:, seen] += precision @ Z.sum(axis=0)
        xy_products += np.tensordot(precision, np.tensordot(Z, Z, (0, 0)), ((1, 2), (0, 2)))
    return total_precision, weighted_xy, xy_products
