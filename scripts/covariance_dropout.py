"""Simulated trials whose dropouts jump to the reference, as the Markdown in docs/grouped-covariance.md.

    python -m scripts.covariance_dropout [--trials 200] [--cores N] [--scheduler ADDRESS]

A fit has the default priors, and is two chains of 1,000 sweeps after 200 of warm-up.
"""

import argparse
import warnings

import numpy as np
import pandas as pd

import zoo
from zoo.workflow.sampling.chains import Order, Stepper
from zoo.workflow.sampling.executor import run_tasks
from zoo.workflow.sampling.settings import available_cores

SIZE = 100  # of each arm
TIMES = np.arange(4)
EFFECT = 0.3 * (TIMES + 1)  # of the treatment, in those who stay on it

_LAGS = np.abs(TIMES[:, None] - TIMES)
REFERENCE_COVARIANCE = 0.7**_LAGS
ACTIVE_COVARIANCE = 1.5 * 0.5**_LAGS


def outcomes(rng: np.random.Generator, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Return every value, and whether it is lost to dropout, as (arm, subject, time). The reference arm is first."""
    y = np.stack(
        [
            rng.multivariate_normal(np.zeros(len(TIMES)), REFERENCE_COVARIANCE, size),
            rng.multivariate_normal(EFFECT, ACTIVE_COVARIANCE, size),
        ]
    )
    is_lost = np.zeros(y.shape, dtype=bool)
    leaves = rng.random(y[..., 1:].shape) < 1 / (1 + np.exp(1.8 + 0.7 * y[..., :-1]))
    is_lost[..., 1:] = np.maximum.accumulate(leaves, axis=-1)

    # After dropout, the active arm's deviations go on by the reference's autoregression, about the reference's mean.
    deviation = y[1] - EFFECT
    for t in TIMES[1:]:
        following = rng.normal(0.7 * deviation[:, t - 1], np.sqrt(1 - 0.7**2))
        deviation[:, t] = np.where(is_lost[1, :, t], following, deviation[:, t])
    y[1] = deviation + np.where(is_lost[1], 0, EFFECT)
    return y, is_lost


def true_contrast() -> float:
    """Return the last contrast in a population of two million, whose reference arm has mean 0."""
    y, _ = outcomes(np.random.default_rng(0), 2_000_000)
    return y[1, :, -1].mean()


def one_trial(garp_prior: str, seed: int) -> pd.DataFrame:
    """Fit one simulated trial, and return the last rows of its dropout.csv."""
    y, is_lost = outcomes(np.random.default_rng([1, seed]), SIZE)
    data = pd.DataFrame(
        {
            "id": np.arange(2 * SIZE).repeat(len(TIMES)),
            "group": np.repeat(["Placebo", "Drug"], SIZE * len(TIMES)),
            "time": np.tile(TIMES, 2 * SIZE),
            "y": np.where(is_lost, np.nan, y).ravel(),
        }
    )
    with warnings.catch_warnings(action="ignore"):  # The arms' dropout differs by design.
        model = zoo.build("grouped-covariance", data, garp_prior=garp_prior)
    stepper = Stepper(model, "gibbs")

    chains = []
    for chain_seed in np.random.SeedSequence(seed).spawn(2):
        _, chain = stepper.advance(Order(stepper.begin(chain_seed), tune=100, draws=500, thin=2, seconds=np.inf))
        chains.append(chain)
    draws = {name: np.concatenate([chain[f"posterior/{name}"] for chain in chains]) for name in model.reported}
    dropout = model.tables(draws)["dropout"]
    return dropout[dropout["time"] == TIMES[-1]]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=200)
    parser.add_argument("--cores", type=int, default=available_cores())
    parser.add_argument("--scheduler")
    arguments = parser.parse_args()
    trials = run_tasks(one_trial, "lag-block", range(arguments.trials), arguments.cores, "Trials", arguments.scheduler)
    results = pd.concat(trials)
    truth = true_contrast()

    print(f"The true contrast is {truth:.3f}, and {results['dropouts'].mean() / SIZE:.0%} of the active arm drop out.")
    print("| Assumption | Bias (standard error) | SD of the estimates | Mean `sd` | Coverage |\n|---|---|---|---|---|")
    for assumption, rows in results.groupby("assumption", sort=False):
        errors = rows["difference"] - truth
        coverage = ((rows["difference_lower"] < truth) & (truth < rows["difference_upper"])).mean()
        bias = f"{errors.mean():.3f} ({errors.sem():.3f})"
        print(f"| `{assumption}` | {bias} | {errors.std():.3f} | {rows['sd'].mean():.3f} | {coverage:.1%} |")


if __name__ == "__main__":
    main()
