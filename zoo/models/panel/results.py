"""The tables of a fit: the counterfactual and the event study."""

import numpy as np
import pandas as pd
from scipy import sparse

from zoo.models.base import Draws, thinned
from zoo.models.content import intervals, named
from zoo.models.level import interval_level
from zoo.models.panel import regression
from zoo.models.panel.data.timing import NEVER, Adoption
from zoo.models.panel.predict import Rows, Simulator, summarise
from zoo.models.panel.terms import PanelTerms

# More draws than this would hardly change the counterfactual's quantiles.
COUNTERFACTUAL_DRAWS = 2000


def counterfactual(terms: PanelTerms, draws: Draws) -> pd.DataFrame:
    """Return the expected counts over all periods, with and without the policy: in total, and then for each unit."""
    data = terms.data
    policy = data.policy
    assert policy is not None

    # Every row is a fitted one, so the generator decides nothing.
    simulator = Simulator(terms, thinned(draws, COUNTERFACTUAL_DRAWS), Rows.fitted(data), np.random.default_rng(0))
    total_with = np.zeros((simulator.draw_count, 1))
    total_without = total_with.copy()
    by_unit = []
    for sums in simulator.group_sums(data.unit, alternative=simulator.under(policy.x), with_counts=False):
        by_unit.append(_comparison(sums["expected"], sums["alternative"]))
        total_with += sums["expected"].sum(axis=1, keepdims=True)
        total_without += sums["alternative"].sum(axis=1, keepdims=True)

    observed = np.bincount(data.unit, data.y)
    labels = pd.DataFrame({"unit": ["", *data.units], "observed": [observed.sum(), *observed]})
    labels.insert(0, "level", np.where(labels.index == 0, "total", "unit"))
    table = labels.join(pd.concat([_comparison(total_with, total_without), *by_unit], ignore_index=True))
    return table.assign(policy=policy.column, without=policy.without, as_observed=policy.observed)


def _comparison(with_policy: np.ndarray, without_policy: np.ndarray) -> pd.DataFrame:
    draws = {"with_policy": with_policy, "without_policy": without_policy, "difference": with_policy - without_policy}
    return summarise(draws, interval_level())


def event_study(terms: PanelTerms, draws: Draws) -> pd.DataFrame:
    """Return the effect on the log rate by periods since adoption, with its interval and its number of rows.

    From adoption on, and in any periods of anticipation, this is the posterior. The earlier periods are estimated by
    least squares on the untreated rows, so that they check the model rather than enter it.
    """
    study = terms.event_study
    assert study is not None
    before = _before_adoption(terms, study.adoption, draws)
    after = pd.DataFrame({"since": study.since} | intervals("effect", draws["event_effect"]))

    table = pd.concat([before, after], ignore_index=True)
    row_counts = pd.Series(study.adoption.since).value_counts()
    return table.assign(since=table["since"] - study.adoption.anticipation, rows=row_counts[table["since"]].to_numpy())


def _before_adoption(terms: PanelTerms, adoption: Adoption, draws: Draws) -> pd.DataFrame:
    """Compare each period before adoption with the last one before adoption."""
    leads = np.unique(adoption.since[adoption.is_before(terms.data.unit)])
    is_reference = np.zeros(len(leads), bool)
    is_reference[-1:] = True

    # If every unit adopts, a straight line in the leads is confounded with the period effects.
    if (adoption.start < NEVER).all():
        is_reference[:1] = True

    estimate = np.zeros(len(leads))
    se = np.zeros(len(leads))
    estimated_leads = leads[~is_reference]
    if len(estimated_leads):
        dummies = sparse.csr_array(adoption.since[:, None] == estimated_leads, dtype=float)
        working = regression.working_model(terms, draws)
        estimates, errors = regression.least_squares(terms.data, working, dummies, rows=~adoption.treated)
        estimate[~is_reference] = estimates[-len(estimated_leads) :]
        se[~is_reference] = errors[-len(estimated_leads) :]

    bounds = np.where(se < regression.UNINFORMATIVE_SE, regression.confidence_bounds(estimate, se), np.nan)
    return pd.DataFrame({"since": leads} | named("effect", bounds))
