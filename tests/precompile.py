"""Compile the samplers before the tests start, each family on one core, so that no two workers compile the same.

`python -m tests.precompile` does those that the quick tests run, and `--all` every one.
"""

import sys

import numpy as np

from tests.helpers import QUICK_MODELS
from zoo.models import MODELS
from zoo.steps.compound import Sweeps
from zoo.workflow.sampling.executor import run_tasks
from zoo.workflow.sampling.settings import available_cores
from zoo.workflow.scoring.verify import tiny_model


def compile_all(everything, names):
    for spec in (MODELS[name] for name in names):
        for case in spec.cases if everything else spec.cases[:1]:
            model, rng = tiny_model(spec, case), np.random.default_rng(1)
            for sampler in [s for s in spec.samplers_for(case) if s != "nuts"] if everything else ["gibbs"]:
                sweeps = Sweeps(model.steps(sampler), model=model.pymc)
                sweeps.setup_chain(rng, 1, 1)
                sweeps.update(model.start(rng))


if __name__ == "__main__":
    everything = "--all" in sys.argv
    names = MODELS if everything else QUICK_MODELS
    sharing = [name for name in names if name in ("hiv-mixed", "poisson-panel", "glmm")]  # one engine
    alone = [[name] for name in names if name not in sharing]
    run_tasks(compile_all, everything, [*reversed(alone), sharing], available_cores())
