"""Publishers' rules on what a hidden count can be, and on which rows are totals or are not observations."""

import itertools

import numpy as np
import pandas as pd
import pytest

import zoo
from tests.io.datasets import column, mentions, read, save_workbook

YEARS = range(2015, 2020)


@pytest.mark.parametrize(
    ("codes", "expected"),
    [(["12", "13", "01"], "withheld"), (["12060", "33100", "45300"], "withheld"), (["12001", "12003", "12005"], "1-4")],
    ids=["states", "metropolitan areas", "counties"],
)
def test_atlasplus_hides_only_small_counts_of_counties(codes, expected):
    rows = [
        ("Syphilis", year, f"Area {code}", code, str(2400 + 7 * k * k), "11.4", 21_000_000)
        for k, (code, year) in enumerate(itertools.product(codes, YEARS))
    ]
    frame = pd.DataFrame(
        rows, columns=["Indicator", "Year", "Geography", "FIPS", "Cases", "Rate per 100000", "Population"]
    )
    frame.loc[4, ["Cases", "Rate per 100000"]] = "Data suppressed"

    dataset = read(frame, "hiv-mixed", effects="none", likelihood="poisson")

    assert [count for count in column(dataset, "response") if not count.isdecimal()] == [expected]
    if expected == "withheld":
        assert column(read(frame, "poisson-panel", unit="FIPS"), "response").count("") == 1


def wonder(folder, header, rows, zeros, suppressed, dataset="Underlying Cause of Death, 1999-2020"):
    footer = ["---", f"Dataset: {dataset}", "Query Parameters:", f"Show Zero Values: {zeros}"]
    footer += [f"Show Suppressed: {suppressed}", "---"]
    lines = ["\t".join(["Notes", *header]), *("\t".join(["", *map(str, row)]) for row in rows)]
    path = folder / "export.txt"
    path.write_text("\n".join(lines + [f'"{line}"' for line in footer]))
    return path


BY_STATE = ["State", "State Code", "Year", "Year Code"]
STATE_YEARS = [(*state, year, year) for state in [("Alabama", "01"), ("Georgia", "13")] for year in (2018, 2019)]


@pytest.mark.parametrize(("last", "expected"), [(31, "0-9"), (0, "1-9")])
def test_wonder_may_suppress_zeros_unless_it_prints_one(last, expected, tmp_path):
    rows = [(*key, deaths, 9000) for key, deaths in zip(STATE_YEARS, [12, "Suppressed", 20, last], strict=True)]
    export = wonder(tmp_path, [*BY_STATE, "Deaths", "Population"], rows, zeros=True, suppressed=True)

    assert column(read(export, likelihood="poisson"), "response") == ["12", expected, "20", str(last)]


def test_a_population_of_zero_in_wonder_is_missing(tmp_path):
    rows = [(*key, 33, people) for key, people in zip(STATE_YEARS, [9000, 0, 8000, 8100], strict=True)]
    export = wonder(tmp_path, [*BY_STATE, "Deaths", "Population"], rows, zeros=True, suppressed=True)

    assert column(read(export, likelihood="poisson"), "exposure") == ["9000", "", "8000", "8100"]


@pytest.mark.parametrize(("least", "hidden"), [(3, "0"), (13, "0-9")])
def test_fetal_deaths_are_counts_whose_hidden_rows_are_put_back(least, hidden, tmp_path):
    rows = [(*key, deaths, 1.5) for key, deaths in zip(STATE_YEARS, [least, 25, 40], strict=False)]
    header = [*BY_STATE, "Fetal Deaths", "Percent of Total Deaths"]
    export = wonder(tmp_path, header, rows, zeros=False, suppressed=False, dataset="Fetal Deaths, 2005-2019")

    assert column(read(export, likelihood="poisson"), "response") == [str(least), "25", "40", hidden]


