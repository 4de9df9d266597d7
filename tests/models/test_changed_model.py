"""A model's steps refuse a density that they were not derived from."""

import pickle

import pymc as pm
import pytest

import zoo

CHANGES = {
    "Potential 'extra' was added": lambda model: pm.Potential("extra", -model["sigma2"]),
    "observation 'extra' was added": lambda model: pm.Normal("extra", model["sigma2"], observed=1.0),
    "free variable 'extra' was added": lambda model: pm.Normal("extra", model["sigma2"]),
    "observation .* was removed": lambda model: model.observed_RVs.clear(),
}


@pytest.fixture
def model():
    return zoo.build("hiv-svar", rho="independent", where={"fips": [12001, 12011, 12031]})


@pytest.mark.parametrize("change", CHANGES)
def test_a_change_is_refused_before_or_after_the_steps_are_made(change, model):
    steps = model.steps()
    with model.pymc:
        CHANGES[change](model.pymc)
    for use in (model.steps, lambda: steps[0].setup_chain(1, 1, 1), lambda: pickle.dumps(steps)):
        with pytest.raises(zoo.InputError, match=f"{change}.*old posterior"):
            use()


def test_sampling_allows_a_deterministic_and_refuses_a_late_potential(model):
    with model.pymc:
        pm.Deterministic("twice", 2 * model.pymc["sigma2"])
        how = {"step": model.steps(), "tune": 0, "chains": 1, "random_seed": 1, "compute_convergence_checks": False}
        posterior = pm.sample(3, quiet=True, **how).posterior
        assert posterior["twice"].values == pytest.approx(2 * posterior["sigma2"].values)
        pm.Potential("extra", -model.pymc["sigma2"])
        with pytest.raises(zoo.InputError, match="Potential 'extra'"):
            pm.sample(3, quiet=True, **how)
