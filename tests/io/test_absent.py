"""Tables that have no row where the count is zero, and --absent."""

import numpy as np
import pandas as pd
import pytest

import zoo
from tests.helpers import SHORT
from zoo.models import lookup
from zoo.workflow.inputs.keywords import Settings
from zoo.workflow.inputs.request import gather, resolve_by

MODELS = {"hiv-svar": {"rho": "common"}, "hiv-mixed": {"effects": "none"}, "poisson-panel": {}}
KEYS = ["area", "year"]


def complete_table(mean=1.0, **strata):
    """Eight areas over ten years, whose rate is 5 per 100,000 when `mean` is 1."""
    levels = {"area": [f"a{i}" for i in range(8)], "year": range(2010, 2020), **strata}
    rows = pd.MultiIndex.from_product(levels.values(), names=levels).to_frame(index=False)
    rows["cases"] = np.random.default_rng(0).poisson(mean, len(rows))
    rows["population"] = 20_000
    return rows


def tally(rows):
    return rows[rows["cases"] > 0]


def read(data, name="poisson-panel", **settings):
    return gather(lookup(name), data, MODELS[name] | settings).dataset


def assert_same_rows(dataset, expected, keys=KEYS):
    actual = dataset.table.frame.sort_values(keys).reset_index(drop=True)
    wanted = expected[actual.columns].astype(str).sort_values(keys).reset_index(drop=True)
    assert actual.to_numpy().tolist() == wanted.to_numpy().tolist()


@pytest.mark.parametrize("name", MODELS)
def test_a_tally_is_warned_of_and_the_flag_restores_its_zeros(name):
    rows = complete_table()
    assert any("--absent zero" in warning for warning in read(tally(rows), name).warnings)
    restored = read(tally(rows), name, absent="zero")
    assert_same_rows(restored, rows)
    assert restored.warnings == []


def test_the_restored_zeros_give_the_true_rate_and_are_saved(tmp_path):
    rows = complete_table()
    zoo.fit("hiv-mixed", tally(rows), effects="none", likelihood="poisson", absent="zero", out=tmp_path, **SHORT)
    panel = zoo.load(tmp_path).model.panel
    assert panel.counts.value.sum() / panel.cell_exposure.sum() == rows["cases"].sum() / rows["population"].sum()


@pytest.mark.parametrize("mean", [1, 50], ids=["zeros are printed", "counts are large"])
def test_ordinary_gaps_are_not_taken_for_zeros(mean):
    assert read(complete_table(mean).drop(index=[3, 14, 15, 47])).warnings == []


def test_zeros_among_large_counts_are_warned_of():
    (warning,) = read(complete_table(50).drop(index=3), absent="zero").warnings
    assert "a0 in 2013" in warning


@pytest.mark.parametrize(("column", "settings"), [("population", {}), ("income", {"covariates": "income"})])
def test_a_column_that_varies_comes_from_a_join_and_is_never_invented(column, settings):
    rows = complete_table().assign(**{column: 20_000 + np.arange(80)})
    with pytest.raises(zoo.InputError, match=f"{column}.*--join"):
        read(tally(rows), absent="zero", **settings)

    counts = tally(rows).drop(columns=column)
    assert_same_rows(read(counts, join=rows[[*KEYS, column]], absent="zero", **settings), rows)
    with pytest.raises(zoo.InputError, match=f"{column}.*--join"):
        read(counts, join=tally(rows)[[*KEYS, column]], absent="zero", **settings)


def test_a_column_that_the_period_determines_is_filled_in():
    rows = complete_table()
    rows["price"] = rows["year"] % 7
    assert_same_rows(read(tally(rows), covariates="price", absent="zero"), rows)


def test_a_period_with_no_row_is_zero_only_among_small_totals():
    rare = complete_table(0.7)
    rare.loc[rare["year"] == 2014, "cases"] = 0
    assert_same_rows(read(tally(rare), absent="zero"), rare)

    common = complete_table(5).query("year != 2014")
    dataset = read(tally(common), absent="zero")
    assert_same_rows(dataset, common)
    assert any("2014" in warning for warning in dataset.warnings)


def test_rows_that_the_user_removed_are_not_put_back():
    rows = complete_table().assign(quality="good")
    doubtful = tally(rows).index[:3]
    rows.loc[doubtful, "quality"] = "poor"
    assert_same_rows(read(tally(rows), where="quality=good", absent="zero"), rows.drop(index=doubtful))
    assert_same_rows(read(tally(rows), where="year=2010,2012", absent="zero"), rows.query("year in (2010, 2012)"))
    assert_same_rows(read(tally(rows), to=2011, absent="zero"), rows.query("year <= 2011"))


def test_each_stratum_is_completed():
    rows = complete_table(age=["old", "young"])
    rows.loc[rows["age"] == "young", "population"] = 30_000
    assert any("--absent zero" in warning for warning in read(tally(rows), "hiv-mixed", strata="age").warnings)
    assert_same_rows(read(tally(rows), "hiv-mixed", strata="age", absent="zero"), rows, [*KEYS, "age"])
    assert_same_rows(read(tally(rows), where="age=old", absent="zero"), rows.query("age == 'old'"))
    with pytest.raises(zoo.InputError, match="cannot tell which rows are absent"):
        read(tally(rows), absent="zero")

    settings = Settings.of(lookup("poisson-panel"), tally(rows), {"absent": "zero"}, sampled=False)
    _, requests = resolve_by(settings, "age")
    assert_same_rows(requests["young"].dataset, rows.query("age == 'young'"))


@pytest.mark.parametrize(
    "times", [pd.period_range("2020-01", periods=10, freq="M"), pd.date_range("2020-01-04", periods=10, freq="7D")]
)
def test_calendar_periods_are_added_in_the_files_spelling(times):
    rows = complete_table(0.7)
    rows.loc[rows["year"] == 2014, "cases"] = 0
    rows["year"] = np.tile(times.astype(str), 8)
    assert_same_rows(read(tally(rows), absent="zero"), rows)
