"""Each check finds its fault, its remedy mends the fault, and sound models pass."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from tests.models.glmm.helpers import build, lattice, short_chain, table

pytestmark = pytest.mark.slow

SIDE = 8
REPLICATIONS = 10


def effect_of(column, sd, rng):
    codes, levels = pd.factorize(column)
    return rng.normal(0, sd, len(levels))[codes]


def simulated(fault, seed):
    """512 rows, whose responses have area effects and the one fault."""
    rng = np.random.default_rng([seed, 1])
    frame = table(seed, SIDE)
    n = len(frame)
    row, column = np.divmod(pd.factorize(frame["area"])[0], SIDE)
    frame["region"] = [f"r{code}" for code in rng.permutation(SIDE**2)[row * SIDE + column] // 4]
    eta = 0.3 * frame["x"] + effect_of(frame["area"], 0.3, rng)
    noise = rng.normal(size=n)

    match fault:
        case "curve":
            eta += 0.9 * (frame["x"] - 2) ** 2
        case "curve between areas":
            eta += 0.5 * frame["size"] ** 2
        case "items":
            eta += effect_of(frame["item"], 0.5, rng)
        case "regions":
            eta += effect_of(frame["region"], 0.8, rng)
        case "map":
            eta += 0.7 * np.sin(row / 1.5) + 0.7 * np.cos(column / 1.5)
        case "persistence":
            series = noise.reshape(SIDE**2, -1)
            for year in range(1, series.shape[1]):
                series[:, year] = 0.7 * series[:, year - 1] + np.sqrt(0.51) * series[:, year]
        case "skewness":
            noise = rng.exponential(size=n)
        case "frailty":
            eta += np.log(rng.gamma(4, 1 / 4, n))

    count = rng.poisson(np.exp(eta + 0.7))
    if fault == "zeros":
        count *= rng.random(n) > 0.2
    overdispersed = rng.negative_binomial(3, 3 / (3 + np.exp(eta + 0.7)))
    return frame.assign(
        y=eta + noise, count=count, overdispersed=overdispersed, events=rng.binomial(frame["n"], expit(eta - 1))
    )


def failures(frame, response="y", terms="x + size + (1|area)", **keywords):
    others = {"y", "count", "overdispersed", "events"} - {response}
    model = build(
        f"{response} ~ {terms}", frame.drop(columns=list(others)), adjacency=lattice(SIDE), unit="area", **keywords
    )
    checks = model.checks(short_chain(model), np.random.default_rng(0))
    return {check.name: check.remedy for check in checks if not check.passed}


POISSON = {"response": "count", "likelihood": "poisson"}
NEGATIVE_BINOMIAL = {"response": "overdispersed", "likelihood": "negative-binomial"}
BINOMIAL = {"response": "events", "trials": "n"}


def test_sound_models_seldom_fail():
    settings = [{}, POISSON, NEGATIVE_BINOMIAL, BINOMIAL] * 5
    failed = [failures(simulated("", seed), **keywords) for seed, keywords in enumerate(settings)]
    assert sum(map(bool, failed)) <= len(failed) / 10, failed


@pytest.mark.parametrize(
    ("fault", "keywords", "check", "remedy", "mended"),
    [
        ("frailty", POISSON, "overdispersion", "negative-binomial", {"likelihood": "negative-binomial"}),
        ("frailty", BINOMIAL, "overdispersion", "(1|_row)", {"terms": "x + size + (1|area) + (1|_row)"}),
        ("zeros", POISSON, "zeros", "I(count > 0)", None),
        ("skewness", {}, "normal residuals", "No option fixes this", None),
        ("curve", {}, "curvature", "s(x)", {"terms": "s(x) + size + (1|area)"}),
        ("curve between areas", {}, "curvature", "s(size)", {"terms": "x + s(size) + (1|area)"}),
        ("items", {}, "clustering", "(1 | item)", {"terms": "x + size + (1|area) + (1|item)"}),
        ("regions", {}, "clustering", "(1 | region)", {"terms": "x + size + (1|area) + (1|region)"}),
        (
            "persistence",
            {},
            "correlation in time",
            "ar1(year, by=area)",
            {"terms": "x + (1|area) + ar1(year, by=area)"},
        ),
        ("map", {}, "neighbours", "leroux(area)", {"terms": "x + size + leroux(area)"}),
    ],
)
def test_a_fault_is_found_and_its_remedy_mends_it(fault, keywords, check, remedy, mended):
    frames = [simulated(fault, seed) for seed in range(REPLICATIONS)]
    remedies = [failures(frame, **keywords).get(check, "") for frame in frames]
    assert sum(remedy in text for text in remedies) >= 0.9 * REPLICATIONS, remedies
    if mended is not None:
        assert check not in failures(frames[0], **keywords | mended)
