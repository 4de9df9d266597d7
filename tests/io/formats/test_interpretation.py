"""What formats declare besides their values: encodings, display formats, catalogs, indexes and blocks of readings."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import zoo
from tests.io.datasets import column, mentions, read, save_workbook
from zoo.io.read import read_tables
from zoo.io.reading import Reading


def table_in(path, notes=None):
    [table] = read_tables(path, Reading(), [] if notes is None else notes)
    return table


NAMES = {
    "cp1252": ["Doña Ana", "Mayagüez", "São Paulo", "Kent"],
    "cp1251": ["Москва", "Санкт-Петербург", "Казань"],
    "cp932": ["東京都", "大阪府", "北海道"],
    "gbk": ["北京市", "上海市", "广东省"],
    "utf-8": ["Doña Ana", "Kraków", "東京都", "Kent"],
}


@pytest.mark.parametrize("encoding", NAMES)
def test_common_encodings_are_detected(encoding, tmp_path):
    frame = pd.DataFrame({"area": NAMES[encoding]}).merge(pd.DataFrame({"year": range(2015, 2020)}), how="cross")
    frame.assign(cases=12).to_csv(tmp_path / "cases.csv", index=False, encoding=encoding)
    notes = []

    assert table_in(tmp_path / "cases.csv", notes).distinct("area") == NAMES[encoding]
    assert mentions(notes, "--encoding") == (encoding != "utf-8")


def test_bytes_in_no_known_encoding_get_one_error(tmp_path):
    (tmp_path / "cases.csv").write_bytes(b"area,cases\n\x81\x98\xff\x8d\x01,3\n\x90\xff\x98,4\n")

    with pytest.raises(zoo.InputError, match=r"cases\.csv.*--encoding"):
        table_in(tmp_path / "cases.csv")


def test_a_transport_file_in_a_code_page(tmp_path):
    path = tmp_path / "sites.xpt"
    pyreadstat.write_xport(pd.DataFrame({"site": ["Dona Ana", "Bernalillo", "Santa Fe"], "n": 3.0}), path)
    path.write_bytes(path.read_bytes().replace(b"Dona", "Doña".encode("cp1252")))

    assert table_in(path).distinct("site") == ["Doña Ana", "Bernalillo", "Santa Fe"]


def test_a_sas_users_own_format_is_not_a_date(tmp_path):
    frame = pd.DataFrame({"died": [0.0, 1.0], "stamp": [0.0, 86_400.0]})
    pyreadstat.write_xport(frame, tmp_path / "a.xpt", variable_format={"died": "DTHF.", "stamp": "DTDATE9."})

    table = table_in(tmp_path / "a.xpt")

    assert table.distinct("died") == ["0", "1"] and table.distinct("stamp") == ["1960-01-01", "1960-01-02"]


def test_value_labels_come_from_a_sas_catalog(real_data):
    table = table_in(real_data / "formats/hadley.sas7bdat")

    assert table.order("workshop") == ["R", "SAS"] and table.order("gender") == ["Female", "Male"]


@pytest.mark.parametrize("write", [pd.DataFrame.to_parquet, pd.DataFrame.to_feather])
def test_a_named_range_index_is_a_column(write, tmp_path):
    frame = pd.DataFrame({"y": [3, 0, 1]})
    write(frame.set_axis(pd.RangeIndex(10, 16, 2, name="id")), tmp_path / "named")
    write(frame, tmp_path / "unnamed")

    assert table_in(tmp_path / "named").frame.to_dict("list") == {"id": ["10", "12", "14"], "y": ["3", "0", "1"]}
    assert table_in(tmp_path / "unnamed").columns == ["y"]


HOURS = np.arange(12)
CURVES = {well: (0.1 + 1 / (1 + np.exp(4 + k - HOURS))).round(3) for k, well in enumerate(["A1", "A2", "B1", "B2"])}


def assert_has_curves(dataset):
    assert column(dataset, "unit") == [well for well in CURVES for _ in HOURS]
    table = dataset.table
    order = np.lexsort([table.numbers(dataset.roles["time"]), table.text(dataset.roles["unit"])])
    np.testing.assert_allclose(table.numbers(dataset.roles["time"])[order], np.tile(HOURS, len(CURVES)))
    np.testing.assert_allclose(table.numbers(dataset.roles["response"])[order], np.concatenate(list(CURVES.values())))


def tecan_block(label, scale=1):
    rows = [[label], ["Cycle Nr.", *(HOURS + 1)], ["Time [s]", *(3600 * HOURS)], ["Temp. [°C]", *[30.1] * len(HOURS)]]
    return [*rows, *([well, *(scale * curve)] for well, curve in CURVES.items()), []]


def gen5_block(label, scale=1, wells=tuple(CURVES)):
    rows = [[label], [], [None, "Time", f"T° {label}", *wells]]
    rows += [[None, f"{hour}:00:00", 30, *(scale * curve[hour] for curve in CURVES.values())] for hour in HOURS]
    return [*rows, []]


@pytest.mark.parametrize("unit", [None, "Cycle Nr."])
def test_a_plate_with_a_row_for_each_well(unit, tmp_path):
    rows = [["Device", "infinite 200"], [], *tecan_block("OD600"), ["End Time:", "18:30"]]

    assert_has_curves(read(save_workbook(tmp_path / "plate.xlsx", {"Sheet": rows}), "covid-richards", unit=unit))


@pytest.mark.parametrize("block", [tecan_block, gen5_block])
def test_the_first_block_is_read_from_the_sheet_that_has_readings(block, tmp_path):
    layout = [["well", "strain"], *([well, "wild"] for well in CURVES)]
    rows = [["Software Version", "3.08"], [], *block("OD600"), *block("GFP", scale=900)]
    path = save_workbook(tmp_path / "plate.xlsx", {"Sheet1": rows, "mapping": layout})

    dataset = read(path, "covid-richards", join=path, where="strain=wild")

    assert_has_curves(dataset)
    assert mentions(dataset.notes, "2 blocks", "GFP")


def test_results_below_the_readings_are_left_out(tmp_path):
    rows = [*gen5_block("600"), ["Results"], [None, None, 1, 2], [None, "A", 0.3, 0.4, "Max V"]]

    assert_has_curves(read(save_workbook(tmp_path / "plate.xlsx", {"Sheet1": rows}), "covid-richards"))


def test_blocks_of_different_wells_are_refused(tmp_path):
    rows = [*gen5_block("600"), *gen5_block("600", wells=["C1", "C2", "D1", "D2"])]

    with pytest.raises(zoo.InputError, match="different wells"):
        read(save_workbook(tmp_path / "plate.xlsx", {"Sheet1": rows}), "covid-richards")


def test_a_column_among_the_wells_that_is_not_one_gets_a_warning():
    dataset = read(pd.DataFrame({"time": HOURS, "humidity": 60 + HOURS} | CURVES), "covid-richards")

    assert mentions(dataset.warnings, "humidity", "--where")
