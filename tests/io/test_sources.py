import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import parquet

import zoo
from zoo.io.sources import paths_of
from zoo.models import lookup
from zoo.workflow.inputs.request import gather


def test_patterns_are_expanded_without_a_shell(tmp_path):
    (folder := tmp_path / "data [old]").mkdir()
    for year in (2002, 2001):
        (folder / f"cases{year}.csv").write_text(f"unit,year,cases\na,{year},3\nb,{year},4\n")
    (folder / "size1.csv").write_text("unit,pop\na,10\nb,20\n")
    settings = {"join": str(folder / "size?.csv")}
    table = gather(lookup("poisson-panel"), folder / "cases*.csv", settings).dataset.table
    assert list(table.text("year")) == ["2001", "2001", "2002", "2002"]
    assert list(table.text("pop")) == ["10", "20", "10", "20"]
    with pytest.raises(zoo.InputError, match=r"Cannot read .*deaths\*\.csv"):
        zoo.build("poisson-panel", folder / "deaths*.csv")


def test_a_file_of_that_very_name_wins(tmp_path):
    for name in ("a[1].csv", "a1.csv", "~$a1.csv"):
        (tmp_path / name).touch()
    assert paths_of([tmp_path / "a[1].csv", pd.DataFrame(), None]) == [tmp_path / "a[1].csv"]
    assert paths_of(tmp_path / "a[0-9].csv") == paths_of(tmp_path / "*1.csv") == [tmp_path / "a1.csv"]


@pytest.mark.parametrize(
    "nested",
    [
        pa.array([[1, 2], [], None, [3]]),
        pa.array([{"cases": 1, "note": "x"}] * 4),
        pa.array([[("a", 1)]] * 4, pa.map_(pa.string(), pa.int64())),
    ],
)
def test_a_column_of_lists_or_records_matters_only_if_it_is_used(nested, tmp_path):
    ids = [b"\xff\x00", b"\xff\x00", b"Kent", b"Kent"]
    table, spec = (
        pa.table({"z": nested, "unit": ids, "year": [1, 2] * 2, "cases": [1, 2, 3, 4]}),
        lookup("poisson-panel"),
    )
    parquet.write_table(table, tmp_path / "d.parquet")
    for source in (tmp_path / "d.parquet", table.to_pandas()):
        read = gather(spec, source, {}).dataset.table
        assert read.distinct("unit") == ["0xff00", "Kent"] and read.numbers("cases").tolist() == [1, 2, 3, 4]
        with pytest.raises(zoo.InputError, match="column 'z' is not one number or label"):
            gather(spec, source, {"covariates": "z"})
