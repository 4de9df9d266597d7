"""Whether the subjects are independent, or are alike within the pens or clinics by which they were randomised."""

import numpy as np

from zoo.io.tables.dataset import Dataset
from zoo.io.tables.groupings import groups_of
from zoo.io.tables.labels import in_formula
from zoo.models.base import Check, Draws, thinned
from zoo.models.clustering import check_clustering, glmm_command, random_intercepts
from zoo.models.covariance.data import Visits
from zoo.models.covariance.likelihood import subject_means

# The fitted means are averaged over this many draws.
DRAWS = 60


def check_level_above(visits: Visits, dataset: Dataset, draws: Draws, rng: np.random.Generator) -> list[Check]:
    """Check that the subjects' residuals are not alike within some unused column."""
    groupings = groups_of(dataset.groupings, visits.units)
    if not groupings:
        return []

    means = subject_means(visits, thinned(draws, DRAWS), visits.group, visits.covariates.x).mean(axis=0)
    residuals = np.where(visits.seen, visits.y - means, 0.0)

    # A misfit of a group's mean, or selective dropout, would make all of the group's residuals alike.
    in_group = [visits.group == m for m in range(len(visits.groups))]
    for members in in_group:
        seen = visits.seen[members]
        residuals[members] -= seen * residuals[members].sum(axis=0) / seen.sum(axis=0).clip(min=1)
    sd = np.sqrt((residuals**2).sum(axis=0) / visits.seen.sum(axis=0))
    standardised = residuals / np.where(sd > 0, sd, 1.0)
    return check_clustering(standardised, groupings, in_group, lambda column: _remedy(dataset, column), rng)


def _remedy(dataset: Dataset, column: str) -> str:
    roles = dataset.roles
    factors = [*roles["group"].split("*"), roles["time"]] if "group" in roles else [roles["time"]]
    if "subgroup" in roles:
        factors.append(roles["subgroup"])
    terms = [
        " * ".join(f"C({in_formula(factor)})" for factor in factors),
        dataset.covariates,
        random_intercepts(column),
        random_intercepts(column, roles["time"]),
        random_intercepts(roles["unit"]),
    ]
    command = glmm_command(dataset, terms, "gaussian")
    return (
        f"This model assumes that subjects are independent. Fit a mixed model with random effects for {column}, and "
        f"add any flags that you used to read the data: {command}"
    )
