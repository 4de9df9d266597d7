"""CDC WONDER's exports: made-up ones of the same form, and a real one."""

import csv
import io
import itertools

import numpy as np
import pandas as pd
import pytest

import zoo
from tests.io.datasets import column, read
from tests.io.reading import workbook
from zoo.io import bundled

HEADER = ["Notes", "County", "County Code", "Year", "Year Code", "Deaths", "Population", "Crude Rate"]
COUNTIES = {"01001": "Autauga County, AL", "01021": "Chilton County, AL", "01047": "Dallas County, AL"}


def footer(*parameters, zeros=True, suppressed=True, dataset="Underlying Cause of Death, 1999-2020"):
    lines = ["---", f"Dataset: {dataset}", "Query Parameters:", *parameters, f"Show Zero Values: {zeros}"]
    lines += [f"Show Suppressed: {suppressed}", "---", "Caveats:", '1. Ages "Not Stated" are, as ever, in "All".']
    return [[line] for line in lines]


def saved(folder, rows, name="export.txt", delimiter="\t"):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, quoting=csv.QUOTE_NONNUMERIC).writerows(rows)
    (folder / name).write_text(text.getvalue(), newline="")
    return folder / name


def by_county(deaths, years=("2018", "2019", "2020")):
    """A count of None has no row."""
    cells = zip(itertools.product(COUNTIES, years), deaths, strict=True)
    rows = [
        ["", COUNTIES[fips], fips, year, year[:4], own, 1000 * (int(year[:4]) - 2000), "Unreliable"]
        for (fips, year), own in cells
        if own is not None
    ]
    return [HEADER, *rows[:2], ["Total", *rows[0][1:3], "", "", 99, 99, 9.9], *rows[2:], ["Total", *[""] * 4, 9, 9, 9]]


THESE = "States: " + "; ".join(f"{name} ({fips})" for fips, name in COUNTIES.items())
DEATHS = [12, 15, 11, 20, "Suppressed", 25, 31, 0, 30]


@pytest.mark.parametrize("kind", ["txt", "csv", "xls", "xlsx", "frame", "no footer", "no notes"])
def test_each_kind_of_export(kind, tmp_path):
    rows = by_county(DEATHS) + footer(THESE) * (kind != "no footer")
    if kind == "no notes":
        rows = [row[1:] or row for row in rows]
    data = saved(tmp_path, rows, f"export.{kind}", "," if kind == "csv" else "\t")
    if kind == "xlsx":
        data.write_bytes(workbook({"Sheet": rows}))
    model = zoo.build("hiv-svar", pd.read_csv(data, sep="\t") if kind == "frame" else data, likelihood="poisson")
    assert model.dataset.roles == {
        "group": "State",
        "unit": "County Code",
        "time": "Year",
        "response": "Deaths",
        "exposure": "Population",
    }
    assert model.panel.layout.units == list(COUNTIES) and model.panel.suppression_range == (1, 9)
    np.testing.assert_array_equal(model.panel.counts.value, [12, 15, 11, 20, np.nan, 25, 31, 0, 30])


@pytest.mark.parametrize(
    ("zeros", "suppressed", "fifth", "eighth", "expected"),
    [
        (False, False, None, None, ["0-9", "0-9"]),
        ("Disabled", False, None, None, ["0-9", "0-9"]),
        (True, False, None, 0, ["1-9", "0"]),
        (False, True, "Suppressed", None, ["1-9", "0"]),
        (False, True, "Suppressed", 14, ["0-9", "14"]),
        (True, True, "Suppressed", "Missing", ["0-9", ""]),
        (False, False, 3, None, ["3", "0"]),
    ],
)
def test_hidden_counts(zeros, suppressed, fifth, eighth, expected, tmp_path):
    rows = by_county([12, 15, 11, 20, fifth, 25, 31, eighth, 30]) + footer(THESE, zeros=zeros, suppressed=suppressed)
    dataset = read(saved(tmp_path, rows))
    assert column(dataset, "response")[4::3] == expected
    assert column(dataset, "exposure") == ["18000", "19000", "20000"] * 3 and not dataset.warnings


def test_an_export_that_a_spreadsheet_saved_again(tmp_path):
    rows = by_county([12, 15, 11, 20, None, 25, 31, None, 30])
    rows = [rows[0], *([*row[:2], row[2][1:], *row[3:6], f"{row[6]:,}", row[7]] for row in rows[1:])]
    rows += [row + [""] * 7 for row in footer(THESE, zeros=False, suppressed=False)]
    dataset = read(saved(tmp_path, [row[::-1] for row in rows], "export.csv", ","))
    assert column(dataset, "response")[4::3] == ["0-9"] * 2 and column(dataset, "exposure")[4] == "19000"


def test_cancers_are_hidden_under_sixteen(tmp_path):
    rows = by_county([22, 25, 21, 20, "Suppressed", 25, 31, 0, 30]) + footer(THESE, dataset="Cancer Statistics")
    assert column(read(saved(tmp_path, rows)), "response")[4] == "1-15"


@pytest.mark.parametrize(("limit", "expected"), [((), 9), (("Year/Month: 2018; 2020",), 6)])
def test_a_period_with_no_row_is_hidden_only_if_it_was_asked_for(limit, expected, tmp_path):
    rows = by_county([12, None, 11] * 3) + footer(THESE, *limit, zeros=False, suppressed=False)
    assert len(read(saved(tmp_path, rows)).table) == expected


