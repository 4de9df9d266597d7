"""What one `gibbs` sweep costs on one core, and where the time goes."""

import time
import tracemalloc
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from scripts.benchmark.cases import Case
from zoo.models.base import Model
from zoo.steps.base import Step, Values
from zoo.steps.compiled import CompiledStep
from zoo.steps.compound import Sweeps
from zoo.workflow.sampling.chains import Stepper

SECONDS = 0.1


def _seconds(step: Step, values: Values) -> float:
    """For one transition: the best of three timings that are long enough to hide the cost of a call."""

    def timed(count: int) -> float:
        began = time.process_time()
        step.draws(values, 1, count)
        return time.process_time() - began

    count = 2
    while timed(count) < SECONDS:
        count *= 3
    return min(timed(count) for _ in range(3)) / count


def _apart(part: Step, model: Model) -> list[Step]:
    """The moves of a fused step, each with the scales that it has learnt."""
    if not isinstance(part, CompiledStep):
        return [part]
    steps = [CompiledStep(part.program, [move], model=model.pymc) for move in part.moves]
    for step, scales in zip(steps, np.split(part.adaptation["scales"], part.loop.scale_starts[1:-1]), strict=True):
        step.stop_tuning()
        step.adaptation["scales"] = scales
    return list(steps)


def profile(model: Model, by_step: bool) -> dict[str, Any]:
    rng, sweep, steps = np.random.default_rng(1), Sweeps(model.steps(), model=model.pymc), Counter[str]()
    sweep.setup_chain(rng, 1, 1)
    values = sweep.draws(model.start(rng), 1, 100)[0]
    sweep.stop_tuning()
    for step in [step for part in sweep.parts for step in _apart(part, model)] if by_step else []:
        steps[step.name] += _seconds(step, values)  # type: ignore[assignment]
    return {"sweep": _seconds(sweep, values), "steps": steps}


def memory(build: Callable[[], Model]) -> float:
    """The most bytes allocated at once to read the data, build the model and make a few draws. Unlike a process's
    size, it leaves out the libraries, which would hide any growth."""
    tracemalloc.start()
    stepper = Stepper(build(), "gibbs")
    stepper.sample_of(stepper.begin(np.random.SeedSequence(1)), 1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def growth(case: Case, folder: Path) -> dict[str, list[float]]:
    """The sweep and the memory of one copy of the data, and of all the case's copies, in one process."""
    builds = [partial(own.build, folder) for own in (replace(case, copies=1), case)]
    with threadpool_limits(1):
        sweeps = [profile(build(), by_step=False)["sweep"] for build in builds]
        return {"sweep": sweeps, "memory": [memory(build) for build in builds]}
