"""The calibration script passes a right sampler, and fails wrong ones."""

import numpy as np
import pytest

import zoo
from scripts.calibrate import Row, calibrate, judged, normalised_ranks
from zoo.models import MODELS
from zoo.steps import GibbsStep
from zoo.workflow.scoring.verify import Joint, tiny_model


@pytest.fixture
def model():
    return tiny_model(MODELS["poisson-panel"], {})


@pytest.mark.slow
def test_the_real_sampler_is_calibrated(model):
    assert judged(*normalised_ranks(model, model.steps(), 100, np.random.default_rng(1))).p > 1e-4


@pytest.mark.slow
def test_only_the_log_likelihood_catches_a_sampler_that_ignores_the_data(model):
    rng, names = np.random.default_rng(1), [rv.name for rv in model.pymc.free_RVs]
    prior = Joint(model, rng).forward(20_000)

    def draw(values, rng):
        row = rng.integers(20_000)
        return {name: prior[name][row] for name in names}

    labels, ranks = normalised_ranks(model, [GibbsStep(names, draw, None, model=model.pymc)], 100, rng)
    assert judged(labels, ranks).p_log_likelihood < 1e-4 < judged(labels[:-1], ranks[:, :-1]).p


def test_a_posterior_that_is_too_narrow_is_caught():
    ranks = (
        np.random.default_rng(1).normal(0, 1, (200, 1, 1)) > np.random.default_rng(2).normal(0, 0.5, (200, 1, 99))
    ).mean(axis=2)
    assert judged(["x"], ranks).p < 1e-4


@pytest.mark.slow
def test_one_variable_is_judged_alone():
    row = Row("poisson-panel", {}, replications=5, thin=1)
    whole, alone = calibrate(1, row), calibrate(1, row._replace(only="unit_effect"))
    assert 1 < alone.quantities < whole.quantities
    with pytest.raises(zoo.InputError, match="reports no 'unit'"):
        calibrate(1, row._replace(only="unit"))
