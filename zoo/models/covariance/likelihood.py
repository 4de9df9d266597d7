"""The subjects' means, innovations and log likelihoods under posterior draws, from the observed values alone."""

import numpy as np

from zoo.models.base import Draws
from zoo.models.covariance.data import Visits


def subject_means(visits: Visits, draws: Draws, group: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Return the (draw, subject, time) means of subjects with these groups and (subject, time, column) covariates."""
    if not visits.has_mean:
        return np.zeros((len(draws["covariance"]), *x.shape[:2]))
    if not visits.covariates.names:
        return draws["mean"][:, group]
    from_average = (x - visits.covariates.average[group]) * visits.covariates.scale
    return draws["mean"][:, group] + np.tensordot(draws["beta"], from_average, (1, 2))


def missingness_patterns(group: np.ndarray, seen: np.ndarray) -> list[tuple[int, np.ndarray, np.ndarray]]:
    """Return each distinct group and mask of observed times, with the indices of the subjects who have both."""
    patterns, pattern_of = np.unique(np.column_stack([group, seen]), axis=0, return_inverse=True)
    return [(m, np.array(mask, dtype=bool), np.flatnonzero(pattern_of == k)) for k, (m, *mask) in enumerate(patterns)]


def standardised_innovations(visits: Visits, draws: Draws, subjects: slice) -> tuple[np.ndarray, np.ndarray]:
    """Standardise each observed value given the subject's earlier observed values.

    Returns
    -------
    innovations : (draw, subject, time) array
        It has zeros where there is no measurement.
    log_normaliser : (draw, subject) array
        The log of the normalising constant of each subject's density.
    """
    group = visits.group[subjects]
    residuals = visits.y[subjects] - subject_means(visits, draws, group, visits.covariates.x[subjects])
    innovations = np.zeros(residuals.shape)
    log_normaliser = np.empty(residuals.shape[:2])

    for m, seen, members in missingness_patterns(group, visits.seen[subjects]):
        lower = np.linalg.cholesky(draws["covariance"][:, m][:, seen][:, :, seen])
        cells = np.ix_(members, seen)
        innovations[:, *cells] = np.linalg.solve(lower, residuals[:, *cells].mT).mT
        sd = np.diagonal(lower, axis1=1, axis2=2)
        log_normaliser[:, members] = np.log(np.sqrt(2 * np.pi) * sd).sum(axis=1, keepdims=True)
    return innovations, log_normaliser


def log_likelihood(visits: Visits, draws: Draws, subjects: slice) -> np.ndarray:
    """Return the log density of each subject's observed values, as (draw, subject)."""
    innovations, log_normaliser = standardised_innovations(visits, draws, subjects)
    return -0.5 * (innovations**2).sum(axis=2) - log_normaliser
