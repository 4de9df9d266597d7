"""The proof of every sampler. A model joins by being registered."""

import gc
import tracemalloc

import numpy as np
import pytest

from tests.helpers import assert_same_posterior, slow_after_first, slow_to_compile
from zoo.models import MODELS
from zoo.steps.compound import Sweeps
from zoo.workflow.run import fit
from zoo.workflow.sampling.diagnostics import varying
from zoo.workflow.sampling.settings import Sampling
from zoo.workflow.scoring.verify import check_conditionals, check_joint, tiny_model


def named(spec, case, *more):
    return "-".join([spec.name, *map(str, case.values()), *more])


def checked(spec):
    """`make test` checks `gibbs` under the first options. Each further case is built once, for both schemes."""
    first, *others = spec.cases
    runs = [(first, ["gibbs"]), (first, ["paper"]), *((case, ["gibbs", "paper"]) for case in others)]
    for place, (case, samplers) in enumerate(runs):
        marks = slow_after_first(place) or slow_to_compile(spec.name)
        if samplers := [sampler for sampler in samplers if sampler in spec.samplers_for(case)]:
            yield pytest.param(spec, case, samplers, id=named(spec, case, *samplers), marks=marks)


def compared(spec):
    """NUTS is dear, so it meets the first case, the first with a Poisson level, and those that no paper has. Between
    them they hold every distribution. Where there is no such level, the second case compares the two schemes alone."""
    first, *others = spec.cases
    levels = [case for case in others if case.get("likelihood") == "poisson"]
    beyond = [case for case in others if spec.beyond_paper(case)]
    if "trend" in spec.robust:  # the area models share those terms, and one case has them all
        beyond = beyond[-1:] if spec.name == "hiv-svar" else []
    if spec.name == "binary-mixture":  # with two slopes and a mixture, NUTS takes minutes
        beyond = beyond[:1]
    for case in [first, *(levels or others)[:1], *beyond]:
        has_only_nuts = "paper" not in spec.samplers
        with_nuts = "nuts" in spec.samplers and (has_only_nuts or case in (first, *levels, *beyond))
        yield pytest.param(spec, case, with_nuts, id=named(spec, case))


@pytest.mark.parametrize(("spec", "case", "samplers"), [run for spec in MODELS.values() for run in checked(spec)])
def test_steps_match_the_density_and_keep_the_joint_distribution(spec, case, samplers):
    model = tiny_model(spec, case)
    for sampler, steps in {sampler: model.steps(sampler) for sampler in samplers}.items():
        rng = np.random.default_rng(1)
        results = [*check_conditionals(model, steps, rng), check_joint(model, steps, rng)]
        assert [result for result in results if not result.passed] == [], sampler


@pytest.mark.parametrize(("spec", "case", "samplers"), [run for spec in MODELS.values() for run in checked(spec)])
def test_a_sweep_keeps_no_arrays(spec, case, samplers):
    """Compiled code that miscounts a reference keeps its arrays for ever, and a long run fills the memory."""
    model, rng, sweeps = tiny_model(spec, case), np.random.default_rng(1), 100
    arrays = [tracemalloc.DomainFilter(True, np.lib.tracemalloc_domain)]
    for sampler in samplers:
        sweep = Sweeps(model.steps(sampler), model=model.pymc)
        sweep.setup_chain(rng, 1, 1)
        values = sweep.draws(model.start(rng), 20, 1)[0]
        tracemalloc.start()
        try:
            for _ in range(sweeps):
                values = values | sweep.update(values)
            gc.collect()
            kept = len(tracemalloc.take_snapshot().filter_traces(arrays).traces)
        finally:
            tracemalloc.stop()
        assert kept < sweeps, sampler


@pytest.mark.parametrize(("spec", "case", "with_nuts"), [run for spec in MODELS.values() for run in compared(spec)])
@pytest.mark.slow
@pytest.mark.numba
def test_samplers_agree(spec, case, with_nuts):
    model = tiny_model(spec, case)

    def summary(sampler, thin):
        how = Sampling(sampler, chains=2, cores=1, seed=1, tune=400, thin=thin, target_ess=200)
        found = varying(fit(model, how, progress=False, checked=False).summary)
        assert found["ess_bulk"].min() > 200, f"{sampler} mixes too poorly for its standard errors to be trusted"
        return found

    gibbs = summary("gibbs", 2)
    if "paper" in spec.samplers_for(case):
        assert_same_posterior(gibbs, summary("paper", 4))
    if with_nuts:
        assert_same_posterior(gibbs, summary("nuts", 1))
