"""The proof of every sampler. A model joins by being registered."""

import numpy as np
import pytest

from tests.helpers import assert_same_posterior, slow_after_first
from zoo.models import MODELS
from zoo.workflow.run import fit
from zoo.workflow.sampling.diagnostics import varying
from zoo.workflow.sampling.settings import Sampling
from zoo.workflow.scoring.verify import check_conditionals, check_joint, tiny_model

CASES = [
    pytest.param(spec, case, id="-".join([spec.name, *map(str, case.values())]), marks=slow_after_first(k))
    for spec in MODELS.values()
    for k, case in enumerate(spec.cases)
]


@pytest.mark.parametrize("sampler", ["gibbs", "paper"])
@pytest.mark.parametrize(("spec", "case"), CASES)
def test_steps_match_the_density_and_keep_the_joint_distribution(spec, case, sampler):
    model, rng = tiny_model(spec, case), np.random.default_rng(1)
    steps = model.steps(sampler)
    results = [*check_conditionals(model, steps, rng), check_joint(model, steps, rng)]
    assert [result for result in results if not result.passed] == []


@pytest.mark.parametrize(("spec", "case"), CASES)
@pytest.mark.slow
def test_samplers_agree(spec, case):
    model = tiny_model(spec, case)

    def summary(sampler, thin):
        how = Sampling(sampler, chains=2, cores=1, seed=1, tune=400, thin=thin, target_ess=200)
        found = varying(fit(model, how, progress=False).summary)
        assert found["ess_bulk"].min() > 200, f"{sampler} mixes too poorly for its standard errors to be trusted"
        return found

    gibbs = summary("gibbs", 2)
    assert_same_posterior(gibbs, summary("paper", 4))
    if "nuts" in spec.samplers:
        assert_same_posterior(gibbs, summary("nuts", 1))
