"""Every sampler on one case, one after another."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import xarray as xr
from threadpoolctl import threadpool_limits

from scripts.benchmark import measure, sweep
from scripts.benchmark.cases import Case
from scripts.benchmark.peers import PEERS
from scripts.benchmark.peers.base import Sample
from scripts.benchmark.results import Result

SEEDS, LONG, PAPER_SECONDS, TENFOLD_SECONDS = (1, 2, 3), 30.0, 15.0, 120.0


def run(case: Case, folder: Path) -> dict[str, Any]:
    model, reference = case.build(folder), dict[str, xr.Dataset]()

    def fresh(sampler: str, seed: int, **how: Any) -> Sample:
        """On a new model, so that every run pays for finding its modes and proposals."""
        return measure.own(case.build(folder), sampler, seed, **how)

    def runs(label: str, sample: Callable[[int], Sample]) -> list[Result]:
        """A run that takes over `LONG` seconds is not repeated, nor is one that is far from converging."""
        results = []
        for seed in SEEDS:
            if not (drawn := sample(seed)).draws:
                return [Result(drawn.seconds)]
            posterior = measure.reported(model, drawn)
            if not reference:
                reference.update(mean=posterior.mean(("chain", "draw")), sd=posterior.std(("chain", "draw")))
            results.append(last := measure.judged(drawn, posterior, reference))
            print(case.model, case.title, label, last, flush=True)
            if last.seconds > LONG or last.r_hat > 1.05:
                break
        return results

    with threadpool_limits(1):
        cost = sweep.profile(model, by_step=case.copies == 1)
        if case.copies > 1:  # the single copy again, so that the ratios are of one process
            single = replace(case, copies=1)
            cost["single"] = sweep.profile(single.build(folder), by_step=False)["sweep"]
            cost["memory"] = [sweep.memory(partial(own.build, folder)) for own in (single, case)]
        limit = TENFOLD_SECONDS if case.copies > 1 else None
        found = {"gibbs": runs("gibbs", partial(fresh, "gibbs", draws=case.draws, seconds=limit))}
        found["paper"] = runs("paper", partial(fresh, "paper", draws=None, seconds=PAPER_SECONDS))
        for name in case.peers:
            peer = PEERS[case.model][name](model)
            found[f"{peer.sampler}, {name}"] = runs(name, partial(peer.sample, seconds=case.seconds))
    return {"runs": found} | cost
