"""Checks of the counts' residuals: their spread, their persistence, and their correlation between units."""

import shlex

import numpy as np
import pandas as pd

from zoo.io.tables.dataset import Dataset
from zoo.io.tables.groupings import groups_of
from zoo.models.base import Check, Draws, thinned
from zoo.models.clustering import check_clustering
from zoo.models.panel.data import PanelData
from zoo.models.panel.terms import PanelTerms
from zoo.numerics.poisson import LARGEST_MEAN

# How many draws a posterior predictive check uses.
REPLICATES = 60

# A misfit of this many standard errors is beyond chance. Each check then fails about once in a hundred good fits.
BEYOND_CHANCE = 2.7

# A statistic must also exceed its replicate in this share of the draws.
LEAST_SHARE_OF_DRAWS = 0.95

# An interval is about a tenth too narrow if the variance is this multiple of the model's, or if the autocorrelation
# exceeds the model's by this much.
EXCESS_VARIANCE = 1.2
EXCESS_CORRELATION = 0.1

# Added to the variance in Pearson's statistic, so that one count where hardly any is expected cannot decide the check.
VARIANCE_FLOOR = 0.1

# The persistence check needs this many pairs of successive periods, and this many periods.
FEWEST_PAIRS = 10
FEWEST_PERIODS = 3

# The rounds of iterative proportional fitting that match the totals of the units and the periods.
MATCHING_ROUNDS = 3

# Residuals are clipped at this many SDs, so that one outlier cannot decide the correlation.
LARGEST_RESIDUAL = 4

PERSISTENCE_REMEDIES = {
    "none": "Add --robust, which turns on --errors persistent.",
    "independent": "Use --errors persistent in place of independent errors.",
    "persistent": "No option corrects this. Run zoo backtest --placebo to see how often the interval misses the truth.",
}


def _exceeds_replicates(observed: np.ndarray, replicated: np.ndarray) -> bool:
    """Whether a statistic of the data is beyond chance, given its value and a replicate's at each draw."""
    excess = observed - replicated
    return bool(excess.mean() > BEYOND_CHANCE * replicated.std() and np.mean(excess > 0) > LEAST_SHARE_OF_DRAWS)


def dispersion(terms: PanelTerms, draws: Draws, rng: np.random.Generator) -> Check:
    """Compare Pearson's statistic with that of replicated counts."""
    mean = terms.fitted_rows.mean(draws)
    observed = np.mean((terms.data.y - mean) ** 2 / (mean + VARIANCE_FLOOR), axis=1)
    replicated = np.mean((rng.poisson(mean) - mean) ** 2 / (mean + VARIANCE_FLOOR), axis=1)
    ratio = float(observed.mean() / replicated.mean())
    is_beyond_chance = _exceeds_replicates(observed, replicated)

    # The unit and period effects absorb some overdispersion, so the ratio understates it. The rough fit's dispersion
    # does not, because it is divided by the residual degrees of freedom.
    if is_beyond_chance and terms.errors == "none" and not terms.has_period_walk:
        ratio = max(ratio, terms.data.rough.dispersion)

    allows = "the Poisson distribution allows" if terms.errors == "none" else "the model allows"
    if ratio < EXCESS_VARIANCE or not is_beyond_chance:
        return Check("dispersion", True, f"The counts vary {ratio:.2f} times as much as {allows}.")

    detail = (
        f"The counts are overdispersed: they vary {ratio:.1f} times as much as {allows}, so intervals are too narrow."
    )
    if terms.errors == "none":
        remedy = f"{PERSISTENCE_REMEDIES['none']} --overdispersion is enough only if the persistence check passes."
    else:
        remedy = (
            "No option corrects this. If several rows have the same unit and period, add covariates that distinguish "
            "those rows, or sum them."
        )
    return Check("dispersion", False, detail, remedy)


class _Cells:
    """The periods of each series, which is a unit or a cluster. Rows that share a series and a period are added up."""

    def __init__(self, data: PanelData, series: np.ndarray) -> None:
        # The spare date keeps one series' last period from adjoining the next one's first.
        dates_per_series = data.calendar[-1] + 2
        keys = series * dates_per_series + data.date
        cell_keys, first_row, self.of_row = np.unique(keys, return_index=True, return_inverse=True)
        self.series = series[first_row]
        self.time = data.time[first_row]
        self.cells_with_successor = np.flatnonzero(np.diff(cell_keys) == 1)

    def to_grid(self, values: np.ndarray) -> np.ndarray:
        """Lay the cells' values out by series and period, with 0 where there is no cell."""
        grid = np.zeros((self.series.max() + 1, self.time.max() + 1))
        grid[self.series, self.time] = values
        return grid

    def residuals(self, y: np.ndarray, mean: np.ndarray, error_variance: float) -> np.ndarray:
        """Return the cells' Pearson residuals, given the rows' counts and means and the log rate's error variance."""
        y = np.bincount(self.of_row, y)
        mean = np.bincount(self.of_row, mean)

        # The totals of the series and periods are matched, so that data and replicates are treated alike. The weights
        # are those of quasi-likelihood, for counts with the variance mean + error_variance * mean^2.
        for _ in range(MATCHING_ROUNDS):
            for index in (self.series, self.time):
                weight = 1 / (1 + error_variance * mean)
                ratio = np.bincount(index, y * weight) / np.bincount(index, mean * weight).clip(1e-300)
                mean = mean * ratio[index]

        residual = (y - mean) / np.sqrt(mean + error_variance * mean**2 + 1e-9)
        limit = LARGEST_RESIDUAL * residual.std()
        return np.clip(residual, -limit, limit)

    def autocorrelation(self, y: np.ndarray, mean: np.ndarray, error_variance: float) -> float:
        """Return the lag-one correlation of those residuals."""
        residual = self.residuals(y, mean, error_variance)
        earlier = residual[self.cells_with_successor]
        later = residual[self.cells_with_successor + 1]
        return float(earlier @ later / np.sqrt((earlier @ earlier) * (later @ later) + 1e-300))


