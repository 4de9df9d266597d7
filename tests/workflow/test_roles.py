"""A role is guessed from a column's name, and is questioned if a flag or the table speaks against the guess."""

import numpy as np
import pandas as pd
import pytest

import zoo
from tests.helpers import SHORT
from tests.io.guessing import counts, only_warning, read, request_for, trial
from zoo.models import lookup
from zoo.workflow.inputs.keywords import DataSettings
from zoo.workflow.inputs.selection import read_to_predict

NO_GRAPH = {"model": "hiv-mixed", "effects": "none", "likelihood": "poisson"}


def with_pollutant(frame):
    return frame.assign(exposure=np.random.default_rng(1).uniform(10, 20, len(frame)).round(1))


def with_states(frame):
    return frame.assign(state=np.where(frame["county"] < "D", "OH", "NY"))


def with_log_traffic(frame):
    return frame.assign(log_traffic=np.log(frame["population"]).round(4)).drop(columns="population")


@pytest.mark.parametrize("formula", ["exposure", "log(exposure)"])
def test_a_covariate_called_exposure_is_not_also_the_offset(formula):
    frame = with_pollutant(counts()).drop(columns="population")
    dataset = read(frame, covariates=formula)
    assert "exposure" not in dataset.roles and "--exposure exposure" in only_warning(dataset)

    both = read(frame, covariates=formula, exposure="exposure")
    assert both.roles["exposure"] == "exposure" and not both.warnings


def test_the_population_is_the_offset_beside_a_covariate_called_exposure():
    dataset = read(with_pollutant(counts()), covariates="exposure")
    assert dataset.roles["exposure"] == "population" and not dataset.warnings


def test_a_population_among_the_covariates_stays_the_offset_but_is_questioned():
    dataset = read(counts(), covariates="log(population)")
    assert dataset.roles["exposure"] == "population" and "--exposure 1" in only_warning(dataset)

    without = read(counts(), covariates="log(population)", exposure="1")
    assert set(without.table.numbers(without.roles["exposure"])) == {1} and not without.warnings
    assert not read(counts(), covariates="log(population)", **NO_GRAPH).warnings


def test_a_covariate_called_trials_does_not_count_a_binary_outcome():
    frame = pd.DataFrame({"id": np.repeat(range(6), 4), "trials": [1, 2, 3, 4] * 6, "y": [0, 1, 1] * 8})
    assert "trials" not in read(frame, "binary-mixture", covariates="trials").roles


def test_a_column_that_another_role_names_is_not_guessed():
    frame = counts(unit="id").assign(area=np.repeat([120.5, 19.9, 33.1, 80.2, 7.5, 61.0], 6))
    dataset = read(frame, exposure="area")
    assert dataset.roles["unit"] == "id" and not dataset.warnings


def test_the_time_may_also_be_a_covariate_or_a_filter():
    dataset = read(counts(), covariates="year", where="year=2015,2016,2017")
    assert dataset.roles["time"] == "year" and not dataset.warnings


@pytest.mark.parametrize("split_by_sex", [False, True])
def test_a_state_with_a_row_for_each_county_is_questioned(split_by_sex):
    frame = with_states(counts(unit="county"))
    if split_by_sex:
        frame = pd.concat([frame.assign(sex="F"), with_states(counts(unit="county", seed=1)).assign(sex="M")])
    assert '--unit "county"' in only_warning(read(frame))
    assert not read(frame, unit="county").warnings and not read(frame, unit="state").warnings


def test_a_model_that_refuses_repeats_names_the_smaller_unit():
    with pytest.raises(zoo.InputError, match='--unit "county"'):
        read(with_states(counts(unit="county")), "covid-richards")


def test_numbered_units_within_the_guessed_one_are_found():
    frame = counts(range(101, 107), unit="school").assign(area=np.repeat(["north", "south"], 18))
    assert '--unit "school"' in only_warning(read(frame))


def test_strata_and_their_sizes_are_not_taken_for_smaller_units():
    frame = pd.concat([counts(seed=seed).assign(sex=sex) for seed, sex in enumerate("FM")])
    assert not read(frame.assign(n=np.repeat(range(100, 112), 6))).warnings


def test_a_map_coordinate_is_not_the_count():
    frame = counts().rename(columns={"cases": "crashes"})
    frame = frame.assign(x=np.repeat(500_000 + 137 * np.arange(6), 6), y=np.repeat(4_100_000 + 911 * np.arange(6), 6))
    with pytest.raises(zoo.InputError, match=r"map coordinates.*--response"):
        read(frame)
    assert "--response" in only_warning(read(frame.drop(columns="x")))
    assert not read(frame, response="crashes").warnings


@pytest.mark.parametrize("sizes", [[120.5, 19.9, 33.1, 80.2, 7.5, 61.3], [120, 120, 33, 80, 7, 61]])
def test_square_kilometres_are_questioned_as_the_unit(sizes):
    frame = counts(unit="district").assign(area=np.repeat(sizes, 6))
    assert '--unit "district"' in only_warning(read(frame))


