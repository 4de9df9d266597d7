"""How the contrasts stand if dropout is not at random: reference-based imputation, and the tipping point.

Each posterior draw is one imputation. The completed data are analysed at each time by an analysis of covariance, and
combined by Rubin's rules (Rubin 1987, "Multiple Imputation for Nonresponse in Surveys"). The imputed values' own noise
enters through its variance, so nothing random is drawn.

The model's own contrast is the estimate under missing at random. Another assumption moves that posterior by the change
in Rubin's estimate, and stretches it by the ratio of Rubin's standard errors.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator
from scipy.optimize import brentq

from zoo.models.base import Draws, thinned
from zoo.models.covariance.data import Visits
from zoo.models.covariance.data.arms import Contrast
from zoo.models.covariance.data.cohort import Cohort
from zoo.models.covariance.results.imputation import ASSUMPTIONS, MAR, Imputation, impute
from zoo.models.covariance.results.marginals import Estimate

# There are at most this many imputations, and fewer where they would hold more values than this.
_MOST_IMPUTATIONS = 2000
_FEWEST_IMPUTATIONS = 100
_MOST_VALUES = 4_000_000

# At one time, a direction of the standardised covariates with a smaller root mean square than this does not vary.
_NO_VARIATION = 1e-7

# The shifts go up to this multiple of the tipping point, in at most about this many round steps.
_BEYOND_TIPPING = 1.5
_MOST_STEPS = 50

# A tipping point is found to this share of the shift that would remove the whole effect.
_TOLERANCE = 1e-9


class Pooled(NamedTuple):
    """A contrast by Rubin's rules."""

    estimate: float
    standard_error: float


class Ancova:
    """The regression of the completed values at time `t` on the groups and the covariates.

    Groups whose mean is not estimable at that time take no part.
    """

    def __init__(self, visits: Visits, cohort: Cohort, t: int) -> None:
        self.t = t
        is_member = (cohort.group[:, None] == np.arange(len(visits.groups))) & visits.is_estimable[:, t]
        sizes = np.maximum(is_member.sum(axis=0), 1)
        self.is_included = is_member.any(axis=1)

        # The covariates' slopes are estimated within the groups.
        x = cohort.x[:, t] * self.is_included[:, None]
        group_average = (is_member / sizes).T @ x
        left, singular, right = np.linalg.svd(x - is_member @ group_average, full_matrices=False)
        varies = singular > _NO_VARIATION * np.sqrt(len(x))
        slopes = (right[varies].T / singular[varies]) @ left[:, varies].T

        # Each group's adjusted mean as a weighted sum over subjects, and an orthonormal basis of the fitted values
        self.mean_weights = (is_member / sizes).T - (group_average - visits.covariates.average[:, t]) @ slopes
        self.basis = np.column_stack([is_member / np.sqrt(sizes), left[:, varies]])
        rank = is_member.any(axis=0).sum() + varies.sum()
        self.degrees_of_freedom = max(self.is_included.sum() - rank, 1)

    def residuals(self, y: np.ndarray) -> np.ndarray:
        """Return the residuals of (subject, ...) values, with zeros for the subjects who take no part."""
        y = (y.T * self.is_included).T
        return y - self.basis @ (self.basis.T @ y)


class Analysis:
    """An analysis of covariance of every imputation under one assumption."""

    def __init__(self, ancova: Ancova, imputation: Imputation) -> None:
        self._ancova = ancova
        values = imputation.mean[ancova.t]
        self._variance = imputation.variance[ancova.t]
        self._adjusted_means = ancova.mean_weights @ values

        residuals = ancova.residuals(values)
        leverage = (ancova.basis**2).sum(axis=1)
        self._average_residuals = residuals.mean(axis=1)
        self._sum_of_squares = (residuals**2).sum(axis=0).mean() + (ancova.is_included - leverage) @ self._variance

    def pooled(self, weights: np.ndarray, shift: np.ndarray | None = None) -> Pooled:
        """Apply Rubin's rules to the contrast with these (group,) weights, after adding a (subject,) `shift`."""
        ancova = self._ancova
        subject_weights = weights @ ancova.mean_weights
        estimates = weights @ self._adjusted_means
        estimate = estimates.mean()
        sum_of_squares = self._sum_of_squares
        if shift is not None:
            estimate += subject_weights @ shift
            sum_of_squares += shift @ (2 * self._average_residuals + ancova.residuals(shift))

        # The variances within and between imputations. The imputed values' own noise adds to the second.
        within = (subject_weights**2).sum() * sum_of_squares / ancova.degrees_of_freedom
        between = estimates.var() + subject_weights**2 @ self._variance
        return Pooled(estimate, np.sqrt(within + between))


