"""What `poisson-panel` takes for the policy, and what its report says of data whose truth is known."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import zoo
from tests.helpers import draws_of, reopened_as_format
from zoo.models import lookup
from zoo.models.panel.data import prepare
from zoo.models.panel.report.headline import percent
from zoo.models.panel.report.variation import differ
from zoo.workflow.inputs.request import gather


def simulated(seed=0, mean=50, sd_unit=0.0, sd_time=0.0, sd_cell=0.0):
    """The policy has no effect."""
    rng, (unit, year) = np.random.default_rng(seed), np.divmod(np.arange(160), 8)
    log_rate = rng.normal(0, sd_unit, 20)[unit] + rng.normal(0, sd_time, 8)[year] + rng.normal(0, sd_cell, 160)
    frame = pd.DataFrame({"unit": unit, "year": year, "count": rng.poisson(mean * np.exp(log_rate))})
    return frame.assign(on=1 * ((unit < 8) & (year > 3)), age=20 + unit % 7)


def prepared(frame, **settings):
    request = gather(lookup("poisson-panel"), frame, settings)
    return prepare(request.dataset, request.options)


def guesses(counts):
    return [warning for warning in counts.warnings if "guess" in warning]


def test_taking_the_first_of_several_covariates_is_a_warning():
    (warning,) = guesses(prepared(simulated(), covariates="age + on"))
    assert "age as it was (20 to 26) with age = 20" in warning and "--policy" in warning
    assert not guesses(prepared(simulated(), covariates="age + on", policy="on"))
    assert not guesses(prepared(simulated(), covariates="on"))


@pytest.mark.parametrize(
    ("levels", "settings", "without", "guessed"),
    [
        (["drug", "drug", "Placebo"], {}, "Placebo", False),
        (["new", "new", "old"], {}, "new", True),
        (["new", "new", "old"], {"without": "OLD"}, "old", False),
        (["none", "none", "old"], {"covariates": "C(x, contr.treatment('old'))"}, "old", False),
        ([2, 1, 0], {}, 0, False),
        ([-3, -1, 0], {}, 0, True),
        ([-3, -1, 0], {"covariates": "C(x, contr.treatment(-1))"}, -1, False),
    ],
)
def test_the_absence_of_a_category_is_plain_or_a_warning(levels, settings, without, guessed):
    frame = simulated()
    counts = prepared(frame.assign(x=np.array(levels)[frame["unit"] % 3]), **{"covariates": "C(x)"} | settings)
    assert counts.policy.without == without
    assert ["--without" in warning for warning in guesses(counts)] == [True] * guessed


def test_a_run_of_the_first_format_keeps_its_counterfactual():
    frame = simulated().assign(x=np.repeat(["drug", "placebo"], [120, 40]))
    request = reopened_as_format(gather(lookup("poisson-panel"), frame, {"covariates": "x"}), 1)
    assert request.prepared().policy.without == "drug" and guesses(request.dataset)


@pytest.mark.parametrize("truth", [{"mean": 0.5}, {"mean": 2000}, {"sd_cell": 0.4}])
def test_differences_are_seldom_claimed_where_there_are_none(truth):
    fits = [prepared(simulated(seed, **truth), covariates="on") for seed in range(20)]
    claims = [differ(counts, kind) for counts in fits for kind in ("unit", "time")]
    claims += [counts.rough.overdispersed for counts in fits if "sd_cell" not in truth]
    assert sum(claims) <= stats.binom.isf(1e-3, len(claims), 0.01)
    varied = prepared(simulated(sd_unit=1, sd_time=1, **truth))
    assert differ(varied, "unit") and differ(varied, "time")


def test_the_report_does_not_take_the_prior_for_the_data():
    frame, short = simulated(mean=20_000, sd_time=0.01), {"draws": 200, "tune": 100, "chains": 1, "cores": 1, "seed": 1}
    fit = zoo.fit("poisson-panel", frame, covariates="on + age", policy="on", overdispersion=True, **short)
    draws = draws_of(fit)
    text = repr(fit.model.sections(draws, np.random.default_rng(0)))
    assert np.quantile(draws["sd_time"], 0.05) > 0.03  # three times the truth
    assert "The units do not differ by clearly more than chance" in text and "Rows vary little, if at all" in text
    assert "these periods differ with an SD of 0.0" in text and "its prior inflates it" in text
    assert "With on as it was (0, 1)" in text and "Had on been 0" in text and "never changes within a unit" in text
    assert fit.tables()["counterfactual"].loc[0, ["policy", "as_observed", "without"]].tolist() == ["on", "0, 1", 0]


@pytest.mark.parametrize(
    ("changes", "text"),
    [
        ([0.024, -3.14, 3.27], "0.0% (-3.1% to +3.3%)"),
        ([-12.84, -25.2, -4.14], "-12.8% (-25.2% to -4.1%)"),
        ([0.512, 0.4, 0.63], "+0.51% (+0.40% to +0.63%)"),
        ([250, 40, 12_345], "+250% (+40.0% to +12,300%)"),
    ],
)
def test_a_percentage_has_the_decimals_that_its_interval_supports(changes, text):
    assert percent(np.log1p(np.array(changes) / 100)) == text


def test_a_short_run_effect_is_added_up_only_on_a_stated_condition():
    fit = zoo.fit("poisson-panel", robust=True, draws=200, tune=100, chains=1, cores=1, seed=1)
    effect, total, comparison = fit.model.answer(draws_of(fit), fit.tables())
    assert "short-run effect" in effect and "direction of the effect is uncertain" in effect
    assert total.startswith("If the long-run effect is the same") and "cannot tell which" in comparison

    fleeting = draws_of(fit) | {"rho_cell": np.zeros(200)}
    assert "-run" not in " ".join(fit.model.answer(fleeting, fit.tables()))


def law_in_codes(off, on):
    frame = simulated()
    return frame.assign(law=np.where(frame["on"], on, off))


@pytest.mark.parametrize(("off", "on"), [(2, 1), (-1, 1)], ids=["1 is yes and 2 is no", "effect coding"])
def test_a_code_that_the_table_speaks_against_is_not_silently_taken_for_no_policy(off, on):
    frame = law_in_codes(off, on)
    (warning,) = guesses(prepared(frame, covariates="law"))
    assert "--without" in warning

    settled = prepared(frame, covariates="law", without=str(off))
    assert not guesses(settled)
    assert (settled.adoption.treated == (settled.columns["law"] == on)).all()


@pytest.mark.parametrize(("off", "on"), [(1, 2), (0, 1), (1, 0)], ids=["1 then 2", "adoption", "repeal"])
def test_zero_or_the_earlier_code_needs_no_warning(off, on):
    data = prepared(law_in_codes(off, on), covariates="law")
    assert data.policy.without == min(off, on)
    assert not guesses(data)


def test_a_count_of_the_periods_since_adoption_is_not_silently_taken_for_a_dose():
    frame = simulated()
    frame["since"] = np.where(frame["unit"] < 8, frame["year"] - 3 - frame["unit"] % 2, 0)
    (warning,) = guesses(prepared(frame, covariates="since"))
    assert "periods since adoption" in warning and "--without" in warning
    assert not guesses(prepared(frame, covariates="since", without="0"))
    assert not guesses(prepared(frame.assign(dose=np.sin(frame.index)), covariates="dose"))
