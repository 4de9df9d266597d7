"""The risk study against a closed form."""

import numpy as np
import pytest
from scipy import stats

from scripts.covariance_risk import PUBLISHED, Study, losses, simulated, table
from tests.helpers import assert_within_error


def flat_losses(design, seed, common):
    """Under a flat prior the precision is Wishart(n - p, (Y'Y)^-1), so the estimators are Y'Y / (n - p) and
    Y'Y / (n + 1)."""
    model, truth = simulated(design, False, seed)
    y, group, size = model.visits.y, model.visits.group, truth.shape[1]
    each = []
    for m, true in enumerate(truth):
        own = y if common else y[group == m]
        roots = np.linalg.eigvals(np.linalg.solve(true, own.T @ own)).real
        stein, quadratic = roots / (len(own) - size), roots / (len(own) + 1)
        each.append([np.sum(stein - np.log(stein) - 1), np.sum((quadratic - 1) ** 2)])
    return np.average(each, axis=0, weights=np.bincount(group))


@pytest.mark.slow
@pytest.mark.parametrize("prior", ["group-flat", "common-flat"])
def test_the_flat_rows_are_their_closed_form(prior):
    errors = [losses("A1", (prior, None), seed) - flat_losses("A1", seed, prior == "common-flat") for seed in range(12)]
    assert stats.ttest_1samp(errors, 0).pvalue.min() > 1e-4
    assert (np.abs(errors).max(axis=0) < np.array(PUBLISHED[prior, None][:2]) / 10).all()  # or that test has no power


@pytest.mark.slow
def test_the_default_priors_have_the_manuals_risk():
    """On other data sets than the manual's 50, whose standard errors are 0.011 and 0.016."""
    found = [losses("A2", ("lag-block", "correlated-lognormal"), seed, sweeps=400) for seed in range(50, 62)]
    assert_within_error(np.mean(found, axis=0), [0.407, 0.691], np.array([0.011, 0.016]) * np.sqrt(1 + 50 / 12))


def test_a_variant_is_compared_set_by_set():
    ours = np.array([[0.2, 1.0], [0.6, 3.0]])
    found = np.stack([ours, ours + np.array([[0.1, 0.0], [0.3, 0.0]])], axis=1)[:, None]
    lines = table(Study([("group-flat", None)], [(), ("doubled",)], ["A2"], 0), found)
    assert lines[2] == "| `group-flat` |  | 0.400 (0.200) / 1.300 | 2.000 (1.000) / 1.584 |"
    assert lines[3] == "|  | doubled | +0.200 (0.100) | +0.000 (0.000) |"
