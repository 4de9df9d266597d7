"""Reading, joining and refusing data."""

import numpy as np
import pandas as pd
import pytest

import zoo
from tests.helpers import assert_same_panel
from zoo.io.write import csv_text

COVARIATES = "pct_poverty + pct_uninsured"


def changed(frame, column, value, row=9):
    frame = frame.astype({column: object})
    frame.loc[row, column] = value
    return frame


BAD = {
    "missing column": (lambda f: f.drop(columns="population"), [], "--exposure"),
    "mistyped column": (lambda f: f, ["--response", "case"], "Did you mean 'cases'"),
    "mistyped covariate": (lambda f: f, ["--covariates", "log(pct_povery)"], "Did you mean 'pct_poverty'"),
    "duplicate": (
        lambda f: pd.concat([f, f.iloc[[9]]]),
        [],
        "12003 in 2009 is duplicated: d.csv, line 11 and d.csv, line 538",
    ),
    "negative count": (lambda f: changed(f, "cases", -1, 0), [], "d.csv, line 2: '-1' in column 'cases' is a negative"),
    "text count": (lambda f: changed(f, "cases", "1,2"), [], "line 11: '1,2' in column 'cases' is not a number"),
    "text covariate": (lambda f: changed(f, "pct_poverty", "x"), ["--covariates", "pct_poverty"], "line 11: 'x'"),
    "decimal commas": (
        lambda f: f.assign(a=f["pct_poverty"].astype(str).str.replace(".", ",")),
        ["--covariates", "a"],
        "--decimal comma",
    ),
    "no people": (lambda f: changed(f, "population", 0, 0), [], "line 2: '0' in column 'population'"),
    "no id": (lambda f: changed(f, "fips", ""), [], "line 11: an empty value"),
    "mistyped year": (lambda f: changed(f, "year", 209), [], "not evenly spaced"),
    "collinear": (
        lambda f: f.assign(a=2 * f["pct_poverty"] + 1),
        ["--covariates", f"{COVARIATES} + a"],
        "'a' is a linear combination of 'pct_poverty',",
    ),
    "constant": (lambda f: f.assign(a=3), ["--covariates", "a"], "'a' is constant"),
    "log of zero": (
        lambda f: f.assign(a=f["year"] - 2008),
        ["--covariates", "log(a)"],
        "not a finite number for 12001 in 2009",
    ),
    "code": (lambda f: f, ["--covariates", "I(__import__('os').getpid())"], "is not allowed"),
    "attribute": (lambda f: f, ["--covariates", "I(year.to_csv('x'))"], "is not allowed"),
    "no intercept": (lambda f: f, ["--covariates", "year - 1"], "always has an intercept"),
    "broken formula": (lambda f: f, ["--covariates", "year +* ("], "is not a formula"),
    "commas": (lambda f: f, ["--covariates", "year,population"], "Join terms with +"),
    "odd names": (lambda f: f.rename(columns={"fips": "a", "cases": "b"}), [], "Give --response too"),
    "bare power": (lambda f: f, ["--covariates", "year + log(year)**2"], "I(x**2)"),
    "second argument": (lambda f: f, ["--covariates", "log(year, population)"], "is not allowed"),
    "coded weeks": (lambda f: f.assign(year=f["year"] * 100 + 1), [], "codes such as 200801"),
    "no graph": (lambda f: f.assign(fips="x" + f["fips"]), [], "--adjacency"),
    "one period": (lambda f: f, ["--to", "2008"], "at least two"),
    "no period": (lambda f: f, ["--from", "2030"], "the data run from 2008 to 2015"),
    "no counts": (lambda f: f.assign(cases=np.nan), [], "nothing to fit"),
    "where": (lambda f: f, ["--where", "status=observd"], "Did you mean 'observed'"),
    "prior name": (lambda f: f, ["--prior", "tau_shape=1"], "Did you mean 'tau2_shape'"),
    "prior value": (lambda f: f, ["--prior", "tau2_shape=-1"], "positive number"),
    "option": (lambda f: f, ["--rho", "spacial"], "Did you mean 'spatial'"),
    "draws": (lambda f: f, ["--draws", "0"], "--draws must be"),
    "flag": (lambda f: f, ["--nonsense"], "--nonsense"),
    "no file": (lambda f: f, ["--join", "absent.csv"], "Cannot read absent.csv"),
    "out": (lambda f: f, ["--out", "d.csv/run"], "Cannot write"),
}


@pytest.mark.parametrize(("spoil", "flags", "message"), BAD.values(), ids=BAD)
def test_bad_input_gives_one_clear_error(spoil, flags, message, florida, cli, tmp_path):
    spoil(florida).to_csv("d.csv", index=False)
    status, out, err = cli("fit", "hiv-svar", "--data", "d.csv", *flags)
    assert (status, out) == (2, "")
    assert err.startswith("Error: ") and err.count("\n") == 1 and message in err
    assert [path.name for path in tmp_path.iterdir()] == ["d.csv"]


@pytest.mark.parametrize(
    "how",
    [
        {"encoding": "utf-8-sig"},
        {"encoding": "utf-16", "sep": "\t"},
        {"sep": ";", "lineterminator": "\r\n"},
        {"na_rep": "NA"},
    ],
)
def test_a_file_in_any_order_is_the_dataframe(how, florida, tmp_path):
    florida.sample(frac=1, random_state=1).rename(columns=str.upper).to_csv(tmp_path / "d.csv", index=False, **how)
    assert_same_panel(*(zoo.build("hiv-svar", data, covariates=COVARIATES) for data in (florida, tmp_path / "d.csv")))


