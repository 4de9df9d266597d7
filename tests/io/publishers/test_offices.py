"""Eurostat's and the World Bank's layouts, US states, and counts with a column for each area."""

import itertools

import numpy as np
import pandas as pd
import pytest

import zoo
from tests.io.datasets import column, read
from zoo.io.geography import states
from zoo.report.outlines import Basemap, placed_outlines

AREAS = {
    "AT": "Austria",
    "AT1": "Ostösterreich",
    "AT2": "Südösterreich",
    "BE": "Belgium",
    "EU27_2020": "European Union",
}
CELLS = [
    (geo, year, *((":", "c") if k == 4 else (1000 + 37 * k * k, "p" * (k == 7))))
    for k, (geo, year) in enumerate(itertools.product(AREAS, (2019, 2020)))
]
KEPT = ["1148", "1333", "", "1925", "2332", "2813"]


def eurostat(layout):
    if layout == "tsv":
        lines = ["freq,unit,sex,geo\\TIME_PERIOD\t2019 \t2020 "]
        return lines + [
            f"A,NR,T,{a[0]}\t{a[2]} {a[3]}\t{b[2]} {b[3]}" for a, b in zip(CELLS[::2], CELLS[1::2], strict=True)
        ]
    if layout == "explorer":
        cells = [(g, t, v if v == ":" else f"{v:,}", f) for g, t, v, f in CELLS]
        return ["TIME,GEO,UNIT,Value,Flag and Footnotes", *(f'{t},{g},Number,"{v}",{f}' for g, t, v, f in cells)]
    cells = [(g, t, "" if v == ":" else v, f) for g, t, v, f in CELLS]
    if layout == "labelled":
        header = "STRUCTURE,unit,Unit of measure,geo,Geopolitical entity,TIME_PERIOD,Time,OBS_VALUE,OBS_FLAG"
        return [header, *(f"dataflow,NR,Number,{g},{AREAS[g]},{t},,{v},{f}" for g, t, v, f in cells)]
    rows = (f"ESTAT:X(1.0),NR,{g}{f':{AREAS[g]}' * (layout == 'both')},{t},{v},{f}" for g, t, v, f in cells)
    return ["DATAFLOW,unit,geo,TIME_PERIOD,OBS_VALUE,OBS_FLAG", *rows]


def saved(folder, lines, name="data.csv"):
    (folder / name).write_text("\n".join(lines) + "\n", encoding="utf-8")
    return folder / name


@pytest.mark.parametrize("layout", ["codes", "both", "labelled", "tsv", "explorer"])
def test_eurostat(layout, tmp_path):
    dataset = read(saved(tmp_path, eurostat(layout)), "poisson-panel")
    assert column(dataset, "unit")[::2] == ["AT1", "AT2", "BE"] and column(dataset, "response") == KEPT
    notes = " ".join(dataset.notes)
    assert "confidential (1 row), provisional (1 row)" in notes and "other areas: AT, EU27_2020" in notes


def test_an_aggregate_that_is_named_stays(tmp_path):
    dataset = read(saved(tmp_path, eurostat("codes")), "poisson-panel", where="geo=BE,EU27_2020")
    assert dataset.table.distinct("geo") == ["BE", "EU27_2020"] and "may overlap" in dataset.warnings[0]


def test_eurostat_populations_join_by_their_strata(tmp_path):
    header = "freq,sex,geo\\TIME_PERIOD\t2019\t2020"
    deaths = saved(tmp_path, [header, "A,F,AT\t5\t6", "A,F,BE\t7\t8", "A,M,AT\t3\t2"], "demo_magec.tsv")
    people = saved(tmp_path, [header, "A,M,AT\t1\t1", "A,F,BE\t70\t80 e", "A,F,AT\t50\t60"], "demo_pjan.tsv")
    assert column(read(deaths, "poisson-panel", join=people, where="sex=F"), "exposure") == ["50", "60", "70", "80"]


SERIES = {"SH.DTH.MORT": 1, "SP.POP.TOTL": 100}
COUNTRIES = {"KOR": ("Korea, Rep.", 5), "NAM": ("Namibia", 7), "WLD": ("World", 90)}


def world_bank(layout, *series):
    rows = [(name, code, own, size * SERIES[own]) for own in series for code, (name, size) in COUNTRIES.items()]
    if layout == "indicator":
        top = ['\ufeff"Data Source","World Development Indicators",', "", '"Last Updated Date","2024-06-28",', ""]
        top += ['"Country Name","Country Code","Indicator Name","Indicator Code","2018","2019","2020",']
        return top + [f'"{n}","{c}","About {s}","{s}","","{v}","{2 * v}",' for n, c, s, v in rows]
    end = [",,,,", "Data from database: World Development Indicators,,,,,,", "Last Updated: 06/28/2024,,,,,,"]
    if layout == "databank":
        top = ["Series Name,Series Code,Country Name,Country Code,2018 [YR2018],2019 [YR2019],2020 [YR2020]"]
        return top + [f'About {s},{s},"{n}",{c},..,{v},{2 * v}' for n, c, s, v in rows] + end
    lines = ["Country Name,Country Code,Time,Time Code," + ",".join(f"About [{own}]" for own in series)]
    for (code, (name, size)), k in itertools.product(COUNTRIES.items(), (1, 2)):
        lines.append(f'"{name}",{code},{2018 + k},YR{2018 + k},' + ",".join(str(k * size * SERIES[s]) for s in series))
    return lines + [line.rstrip(",") + "," * (3 + len(series)) for line in end]


