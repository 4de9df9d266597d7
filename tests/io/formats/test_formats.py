"""One table is the same in every format, and a file that cannot be read is refused by name."""

import gzip
import io
import json
import os
import pickle
import sys

import numpy as np
import pandas as pd
import pytest

import zoo
from tests.helpers import SHORT, assert_same_draws
from tests.io.writers import FILES, WRITERS, csv, dta, ods_of, sav, through_file, xpt, zipped
from zoo import InputError
from zoo.io import limits
from zoo.io.formats.isolation import run_isolated
from zoo.io.read import read_tables
from zoo.io.reading import Reading
from zoo.models import lookup
from zoo.workflow.inputs.request import gather

TRIAL = pd.read_csv(FILES / "trial.csv")
BY_R = ["trial.rds", "trial.RData", "trial.sas7bdat.gz", "trial.txt"]


def content_of(kind):
    return (FILES / kind).read_bytes() if kind in BY_R else WRITERS[kind](TRIAL)


@pytest.fixture
def read(tmp_path):
    def tables(content, notes=None, **how):
        (tmp_path / "d").write_bytes(content.encode() if isinstance(content, str) else content)
        how = {"expected": frozenset({"id", "y"})} | how
        (table,) = read_tables(tmp_path / "d", Reading(**how), [] if notes is None else notes)
        return table

    return tables


@pytest.mark.parametrize("kind", [*WRITERS, *BY_R])
def test_every_format_gives_the_table_of_the_csv(kind, read):
    found, clean = read(content_of(kind)).frame.replace("NA", ""), read((FILES / "trial.csv").read_bytes()).frame
    pd.testing.assert_frame_equal(found.drop(columns="column 1", errors="ignore"), clean)