def test_stacking_and_joining_rebuild_the_table(florida):
    counts = florida[["fips", "year", "cases"]]
    fixed = florida[["fips", "pct_poverty", "pct_uninsured"]].drop_duplicates().astype({"fips": int})[::-1]
    parts = [counts[counts["year"] > 2010], counts[counts["year"] <= 2010].iloc[:, ::-1]]
    joined = zoo.build("hiv-svar", parts, join=[fixed, florida[["year", "fips", "population"]]], covariates=COVARIATES)
    assert_same_panel(joined, zoo.build("hiv-svar", florida, covariates=COVARIATES))
    with pytest.raises(zoo.InputError, match="join is ambiguous"):
        zoo.build("hiv-svar", counts, join=florida[["fips", "population"]])
    lacking = zoo.build("hiv-svar", florida.drop(columns=["pct_poverty"]), join=fixed[:-1], covariates=COVARIATES)
    assert any("8 rows found no match" in note for note in lacking.notes)
    assert any("Left out 8 cells" in note and "12001 in 2008" in note for note in lacking.notes)


def test_an_unclosed_quote_loses_no_rows(tmp_path):
    (tmp_path / "d.csv").write_text('area,year,cases,population,remark\na,1,5,90,\na,2,6,90,"so far\na,3,7,90,\n')
    with pytest.raises(zoo.InputError, match=r"line 3: .*unclosed quote"):
        zoo.build("hiv-svar", tmp_path / "d.csv", rho="common")


def test_ids_categories_and_powers_mean_what_they_say():
    frame = pd.DataFrame(
        {"area": ["01", "01", "1", "2", "02", "02"], "year": [1, 2, 3] * 2, "cases": 9, "population": 99}
    )
    frame["g"] = ["none", "NA", "none", "3+", "3+", "3+"]
    panel = zoo.build("hiv-svar", frame, adjacency={"1": ["2"]}, covariates="g + I((year - 1)**2 + year**3)").panel
    assert panel.layout.units == ["01", "02"] and panel.edges.tolist() == [[0, 1]]
    assert panel.design.names[1] == "g[T.none]" and len(panel.design.names) == 3


def test_what_cannot_be_forecast_is_said_before_sampling(florida, cli):
    with pytest.warns(zoo.DataWarning, match="not be able to forecast.*category 2016"):
        zoo.build("hiv-svar", covariates="C(year)")
    florida.assign(cases=florida["cases"].where(florida["year"] < 2015)).to_csv("d.csv", index=False)
    status, _, err = cli("backtest", "hiv-svar", "--data", "d.csv", "--draws", 10**9)
    assert status == 2 and "nothing to score" in err


def test_filters_are_inclusive(florida):
    model = zoo.build("hiv-svar", florida, where={"fips": [12001, 12011]}, from_=2010, to=2012)
    assert (model.panel.layout.units, model.panel.layout.times) == (["12001", "12011"], [2010, 2011, 2012])


def test_fips_codes_regain_their_zero():
    frame = pd.DataFrame({"fips": [1001, 1001, 1021, 1021], "year": [1, 2, 1, 2], "cases": 9, "population": 1000})
    model = zoo.build("hiv-svar", frame)
    assert model.panel.layout.units == ["01001", "01021"] and model.panel.edges.tolist() == [[0, 1]]


@pytest.mark.parametrize("header", ["", "from,to\n"])
def test_the_graph_is_matched_by_id(header, tmp_path):
    frame = pd.DataFrame(
        {"area": np.repeat(["d", "NA", "b", "a", "e"], 2), "year": [1, 2] * 5, "cases": 9, "population": 1000}
    )
    (tmp_path / "g.csv").write_text(f"{header}d,a\nb,NA\na,d\nb,b\nb,elsewhere\n")
    with pytest.warns(zoo.DataWarning, match="treated as islands with no neighbours: e"):
        panel = zoo.build("hiv-svar", frame, adjacency=tmp_path / "g.csv").panel
    assert np.array(panel.layout.units)[panel.edges].tolist() == [["NA", "b"], ["a", "d"]]
    with pytest.raises(zoo.InputError, match="3 of the 5 areas are not in"):
        zoo.build("hiv-svar", frame, adjacency=[("a", "b")])


def test_text_in_a_csv_is_never_a_formula():
    assert csv_text(pd.DataFrame({"a": ["=1+1", "-5", "x"], "b": [-1, 2, 3]})) == "a,b\n'=1+1,-1\n-5,2\nx,3\n"


def test_one_mostly_hidden_area_is_enough_for_the_warning_on_suppression(florida):
    whole = florida[florida.groupby("fips")["cases"].transform("count") == 8]
    assert all(check.passed for check in zoo.build("hiv-svar", whole).checks_of_data())
    hidden = (whole["fips"] == whole["fips"].iloc[0]) & (whole["year"] > 2010)
    with pytest.warns(zoo.FitWarning, match="most of the cells of 1 area.*--likelihood poisson"):
        zoo.build("hiv-svar", whole[~hidden])