def eurostat(places, unknown=0, **levels):
    """Return counts by place, year and one dimension. Its first level is the total, with `unknown` extra cases."""
    rng = np.random.default_rng(1)
    rows = []
    [(dimension, (total, *parts))] = levels.items()
    for place, year in itertools.product(places, YEARS):
        counts = dict(zip(parts, rng.poisson(9000, len(parts)), strict=True))
        counts[total] = sum(counts.values()) + unknown
        rows += [("ESTAT:DEMO(1.0)", "NR", level, place, year, count) for level, count in counts.items()]
    return pd.DataFrame(rows, columns=["DATAFLOW", "unit", dimension, "geo", "TIME_PERIOD", "OBS_VALUE"])


def fitted_sum(dataset):
    return sum(map(int, column(dataset, "response")))


@pytest.mark.parametrize(
    ("dimension", "levels"),
    [("age", ["TOTAL", "Y15-24", "Y25-34"]), ("sex", ["T", "F", "M"]), ("sex", ["Total", "Females", "Males"])],
)
def test_eurostats_total_is_not_fitted_beside_its_parts(dimension, levels):
    frame = eurostat(["AT", "BE"], unknown=26, **{dimension: levels})
    is_total = frame[dimension] == levels[0]

    assert fitted_sum(read(frame, "poisson-panel")) == frame["OBS_VALUE"][is_total].sum()
    assert fitted_sum(read(frame, "poisson-panel", covariates=dimension)) == frame["OBS_VALUE"][~is_total].sum()
    both = read(frame, "poisson-panel", where={dimension: levels[:2]})
    assert len(both.table) == 20 and mentions(both.warnings, "beside its parts")


def test_a_dimension_may_be_moved_or_used_through_its_labels():
    frame = eurostat(["AT", "BE"], unknown=26, age=["TOTAL", "Y15-24", "Y25-34"])
    frame["Age class"] = frame["age"].map({"TOTAL": "Total", "Y15-24": "Younger", "Y25-34": "Older"})
    is_total = frame["age"] == "TOTAL"

    assert fitted_sum(read(frame[frame.columns[::-1]], "poisson-panel")) == frame["OBS_VALUE"][is_total].sum()
    assert fitted_sum(read(frame, "poisson-panel", covariates="`Age class`")) == frame["OBS_VALUE"][~is_total].sum()


def test_overlapping_bands_of_age_get_a_warning():
    frame = eurostat(["AT", "BE"], unknown=26, age=["TOTAL", "Y15-19", "Y17", "Y_GE20"])

    assert mentions(read(frame, "poisson-panel", covariates="age").warnings, "Y15-19 overlaps Y17", "--where")
    assert not read(frame, "poisson-panel", covariates="age", where="age=Y15-19,Y_GE20").warnings


