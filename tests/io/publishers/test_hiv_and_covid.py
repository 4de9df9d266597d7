"""Publishers' layouts: on small made-up files of the same form, and on the real ones."""

import numpy as np
import pandas as pd
import pytest

import zoo
from tests.helpers import assert_same_panel
from tests.io.reading import workbook

OLD = ["GEO ID", "Year", "State", "New Diagnoses Rate", "New Diagnoses Cases"]
NEW = [*(name.replace("s ", "s\n") for name in OLD), *(f"New Diagnoses\nGroup {k} Rate" for k in range(20))]


def aidsvu(folder, header, year, values):
    rows = [
        [fips, year, "Alabama", *own, *[-9] * (len(header) - 5)]
        for fips, own in zip((1001, 1021, 1047), values, strict=True)
    ]
    (file := folder / f"{year}.xlsx").write_bytes(
        workbook({"Data": [["Title"], [], header, *rows], "Footnotes": [["Words"]]})
    )
    return file


@pytest.mark.parametrize(("header", "third", "low"), [(OLD, (-2, -2), 0), (NEW, (0, 0), 1)])
def test_aidsvu(header, third, low, tmp_path):
    files = [
        aidsvu(tmp_path, header, 2014, [(20, 10), (-1, -1), third]),
        aidsvu(tmp_path, header, 2015, [(25, 12), (50, 5), (30, 6)]),
    ]
    panel = zoo.build("hiv-svar", files, likelihood="poisson").panel
    assert panel.layout.units == ["01001", "01021", "01047"] and panel.suppression_range == (low, 4)
    np.testing.assert_allclose(panel.exposure, [[49_000] * 2, [10_000] * 2, [20_000] * 2], rtol=0.02)
    np.testing.assert_array_equal(panel.counts.value, [10, 12, np.nan, 5, *[0] * low, 6])
    with pytest.raises(zoo.InputError, match="different releases"):
        zoo.build("hiv-svar", [*files, aidsvu(tmp_path, NEW if header is OLD else OLD, 2016, [(20, 10)] * 3)])


@pytest.mark.parametrize(
    "places", [{"State": "AL", "County": "A County", "Geography": "A County, AL"}, {"Geography": "A County, Alabama"}]
)
def test_atlasplus_and_its_strata(places, tmp_path):
    lines = [
        '\ufeff"Date Printed: Monday, May 1"',
        'Title: "Made up | A County, AL | B County, AL"',
        "NA - Not applicable.",
        "",
    ]
    lines.append(f"Indicator,Year,{','.join(places)},FIPS,Sex,Cases,Rate per 100000,Population")
    for sex in ("Both sexes", "Male"):
        for year in ("2019", "2020 (COVID-19 Pandemic)"):
            for fips, cases in (("01001", "1,218"), ("01021", "Data suppressed")):
                lines.append(
                    '"' + '","'.join(["Made up", year, *places.values(), fips, sex, cases, cases, "21,182"]) + '"'
                )
    (file := tmp_path / "d.csv").write_text("\n".join(lines), encoding="utf-8")
    for model in ("hiv-svar", "poisson-panel"):
        with pytest.raises(zoo.InputError, match=r'split by Sex.*--where "Sex=Both sexes"'):
            zoo.build(model, file, unit="FIPS")
    panel = zoo.build("hiv-svar", file, where=["Sex=Both sexes", "State=AL"], likelihood="poisson").panel
    np.testing.assert_array_equal(panel.counts.value, [1218, 1218, np.nan, np.nan])
    assert panel.suppression_range == (1, 4) and (panel.exposure == 21_182).all() and panel.layout.times == [2019, 2020]


DAYS, CURVE = range(24, 32), np.array([1, 2, 4, 8, 12, 15, 16, 17])


def test_jhu_provinces_are_summed(tmp_path):
    rows = [',"Korea, South"', "North,Land", "South,Land", ",Other"]
    lines = [f"{row},1.5,2.5,{','.join(map(str, CURVE * k))}" for k, row in enumerate(rows, start=1)]
    (tmp_path / "d.csv").write_text(
        "\n".join([f"Province/State,Country/Region,Lat,Long,{','.join(f'1/{d}/20' for d in DAYS)}", *lines])
    )
    for column in ("Country/Region", "country"):
        series = zoo.build(
            "covid-richards", tmp_path / "d.csv", where=f"{column}=land,Korea, South", to="2020-01-30"
        ).series
        assert series.units == ["Korea, South", "Land"] and series.y.tolist() == [*CURVE[:7], *5 * CURVE[:7]]
        assert series.clock.label(1) == "2020-01-24"


def test_the_richards_authors_layout(tmp_path):
    days = [*(f'"X1.{day}.20"' for day in DAYS[1:]), '"X2.1.2020"']
    lines = [f'{k},"{name}",{",".join(map(str, CURVE * k))}' for k, name in enumerate("ABC", start=1)]
    (tmp_path / "d.csv").write_text("\n".join([f'"i","country_region",{",".join(days)}', *lines]))
    (tmp_path / "x.csv").write_text('"i","Country","age"\n1,"A",3\n2,"B",1\n3,"C",7\n')
    series = zoo.build("covid-richards", tmp_path / "d.csv", join=tmp_path / "x.csv", covariates=".").series
    assert series.covariates == ["age"] and series.clock.label(8) == "2020-02-01" and series.y[-1] == 51


def test_the_real_workbooks_agree_with_the_tidy_file(real_data):
    files = sorted((real_data / "hiv/aidsvu").glob("*_20[01]?.xlsx"))
    ours = zoo.build("hiv-svar", files, where="State=Florida").panel
    tidy = zoo.build("hiv-svar", real_data / "hiv/hiv_county_2008_2015.csv", where="state=FL").panel
    assert len(files) == 8 and ours.layout == tidy.layout
    assert all(np.array_equal(getattr(ours, name), getattr(tidy, name)) for name in ("unit", "time", "edges"))
    assert np.median(np.abs(np.exp(ours.z) - np.exp(tidy.z))) < 0.5  # the rates are rounded to whole numbers


@pytest.mark.slow
def test_the_real_newer_workbooks_and_exports_are_the_tidy_file(real_data):
    how = {"likelihood": "poisson", "suppressed": "1-4", "from_": 2022}
    tidy = real_data / "hiv/hiv_county_2013_2023.csv"
    files = sorted((real_data / "hiv/aidsvu").glob("*_202*.xlsx"))
    joined = zoo.build("hiv-mixed", files, where="State=Georgia", join=tidy, **how)
    assert_same_panel(joined, zoo.build("hiv-mixed", tidy, where="state=GA", **how))
    for file in (real_data / "hiv/atlasplus").iterdir():
        with pytest.raises(zoo.InputError, match="one period, 2019"):
            zoo.build("hiv-svar", file, where="State=FL")


def test_the_real_jhu_file_is_summed_by_country(real_data):
    file = real_data / "covid/time_series_covid19_confirmed_global.csv"
    series = zoo.build("covid-richards", file, where="country=China,Italy,Canada", to="2020-05-14").series
    totals = pd.read_csv(file).groupby("Country/Region")["5/14/20"].sum()
    assert series.y[series.starts[1:] - 1].tolist() == totals[["Canada", "China", "Italy"]].tolist()
