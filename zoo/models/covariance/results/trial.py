"""The tables that compare a trial's arms."""

import numpy as np
import pandas as pd

from zoo.io.tables.dataset import Dataset
from zoo.models.base import Draws
from zoo.models.covariance.data import Visits
from zoo.models.covariance.data.cohort import read_cohort
from zoo.models.covariance.results.dropout import DropoutAnalyses
from zoo.models.covariance.results.imputation import MAR
from zoo.models.covariance.results.marginals import Estimate, IntegratedMeans, Means, SampledMeans


def trial_tables(visits: Visits, dataset: Dataset, draws: Draws, prior_sd: float) -> dict[str, pd.DataFrame]:
    """Return the tables of means and contrasts, by name. `prior_sd` is that of the mean's coefficients.

    An estimate is empty where it would come from the prior alone, as when a whole group has left.
    """
    if not visits.has_mean:
        return {}

    arms = visits.arms
    is_saved_as_draws = "difference" in dataset.absent_variables
    posterior = SampledMeans(draws) if is_saved_as_draws else IntegratedMeans(visits, draws, prior_sd)
    means = [_estimates(visits, posterior, weights) for weights in arms.weights]
    tables = {"means": _means(visits, means)}
    if not visits.has_contrasts:
        return tables

    differences = [_estimates(visits, posterior, contrast.weights) for contrast in arms.contrasts]
    tables["contrasts"] = _contrasts(visits, differences)
    tables["study_table"] = _study_table(visits, means, differences)
    if arms.subgroup_contrasts:
        tables["subgroups"] = _subgroups(visits, posterior)

    analyses = DropoutAnalyses(visits, read_cohort(visits, dataset), draws)
    tables["dropout"] = analyses.by_assumption(arms.contrasts, differences)
    tipping = analyses.tipping(arms.contrasts, differences)
    if not tipping.empty:
        tables["tipping"] = tipping
    if arms.control.strata:
        tables["overall"] = _overall(visits, posterior, analyses)
    return tables


def _estimates(visits: Visits, posterior: Means, weights: np.ndarray) -> list[Estimate]:
    """Summarise a weighted sum of the groups' means at each time."""
    is_estimable = visits.is_estimable[weights != 0].all(axis=0)
    estimates = zip(posterior.summarise(weights), is_estimable, strict=True)
    return [estimate if is_known else Estimate() for estimate, is_known in estimates]


def _means(visits: Visits, means: list[list[Estimate]]) -> pd.DataFrame:
    """Return means.csv: each arm's adjusted mean at each time."""
    arms = visits.arms
    rows = []
    for name, estimates in zip(arms.names, means, strict=True):
        for time, estimate in zip(visits.times, estimates, strict=True):
            rows.append({"group": name, "time": time, **estimate.columns("mean")})
    return pd.DataFrame(rows).assign(
        measured=arms.totals(visits.measured).ravel(), in_study=arms.totals(visits.present).ravel()
    )


def _contrasts(visits: Visits, differences: list[list[Estimate]]) -> pd.DataFrame:
    """Return contrasts.csv: each arm's mean less its reference's, at each time."""
    rows = []
    for contrast, estimates in zip(visits.arms.contrasts, differences, strict=True):
        for time, estimate in zip(visits.times, estimates, strict=True):
            rows.append(
                {
                    "group": contrast.arm,
                    "time": time,
                    **estimate.columns("difference"),
                    "probability_positive": estimate.probability_positive,
                    "reference": contrast.reference,
                }
            )
    return pd.DataFrame(rows)


def _overall(visits: Visits, posterior: Means, analyses: DropoutAnalyses) -> pd.DataFrame:
    """Return overall.csv: each treatment's contrast averaged over the strata, under each assumption about dropout."""
    contrasts = visits.arms.overall_contrasts
    differences = [_estimates(visits, posterior, contrast.weights) for contrast in contrasts]
    table = analyses.by_assumption(contrasts, differences)
    probabilities = [estimate.probability_positive for estimates in differences for estimate in estimates]
    table.loc[table["assumption"] == MAR, "probability_positive"] = probabilities
    return table


def _study_table(visits: Visits, means: list[list[Estimate]], differences: list[list[Estimate]]) -> pd.DataFrame:
    """Return study_table.csv: for each time and arm, its subjects, its adjusted mean and its contrast."""
    arms = visits.arms
    measured = arms.totals(visits.measured)
    differences_of = dict(zip(arms.compared, differences, strict=True))
    # Each reference arm comes first, and then the arms that are compared with it.
    arm_order = sorted(range(len(means)), key=lambda arm: (arms.reference[arm], arm in differences_of))

    rows = []
    for t, time in enumerate(visits.times):
        for arm in arm_order:
            is_compared = arm in differences_of
            difference = differences_of[arm][t] if is_compared else Estimate()
            rows.append(
                {
                    "time": time,
                    "group": arms.names[arm],
                    "subjects": measured[arm, t],
                    "mean": means[arm][t].median,
                    "mean_sd": means[arm][t].sd,
                    **difference.as_difference(),
                    "probability_positive": difference.probability_positive,
                    "reference": arms.names[arms.reference[arm]] if is_compared else "",
                }
            )
    return pd.DataFrame(rows).rename(columns={"sd": "difference_sd"})


def _subgroups(visits: Visits, posterior: Means) -> pd.DataFrame:
    """Return subgroups.csv: the contrasts within each level of --subgroup, and their differences between levels."""
    rows = []
    for contrast in visits.arms.subgroup_contrasts:
        estimates = _estimates(visits, posterior, contrast.weights)
        measured = visits.measured[contrast.weights != 0].sum(axis=0)
        label = f"{contrast.level} - {contrast.other_level}" if contrast.other_level else contrast.level
        for time, estimate, subjects in zip(visits.times, estimates, measured, strict=True):
            rows.append(
                {
                    "subgroup": label,
                    "group": contrast.arm,
                    "time": time,
                    **estimate.as_difference(),
                    "probability_positive": estimate.probability_positive,
                    "subjects": subjects,
                    "comparison": "between" if contrast.other_level else "within",
                    "reference": contrast.reference,
                }
            )
    return pd.DataFrame(rows)