def persistence(terms: PanelTerms, draws: Draws, rng: np.random.Generator) -> Check | None:
    """Compare the autocorrelation of the residuals with that of counts that are replicated with new errors."""
    data = terms.data
    cells = _Cells(data, data.unit)
    if len(cells.cells_with_successor) < FEWEST_PAIRS or len(data.times) < FEWEST_PERIODS:
        return None

    means = terms.mean_without_errors(draws)
    error_variances = _error_variances(terms, draws)
    replicates = rng.poisson(np.minimum(means * np.exp(_new_errors(terms, draws, rng)), LARGEST_MEAN))
    observed = np.empty(len(means))
    replicated = np.empty(len(means))
    for draw, mean in enumerate(means):
        observed[draw] = cells.autocorrelation(data.y, mean, error_variances[draw])
        replicated[draw] = cells.autocorrelation(replicates[draw], mean, error_variances[draw])

    passed = observed.mean() - replicated.mean() < EXCESS_CORRELATION or not _exceeds_replicates(observed, replicated)
    consequence = "" if passed else ", so the intervals are too narrow"
    detail = (
        f"A unit's residuals have a correlation of {observed.mean():.2f} from one period to the next, where the model "
        f"expects {replicated.mean():.2f}{consequence}."
    )
    return Check("persistence", bool(passed), detail, PERSISTENCE_REMEDIES[terms.errors])


def _error_variances(terms: PanelTerms, draws: Draws) -> np.ndarray:
    """Return the variance of the sum of a row's errors, at each draw."""
    variances = np.zeros(len(draws["coefficient"]))
    for errors in (terms.noise, *terms.error_series):
        if errors is not None:
            variances += errors.scale.variance(draws)
    return variances


def _new_errors(terms: PanelTerms, draws: Draws, rng: np.random.Generator) -> np.ndarray:
    """Draw errors for the fitted rows as if their units and clusters were new, as a (draw, row) array."""
    data = terms.data
    total = np.zeros((len(draws["coefficient"]), len(data.y)))
    if terms.noise is not None:
        total += np.sqrt(terms.noise.scale.variance(draws))[:, None] * rng.standard_normal(total.shape)
    for errors in terms.error_series:
        new_series = errors.spans.series[errors.index] + len(errors.spans.lengths)
        total += errors.for_new_rows(draws, rng, data.date, new_series).in_rows()
    return total


def clustering(terms: PanelTerms, dataset: Dataset, draws: Draws) -> list[Check]:
    """Check that units, or with --cluster the clusters, do not share their residuals within some unused column."""
    data = terms.data
    groupings = _groupings_of_clusters(data, dataset)
    if not groupings:
        return []

    few_draws = thinned(draws, REPLICATES)
    cells = _Cells(data, data.cluster)
    mean = terms.mean_without_errors(few_draws).mean(axis=0)
    residuals = cells.to_grid(cells.residuals(data.y, mean, float(np.median(_error_variances(terms, few_draws)))))

    # Only a covariate's changes within units, beyond those that all units share, bear on its effect.
    columns = range(1, data.x.shape[1]) if data.policy is None else data.policy.changed_columns(data.x)
    regressors = []
    for column in columns:
        changes = data.x[:, column] - _means_by(data.unit, data.x[:, column])[data.unit]
        changes -= _means_by(data.time, changes)[data.time]
        regressors.append(cells.to_grid(_means_by(cells.of_row, changes)))

    def remedy(column: str) -> str:
        replacing = "" if data.clusters is None else f" in place of --cluster {data.clusters.column}"
        return f"Give --cluster {shlex.quote(column)}{replacing}."

    # The headline makes this check too, and the fixed seed keeps the two in agreement.
    return check_clustering(residuals, groupings, regressors, remedy, np.random.default_rng(0))


def _means_by(index: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.bincount(index, values) / np.bincount(index)


def _groupings_of_clusters(data: PanelData, dataset: Dataset) -> dict[str, np.ndarray]:
    """Return each cluster's group, for the unused columns that keep the clusters whole."""
    cluster = np.arange(len(data.units)) if data.clusters is None else data.clusters.of_unit
    _, first_unit = np.unique(cluster, return_index=True)

    groupings = {}
    for column, group in groups_of(dataset.groupings, data.units).items():
        # A column such as the year of adoption describes the policy, and is no level of the design.
        is_cohort = data.adoption is not None and pd.Series(group).groupby(data.adoption.start).nunique().max() == 1
        if np.array_equal(group, group[first_unit][cluster]) and not is_cohort:
            groupings[column] = group[first_unit]
    return groupings
