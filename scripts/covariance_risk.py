"""Tables 1 and 3 of the appendix to Gaskins and Daniels (2013), as the Markdown in docs/grouped-covariance.md.

    python scripts/covariance_risk.py [--sets 50] [--cores N] [--scheduler ADDRESS]

Every row sees the same simulated data sets. A fit is two chains of 2,000 sweeps after 500 of warm-up.
"""

import argparse

import numpy as np

import zoo
from zoo.models.covariance import results
from zoo.models.covariance.simulate import DESIGNS, covariances, sample
from zoo.workflow.sampling.chains import Order, Stepper
from zoo.workflow.sampling.executor import run_tasks
from zoo.workflow.sampling.settings import available_cores

# the two priors -> the published L1 and L2 of A1, then of A2
PUBLISHED = {
    ("lag-block", "correlated-lognormal"): (0.297, 0.492, 0.468, 0.781),
    ("lag-block", "inverse-gamma"): (0.318, 0.520, 0.492, 0.816),
    ("sparsity", "correlated-lognormal"): (0.348, 0.563, 0.556, 0.904),
    ("sparsity", "inverse-gamma"): (0.371, 0.596, 0.583, 0.939),
    ("non-sparse", "inverse-gamma"): (0.342, 0.552, 0.602, 0.963),
    ("naive-sparse", "naive"): (0.385, 0.612, 0.664, 1.013),
    ("naive-normal", "naive"): (0.351, 0.563, 0.761, 1.121),
    ("group-flat", None): (0.464, 0.701, 1.300, 1.584),
    ("common-flat", None): (4.815, 48.081, 3.036, 14.149),
}


def losses(design: str, priors: tuple[str, str | None], seed: int) -> np.ndarray:
    """L1 and L2 of their own Bayes estimators on one data set, with groups weighted by their sizes."""
    garps, variances, sizes = (np.array(part) for part in DESIGNS[design])
    truth = covariances(garps, variances)
    data = sample(truth, sizes.tolist(), np.random.default_rng(seed))
    stepper = Stepper(
        zoo.build("grouped-covariance", data, garp_prior=priors[0], variance_prior=priors[1], mean="zero"), "gibbs"
    )
    orders = [Order(stepper.begin(own), 125, 500, 4, np.inf) for own in np.random.SeedSequence(seed).spawn(2)]
    draws = np.concatenate([stepper.advance(order)[1]["posterior/covariance"] for order in orders]).swapaxes(0, 1)
    each = [
        (results.losses(results.stein(own), true)[0], results.losses(results.quadratic(own), true)[1])
        for own, true in zip(draws, truth, strict=True)
    ]
    return np.average(each, axis=0, weights=sizes)


def one_set(shared: None, seed: int) -> np.ndarray:
    return np.array([np.concatenate([losses(design, priors, seed) for design in DESIGNS]) for priors in PUBLISHED])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=int, default=50)
    parser.add_argument("--cores", type=int, default=available_cores())
    parser.add_argument("--scheduler")
    given = parser.parse_args()
    found = np.array(run_tasks(one_set, None, range(given.sets), given.cores, "Data sets", given.scheduler))
    risks, errors = found.mean(axis=0), found.std(axis=0, ddof=1) / np.sqrt(len(found))
    print("| GARPs | Variances | A1, L1 | A1, L2 | A2, L1 | A2, L2 |\n|---|---|---|---|---|---|")
    for (priors, published), *own in zip(PUBLISHED.items(), risks, errors, strict=True):
        cells = ["{:.3f} ({:.3f}) / {:.3f}".format(*cell) for cell in zip(*own, published, strict=True)]
        print(f"| {' | '.join([*(f'`{name}`' if name else '' for name in priors), *cells])} |")


if __name__ == "__main__":
    main()
