"""PyMC finds the shapes in a model's graph by drawing from the prior, which must work however vague the prior is."""

import numpy as np
import pymc as pm
import pytest

import zoo
from zoo.distributions.partly_seen import draw_normal


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    ("name", "settings", "observed"),
    [
        ("poisson-panel", {}, "count"),
        ("poisson-panel", {"example": "speed", "robust": True, "event_study": True}, "count"),
        ("grouped-covariance", {}, "y"),
    ],
)
def test_the_graph_can_be_made(name, settings, observed):
    model = zoo.build(name, **settings).pymc
    for rv, rng in zip(model.basic_RVs, np.random.default_rng(0).spawn(len(model.basic_RVs)), strict=True):
        rv.owner.inputs[0].set_value(rng)
    assert f"--> {observed}\n" in pm.model_to_mermaid(model)


@pytest.mark.parametrize("likelihood", ["poisson", "negative-binomial"])
def test_the_graph_of_a_mixed_model_can_be_made_when_a_group_has_a_huge_effect(likelihood):
    model = zoo.build("glmm", example="ticks", likelihood=likelihood, prior={"sd": "gamma(100, 1)"}).pymc
    with pytest.warns(RuntimeWarning, match="capped.*moderate"):
        assert "--> response\n" in pm.model_to_mermaid(model)


def test_only_a_singular_covariance_gives_nan():
    covariance = np.array([np.eye(2), np.ones((2, 2))])
    draws = draw_normal(np.zeros(2), covariance, (2,), np.random.default_rng(0))
    np.testing.assert_array_equal(draws[0], np.random.default_rng(0).standard_normal(2))
    assert np.isnan(draws[1]).all()
