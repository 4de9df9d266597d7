"""The move between unit effects and errors that hardly change."""

import arviz as az
import numpy as np
import pytest

import zoo
from zoo.models import MODELS
from zoo.models.panel.gibbs import RidgeStep
from zoo.workflow.scoring.verify import check_conditionals, check_joint, tiny_model

NAME = "poisson-panel"


class WithoutJacobian(RidgeStep):
    def propose(self, point):
        proposal = super().propose(point)
        return None if proposal is None else (proposal[0], 0.0)


@pytest.mark.parametrize(("kind", "right"), [(RidgeStep, True), (WithoutJacobian, False)])
def test_the_ridge_step_matches_the_density_and_keeps_the_joint_distribution(kind, right):
    model, rng = tiny_model(MODELS[NAME], {"errors": "persistent"}), np.random.default_rng(1)
    steps = [kind(model.terms.persistent_errors.spans, model.priors, model=model.pymc)]
    assert all(result.passed for result in check_conditionals(model, steps, rng))
    assert check_joint(model, steps, rng).passed == right


def test_counts_whose_errors_change_need_no_ridge_step():
    assert "ridge" not in [step.name for step in zoo.build(NAME, robust=True).steps()]


@pytest.mark.slow
def test_counts_with_no_excess_cross_the_whole_ridge():
    """Without the move, a chain stays at the far end for hundreds of sweeps, or never finds it."""
    fit = zoo.fit(NAME, example="permits", from_=1981, robust=True, chains=2, draws=600, cores=1, seed=1)
    far = (fit.idata["posterior"]["sd_cell"] > fit.idata["posterior"]["sd_unit"]).values
    assert (np.diff(far.astype(int)) == 1).sum(axis=1).min() >= 5
    assert az.ess(1.0 * far) > 100
