"""What the reports say of simulated data whose truth is known."""

import numpy as np
import pandas as pd
import pytest

import zoo
from tests.helpers import SHORT, draws_of, repeated
from zoo.models.content import Listing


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