def test_numbers_and_rates_are_not_fitted_together():
    counts = eurostat(["AT", "BE"], age=["TOTAL", "Y15"]).query("age == 'TOTAL'")
    frame = pd.concat([counts, counts.assign(unit="P_HTHAB", OBS_VALUE=counts["OBS_VALUE"] // 90)])

    with pytest.raises(zoo.InputError, match='--where "unit=NR"'):
        read(frame, "poisson-panel")
    assert fitted_sum(read(frame, "poisson-panel", where="unit=NR")) == counts["OBS_VALUE"].sum()


REGIONS = ["Vlaams Gewest", "Région wallonne", "Bruxelles"]


def belgium_and_denmark():
    frame = eurostat(["Belgium"], unknown=14, area=["Belgium", *REGIONS])
    frame = frame.assign(geo=frame["area"]).drop(columns="area").sort_values("geo", kind="stable")
    denmark = frame.query("geo == 'Belgium'").assign(geo="Denmark", OBS_VALUE=[5100, 5230, 5170, 5090, 5310])
    return pd.concat([frame, denmark])


def test_a_country_is_not_fitted_beside_its_regions_in_a_file_of_labels():
    dataset = read(belgium_and_denmark(), "poisson-panel")

    assert set(column(dataset, "unit")) == {*REGIONS, "Denmark"} and not dataset.warnings


def test_regions_that_follow_no_country_of_their_size_get_a_warning():
    dataset = read(belgium_and_denmark().query("geo != 'Bruxelles'"), "poisson-panel")

    assert mentions(dataset.warnings, "counted twice", "--where")


@pytest.mark.parametrize(("where", "age"), [(None, "TOTAL"), ("age=TOTAL", "TOTAL"), ("age=Y_GE65", "Y_GE65")])
def test_a_population_by_age_joins_counts_that_are_not(where, age, tmp_path):
    deaths = eurostat(["AT", "BE"], sex=["T", "F"]).query("sex == 'T'").drop(columns="sex")
    people = eurostat(["AT", "BE"], age=["TOTAL", "Y_LT65", "Y_GE65"])
    people.to_csv(tmp_path / "demo_pjan.csv", index=False)

    dataset = read(deaths, "poisson-panel", join=tmp_path / "demo_pjan.csv", where=where)

    assert column(dataset, "exposure") == people["OBS_VALUE"][people["age"] == age].astype(str).tolist()


def test_a_population_of_another_stratum_gets_a_warning(tmp_path):
    frame = eurostat(["AT", "BE"], sex=["T", "F", "M"])
    frame.query("sex == 'T'").to_csv(tmp_path / "demo_pjan.csv", index=False)

    dataset = read(frame, "poisson-panel", join=tmp_path / "demo_pjan.csv", where="sex=F")

    assert mentions(dataset.warnings, "only for sex T", "--join")


def test_databanks_workbook_needs_no_sheet(tmp_path):
    data = [["Series Name", "Series Code", "Country Name", "Country Code", "2019 [YR2019]", "2020 [YR2020]"]]
    data += [["Deaths", "SH.DTH.MORT", "Korea", "KOR", 5, 9], ["Deaths", "SH.DTH.MORT", "Namibia", "NAM", 7, 12]]
    series = [["Code", "Indicator Name", "Source"], ["SH.DTH.MORT", "Deaths", "UN"]]
    countries = [["Code", "Long Name", "Region"], ["KOR", "Korea", "Asia"], ["NAM", "Namibia", "Africa"]]
    sheets = {"Data": data, "Series - Metadata": series, "Country - Metadata": countries}

    dataset = read(save_workbook(tmp_path / "extract.xlsx", sheets), "poisson-panel")

    assert column(dataset, "response") == ["5", "9", "7", "12"]


def test_our_world_in_datas_aggregates_are_left_out():
    codes = {"World": "OWID_WRL", "Africa": "OWID_AFR", "Kosovo": "OWID_KOS", "Ghana": "GHA", "Spain": "ESP"}
    rows = [
        (location, code, f"2022-06-{day:02}", (20 - 3 * k) * day + k)
        for k, (location, code) in enumerate(codes.items())
        for day in range(1, 11)
    ]
    frame = pd.DataFrame(rows, columns=["location", "iso_code", "date", "total_cases"])
    roles = {"unit": "location", "response": "total_cases"}

    assert set(column(read(frame, "covid-richards", **roles), "unit")) == {"Kosovo", "Ghana", "Spain"}
    assert set(column(read(frame, "covid-richards", where="location=World", pooling="none", **roles), "unit")) == {
        "World"
    }


def test_adams_derived_records_are_left_out():
    frame = pd.DataFrame(itertools.product(range(12), (8, 16, 24)), columns=["USUBJID", "AVISITN"])
    frame["TRTP"] = np.where(frame["USUBJID"] % 2, "Drug", "Placebo")
    frame["AVAL"] = np.random.default_rng(1).normal(size=len(frame))
    frame["DTYPE"] = np.where((frame["USUBJID"] < 4) & (frame["AVISITN"] == 24), "LOCF", "")
    roles = {"unit": "USUBJID", "time": "AVISITN", "response": "AVAL", "group": "TRTP"}

    observed = read(frame, "grouped-covariance", **roles)
    assert len(observed.table) == 32 and mentions(observed.notes, "4 rows", "LOCF")
    everything = read(frame, "grouped-covariance", where="DTYPE=,LOCF", **roles)
    assert len(everything.table) == 36 and mentions(everything.warnings, "LOCF")
