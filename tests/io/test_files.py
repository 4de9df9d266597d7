"""Files as people save them give the model of the clean one, and doubtful ones are refused by name."""

import csv
import io
import subprocess
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import zoo
from tests.helpers import SHORT, assert_same_draws, assert_same_panel
from tests.io.reading import PROPERTY, pieces, read, workbook
from tests.io.writers import cells
from zoo.io import limits
from zoo.io.read import read_tables
from zoo.io.reading import Reading

COVARIATES = "pct_poverty + pct_uninsured"


def build(data, **more):
    return zoo.build("hiv-svar", data, covariates=COVARIATES, **more)


def grouped(frame, mark):
    return frame.assign(population=[f"{n:,}".replace(",", mark) for n in frame["population"]])


def widened(frame, pattern):
    wide = frame.pivot(index="fips", columns="year", values=["cases", "population"])
    wide.columns = [pattern.format(*column) for column in wide.columns]
    return wide.join(frame.groupby("fips")[["pct_poverty", "pct_uninsured"]].first()).to_csv()


SAVED = {
    "utf-16 without a mark": lambda f: f.to_csv(index=False).encode("utf-16-le"),
    "code page": lambda f: f.assign(name="Do\xf1a Ana").to_csv(index=False).encode("cp1252"),
    "decimal commas": lambda f: grouped(f, ".").to_csv(index=False, sep=";", decimal=","),
    "thousands commas": lambda f: grouped(f, ",").to_csv(index=False),
    "thousands spaces": lambda f: grouped(f, "\u202f").to_csv(index=False, sep="\t"),
    "titles and notes": lambda f: (
        f'Cases, by "county\nPrinted:,today\n\n{f.to_csv(index=False)}\nSource: a, b\n* rounded\n'
    ),
    "total": lambda f: f.to_csv(index=False) + "Total,,9,9,,,,\n",
    "blank rows": lambda f: f.to_csv(index=False).replace("\n", "\r\n,,,\r\n"),
    "two files pasted": lambda f: f[:99].to_csv(index=False) + f[99:].to_csv(index=False),
    "two header rows": lambda f: "where,,what,what,,,,\n" + f.to_csv(index=False),
    "headers": lambda f: f.rename(columns=lambda c: f" {c.replace('_', ' ').title()} ").to_csv(index=False),
    "dashes for missing": lambda f: f.to_csv(index=False, na_rep="-"),
    "spaces": lambda f: f.to_csv(index=False, sep=" ", na_rep="NA"),
    "from R": lambda f: f.to_csv(sep=" ", na_rep="NA", index_label=False),
    "from NumPy": lambda f: "Cases, by year\n# " + f.to_csv(index=False, sep=" ", na_rep="nan"),
    "subtotals": lambda f: f.assign(Notes="").set_index("Notes").to_csv() + "Total,12001,,9,9,,,,\nTotal,,,9,9,,,,\n",
    "wide, with remarks": lambda f: (
        widened(f, "{} {}").replace("cases 2010", "cases 2010*").replace("cases 2015", "cases 2015 (provisional)")
    ),
    "wide, by fiscal year": lambda f: widened(f.assign(year=[f"{y}-{(y + 1) % 100:02}" for y in f["year"]]), "{} {}"),
    "merged cells": lambda f: (
        f.set_index(["fips", "year"]).sort_index().to_excel(file := io.BytesIO()),
        file.getvalue(),
    )[1],
    "periods": lambda f: f.assign(year=pd.PeriodIndex(f["year"].astype(str), freq="Y")).to_parquet(),
    "wide": lambda f: widened(f, "{}_{}"),
    "wide, year first": lambda f: widened(f, "{1} {0}"),
    "workbook": lambda f: workbook(
        {"About": [["By", "us"], ["On", 1]], "Data": [["Title"], [], *cells(f.astype({"fips": int}))]}
    ),
    "parquet": lambda f: f.astype({"status": "category", "cases": "Int64"}).to_parquet(),
}


@pytest.mark.parametrize("save", SAVED.values(), ids=SAVED)
def test_a_file_as_saved_is_the_clean_one(save, florida, tmp_path):
    content = save(florida.sample(frac=1, random_state=1))
    (tmp_path / "d").write_bytes(content if isinstance(content, bytes) else content.encode())
    assert_same_panel(build(tmp_path / "d"), build(florida))


