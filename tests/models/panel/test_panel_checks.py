"""The panel's checks: how often they fail with a fault and without one, and whether their remedies hold."""

import numpy as np
import pytest

import zoo
from tests.helpers import draws_of
from tests.models.panel.panels import BRIEF, in_states, staggered

FITS = 10


def failed(data, **options):
    checks = zoo.fit("poisson-panel", data, unit="unit", covariates="law", progress=False, **BRIEF, **options).checks
    return set(checks["check"][checks["passed"] == "no"])


def with_a_typo(rng):
    data = staggered(rng)
    data.loc[rng.integers(len(data)), "count"] *= 10
    return data


def between_units(rng):
    """A dose that differs far more between units than within them, and goes with their levels."""
    data = staggered(rng, treated=0, size=30)
    level = np.log(data.groupby("unit")["mean"].transform("mean"))
    return data.assign(law=level + rng.normal(0, 0.15, len(data)) / 3)


FAULTS = {  # the data, and the options that mend it
    "dispersion": (lambda rng: staggered(rng, sd=0.06), {"robust": True}),
    "persistence": (lambda rng: staggered(rng, sd=0.1, rho=0.8), {"robust": True}),
    "changing effect": (lambda rng: staggered(rng, path=lambda k: -0.03 * np.minimum(k + 1, 5)), {"event_study": True}),
    "trend before adoption": (lambda rng: staggered(rng, drift=0.02), None),
    "unit levels": (between_units, {"within": True}),
    "clustering": (lambda rng: in_states(rng, sd=0.08), {"cluster": "state"}),
    "treated units": (lambda rng: staggered(rng, treated=0.1), None),
    "leave-one-out": (with_a_typo, None),
}


@pytest.mark.slow
@pytest.mark.parametrize("check", FAULTS)
def test_a_fault_fails_its_check_and_the_remedy_passes_it(check):
    make, remedy = FAULTS[check]
    panels = [make(rng) for rng in np.random.default_rng(1).spawn(FITS)]
    assert sum(check in failed(data) for data in panels) >= 0.9 * FITS
    assert remedy is None or not any(check in failed(data, **remedy) for data in panels[:2])


@pytest.mark.slow
def test_false_alarms_are_rare():
    kinds = [
        ({}, {}),
        ({"size": 0.7}, {}),
        ({"sd": 0.2, "size": 30}, {"errors": "independent"}),
        ({"sd": 0.15, "rho": 0.8}, {"robust": True}),
        ({"sd": 0.5, "rho": 0.8, "size": 1}, {"robust": True, "event_study": True}),
    ]
    rng = np.random.default_rng(1)
    alarms = [failed(staggered(rng, **truth), **options) for truth, options in kinds for _ in range(6)]
    assert sum(map(bool, alarms)) <= len(alarms) / 10, alarms


def test_the_traffic_deaths_fail_for_persistence_until_the_remedy_is_followed():
    for options, remedy in (
        ({}, "--robust"),
        ({"overdispersion": True}, "--errors persistent"),
        ({"robust": True}, ""),
    ):
        row = zoo.fit("poisson-panel", **BRIEF, **options).checks.set_index("check").loc["persistence"]
        assert row["passed"] == ("no" if remedy else "yes") and remedy in row["remedy"]


def brief_fit(data, **options):
    return zoo.fit("poisson-panel", data, unit="unit", covariates="law", progress=False, **BRIEF, **options)


@pytest.mark.parametrize(
    ("options", "expected"),
    [({}, {"changing effect", "unit levels"}), ({"within": True}, {"changing effect"}), ({"event_study": True}, set())],
)
def test_a_check_is_left_out_where_an_option_allows_for_its_misfit(options, expected):
    checks = brief_fit(staggered(np.random.default_rng(1)), **options).checks
    assert set(checks["check"]) & {"changing effect", "unit levels"} == expected


def test_the_fixed_effects_interval_is_called_a_confidence_interval():
    fit = brief_fit(staggered(np.random.default_rng(1)))
    assert "Fixed-effects estimate (confidence interval), %" in set(fit.results()["quantity"])
    assert "a point estimate with a 90% confidence interval" in answer_of(fit)
    assert "tests only a straight line. Add --event-study" in answer_of(fit)


def test_the_answer_counts_departures_before_adoption_that_a_straight_line_misses():
    rng = np.random.default_rng(1)
    data = staggered(rng, periods=12, treated=0)
    adopts = data["unit"] < "u20"
    dip = adopts & data["year"].between(2003, 2005)
    data = data.assign(law=1 * (adopts & (data["year"] >= 2009)), count=rng.poisson(data["mean"] * np.exp(-0.2 * dip)))

    fit = brief_fit(data, event_study=True, robust=True)
    assert fit.checks.set_index("check").loc["trend before adoption", "passed"] == "yes"
    assert "excludes zero in 3 of 8 periods before adoption" in answer_of(fit)
    assert "tests only a straight line" in answer_of(fit)


def answer_of(fit):
    return " ".join(fit.model.answer(draws_of(fit), fit.tables()))