class Sensitivity(NamedTuple):
    """One contrast at one time."""

    weights: np.ndarray  # of each group's mean
    posterior: Estimate  # under missing at random
    analyses: dict[str, Analysis]  # by assumption

    def under(self, assumption: str, shift: np.ndarray | None = None) -> Estimate:
        """Return the contrast under an assumption, with a (subject,) `shift` added to the imputed values."""
        posterior = self.posterior
        if np.isnan(posterior.median):
            return posterior
        at_random = self.analyses[MAR].pooled(self.weights)
        assumed = self.analyses[assumption].pooled(self.weights, shift)

        median = posterior.median + (assumed.estimate - at_random.estimate)
        stretch = assumed.standard_error / at_random.standard_error
        return Estimate(
            median=median,
            lower=median + stretch * (posterior.lower - posterior.median),
            upper=median + stretch * (posterior.upper - posterior.median),
            lower_95=median + stretch * (posterior.lower_95 - posterior.median),
            upper_95=median + stretch * (posterior.upper_95 - posterior.median),
            sd=stretch * posterior.sd,
        )

    def tipping_point(self, assumption: str, is_shifted: np.ndarray, *, at_95: bool) -> float:
        """Return the shift of these subjects at which the run's interval, or the 95% interval, first includes zero."""
        unshifted = self.under(assumption).median

        def distance_from_zero(delta: float) -> float:
            estimate = self.under(assumption, delta * is_shifted)
            if unshifted > 0:
                return estimate.lower_95 if at_95 else estimate.lower
            return -estimate.upper_95 if at_95 else -estimate.upper

        if distance_from_zero(0) <= 0:
            return 0.0

        # The median is linear in the shift, so the shift that makes it zero brackets the tipping point.
        slope = self.under(assumption, unshifted * is_shifted).median / unshifted - 1
        no_effect = -unshifted / slope
        return brentq(distance_from_zero, 0, no_effect, xtol=_TOLERANCE * abs(no_effect))


class DropoutAnalyses:
    """The analyses of the imputed data, at each time and under each assumption, from which any contrast follows.

    Each method takes `contrasts`, and in `differences` the posterior of each contrast at each time.
    """

    def __init__(self, visits: Visits, cohort: Cohort, draws: Draws) -> None:
        self._visits = visits
        self._cohort = cohort
        n_imputations = int(np.clip(_MOST_VALUES // cohort.y.size, _FEWEST_IMPUTATIONS, _MOST_IMPUTATIONS))
        imputations = impute(visits, cohort, thinned(draws, n_imputations))
        self._analyses = []
        for t in range(visits.n_times):
            ancova = Ancova(visits, cohort, t)
            self._analyses.append({name: Analysis(ancova, imputation) for name, imputation in imputations.items()})

    def by_assumption(self, contrasts: list[Contrast], differences: list[list[Estimate]]) -> pd.DataFrame:
        """Return the rows of dropout.csv: each contrast at each time, under each assumption."""
        rows = []
        for name in ASSUMPTIONS:
            for contrast, estimates in zip(contrasts, differences, strict=True):
                for t, time in enumerate(self._visits.times):
                    sensitivity = Sensitivity(contrast.weights, estimates[t], self._analyses[t])
                    rows.append(
                        {
                            "assumption": name,
                            "group": contrast.arm,
                            "time": time,
                            **sensitivity.under(name).as_difference(),
                            "subjects": self._is_treated(contrast).sum(),
                            "dropouts": self._has_left(contrast, t).sum(),
                            "reference": contrast.reference,
                        }
                    )
        return pd.DataFrame(rows)

    def tipping(self, contrasts: list[Contrast], differences: list[list[Estimate]]) -> pd.DataFrame:
        """Return the rows of tipping.csv, for the last estimable time of each contrast whose arm has dropouts."""
        rows: list[dict[str, Any]] = []
        for contrast, estimates in zip(contrasts, differences, strict=True):
            estimable_times = [t for t, estimate in enumerate(estimates) if not np.isnan(estimate.median)]
            if not estimable_times:
                continue
            t = estimable_times[-1]
            has_left = self._has_left(contrast, t)
            if has_left.any():
                sensitivity = Sensitivity(contrast.weights, estimates[t], self._analyses[t])
                rows += _tipping_rows(contrast, self._visits.times[t], sensitivity, has_left, self._visits.scale)
        return pd.DataFrame(rows)

    def _is_treated(self, contrast: Contrast) -> np.ndarray:
        return contrast.weights[self._cohort.group] > 0

    def _has_left(self, contrast: Contrast, t: int) -> np.ndarray:
        return self._is_treated(contrast) & (self._cohort.n_attended <= t)


def _tipping_rows(
    contrast: Contrast, time: Any, sensitivity: Sensitivity, has_left: np.ndarray, response_sd: float
) -> list[dict[str, Any]]:
    """Return one arm's rows of tipping.csv. The shifts go both ways, since either direction may be the worse one."""
    points = {name: sensitivity.tipping_point(name, has_left, at_95=False) for name in ASSUMPTIONS}
    points_95 = {name: sensitivity.tipping_point(name, has_left, at_95=True) for name in ASSUMPTIONS}
    furthest_point = max(abs(point) for point in points.values())
    deltas = _round_shifts(max(response_sd, _BEYOND_TIPPING * furthest_point))

    rows = []
    for name in ASSUMPTIONS:
        for delta in deltas:
            rows.append(
                {
                    "assumption": name,
                    "group": contrast.arm,
                    "time": time,
                    "delta": delta,
                    **sensitivity.under(name, delta * has_left).as_difference(),
                    "tipping_point": points[name],
                    "tipping_point_95": points_95[name],
                    "reference": contrast.reference,
                }
            )
    return rows


def _round_shifts(largest: float) -> list[float]:
    """Return evenly spaced round numbers that cover the range from `-largest` to `largest`."""
    ticks = MaxNLocator(_MOST_STEPS, steps=[1, 2, 5, 10], symmetric=True).tick_values(-largest, largest)
    step = ticks[1] - ticks[0]
    return [float(f"{step * round(tick / step):.10g}") for tick in ticks]  # 0.3, and not 0.30000000000000004
