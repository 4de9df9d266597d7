"""Which checks a fit gets."""

import numpy as np

from zoo.io.tables.dataset import Dataset
from zoo.models.base import Check, Draws, thinned
from zoo.models.panel.checks import design, residuals
from zoo.models.panel.regression import working_model
from zoo.models.panel.terms import PanelTerms


def checks(terms: PanelTerms, dataset: Dataset, draws: Draws, rng: np.random.Generator) -> list[Check]:
    """Return the checks that these data allow, except those of a misfit that the options already allow for."""
    data = terms.data
    few_draws = thinned(draws, residuals.REPLICATES)
    results = [residuals.dispersion(terms, few_draws, rng), residuals.persistence(terms, few_draws, rng)]

    if data.adoption is not None:
        working = working_model(terms, draws)
        # beta lacks the design's first column, which is the intercept's.
        effect = draws["beta"][:, data.adoption.switch.column - 1].mean()
        if terms.event_study is None:
            results.append(design.changing_effect(data, data.adoption, working, effect))
        results.append(design.trend_before_adoption(data, data.adoption, working, effect))
    results += of_identification(terms, dataset, draws)
    if data.policy is not None:
        results.append(design.treated_units(data, data.policy))
    return [check for check in results if check is not None]


def of_identification(terms: PanelTerms, dataset: Dataset, draws: Draws) -> list[Check]:
    """Return the checks whose failure means that the estimate to quote is that of another fit."""
    data = terms.data
    results: list[Check | None] = []
    if data.policy is not None and terms.event_study is None and not terms.within:
        results.append(design.unit_levels(data, data.policy, working_model(terms, draws), draws))
    results += residuals.clustering(terms, dataset, draws)
    return [check for check in results if check is not None]
