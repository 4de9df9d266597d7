"""What the reports say of simulated data whose truth is known."""

import numpy as np
import pandas as pd
import pytest

import zoo
from tests.helpers import SHORT, draws_of, repeated
from tests.models.richards.tables import three_countries
from zoo.models.content import Listing, named
from zoo.models.richards.report.overview import trend_text


def sections(model, draws):
    return {section.title: section.blocks for section in model.sections(draws, np.random.default_rng(1))}


@pytest.mark.parametrize("running_total", [False, True])
def test_a_growth_curve_is_cautioned_for_what_its_errors_show(running_total):
    """The draws are the truth. A running total goes on to pass its final size, and noisy measurements only seem to."""
    rng, t = np.random.default_rng(1), np.arange(1.0, 70.0, 2.0)
    curve = 1000 / (1 + np.exp(-0.2 * (t - 30)))
    y = curve + (rng.uniform(0, 1, (12, len(t))).cumsum(axis=1) if running_total else rng.normal(0, 20, (12, len(t))))
    data = pd.DataFrame({"unit": np.repeat(list("abcdefghijkl"), len(t)), "time": np.tile(t, 12), "y": y.ravel()})
    truth = {"theta1": 1000.0, "theta2": 0.2, "theta3": 30.0, "xi": 1.0}
    draws = repeated({name: np.full(12, value) for name, value in truth.items()} | {"sigma2": 400.0}, 5)
    blocks = sections(zoo.build("covid-richards", data), draws)["Final size"]
    (table,) = (block for block in blocks if isinstance(block, Listing))
    assert set(table.rows["Caution"]) == {"already passed" if running_total else ""}
    assert ("too narrow" in blocks[1]) == running_total


def test_a_final_size_is_not_rounded_out_of_its_interval():
    model = zoo.build("covid-richards", three_countries())
    draws = repeated(
        {"theta1": [3692.0] * 2, "theta2": [1.0] * 2, "theta3": [4.0] * 2, "xi": [1.0] * 2, "sigma2": 4.0}, 21
    )
    draws["theta1"] = draws["theta1"] + np.linspace(0, 2, 21)[:, None]
    (table,) = (block for block in sections(model, draws)["Final size"] if isinstance(block, Listing))
    assert set(table.rows["Final size"]) == {"3,693 (3,692 to 3,694)", "not determined"}  # One curve has not bent.


@pytest.mark.parametrize(
    ("growth_rates", "last_value", "wanted"),
    [
        ((-0.01, -0.04, 0.02), 995, "nearly over"),
        ((-0.01, -0.04, 0.02), 900, "no clear trend"),
        ((0.03, 0.02, 0.04), 995, "doubling"),
        ((-0.03, -0.04, -0.02), 995, "halving"),
    ],
)
def test_a_wave_is_nearly_over_only_if_it_has_no_trend_and_little_to_come(growth_rates, last_value, wanted):
    row = pd.Series(named("growth_rate", growth_rates) | {"last_value": last_value, "final_size_upper": 1000})
    assert trend_text(zoo.build("covid-richards", three_countries()).series, row).startswith(wanted)


@pytest.mark.parametrize("sd", [1.0, 4.0])
@pytest.mark.slow
def test_groups_are_said_to_differ_only_if_they_do(sd):
    rng, subject = np.random.default_rng(1), np.arange(270) // 3
    group = np.array(list("abc"))[subject % 3]
    y = np.where(group == "c", sd, 1.0) * rng.standard_normal(270)
    data = pd.DataFrame({"id": subject, "group": group, "time": np.arange(270) % 3, "y": y})
    fit = zoo.fit("grouped-covariance", data, **SHORT | {"draws": 300, "tune": 100})
    text = sections(fit.model, draws_of(fit))["Which groups share values"][0]
    wanted = "do not clearly differ" if sd == 1 else "clearly differ between a and c, between b and c,"
    assert text.startswith("GARPs do not clearly differ") and f"Innovation variances {wanted}" in text