@pytest.mark.parametrize(("least", "added"), [(20_000, True), (0, False)])
def test_counties_with_no_row(least, added, tmp_path):
    """The second export lacks the largest counties, which no suppression explains."""
    codes = bundled.lasting_counties({"01"})
    people = dict(zip(codes, bundled.county_populations(codes)[:, -1] / 2, strict=True))
    shown = [own for own in codes if (people[own] > least if least else people[own] < 50_000)]
    rows = [["", own, own, 10 + int(people[own] / 1000), int(people[own]), 1.0] for own in shown]
    rows = [HEADER[:3] + HEADER[5:], *rows, *footer("Year/Month: 2019", zeros=False, suppressed=False)]
    dataset = read(saved(tmp_path, rows), "hiv-mixed", likelihood="poisson")
    assert column(dataset, "response").count("0-9") == (67 - len(shown)) * added
    assert any("has none for" in warning for warning in dataset.warnings) != added
    expected = [people[own] for own in (codes if added else shown)]
    np.testing.assert_allclose(np.array(column(dataset, "exposure"), dtype=float), expected, atol=2)


def test_an_abolished_county_has_no_hidden_rows(tmp_path):
    rows = by_county([500, 510, None, 20, 22, None, 31, 33, 30]) + footer(THESE, zeros=False, suppressed=False)
    rows = [["09001" if value == "01001" else value for value in row] for row in rows]
    assert column(read(saved(tmp_path, rows), where="State=CT"), "response") == ["500", "510"]
    assert column(read(saved(tmp_path, rows), where="State=AL"), "response")[2] == "0-9"


def test_provisional_and_final_exports_stack(tmp_path):
    final = saved(tmp_path, by_county(DEATHS) + footer(THESE))
    rows = by_county(range(10, 16), ("2021 (provisional)", "2022 (provisional and partial)"))
    rows[0] = [f"Residence {name}" if "County" in name else name for name in HEADER]
    files = [final, saved(tmp_path, rows + footer(THESE), "later.txt")]
    dataset = read(files)
    assert sorted(dataset.table.distinct("Year")) == ["2018", "2019", "2020", "2021", "2022"]
    assert "marks 2022 as partial" in dataset.warnings[0] and "from 2021 on are provisional" in dataset.warnings[1]
    assert not read(files, to=2020).warnings


@pytest.mark.parametrize(
    ("variable", "periods", "expected"),
    [
        (
            "Month",
            [("Dec., 2020", "2020/12"), ("Feb., 2021 (provisional)", "2021/02")],
            ["2020-12", "2021-01", "2021-02"],
        ),
        (
            "MMWR Week",
            [
                ("2020 Week 52 ending December 26, 2020", "2020/52"),
                ("2021 Week 01 ending January 09, 2021 (provisional)", "2021/01"),
                ("Unknown", "2021/99"),
            ],
            ["2020-12-26", "2021-01-02", "2021-01-09"],
        ),
    ],
)
def test_states_by_month_and_week(variable, periods, expected, tmp_path):
    rows = [["Notes", "Residence State", "Residence State Code", variable, f"{variable} Code", "Deaths", "Population"]]
    for k, (state, period) in enumerate(itertools.product([("Alabama", "01"), ("Georgia", "13")], periods)):
        rows.append(["", *state, *period, 20 + 3 * k, "Not Applicable"])
    model = zoo.build("hiv-svar", saved(tmp_path, rows + footer(zeros=False, suppressed=False)), likelihood="poisson")
    assert model.panel.layout.times == expected and model.panel.layout.names == ["Alabama", "Georgia"]
    assert model.dataset.edges == [("01", "13")] and model.panel.groups is None
    assert np.isnan(model.panel.counts.value).tolist() == [False, True, False] * 2
    np.testing.assert_allclose(model.panel.exposure[:, 0], [4.9e6, 10.7e6], rtol=0.02)


def test_strata_by_age_and_sex(tmp_path):
    ages = "Ten-Year Age Groups"
    rows = [[*HEADER[:3], ages, f"{ages} Code", "Gender", "Gender Code", "Deaths", "Population"]]
    for k, (fips, age, sex) in enumerate(itertools.product(COUNTIES, ["65-74", "75-84"], ["Female", "Male"])):
        rows.append(["", COUNTIES[fips], fips, f"{age} years", age, sex, sex[0], 10 + k * k or 1, 1000])
    rows[1][-2] = "Suppressed"
    file = saved(tmp_path, rows + footer(THESE))
    panel = zoo.build("hiv-mixed", file, strata="age*sex", likelihood="poisson").panel
    np.testing.assert_array_equal(panel.counts.value, [np.nan, 166, 406])
    assert (panel.counts.low[0], panel.counts.high[0]) == (44, 53)
    np.testing.assert_allclose(panel.exposure[:, 0], (48.5 + 166 + 406) / 3)
    rows = [rows[0], *([*row[:-1], "Not Applicable"] for row in rows[1:])]
    with pytest.raises(zoo.InputError, match="obviously the exposure"):
        read(saved(tmp_path, rows + footer(THESE, "Year/Month: 2019")), "hiv-mixed", strata="age*sex")


def test_a_model_without_ranges_says_what_it_loses(tmp_path):
    dataset = read(saved(tmp_path, by_county(DEATHS) + footer(THESE)), "poisson-panel")
    assert column(dataset, "response")[4] == "" and "cannot use a range" in dataset.warnings[0]


def test_exports_pasted_together_or_with_no_table(tmp_path):
    with pytest.raises(zoo.InputError, match="line 22: the table goes on below"):
        read(saved(tmp_path, (by_county(DEATHS) + footer(THESE)) * 2))
    with pytest.raises(zoo.InputError, match="but no table"):
        read(saved(tmp_path, footer()))


def test_a_real_export(real_data):
    dataset = read(real_data / "wonder/monthly.txt", "poisson-panel")
    times, counts = column(dataset, "time"), column(dataset, "response")
    assert (times[0], times[-1], len(times), counts[0]) == ("2020-04", "2023-01", 34, "20")