@pytest.mark.parametrize("layout", ["indicator", "databank", "by series"])
def test_world_bank(layout, tmp_path):
    deaths, people = (saved(tmp_path, world_bank(layout, own), f"{own}.csv") for own in SERIES)
    both = saved(tmp_path, world_bank(layout, *SERIES))
    for dataset in (read(both, "poisson-panel"), read(deaths, "poisson-panel", join=people)):
        assert (
            column(dataset, "unit") == ["KOR", "KOR", "NAM", "NAM"] and column(dataset, "time") == ["2019", "2020"] * 2
        )
        assert column(dataset, "response") == ["5", "10", "7", "14"]
        assert column(dataset, "exposure") == ["500", "1000", "700", "1400"]
    assert "exposure" not in read(people, "poisson-panel", join=deaths).roles


@pytest.mark.parametrize(
    ("heading", "ids", "expected"),
    [
        ("state_fips", ["1", "12", "13"], True),
        ("state", ["AL", "FL", "GA"], True),
        ("area", ["Alabama", "Florida", "Washington, D.C."], True),
        ("state", ["1", "2", "4"], False),
        ("area", ["AL", "MT", "PA"], False),
        ("state", ["AL", "MT", "RJ"], False),
        ("country", ["Georgia", "Armenia"], False),
    ],
)
def test_which_ids_are_states(heading, ids, expected):
    assert states.are_states(ids, heading) == expected


def test_states_have_mutual_neighbours_and_outlines():
    every = sorted({a for a, _ in states.pairs([])})
    assert len(every) == 56 and list(states.outlines(every)) == every
    assert set(states.pairs([])) == {(b, a) for a, b in states.pairs([])}
    assert states.postal_codes(b for a, b in states.pairs(["Florida"]) if a == "Florida") == ["FL", "AL", "GA"]
    (west, south), (east, north) = (end(states.outlines(["CO"])["CO"][0], axis=0) for end in (np.min, np.max))
    np.testing.assert_allclose([west, south, east, north], [-109.05, 37, -102.05, 41], atol=0.03)


def test_a_map_of_states_has_insets_and_the_states_with_no_data():
    units = sorted(set(states.postal_codes(a for a, _ in states.pairs([]) if a < "60")) - {"WY"})
    outlines, names = placed_outlines(units, Basemap(False, {}, {}, us_states=True))
    assert names == {"56": "Wyoming"} and len(outlines) == 51
    assert np.vstack(outlines["AK"])[:, 1].min() > np.vstack(outlines["AZ"])[:, 1].max()


def test_aidsvu_by_state():
    rows = itertools.product(
        [2022, 2023], [(1, "Alabama", 17, 710), (12, "Florida", 23, 4438), (13, "Georgia", -1, -1)]
    )
    columns = ["Year", "GEO ID", "State", "New Diagnoses\nState Rate", "New Diagnoses\nState Cases"]
    panel = zoo.build(
        "hiv-svar", pd.DataFrame([(y, *own) for y, own in rows], columns=columns), likelihood="poisson"
    ).panel
    assert panel.layout.units == ["01", "12", "13"] and len(panel.edges) == 3 and panel.groups is None
    assert panel.counts.value.tolist() == [710, 710, 4438, 4438]
    np.testing.assert_allclose(panel.exposure[:2, 1], [710e5 / 17, 4438e5 / 23], rtol=0.02)


def test_real_state_workbooks(real_data):
    files = sorted((real_data / "hiv/aidsvu_states").glob("*.xlsx"))
    panel = zoo.build("hiv-svar", files, likelihood="poisson").panel
    assert panel.layout.shape == (52, 2) and np.isfinite(panel.count_grid).all()
    printed = [
        pd.read_excel(file, header=3, engine="calamine").sort_values("GEO ID")["New Diagnoses\nState Rate"]
        for file in files
    ]
    assert np.abs(1e5 * panel.count_grid / panel.exposure - np.transpose(printed)).max() < 1


def test_a_column_for_each_area(tmp_path):
    file = saved(tmp_path, [",8336,8315,9262", "1,0,4,1", "2,3,NA,2"], "counts.txt")
    dataset = read(file, "poisson-panel")
    assert column(dataset, "unit")[::2] == ["8315", "8336", "9262"] and column(dataset, "time") == ["1", "2"] * 3
    assert column(dataset, "response") == ["4", "NA", "0", "3", "1", "2"]
    named = pd.DataFrame({"year": [2019, 2020], "North": [1, 2], "South": [3, 4], "East": [5, 7]})
    assert column(read(named, "poisson-panel", unit="region"), "response") == ["5", "7", "1", "2", "3", "4"]
    years = saved(tmp_path, [",2018,2019,2020", "1,0,4,1", "2,3,5,2"], "years.txt")
    assert read(years, "poisson-panel", unit="column 1").table.distinct("year") == ["2018", "2019", "2020"]
