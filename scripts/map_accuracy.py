"""Smoothed against raw relative risks on simulated maps, as the Markdown in docs/hiv-mixed.md.

    python scripts/map_accuracy.py [--maps 40] [--cores N] [--scheduler ADDRESS]

A map has 144 areas on a lattice, and a fit two chains of 500 draws.
"""

import argparse
import warnings

import numpy as np

import zoo
from zoo.models.content import quantiles
from zoo.models.hiv.mixed.simulate import lattice_map
from zoo.workflow.sampling.chains import Order, Stepper
from zoo.workflow.sampling.executor import run_tasks
from zoo.workflow.sampling.settings import available_cores

FIRST_SEED = 1000  # the priors were chosen on lower ones
DESIGNS = {
    "Smooth, 5 expected cases": {"variance": 0.2, "lam": 0.9, "typical": 5},
    "Smooth, 20 expected cases": {"variance": 0.2, "lam": 0.9, "typical": 20},
    "Faint and smooth, 20": {"variance": 0.03, "lam": 0.9, "typical": 20},
    "No pattern, 5": {"variance": 0.08, "lam": 0.0, "typical": 5},
}


def one_map(shared: None, task: tuple[str, int]) -> tuple[float, float, float]:
    """Return the squared errors of the smoothed and the raw risks, and the share of 90% intervals that cover."""
    design, map_seed = task
    data, edges, risk = lattice_map(12, np.random.default_rng(map_seed), **DESIGNS[design])
    with warnings.catch_warnings(action="ignore"):
        stepper = Stepper(zoo.build("hiv-mixed", data, adjacency=edges), "gibbs")

    chains = []
    for chain_seed in np.random.SeedSequence(map_seed).spawn(2):
        _, draws = stepper.advance(Order(stepper.begin(chain_seed), tune=100, draws=500, thin=2, seconds=np.inf))
        chains.append(draws["posterior/log_rate"])
    median, lower, upper = np.exp(quantiles(np.vstack(chains)))
    raw = data["cases"] / data["expected"]
    return np.mean((median - risk) ** 2), np.mean((raw - risk) ** 2), np.mean((lower < risk) & (risk < upper))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--maps", type=int, default=40)
    parser.add_argument("--cores", type=int, default=available_cores())
    parser.add_argument("--scheduler")
    arguments = parser.parse_args()
    tasks = [(design, seed) for design in DESIGNS for seed in range(FIRST_SEED, FIRST_SEED + arguments.maps)]
    errors = np.array(run_tasks(one_map, None, tasks, arguments.cores, "Maps", arguments.scheduler))
    print("| Map | Squared error, smoothed / raw | Coverage |\n|---|---|---|")
    for design, (smoothed, raw, covered) in zip(DESIGNS, errors.reshape(len(DESIGNS), -1, 3).mean(axis=1), strict=True):
        print(f"| {design} | {smoothed / raw:.2f} | {covered:.1%} |")


if __name__ == "__main__":
    main()
