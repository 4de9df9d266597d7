"""How the covariance's prior affects a small trial's last contrast, as the Markdown in docs/grouped-covariance.md.

    python scripts/covariance_trials.py [--trials 200] [--cores N] [--scheduler ADDRESS]

Every row sees the same simulated trials. A fit is two chains of 2,000 sweeps after 400 of warm-up. It fails if it is
refused, or if the contrast has an R-hat above 1.01 or under 400 effective draws.
"""

import argparse
import warnings
from typing import NamedTuple

import arviz as az
import numpy as np

import zoo
from zoo.models.content import quantiles
from zoo.models.covariance.simulate import trial
from zoo.workflow.sampling.chains import Order, Stepper
from zoo.workflow.sampling.executor import run_tasks
from zoo.workflow.sampling.settings import available_cores

PRIORS = {"lag-block": "Shared (default)", "common-flat": "One for all", "group-flat": "One for each arm"}


class Outcome(NamedTuple):
    """How one fit estimated the contrast."""

    covers: bool  # whether the 90% interval holds the truth
    width: float  # of that interval
    error: float  # of the median


def outcome(prior: str, seed: int) -> Outcome | None:
    """Fit one simulated trial under one prior. Return None if the fit fails."""
    data, true_means = trial(np.random.default_rng(seed))
    try:
        with warnings.catch_warnings(action="ignore"):
            stepper = Stepper(zoo.build("grouped-covariance", data, garp_prior=prior), "gibbs")
    except zoo.InputError:
        return None

    chains = []
    for chain_seed in np.random.SeedSequence(seed).spawn(2):
        _, draws = stepper.advance(Order(stepper.begin(chain_seed), tune=200, draws=1000, thin=2, seconds=np.inf))
        chains.append(draws["posterior/mean"])
    errors = _last_contrast(np.array(chains)) - _last_contrast(true_means)
    if not (az.rhat(errors) <= 1.01 and az.ess(errors) >= 400):
        return None

    median, lower, upper = quantiles(errors.ravel())
    return Outcome(covers=lower < 0 < upper, width=upper - lower, error=median)


def _last_contrast(means: np.ndarray) -> np.ndarray:
    """Return the last arm's mean less the first arm's at the last visit, from (..., arm, time) means."""
    return means[..., -1, -1] - means[..., 0, -1]


def one_trial(shared: None, seed: int) -> dict[str, Outcome | None]:
    """Fit one simulated trial under each prior."""
    return {prior: outcome(prior, seed) for prior in PRIORS}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=200)
    parser.add_argument("--cores", type=int, default=available_cores())
    parser.add_argument("--scheduler")
    arguments = parser.parse_args()
    trials = run_tasks(one_trial, None, range(arguments.trials), arguments.cores, "Trials", arguments.scheduler)

    print("| Covariance | `--garp-prior` | Failures | Coverage | Median width | RMSE |\n|---|---|---|---|---|---|")
    for prior, title in PRIORS.items():
        successes = [outcomes[prior] for outcomes in trials if outcomes[prior] is not None]
        covers, width, error = np.array(successes, dtype=float).T
        failures = len(trials) - len(successes)
        rmse = np.sqrt(np.mean(error**2))
        print(f"| {title} | `{prior}` | {failures} | {covers.mean():.1%} | {np.median(width):.2f} | {rmse:.2f} |")


if __name__ == "__main__":
    main()