def test_the_draws_are_the_same_and_the_conversions_are_listed(florida, tmp_path):
    (tmp_path / "d.csv").write_text(f"A title\n{SAVED['decimal commas'](florida[::-1])}Source: us\n")
    clean, saved = (zoo.fit("hiv-svar", data, covariates=COVARIATES, **SHORT) for data in (florida, tmp_path / "d.csv"))
    assert_same_draws(clean, saved)
    assert all(any(word in note for note in saved.notes) for word in ("'A title'", "'Source: us'", "pct_poverty ("))


def test_wide_counts_join_wide_populations(florida, tmp_path):
    for name in ("cases", "population"):
        florida.pivot(index="fips", columns="year", values=name).to_csv(tmp_path / f"{name[0]}.csv")
    wide = zoo.build("hiv-svar", tmp_path / "c.csv", join=tmp_path / "p.csv")
    assert_same_panel(wide, zoo.build("hiv-svar", florida))


def test_numbered_visits_are_made_long_and_numbered_covariates_are_not():
    values = np.random.default_rng(1).normal(size=(12, 3)).round(2)
    wide = pd.DataFrame(values, columns=["week0", "week2", "week4"]).assign(id=range(10, 22), x1=1, x2=2, x3=3, x4=4)
    visits = zoo.build("grouped-covariance", wide).visits
    assert visits.times == [0, 2, 4] and visits.y.tolist() == values.tolist()


def test_sheets_are_chosen_by_name_and_formulas_are_never_evaluated(florida, tmp_path):
    file, halves = tmp_path / "d.xlsx", {"Early": cells(florida[:99]), "Late": cells(florida[99:])}
    file.write_bytes(workbook(halves))
    with pytest.raises(zoo.InputError, match=r"Early, Late. Choose with --sheet"):
        build(file)
    with pytest.raises(zoo.InputError, match="Did you mean 'Late'"):
        build(file, sheet="Lat")
    assert_same_panel(build(file, sheet=["early", "late"]), build(florida))
    halves["Early"][1][2] = "=1+1"
    file.write_bytes(workbook(halves))
    with pytest.raises(zoo.InputError, match="formula in cell C2 has no saved result"):
        build(file, sheet="Early")


