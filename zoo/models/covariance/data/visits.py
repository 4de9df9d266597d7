"""The arrays that the model is fitted to."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from zoo.io.times.periods import Times
from zoo.models.covariance.data.arms import Arms
from zoo.models.covariance.data.covariates import Covariates


@dataclass(frozen=True)
class Visits:
    """Subjects' measurements on a shared schedule, with the least-squares fit that sets their scale.

    Attributes
    ----------
    units, groups : list of str
        The names of the subjects and of the groups.
    schedule : Times
        The distinct times, in order.
    group : (subject,) array
        Each subject's group.
    y : (subject, time) array
        The response, with nan where there is no measurement.
    seen : (subject, time) array
        Whether there is a measurement.
    basis : (time, term) array
        The design of a group's mean. It has no columns under `--mean zero`.
    covariates : Covariates
    centre, scale : float
        The priors apply to (y - centre) / scale. The scale is the pooled SD about the least-squares fit.
    mean_estimate : (group, term) array
        The groups' coefficients in that fit, on the scaled data.
    covariate_estimate : (covariate,) array
        The covariates' coefficients in that fit, likewise.
    arms : Arms
        The groups' arms, and what each is compared with.
    notes, warnings : list of str
    """

    units: list[str]
    groups: list[str]
    schedule: Times
    group: np.ndarray
    y: np.ndarray
    seen: np.ndarray
    basis: np.ndarray
    covariates: Covariates
    centre: float
    scale: float
    mean_estimate: np.ndarray
    covariate_estimate: np.ndarray
    arms: Arms
    notes: list[str]
    warnings: list[str]

    @property
    def n_times(self) -> int:
        return self.y.shape[1]

    @property
    def times(self) -> list[Any]:
        """The times as the user wrote them."""
        return [self.schedule.label(value) for value in self.schedule.values]

    @property
    def has_mean(self) -> bool:
        return self.basis.size > 0

    @property
    def has_contrasts(self) -> bool:
        return self.has_mean and len(self.groups) > 1

    @property
    def reference(self) -> int:
        """The first of the groups that others are compared with."""
        arms = self.arms
        return int(arms.groups[arms.reference[arms.compared]].min()) if arms.compared else 0

    @property
    def is_estimable(self) -> np.ndarray:
        """Whether the data determine each group's mean, as (group, time). They do not after a whole group has left."""
        is_estimable = []
        for counts in self.measured:
            design = self.basis[counts > 0]
            projection = np.linalg.pinv(design) @ design
            is_estimable.append(np.isclose(self.basis @ projection, self.basis, atol=1e-6).all(axis=1))
        return np.array(is_estimable)

    @property
    def scaled_y(self) -> np.ndarray:
        """A new array of the centred and scaled response, with zeros where there is no measurement."""
        return np.where(self.seen, (self.y - self.centre) / self.scale, 0.0)

    @property
    def residuals(self) -> np.ndarray:
        """The scaled residuals of the least-squares fit, with nan where there is no measurement."""
        fitted = (self.mean_estimate @ self.basis.T)[self.group] + self.covariates.x @ self.covariate_estimate
        return (self.y - self.centre) / self.scale - fitted

    @property
    def last(self) -> np.ndarray:
        """The index of each subject's last measured time."""
        return np.where(self.seen, np.arange(self.n_times), 0).max(axis=1)

    @property
    def is_gap(self) -> np.ndarray:
        """Whether each visit was missed before the subject's last one, as (subject, time)."""
        return ~self.seen & (np.arange(self.n_times) < self.last[:, None])

    @property
    def present(self) -> np.ndarray:
        """How many subjects have not dropped out, as (group, time)."""
        counts = np.zeros((len(self.groups), self.n_times))
        np.add.at(counts, self.group, self.last[:, None] >= np.arange(self.n_times))
        return counts

    @property
    def measured(self) -> np.ndarray:
        """How many subjects were measured, as (group, time)."""
        return np.array([self.seen[self.group == m].sum(axis=0) for m in range(len(self.groups))])
