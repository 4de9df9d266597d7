"""Runs every sampler on one case, one after another, to measure their effective draws per second."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from scripts.benchmark import measure, sweep
from scripts.benchmark.cases import Case
from scripts.benchmark.peers import PEERS
from scripts.benchmark.peers.base import Peer, Sample
from scripts.benchmark.results import AS_WRITTEN, HAND_TUNED, MOST_DIVERGENT, Result, longer
from zoo.workflow.sampling.chains import Stepper

SEEDS = (1, 2, 3)

# A run is not repeated with the other seeds if it takes longer than this, or if its R-hat is above this.
LONG_SECONDS = 10.0
HOPELESS_RHAT = 1.05

# The time limit of `gibbs` on ten copies of a data set.
TENFOLD_SECONDS = 120.0

# A peer runs for at least this many seconds before it is first judged.
FIRST_LOOK = 2.0

# A peer that would be judged within this factor of its time limit runs on to the limit instead.
NEAR_LIMIT = 1.2


def until_converged(
    peer: Peer, judge: Callable[[Sample], Result], first_look: float, time_limit: float, seed: int
) -> Result:
    """Run a peer, and judge it at ever longer times, until it has converged or has reached its time limit.

    A run that diverges too often is begun again with shorter steps. The time of the abandoned run is not counted.
    """
    seconds = min(first_look, time_limit)
    with peer.started(seed) as advance:
        while True:
            sample = advance(seconds)
            result = judge(sample)
            print("   ", result, flush=True)
            if result.divergent > MOST_DIVERGENT and peer.shorten_steps():
                break

            growth = longer(result, sample.warm_up)
            if growth == 1 or seconds >= time_limit or sample.full:
                return result._replace(acceptance=peer.acceptance)
            seconds = time_limit if NEAR_LIMIT * growth * seconds > time_limit else growth * seconds
    return until_converged(peer, judge, first_look, time_limit, seed)


def _with_each_seed(label: str, run_once: Callable[[int], Result]) -> list[Result]:
    """Repeat a run with each seed, unless it is long or far from converging."""
    results = []
    for seed in SEEDS:
        result = run_once(seed)
        print(label, result, flush=True)
        results.append(result)
        if result.seconds > LONG_SECONDS or result.r_hat > HOPELESS_RHAT:
            break
    return results


def run(case: Case, folder: Path, patience: float = 1.0) -> dict[str, Any]:
    """Run `gibbs`, `paper` and the peers on one case. `patience` multiplies the time limits of all but `gibbs`."""
    model = case.build(folder)
    title = f"{case.model}, {case.title}"
    judge = measure.Judge(model)

    def zoo_runs(sampler: str, draws: int | None, time_limit: float | None) -> list[Result]:
        # One draw is made first, because compiling is not charged to any sampler.
        stepper = Stepper(model, sampler)
        stepper.sample_of(stepper.begin(np.random.SeedSequence(0)), 1)

        def run_once(seed: int) -> Result:
            # The model is built anew, so that every run pays for finding its modes and proposals.
            return judge(measure.sample_zoo(case.build(folder), sampler, seed, draws, time_limit))

        return _with_each_seed(f"{title}, {sampler}:", run_once)

    with threadpool_limits(1):
        results = sweep.profile(model, by_step=case.copies == 1)
        results["gibbs"] = zoo_runs("gibbs", case.draws, TENFOLD_SECONDS if case.copies > 1 else None)
        results["paper"] = zoo_runs("paper", None, patience * case.paper_seconds) if case.paper_seconds else []
        results[AS_WRITTEN] = {}
        results[HAND_TUNED] = {}

        # A peer runs for at least as long as `gibbs` did, so that its warm-up is spread over as long a run.
        first_look = max(FIRST_LOOK, median(result.seconds for result in results["gibbs"]))
        for name, time_limit in case.peers.items():
            kind, build_peer = PEERS[case.model][name]
            peer = build_peer(model)
            label = f"{peer.sampler}, {name}"
            run_peer = partial(until_converged, peer, judge, first_look, patience * time_limit)
            results[kind][label] = _with_each_seed(f"{title}, {label}:", run_peer)
    return results