@pytest.mark.parametrize(
    ("spoil", "settings", "message"),
    [
        (lambda f: f.rename(columns={"year": "quarter", "pct_poverty": "pm10", "pct_uninsured": "pm25"}), {}, "--time"),
        (
            lambda f: f.assign(year=2019 + (f["year"] - 2008) // 4 + (f["year"] % 4 + 1) / 10),
            {},
            "codes such as 2019.1",
        ),
        (lambda f: f.assign(year=[f"Mar-{y - 1990}" for y in f["year"]]), {}, "is not a time"),
        (lambda f: [f[:99], f[99:].rename(columns={"population": "pop"})], {}, "cannot be stacked"),
        (lambda f: f.assign(part=np.where(f.index < 8, "N", "n")), {"where": "part=N"}, "only in letter case"),
    ],
)
def test_what_would_be_misread_is_refused(spoil, settings, message, florida):
    with pytest.raises(zoo.InputError, match=message):
        zoo.build("poisson-panel" if "stacked" in message else "hiv-svar", spoil(florida), **settings)


def test_rows_that_start_like_notes_are_data(tmp_path):
    assert read(tmp_path, "id,arm,outcome\n#1,a,yes\n*2,b,no\n").distinct("id") == ["#1", "*2"]


def test_a_code_page_can_be_named(tmp_path):
    name = "\u0422\u0432\u0435\u0440\u044c"
    assert read(tmp_path, f"a,n\n{name},1\n".encode("cp1251"), encoding="cp1251").distinct("a") == [name]


NAMES = st.text("abcNA\xe9\u4e2d ,;\t\"'$<=", min_size=1, max_size=8).map(str.strip).filter(bool)


@PROPERTY
@given(
    st.lists(NAMES, min_size=1, max_size=6), st.sampled_from(",;\t|"), st.sampled_from(["utf-8", "utf-8-sig", "utf-16"])
)
def test_any_id_comes_through_as_text(tmp_path_factory, names, delimiter, encoding):
    content = pd.DataFrame({"unit": names, "year": 2020, "cases": 3}).to_csv(index=False, sep=delimiter)
    table = read(tmp_path_factory.getbasetemp(), content.encode(encoding), encoding=encoding)
    assert table.text("unit").tolist() == names


@PROPERTY
@given(
    st.sampled_from([b"", b"PK\x03\x04", b"PAR1", b"\xff\xfe", b"area,year,cases,population\n"]),
    st.binary(max_size=60) | st.text('ab12,;" \n./-', max_size=60).map(str.encode),
)
@example(b"area,year,cases,population\n", b"a,1,2,12\n")
def test_any_bytes_give_a_table_or_one_clear_error(tmp_path_factory, start, rest):
    try:
        assert len(read(tmp_path_factory.getbasetemp(), start + rest)) > 0
    except zoo.InputError as error:
        assert "d.csv" in str(error) and rest != b"a,1,2,12\n"


def oversized(kind, path):
    if kind == "bytes":
        with path.open("wb") as file:
            file.truncate(limits.MOST_FILE_BYTES + 1)
    elif kind == "rows":
        path.write_bytes(b"a,b\n" * (limits.MOST_ROWS + 1))
    elif kind == "columns":
        path.write_text(
            ",".join(f"c{k}" for k in range(limits.MOST_COLUMNS + 1)) + "\n" + "1," * limits.MOST_COLUMNS + "1"
        )
    elif kind == "cells":
        book = openpyxl.Workbook()
        book.active["A1"] = book.active["ZZZ1000000"] = 1
        book.save(path)
    else:
        with (
            zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
            archive.open("xl/workbook.xml", "w") as part,
        ):
            for _ in range(limits.MOST_UNPACKED_BYTES // 10**7 + 1):
                part.write(bytes(10**7))


@pytest.mark.skipif(sys.platform != "linux", reason="it caps the memory with ulimit")
@pytest.mark.parametrize("kind", ["bytes", "rows", "columns", "cells", "bytes when unpacked"])
@pytest.mark.slow
def test_an_oversized_file_is_refused_within_two_gigabytes(kind, tmp_path):
    oversized(kind, tmp_path / "d")
    command = ["sh", "-c", 'ulimit -d 2000000; exec "$0" -m zoo fit hiv-svar --data d', sys.executable]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert result.returncode == 2 and f"{kind}; the limit is" in result.stderr


def test_too_many_terms_and_draws_are_refused_before_the_work(florida):
    with pytest.raises(zoo.InputError, match="terms; the limit"):
        zoo.build("hiv-svar", florida.assign(k=florida.index % 5), covariates="C(fips):C(year):C(k)")
    with pytest.raises(zoo.InputError, match="GB of memory"):
        zoo.fit("hiv-svar", florida, draws=10**9)


@pytest.mark.parametrize(
    "formula", ["I(open('made', 'w'))", "I(year + 9**9**9)", "I(year + ('a' * 10**12 == 1))", "poly(year, 10**9)"]
)
def test_a_saved_runs_formula_runs_no_code(formula, florida, tmp_path, monkeypatch):
    import h5py

    monkeypatch.chdir(tmp_path)
    zoo.fit("hiv-svar", florida, covariates="pct_poverty", out="run", **SHORT)
    with h5py.File("run/posterior.nc", "r+") as file:
        file.attrs["zoo_settings"] = file.attrs["zoo_settings"].replace('"pct_poverty"', f'"{formula}"')
    with pytest.raises(zoo.InputError, match="is not allowed"):
        zoo.load("run")
    assert not (tmp_path / "made").exists()


@pytest.mark.slow
def test_users_text_stays_text_in_every_output(florida, tmp_path):
    names = ["<script>alert(1)</script>", "$\\frac{a$", "=cmd|' /C calc'!A0"]
    frame = florida[:24].assign(area=np.repeat(names, 8)).drop(columns="fips")
    fit = zoo.fit("hiv-svar", frame, rho="independent", likelihood="poisson", suppressed="0-4", out=tmp_path, **SHORT)
    page = fit.report(tmp_path / "r.html").read_text()
    assert "<script>alert" not in page and "&lt;script&gt;alert" in page
    assert set(pd.read_csv(tmp_path / "cells.csv")["unit"]) == {*names[:2], f"'{names[2]}"}


@PROPERTY
@given(
    st.lists(st.tuples(pieces(*"a,;|\t\"' \n\u00e9#"), st.integers(0, 999)), min_size=2, max_size=6),
    st.sampled_from(",;\t|"),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_rows_written_as_csv_come_back(tmp_path_factory, rows, delimiter, quoting):
    text, file = io.StringIO(), tmp_path_factory.getbasetemp() / "rows.csv"
    rows = [[f"u{k}", f"x{label}x", str(count)] for k, (label, count) in enumerate(rows)]
    csv.writer(text, delimiter=delimiter, quoting=quoting).writerows([["unit", "label", "cases"], *rows])
    file.write_bytes(text.getvalue().encode())
    (table,) = read_tables(file, Reading(encoding="utf-8", expected=frozenset({"unit", "cases"})), [])
    assert table.columns == ["unit", "label", "cases"] and table.frame.to_numpy().tolist() == rows
