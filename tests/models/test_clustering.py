"""The check for a level above the unit: which columns it tries, its error rates, and its remedies."""

import shlex

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import zoo
from zoo.io.tables.groupings import find_groupings
from zoo.io.tables.table import Table
from zoo.models.clustering import FALSE_ALARM, check_clustering

GROUP = np.repeat(np.arange(16), [2, 5, 8, 25] * 4)
BY_GROUP = (GROUP // 4 % 2).astype(float)
BRIEF = {"draws": 100, "tune": 100, "chains": 2, "cores": 1, "seed": 1, "progress": False}


def fails(residuals, treatment, rng):
    (check,) = check_clustering(residuals, {"site": GROUP}, [treatment], lambda column: f"Add {column}.", rng)
    assert check.passed or check.remedy == "Add site."
    return not check.passed


def test_only_columns_that_group_the_units_are_tried():
    unit = np.repeat(np.arange(24), 2)
    columns = {
        "code": unit // 4,
        "site": [f"s{site}" for site in unit // 4],
        "size": unit // 3 + 0.5,
        "sex": unit % 2,
        "name": unit + 100,
        "visit": np.arange(48) % 6,
        "ward": np.where(unit < 20, unit // 2, np.nan),
    }
    found = find_groupings(Table.of_frame(pd.DataFrame(columns)), columns, unit)
    assert list(found) == ["site", "ward"]
    assert found["site"].tolist() == list(np.arange(24) // 4)
    assert found["ward"].tolist() == [*np.arange(20) // 2, 10, 11, 12, 13]


def test_independent_units_seldom_fail_whatever_their_variances_and_correlations_in_time():
    rng = np.random.default_rng(1)
    sd = np.exp(rng.normal(0, 0.5, 16))[GROUP, None]
    walks = (sd * (rng.exponential(size=(len(GROUP), 4)) - 1).cumsum(axis=1) for _ in range(100))
    assert sum(fails(walk, BY_GROUP, rng) for walk in walks) <= stats.binom.isf(1e-3, 100, FALSE_ALARM)


def test_alike_residuals_fail_only_where_the_treatment_is_alike_too():
    rng = np.random.default_rng(1)
    samples = [0.7 * rng.normal(size=16)[GROUP] + rng.normal(size=len(GROUP)) for _ in range(20)]
    assert sum(fails(residuals, BY_GROUP, rng) for residuals in samples) >= 18
    alternating = np.arange(len(GROUP)) % 2.0
    assert not any(fails(residuals, alternating, rng) for residuals in samples)


def cluster_randomised_trial():
    rng = np.random.default_rng(1)
    subject, week = np.divmod(np.arange(480), 4)
    site = subject // 10
    level = 1.5 * rng.normal(size=12)[site] + 0.7 * rng.normal(size=120)[subject]
    frame = pd.DataFrame({"id": subject, "week": week, "the site": site, "arm": site % 2})
    return frame.assign(y=level + rng.normal(size=480), event=rng.binomial(1, special.expit(level)))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "settings", "formula"),
    [
        ("binary-mixture", {"response": "event", "covariates": "arm"}, "event ~ arm + (1 | `the site`) + (1 | id)"),
        ("grouped-covariance", {}, "y ~ C(arm) * C(week) + (1 | `the site`) + (1 | `the site`:week) + (1 | id)"),
    ],
)
def test_a_cluster_randomised_trial_is_sent_to_glmm(model, settings, formula, tmp_path):
    cluster_randomised_trial().to_csv(tmp_path / "trial.csv", index=False)
    fit = zoo.fit(model, tmp_path / "trial.csv", **settings, **BRIEF)
    check = fit.checks.set_index("check").loc["clustering"]
    command = shlex.split(check["remedy"][check["remedy"].index("zoo fit") :])
    assert check["passed"] == "no"
    assert command[:3] == ["zoo", "fit", "glmm"] and command[4].endswith("trial.csv") and command[6] == formula
