"""What one `gibbs` sweep costs on one core, and where the time goes."""

import time
import tracemalloc
from dataclasses import replace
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

# A timing lasts at least this long, which hides the cost of a call.
SHORTEST_TIMING = 0.1

WARM_UP_SWEEPS = 100


def _seconds_per_transition(step: Step, values: Values) -> float:
    """Return the CPU seconds of one transition, from the best of three timings."""

    def timed(transitions: int) -> float:
        began = time.process_time()
        step.draws(values, 1, transitions)
        return time.process_time() - began

    transitions = 2
    while timed(transitions) < SHORTEST_TIMING:
        transitions *= 3
    return min(timed(transitions) for _ in range(3)) / transitions


def _single_moves(step: Step, model: Model) -> list[Step]:
    """Split a compiled step into one step for each of its moves, with the scales that the move has learnt."""
    if not isinstance(step, CompiledStep):
        return [step]

    scale_ends = np.cumsum([len(move.scales) for move in step.moves])
    scales_by_move = np.split(step.adaptation["scales"], scale_ends[:-1])
    singles: list[Step] = []
    for move, scales in zip(step.moves, scales_by_move, strict=True):
        single = CompiledStep(step.program, [move], model=model.pymc)
        single.stop_tuning()
        single.adaptation["scales"] = scales
        singles.append(single)
    return singles


def profile(model: Model, by_step: bool) -> dict[str, Any]:
    """Return the CPU seconds of one sweep after a short warm-up, and with `by_step` those of each named step."""
    rng = np.random.default_rng(1)
    sweep = Sweeps(model.steps(), model=model.pymc)
    sweep.setup_chain(rng, 1, 1)
    values, _, _ = sweep.draws(model.start(rng), 1, WARM_UP_SWEEPS)
    sweep.stop_tuning()

    seconds_by_step: dict[str, float] = {}
    if by_step:
        steps = [step for part in sweep.parts for step in _single_moves(part, model)]
        for step in steps:
            seconds_by_step[step.name] = seconds_by_step.get(step.name, 0.0) + _seconds_per_transition(step, values)
    return {"sweep": _seconds_per_transition(sweep, values), "steps": seconds_by_step}


def _peak_bytes(case: Case, folder: Path) -> float:
    """Return the most bytes that are allocated at once to read the data, build the model and make a draw.

    Unlike the size of the process, this leaves out the libraries, which would hide any growth.
    """
    tracemalloc.start()
    stepper = Stepper(case.build(folder), "gibbs")
    stepper.sample_of(stepper.begin(np.random.SeedSequence(1)), 1)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak


def growth(case: Case, folder: Path) -> dict[str, list[float]]:
    """Return the time of a sweep and the memory, first for one copy of the data and then for all the case's copies."""
    sizes = [replace(case, copies=1), case]
    with threadpool_limits(1):
        seconds = [profile(size.build(folder), by_step=False)["sweep"] for size in sizes]
        return {"sweep": seconds, "memory": [_peak_bytes(size, folder) for size in sizes]}
