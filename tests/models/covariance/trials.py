"""Small tables for the tests of `grouped-covariance`."""

import numpy as np
from scipy import stats

from tests.helpers import repeated
from zoo.models.covariance import results
from zoo.models.covariance.simulate import sample, trial

NAME = "grouped-covariance"
MODERATE = {"preset": "moderate"}
WEEKS = ["Baseline", "Week 2", "Week 4", "Week 12"]


def complete(sizes=(3, 3, 2), times=3, rng=None):
    """Groups of these sizes with no missing values, mean 0, variance 1 and correlation 0.5."""
    covariance = np.tile(0.5 + 0.5 * np.eye(times), (len(sizes), 1, 1))
    return sample(covariance, list(sizes), rng or np.random.default_rng(0))


def labelled(visits=WEEKS, size=8, arms=("PBO", "High", "Low")):
    """A trial with labelled visits, dropout and gaps. `age` is the subject's, and `dose` changes at each visit."""
    rng = np.random.default_rng(0)
    data, _ = trial(rng, size)
    return data.assign(
        id=data["id"].str.lstrip("S0"),
        group=data["group"].map(dict(zip(("G1", "G2", "G3"), arms, strict=True))),
        time=np.array(visits)[data["time"] - 1],
        y=data["y"].mask(data.index.isin([1, 6, 41])),
        age=rng.normal(50, 9, 3 * size).repeat(4),
        dose=rng.uniform(size=len(data)),
    )


def point_draws(visits, rng):
    """One value of each variable, with another covariance in each group."""
    n_groups, n_times, n_covariates = visits.covariates.average.shape
    return {
        "covariance": stats.wishart(12, (np.eye(n_times) + 1) / 24).rvs(n_groups, random_state=rng),
        "mean": rng.normal(size=(n_groups, n_times)),
        "beta": rng.normal(0, 0.1, n_covariates),
    }


def trial_tables(model, draw):
    return results.trial_tables(model.visits, model.dataset, repeated(draw, 2), model.priors["mean_sd"])
