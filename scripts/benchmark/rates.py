"""Every sampler on one case, one after another."""

from collections.abc import Callable, Generator
from contextlib import closing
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

SEEDS, LONG, TENFOLD_SECONDS = (1, 2, 3), 10.0, 120.0
FIRST_LOOK = 2.0  # seconds


def _looks(peer: Peer, judge: Callable[[Sample], Result], least: float, most: float, seed: int) -> Generator[Result]:
    """At ever longer times, until it has converged or has had its time."""
    seconds = min(least, most)
    with peer.started(seed) as advance:
        while True:
            yield (result := judge(sample := advance(seconds)))
            if (times := longer(result, sample.warm_up)) == 1 or seconds >= most or sample.full:
                return
            seconds = most if 1.2 * times * seconds > most else times * seconds


def until_converged(peer: Peer, judge: Callable[[Sample], Result], least: float, most: float, seed: int) -> Result:
    """A run that diverges too often is begun again with shorter steps, and the time that it took is not counted."""
    with closing(_looks(peer, judge, least, most, seed)) as looks:
        for result in looks:
            print("   ", result, flush=True)
            if result.divergent > MOST_DIVERGENT and peer.shorten_steps():
                break
        else:
            return result._replace(acceptance=peer.acceptance)
    return until_converged(peer, judge, least, most, seed)


def _runs(label: str, run: Callable[[int], Result]) -> list[Result]:
    """A run that takes over `LONG` seconds is not repeated, nor is one that is far from converging."""
    results = []
    for seed in SEEDS:
        results.append(last := run(seed))
        print(label, last, flush=True)
        if last.seconds > LONG or last.r_hat > 1.05:
            break
    return results


def run(case: Case, folder: Path, patience: float = 1.0) -> dict[str, Any]:
    """`patience` multiplies the most time that the other samplers get."""
    model, title = case.build(folder), f"{case.model}, {case.title}"
    judge, peers = measure.Judge(model), {AS_WRITTEN: dict[str, Any](), HAND_TUNED: dict[str, Any]()}

    def own(sampler: str, draws: int | None, seconds: float | None) -> list[Result]:
        """Each on a new model, so that every run pays for finding its modes and proposals."""
        stepper = Stepper(model, sampler)
        stepper.sample_of(stepper.begin(np.random.SeedSequence(0)), 1)  # or compiling would use up its time
        return _runs(
            f"{title}, {sampler}:", lambda k: judge(measure.own(case.build(folder), sampler, k, draws, seconds))
        )

    with threadpool_limits(1):
        found = sweep.profile(model, by_step=case.copies == 1)
        found["gibbs"] = own("gibbs", case.draws, TENFOLD_SECONDS if case.copies > 1 else None)
        found["paper"] = own("paper", None, patience * case.paper) if case.paper else []
        least = max(FIRST_LOOK, median(result.seconds for result in found["gibbs"]))
        for name, most in case.peers.items():
            kind, build = PEERS[case.model][name]
            label = f"{(peer := build(model)).sampler}, {name}"
            peers[kind][label] = _runs(
                f"{title}, {label}:", partial(until_converged, peer, judge, least, patience * most)
            )
    return found | peers