def test_a_row_number_is_questioned_as_the_unit():
    assert "--unit" in only_warning(read(counts(unit="district").assign(id=range(36))))


def test_a_year_is_questioned_as_the_time_of_monthly_rows():
    frame = pd.concat([counts(seed=month).assign(month=month) for month in (1, 2, 3)])
    assert '--time "year*month"' in only_warning(read(frame))
    assert not read(frame, time="year").warnings


def test_an_unused_population_is_named():
    frame = counts().rename(columns={"population": "person_years"})
    assert '--exposure "person_years"' in only_warning(read(frame))
    assert not read(frame, exposure="1").warnings


def test_an_exposure_on_the_log_scale_is_questioned():
    frame = with_log_traffic(counts())
    assert '--exposure "exp(log_traffic)"' in only_warning(read(frame, exposure="log_traffic"))

    unnamed = frame.rename(columns={"log_traffic": "size"}).assign(cars=counts()["population"])
    assert "logarithm of cars" in only_warning(read(unnamed, exposure="size"))
    with pytest.raises(zoo.InputError, match=r"exp\(log_traffic\)"):
        read(frame.assign(log_traffic=frame["log_traffic"] - 11), exposure="log_traffic")


def test_counts_that_grow_as_the_exponential_of_the_exposure_show_a_logarithm():
    rng = np.random.default_rng(0)
    sizes = rng.uniform(8, 12, 36).round(2)
    frame = counts().assign(population=sizes)
    assert "exp(population)" in only_warning(read(frame.assign(cases=rng.poisson(np.exp(sizes) / 500))))
    assert not read(frame.assign(cases=rng.poisson(20 * sizes))).warnings


@pytest.mark.parametrize("model", [{}, NO_GRAPH])
def test_an_exposure_may_be_an_expression(model):
    frame = with_log_traffic(counts()).assign(x=np.arange(36) % 5)
    dataset = read(frame, exposure="exp(log_traffic)", covariates=".", **model)
    np.testing.assert_allclose(dataset.table.numbers(dataset.roles["exposure"]), counts()["population"], rtol=1e-4)
    assert dataset.covariates == "`x`" and not dataset.warnings


def test_an_expression_is_computed_from_a_wide_joined_file_and_at_new_rows():
    frame = counts()
    wide = frame.pivot(index="area", columns="year", values="population").reset_index()
    dataset = read(frame.drop(columns="population"), join=wide, exposure="population / 1000")
    np.testing.assert_allclose(dataset.table.numbers("population / 1000"), frame["population"] / 1000)

    new_rows = DataSettings(pd.DataFrame({"area": ["A", "B"], "year": 2021, "population": [7000, None]}))
    table = read_to_predict(lookup("poisson-panel"), dataset, new_rows, [])
    np.testing.assert_array_equal(table.numbers("population / 1000"), [7, np.nan])


@pytest.mark.parametrize(
    ("exposure", "message"),
    [
        ("log(log_traffic)", 'Give --exposure "log_traffic"'),
        ("exp(trafic)", "Did you mean 'log_traffic'"),
        ("exp(1000 * log_traffic)", "not a finite"),
        ("2020", "no column"),
    ],
)
def test_a_bad_expression_is_explained(exposure, message):
    with pytest.raises(zoo.InputError, match=message):
        read(with_log_traffic(counts()), exposure=exposure)


@pytest.mark.slow
def test_a_run_with_a_computed_exposure_is_saved_and_predicts(tmp_path):
    frame = with_log_traffic(counts())
    fit = zoo.fit("poisson-panel", frame, exposure="exp(log_traffic)", out=tmp_path, **SHORT)
    future = frame[frame["year"] == 2020].assign(year=2021)
    pd.testing.assert_frame_equal(zoo.load(tmp_path).predict(data=future), fit.predict(data=future))


@pytest.mark.parametrize("statuses", [["1-2", "urban"], ["suppressed", "unsuppressed"]])
def test_an_unrelated_status_does_not_replace_printed_counts(statuses):
    frame = counts().assign(status=np.repeat(statuses, 18))
    request = request_for(frame, **NO_GRAPH)
    assert "status" not in request.dataset.roles and "--status status" in only_warning(request.dataset)
    np.testing.assert_array_equal(request.dataset.table.numbers("cases"), frame["cases"])


@pytest.mark.parametrize("placeholder", [np.nan, 0, 999])
def test_a_status_that_explains_hidden_counts_is_used(placeholder):
    frame = counts().astype({"cases": float}).assign(status=["suppressed"] * 6 + ["observed"] * 30)
    frame.loc[:5, "cases"] = placeholder
    dataset = read(frame, suppressed="1-4", **NO_GRAPH)
    assert dataset.roles["status"] == "status"
    assert any("--status" in warning for warning in dataset.warnings) == (placeholder == 999)


def test_na_among_two_letter_codes_is_questioned():
    frame = trial([0, 1, 2]).assign(continent=np.repeat(["EU", "NA", "SA"], 12))
    assert "'NA' is read as missing" in only_warning(read(frame, "grouped-covariance", covariates="continent"))
