"""Running totals that are updated in batches."""

import numpy as np
import pandas as pd
import pytest

import zoo
from tests.helpers import SHORT, repeated
from tests.models.richards.tables import dates, long_table
from zoo.models.base import Question
from zoo.models.richards.curve import richards_curve
from zoo.models.richards.data.batches import stale_totals

FINAL_SIZES = np.array([4000.0, 6000.0, 9000.0, 12000.0])


def weekly_from_day_36(days=76):
    """Totals of one wave that peaks on day 48, which are daily at first and then updated every seventh day."""
    rng = np.random.default_rng(0)
    means = np.diff(richards_curve(np.arange(days + 1), FINAL_SIZES[:, None], 0.11, 48.0, 1.0))
    totals = rng.poisson(means * rng.gamma(30, 1 / 30, means.shape)).cumsum(axis=1)
    day = np.arange(days)
    return long_table(totals[:, np.where(day < 35, day, day - day % 7)], dates(days))


@pytest.mark.parametrize(
    ("totals", "stale"),
    [
        ([10, 20, 20, 20, 50, 60], [2, 3]),
        ([1, 2, 2, 2, 3, 3, 4], []),  # Chance explains these repeats.
        ([0, 0, 0, 30, 60], []),  # Nothing had happened yet.
        ([10, 30, 50, 70, 70, 70], [4, 5]),  # The last two reports are still to come.
        ([10, 30, 50, *[70] * 12], []),  # The epidemic has ended.
        ([*[5] * 50, 40, 80], []),  # A new wave follows a long pause.
        ([7] * 6, []),
    ],
)
def test_a_repeated_total_is_stale_only_where_chance_cannot_explain_it(totals, stale):
    is_stale = stale_totals(np.arange(len(totals), dtype=float), np.array(totals, dtype=float), 7.0)
    assert np.flatnonzero(is_stale).tolist() == stale


def test_a_batch_is_one_count_over_its_days():
    model = zoo.build("covid-richards", weekly_from_day_36(), robust=True)
    counts = model.counts
    batches = (counts.unit == 0) & (counts.t > 36)
    assert counts.t[batches].tolist() == [43, 50, 57, 64, 71]
    assert set(counts.width[batches]) == set(counts.periods[batches]) == {7}
    assert not counts.is_outlier.any()

    _, totals = model.series.of(0)
    assert counts.y[batches].sum() == totals[-1] - totals[35]
    assert any("reported in batches" in note for note in model.notes)
    assert any("not yet reported: 0 2020-05-10" in note for note in model.notes)


def test_forecasts_keep_the_day_of_the_batch_and_include_the_awaited_days():
    model = zoo.build("covid-richards", weekly_from_day_36(), robust=True)
    rng = np.random.default_rng(0)
    values = model.start(rng) | {"sigma2_drift": np.full(4, 1e-12), "weekday": np.zeros((4, 7))}
    draws = repeated(values | {"dispersion": np.full(4, 1e-6)}, 200)

    forecasts = model.predict(draws, Question(14), rng).query("unit == '3'")
    reported = forecasts[forecasts["new_upper"] > 0]
    assert reported["time"].tolist() == ["2020-05-17", "2020-05-24"]

    whole_week = np.exp(model.future_rates(model.departures, draws, 3, np.arange(7) + 0.5, rng)).sum(axis=1).mean()
    assert reported["new"].iloc[0] == pytest.approx(whole_week, abs=np.sqrt(whole_week))


@pytest.mark.slow
def test_weekly_batches_have_bent_and_give_the_final_sizes():
    fit = zoo.fit("covid-richards", weekly_from_day_36(), robust=True, **SHORT | {"draws": 200, "tune": 100})
    milestones = fit.tables()["milestones"]
    assert fit.checks.set_index("check").loc["bent curves", "passed"] == "yes"
    assert (milestones["determined"] == "yes").all()
    assert (milestones["growth_rate_upper"] < 0).all()
    np.testing.assert_allclose(milestones["final_size"], FINAL_SIZES, rtol=0.15)
    assert (pd.to_datetime(milestones["inflection"]) - pd.Timestamp("2020-04-17")).abs().max() <= pd.Timedelta(days=7)
