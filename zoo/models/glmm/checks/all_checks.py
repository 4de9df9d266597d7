"""The list of checks."""

import numpy as np

from zoo.io.tables.dataset import Dataset
from zoo.models.base import Check, Draws
from zoo.models.glmm.checks import dependence, distribution
from zoo.models.glmm.checks.curvature import curvature
from zoo.models.glmm.checks.residuals import Residuals
from zoo.models.glmm.model.terms import MixedTerms


def checks(terms: MixedTerms, dataset: Dataset, draws: Draws, rng: np.random.Generator) -> list[Check]:
    """Return the checks that the likelihood and the data's columns allow."""
    residuals = Residuals(terms, draws, rng)
    results = [
        distribution.overdispersion(residuals),
        distribution.zeros(residuals),
        distribution.normality(residuals),
        curvature(residuals),
        dependence.within_groups(residuals, dataset, rng),
        dependence.in_time(residuals, dataset),
        dependence.among_neighbours(residuals, dataset),
    ]
    return [check for check in results if check is not None]
