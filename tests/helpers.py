import itertools
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import zoo
from zoo.io.bundled import bundled
from zoo.models.base import flatten
from zoo.workflow.folder import storage
from zoo.workflow.sampling.settings import Sampling
from zoo.workflow.scoring.verify import Joint

ROOT = Path(__file__).resolve().parents[1]
SHORT = {"draws": 40, "tune": 20, "thin": 1, "chains": 2, "cores": 1, "seed": 1}
QUICK_MODELS = ("hiv-svar", "hiv-mixed", "poisson-panel")  # the others take minutes to compile
SHORT_FLAGS = [word for name, value in SHORT.items() for word in (f"--{name}", value)]

# A saved run of each model, which needs no sampling.
SAVED = {
    "hiv-svar": "format3-hiv-svar-poisson-trend",
    "hiv-mixed": "format1-hiv-mixed",
    "poisson-panel": "format4-poisson-panel",
    "covid-richards": "format3-covid-richards-drift",
    "binary-mixture": "format1-binary-mixture",
    "grouped-covariance": "format4-grouped-covariance-age",
    "glmm": "format5-glmm",
}


def saved_fit(name):
    return zoo.load(ROOT / "tests" / "fixtures" / f"{SAVED[name]}.nc")


def assert_within_error(estimate, truth, error):
    """No difference exceeds its standard error by more than chance would once in 10,000 such tests."""
    z = np.abs(np.asarray(estimate) - np.asarray(truth)) / np.asarray(error)
    assert z.max() < stats.norm.isf(1e-4 / (2 * z.size)), f"|z| = {z.max():.1f} at {np.argmax(z)}"


def assert_normal(draws, mean, covariance):
    """Independent draws have this mean and covariance."""
    variance, size = np.diag(covariance), len(draws)
    assert_within_error(draws.mean(axis=0), mean, np.sqrt(variance / size))
    assert_within_error(np.cov(draws.T), covariance, np.sqrt((np.outer(variance, variance) + covariance**2) / size))


def assert_quantiles(found, law, shares, size):
    """Quantiles of `size` independent draws are those of a continuous SciPy distribution. Shares go down the rows."""
    shares = np.reshape(shares, (-1, *[1] * (np.ndim(found) - 1)))
    assert_within_error(law.cdf(found), shares, np.sqrt(shares * (1 - shares) / size))


def assert_same_posterior(a, b):
    """Two summaries agree in mean and spread."""
    for statistic in ("mean", "sd"):
        assert_within_error(a[statistic], b[statistic], np.hypot(a[f"mcse_{statistic}"], b[f"mcse_{statistic}"]))


def assert_published(summary, published):
    """Each mean matches a published 'mean (SD)' that was rounded, and had an effective 400 draws or more."""
    for name, (mean, sd) in published.items():
        row = summary.loc[name]
        for statistic, text in (("mean", mean), ("sd", sd)):
            rounding = 0.5 * 10.0 ** -len(text.partition(".")[2])
            error = row[f"mcse_{statistic}"] * np.sqrt(1 + row["ess_bulk"] / 400)
            assert abs(row[statistic] - float(text)) < rounding + 4 * error, f"{name} {statistic}: {row[statistic]}"


def assert_recovered(idata, truth):
    """The true values, by their labels in a summary, are neither farther from the posterior's centre than its own
    draws are, nor nearer. The second half fails a posterior that is too wide, which the first would only reward."""
    columns = {}
    for name, own in idata["posterior"].data_vars.items():
        places = itertools.product(*(own[dim].values for dim in own.dims[2:]))
        labels = [f"{name}[{', '.join(map(str, place))}]" if place else name for place in places]
        columns |= zip(labels, own.values.reshape(-1, len(labels)).T, strict=True)
    draws, values = np.column_stack([columns[label] for label in truth]), np.array([*truth.values()])
    mean, sd = draws.mean(axis=0), draws.std(axis=0)
    assert_within_error(mean, values, sd)
    distances = (((draws - mean) / sd) ** 2).mean(axis=1)  # of mean 1, and nearly gamma
    least = stats.gamma.ppf(1e-4, 1 / distances.var(), scale=distances.var())
    assert (((values - mean) / sd) ** 2).mean() > least, "the posterior is wider than its errors"


def read_florida():
    return pd.read_csv(bundled("florida_simulated.csv"), dtype={"fips": str})


def repeated(values, size):
    """One point as `size` identical draws."""
    return {name: np.broadcast_to(value, (size, *np.shape(value))).copy() for name, value in values.items()}


def prior_draw(model, rng):
    """One draw of every variable, deterministic ones and the data among them."""
    point = {name: values[0] for name, values in Joint(model, rng).forward(1).items()}
    given, derived = {rv: point[rv.name] for rv in model.pymc.free_RVs}, model.pymc.deterministics
    return point | {v.name: v.eval(given, on_unused_input="ignore", mode="FAST_COMPILE") for v in derived}


def slow_after_first(place):
    """The marks of one of many like cases: `make test` runs the first, and `make test-slow` the rest."""
    return [pytest.mark.slow] if place else []


def slow_to_compile(name):
    """The marks of a test that runs this model's sampler."""
    return [] if name in QUICK_MODELS else [pytest.mark.slow]


def draws_of(fit):
    return flatten(fit.idata["posterior"])


def assert_same_draws(a, b):
    assert a.idata["posterior"].to_dataset().equals(b.idata["posterior"].to_dataset())


def assert_same_panel(a, b):
    assert a.panel.layout.units == b.panel.layout.units
    for name in ("z", "q", "x", "edges"):
        np.testing.assert_array_equal(getattr(a.panel, name), getattr(b.panel, name))


def wait_until(condition):
    deadline = time.monotonic() + 600
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def reopened_as_format(request, version):
    """The request that a run of formats 1 to 4 would open as, had it saved this table."""
    record = storage.record(request, Sampling("gibbs", 2, 1, 1))
    del record["run_format"]
    record["data"]["edition"] = version
    return storage.request_of(record, "the saved run")[0]
