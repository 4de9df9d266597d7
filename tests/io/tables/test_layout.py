"""A last row is left out only if it is a total, and a wide table's periods are not lost in silence."""

import pytest

from tests.io.guessing import counts, only_warning, read
from zoo.io.read import read_tables
from zoo.io.reading import Reading

SURGERY = "surgery,id,y\nPartial,0,1\nNone,0,0\nPartial,1,0\nNone,1,1\nPartial,2,1\n"
PANEL = "area,year,cases\nA,2015,600\nA,2016,700\nB,2015,800\nB,2016,900\n"


@pytest.mark.parametrize(
    ("above", "last_row", "is_data"),
    [
        (SURGERY, "Total,2,0", True),
        (SURGERY, "Total,3,1", True),
        (SURGERY, "Total,,3", False),
        ("surgery,id,y\nPartial,P1,1\nPartial,P1,0\nNone,P2,0\n", "Total,P3,1", True),
        ("surgery,y,trials\nPartial,7,40\nNone,3,35\n", "Total,9,30", True),
        ("surgery,y,trials\nPartial,7,40\nNone,3,35\n", "Total,10,75", False),
        ("area,2015,2016\nA,5,6\nB,7,8\nNorth,12,14\nC,3,4\n", "Total,15,18", False),
        (PANEL, "Total,,3000", False),
        (PANEL, "Total,All,3000", False),
        (PANEL, 'Total,2016,"3,000"', False),
        (PANEL, ",Total,3000", False),
        ("id,week0,week2\na,20.5,21\nb,22.5,23\n", "Total,21.5,22", False),
    ],
)
def test_a_last_row_called_total(above, last_row, is_data, tmp_path):
    (tmp_path / "d.csv").write_text(f"{above}{last_row}\n")
    (table,) = read_tables(tmp_path / "d.csv", Reading(), [])
    rows_above = len(above.splitlines()) - 1
    assert len(table) == (rows_above + 1 if is_data else rows_above)


def test_a_heading_that_is_nearly_a_year_is_questioned():
    wide = counts().pivot(index="area", columns="year", values="cases").reset_index()
    assert "but not 2020p" in only_warning(read(wide.rename(columns={2020: "2020p"})))
    assert not read(wide.assign(income_2015=range(6))).warnings