@pytest.mark.parametrize("kind", [kind for kind in [*WRITERS, *BY_R] if kind != "trial.txt"])
def test_a_file_that_is_cut_short_is_refused(kind, read):
    whole = content_of(kind)
    whole = gzip.decompress(whole) if kind in ("trial.rds", "trial.sas7bdat.gz") else whole
    with pytest.raises(InputError, match=r"^d is a damaged .* save it again\.$"):
        read(whole[: len(whole) * 3 // 5 | 1])


def test_a_parser_that_crashes_gives_an_error():
    with pytest.raises(InputError, match=r"a\.sav is a damaged SPSS file \(its reader crashed"):
        run_isolated("a.sav", "SPSS file", os._exit, 139)


def test_the_draws_are_those_of_the_csv_and_other_formats_join_and_predict(florida, tmp_path):
    (tmp_path / "d.dta").write_bytes(dta(florida.drop(columns="pct_poverty").astype({"pct_uninsured": "float32"})))
    (tmp_path / "j.sav").write_bytes(sav(florida[["fips", "year", "pct_poverty"]]))
    (tmp_path / "p.xpt").write_bytes(xpt(future := florida[florida["year"] == 2015].assign(year=2016)))
    settings = {"covariates": "pct_poverty + pct_uninsured", **SHORT}
    clean = zoo.fit("hiv-svar", florida, **settings)
    saved = zoo.fit("hiv-svar", tmp_path / "d.dta", join=tmp_path / "j.sav", **settings)
    assert_same_draws(clean, saved)
    pd.testing.assert_frame_equal(saved.predict(data=tmp_path / "p.xpt"), clean.predict(data=future))


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (pickle.dumps([1]), "a Python pickle"),
        (b"SQLite format 3\0" + bytes(99), "an SQLite database"),
        (b"MATLAB 5.0 MAT-file", "a MATLAB file"),
        (b"**COMPRESSED** **COMPRESSED** ", "a SAS CPORT file"),
        (b"7z\xbc\xaf\x27\x1c", "a 7-Zip archive"),
        (gzip.compress(bytes(257) + b"ustar\0"), "a tar archive"),
        (zipped({"word/document.xml": "<a/>"}), "a Word document"),
        (zipped({"a.shp": "", "a.dbf": ""}), "a zipped shapefile"),
        ("<html><table></table></html>", "XML or a web page"),
        ('{"type": "FeatureCollection", "features": [{}]}', "GeoJSON"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_format_that_is_not_read_is_named(content, name, read):
    with pytest.raises(InputError, match=f"d is {name}.*, which zoo does not read"):
        read(content)


@pytest.mark.parametrize("kind", ["csv.gz", "csv.bz2", "csv.xz", "zip", "ods", "trial.rds"])
def test_the_size_is_limited_after_unpacking(kind, read, monkeypatch):
    monkeypatch.setattr(limits, "MOST_UNPACKED_BYTES", 3000)
    content = content_of(kind)
    assert len(content) < 3000
    with pytest.raises(InputError, match="bytes when unpacked; the limit is 3,000"):
        read(content)


def test_small_files_of_huge_tables_are_refused(read):
    cell = '<table:table-cell office:value-type="float" office:value="1" table:number-columns-repeated="1000"/>'
    with pytest.raises(InputError, match="1,000,000,000 cells"):
        read(ods_of(f'<table:table-row table:number-rows-repeated="1000000">{cell}</table:table-row>'))
    with pytest.raises(InputError, match="rows; the limit is 2,000,000"):
        read(through_file(pd.DataFrame({"y": np.zeros(limits.MOST_ROWS + 1, np.int8)}).to_feather))


def test_one_of_several_tables_is_chosen(read):
    archive, notes = zipped({"a.csv": csv(TRIAL[:3]), "b.csv": csv(TRIAL[:5])}), []
    with pytest.raises(InputError, match=r"files a\.csv, b\.csv\. Choose with --sheet"):
        read(archive)
    with pytest.raises(InputError, match="has no file 'c'"):
        read(archive, sheets=("c",))
    assert len(read(archive, notes, sheets=("B",))) == 5 and "and not a.csv" in notes[0]
    library = xpt(TRIAL[["arm"]], table_name="ARMS") + xpt(TRIAL[:7], table_name="MAIN")[240:]
    assert len(read(library)) == 7 and read(library, sheets=("arms",)).frame.shape == (90, 1)


def test_the_columns_of_r(read):
    table = read(content_of("trial.RData"), sheets=("odd",))
    assert table.frame.to_dict("list") == {
        "column 1": ["a", "b"],
        "stamp": ["2020-03-01", ""],
        "flag": ["TRUE", ""],
        "sex": ["Female", ""],
        "several": ["<list or record>"] * 2,
        "wait": ["1.5", "2"],
    }


def test_dates_are_read_by_their_formats(read):
    days = pd.DataFrame(dict.fromkeys(["td", "tm", "tq", "th", "ty", "tc"], pd.to_datetime(["1959-08-02 10:30", None])))
    table = read(dta(days, convert_dates={name: name for name in days}))
    assert table.frame.iloc[0].tolist() == ["1959-08-02", "1959-08", "1959Q3", "1959-07", "1959", "1959-08-02 10:30:00"]
    assert set(table.frame.iloc[1]) == {""}
    counts = pd.DataFrame({"a": [366.0], "b": [5400.0], "c": [5400.0]})
    table = read(xpt(counts, variable_format={"a": "MONYY7.", "b": "DATETIME20.", "c": "TIME8."}))
    assert table.frame.iloc[0].tolist() == ["1961-01-01", "1960-01-01 01:30:00", "1:30:00"]
    assert read(sav(counts * 86_400, variable_format={"a": "MOYR8"})).text("a")[0] == "1583-10-15"
    stamps = json.dumps([{"date": 1583020800000, "y": 1}])
    assert read(stamps, times=("date",)).text("date")[0] == "2020-03-01"


@pytest.mark.parametrize("orient", ["columns", "index", "split", "table"])
def test_the_other_layouts_of_json(orient, read):
    assert read(TRIAL.to_json(orient=orient)).frame[list(TRIAL)].equals(read(csv(TRIAL)).frame)


@pytest.mark.parametrize("wrapping", ["// exported today\n%s", "```json\n%s\n```\n"])
def test_json_as_it_is_pasted(wrapping, read):
    assert read(wrapping % '[{"id": "//a", "y": 1}]').frame.to_dict("records") == [{"id": "//a", "y": "1"}]


def test_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(content_of("csv.gz"))))
    dataset = gather(lookup("binary-mixture"), "-", {"response": "state"}).dataset
    assert len(dataset.table) == 90 and dataset.source == "standard input"
    with pytest.raises(InputError, match="only once"):
        gather(lookup("binary-mixture"), "-", {"join": "-"})


@pytest.mark.parametrize("units", [",kg,(per 1000)", "code,mg/dL,%", "-,years,", ",-,-"])
def test_a_row_of_units_is_left_out(units, read):
    table = read(f"id,y,z\n{units}\na,1,2\nb,3,4\n", notes := [])
    assert table.text("id").tolist() == ["a", "b"] and "the units on line 2" in notes[0]


@pytest.mark.parametrize("row", ["c,,", "c,n/a,NA", "c,Suppressed,(D)", "c,kg,2", "a,kg,kg", "c,twelve,ten"])
def test_a_first_row_of_data_is_not_taken_for_units(row, read):
    assert len(read(f"id,y,z\n{row}\na,1,2\nb,3,4\n")) == 3


def test_an_instruments_unit_of_time_is_kept(read):
    table = read("well,time,od\n,min,AU\nA1,0,0.1\nA1,30,0.2\n", times=("time",), values=("od",), instruments=True)
    assert table.numbers("time").tolist() == [0, 0.5]


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("1.2001E+04 1.201E+04 1.0010E+03", "12001 12010 1001"),
        ("99999 1e+05", "99999 100000"),
        ("1.23E+11 1.20E+04", "1.23E+11 1.20E+04"),
        ("1E5 2E10", "1E5 2E10"),
    ],
)
def test_ids_as_powers_of_ten(written, meant, read):
    assert read(csv(pd.DataFrame({"id": written.split(), "y": 1})), units=("id",)).distinct("id") == meant.split()


def test_row_names_are_told_from_a_stray_comma_and_from_a_title(read):
    assert read("id\ty\nr1\ta\t\nr2\tb\t2\n").frame.iloc[1].to_dict() == {"column 1": "r2", "id": "b", "y": "2"}
    assert read("Our data\nid y z\na 1 2\nb 3 4\n").columns == ["id", "y", "z"]
    with pytest.raises(InputError, match="3 values under the 2 column names"):
        read("id,y\na,1,5\nb,2,5\n")
