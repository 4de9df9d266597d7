"""The scheme of `hiv-mixed` for long series: a banded joint block without phi, and the step `levels`."""

import numpy as np
import pandas as pd
import pytest

import zoo
from tests.helpers import SHORT, assert_same_draws
from zoo.latent.sampler import rotation
from zoo.models import lookup
from zoo.models.hiv import laplacian
from zoo.models.hiv.mixed import gibbs, levels
from zoo.models.hiv.simulate import lattice
from zoo.numerics.leroux import LerouxPrecision
from zoo.workflow.scoring.verify import check_conditionals, check_joint, tiny_model

COUNTS = {"likelihood": "poisson"}


@pytest.fixture
def every_series_is_long(monkeypatch):
    for module in (rotation, gibbs):
        monkeypatch.setattr(module, "LONG_SERIES", 2)


def failed_checks(options):
    model = tiny_model(lookup("hiv-mixed"), options)
    steps = model.steps()
    assert "levels" in [step.name for step in steps]
    rng = np.random.default_rng(1)
    results = [*check_conditionals(model, steps, rng), check_joint(model, steps, rng)]
    return [result for result in results if not result.passed]


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{}, COUNTS, COUNTS | {"first_period": "innovation", "waves": True}], ids=["normal", "counts", "waves"]
)
def test_the_steps_match_the_density_and_keep_the_joint_distribution(every_series_is_long, options):
    assert failed_checks(options) == []


@pytest.mark.slow
def test_a_level_step_that_slices_the_wrong_marginal_is_caught(every_series_is_long, monkeypatch):
    right = levels.AreaLevelStep._slice_sample

    def without_delta(self, hyperparameter, current, g, d_variance):
        return right(self, hyperparameter, current, g, 0 * d_variance)

    monkeypatch.setattr(levels.AreaLevelStep, "_slice_sample", without_delta)
    assert failed_checks(COUNTS) != []


def test_the_draws_of_the_level_step_do_not_depend_on_a_resume(every_series_is_long, undrawn, tmp_path):
    assert "levels" in [step.name for step in zoo.build("hiv-mixed").steps()]
    zoo.fit("hiv-mixed", out=tmp_path, **SHORT | {"draws": 20})
    resumed = zoo.fit("hiv-mixed", out=tmp_path, resume=True, draws=SHORT["draws"])
    assert_same_draws(resumed, zoo.fit("hiv-mixed", **SHORT))


def test_the_components_diagonalise_the_laplacian_of_a_graph_with_an_island():
    graph = LerouxPrecision(6, np.array([[0, 2], [2, 5], [1, 4]]))
    eigenvalues = np.full(6, np.nan)
    eigenvectors = np.zeros((6, 6))
    for component in laplacian.components(graph):
        eigenvalues[component.coefficients] = component.eigenvalues
        eigenvectors[component.areas, component.coefficients] = component.eigenvectors

    assert np.count_nonzero(eigenvalues == 0) == 3
    np.testing.assert_allclose(eigenvectors.T @ eigenvectors, np.eye(6), atol=1e-12)
    np.testing.assert_allclose(eigenvectors * eigenvalues @ eigenvectors.T, graph.laplacian.toarray(), atol=1e-12)


def test_long_series_of_counts_are_factorised_as_a_band_whose_cost_is_linear():
    def whole_block(weeks):
        rng = np.random.default_rng(1)
        area, week = np.divmod(np.arange(16 * weeks), weeks)
        log_mean = 3 + np.sin(week / 8) + rng.normal(0, 0.3, 16)[area] + rng.normal(0, 0.1, len(area))
        data = pd.DataFrame({"area": area, "time": week, "cases": rng.poisson(np.exp(log_mean)), "population": 1e5})
        return zoo.build("hiv-mixed", data, adjacency=lattice(4), **COUNTS).field.blocks["whole"]

    short = whole_block(50)
    long = whole_block(200)
    assert short.rotated_size == long.rotated_size == 0
    assert len(long.elements) == 1 + 200 + 16 * 200  # The intercept, alpha and delta, but not phi.
    assert len(long.pattern.rows) < 4.5 * len(short.pattern.rows)
