"""How the covariance's prior affects a small trial's last contrast, as the Markdown in docs/grouped-covariance.md.

    python scripts/covariance_trials.py [--trials 200] [--cores N] [--scheduler ADDRESS]

Every row sees the same simulated trials. A fit is two chains of 2,000 sweeps after 400 of warm-up. It fails if it is
refused, or if the contrast has an R-hat above 1.01 or under 400 effective draws.
"""

import argparse
import warnings

import arviz as az
import numpy as np

import zoo
from zoo.models.content import quantiles
from zoo.models.covariance.simulate import trial
from zoo.workflow.sampling.chains import Order, Stepper
from zoo.workflow.sampling.executor import run_tasks
from zoo.workflow.sampling.settings import available_cores

PRIORS = {"lag-block": "Shared (default)", "common-flat": "One for all", "group-flat": "One for each arm"}


def outcome(prior: str, seed: int) -> tuple[float, float, float]:
    """Whether the 90% interval covers, its width, and the median's error; nan where the fit fails."""
    data, means = trial(np.random.default_rng(seed))
    try:
        with warnings.catch_warnings(action="ignore"):
            stepper = Stepper(zoo.build("grouped-covariance", data, garp_prior=prior), "gibbs")
    except zoo.InputError:
        return np.nan, np.nan, np.nan
    orders = [Order(stepper.begin(own), 200, 1000, 2, np.inf) for own in np.random.SeedSequence(seed).spawn(2)]
    last = np.array([stepper.advance(order)[1]["posterior/mean"][:, :, -1] for order in orders])
    errors = last[..., -1] - last[..., 0] - (means[-1, -1] - means[0, -1])
    if not (az.rhat(errors) <= 1.01 and az.ess(errors) >= 400):
        return np.nan, np.nan, np.nan
    median, lower, upper = quantiles(errors.ravel())
    return float(lower < 0 < upper), upper - lower, median


def one_trial(shared: None, seed: int) -> list[tuple[float, float, float]]:
    return [outcome(prior, seed) for prior in PRIORS]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=200)
    parser.add_argument("--cores", type=int, default=available_cores())
    parser.add_argument("--scheduler")
    given = parser.parse_args()
    found = np.array(run_tasks(one_trial, None, range(given.trials), given.cores, "Trials", given.scheduler))
    print("| Covariance | `--garp-prior` | Failures | Coverage | Median width | RMSE |\n|---|---|---|---|---|---|")
    for (prior, title), own in zip(PRIORS.items(), found.swapaxes(0, 1), strict=True):
        covers, width, error = own[np.isfinite(own[:, 0])].T
        cells = (
            f"{len(own) - len(width)} | {covers.mean():.1%} | {np.median(width):.2f} | {np.sqrt(np.mean(error**2)):.2f}"
        )
        print(f"| {title} | `{prior}` | {cells} |")


if __name__ == "__main__":
    main()
