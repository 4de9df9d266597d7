"""The distribution of the missing visits under each assumption about dropout.

The assumptions are those of Carpenter, Roger and Kenward (2013), "Analysis of longitudinal trials with protocol
deviation". Split a subject's visits into those up to its last measured one (1) and those after (2). Then

    y_2 | y_1 ~ N(m_2 + S_21 S_11^-1 (y_1 - m_1), S_22 - S_21 S_11^-1 S_12).

With mu and mu_ref the subject's means in its own arm and in the reference arm, and l its last measured visit:

    assumption           m_1       m_2                           S
    mar                  mu        mu                            its own arm's covariance
    jump-to-reference    mu        mu_ref                        the reference's
    copy-reference       mu_ref    mu_ref                        the reference's
    copy-increments      mu        mu_ref + (mu - mu_ref)_l      the reference's

Gaps in y_1 are missing at random in the subject's own arm, under every assumption.
"""

from typing import NamedTuple

import numpy as np

from zoo.models.base import Draws
from zoo.models.covariance.data import Visits
from zoo.models.covariance.data.cohort import Cohort
from zoo.models.covariance.likelihood import missingness_patterns, subject_means

MAR = "mar"
JUMP_TO_REFERENCE = "jump-to-reference"
COPY_REFERENCE = "copy-reference"
COPY_INCREMENTS = "copy-increments"
ASSUMPTIONS = (MAR, JUMP_TO_REFERENCE, COPY_REFERENCE, COPY_INCREMENTS)


class Imputation(NamedTuple):
    """The mean and variance of every value given a draw and the observed values. An observed value has no variance."""

    mean: np.ndarray  # (time, subject, draw)
    variance: np.ndarray  # (time, subject), averaged over the draws


def impute(visits: Visits, cohort: Cohort, draws: Draws) -> dict[str, Imputation]:
    """Return the imputation under each of the `ASSUMPTIONS`."""
    covariance = draws["covariance"]
    observed = np.repeat(cohort.y.T[..., None], len(covariance), axis=2)
    imputations = {name: Imputation(observed.copy(), np.zeros(observed.shape[:2])) for name in ASSUMPTIONS}
    n_attended = cohort.n_attended

    for m, seen, members in missingness_patterns(cohort.group, np.isfinite(cohort.y)):
        if seen.all():
            continue
        reference = visits.arms.reference_group[m]
        n_before = n_attended[members[0]]
        is_before = np.arange(visits.n_times) < n_before

        # Under missing at random. Each array of values is (draw, time, subject).
        mu = subject_means(visits, draws, np.full(len(members), m), cohort.x[members]).mT
        gain, mar_covariance = _regression(covariance[:, m], seen)
        mar_mean = mu + gain @ (cohort.y[members][:, seen].T - mu[:, seen])
        means = dict.fromkeys(ASSUMPTIONS, mar_mean)
        variances = dict.fromkeys(ASSUMPTIONS, _average_variance(mar_covariance))

        if reference != m and n_before < visits.n_times:
            in_reference = np.full(len(members), reference)
            mu_ref = subject_means(visits, draws, in_reference, cohort.x_in_reference[members]).mT
            gain, residual_covariance = _regression(covariance[:, reference], is_before)
            from_gaps = gain @ mar_covariance[:, :n_before, :n_before] @ gain.mT
            for name, assumed in _assumed_means(mu, mu_ref, n_before).items():
                means[name] = assumed + gain @ (mar_mean - assumed)[:, :n_before]
                variances[name] = _average_variance(residual_covariance + from_gaps)

        cells = np.ix_(~seen, members)
        for name, imputation in imputations.items():
            imputation.mean[cells] = means[name][:, ~seen].transpose(1, 2, 0)
            imputation.variance[cells] = variances[name][~seen, None]
    return imputations


def _assumed_means(mu: np.ndarray, mu_ref: np.ndarray, n_before: int) -> dict[str, np.ndarray]:
    """Return (m_1, m_2) under each reference-based assumption, from (draw, time, subject) means."""
    # Before the first visit, randomisation makes the arms' means equal.
    benefit_so_far = (mu - mu_ref)[:, [n_before - 1]] if n_before else 0.0
    return {
        JUMP_TO_REFERENCE: np.concatenate([mu[:, :n_before], mu_ref[:, n_before:]], axis=1),
        COPY_REFERENCE: mu_ref,
        COPY_INCREMENTS: np.concatenate([mu[:, :n_before], mu_ref[:, n_before:] + benefit_so_far], axis=1),
    }


def _regression(covariance: np.ndarray, is_predictor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Regress each time on some times. Return the (draw, time, predictor) coefficients and residual covariance."""
    cross_covariance = covariance[:, is_predictor]
    gain = np.linalg.solve(cross_covariance[:, :, is_predictor], cross_covariance).mT
    return gain, covariance - gain @ cross_covariance


def _average_variance(covariance: np.ndarray) -> np.ndarray:
    return np.diag(covariance.mean(axis=0))
