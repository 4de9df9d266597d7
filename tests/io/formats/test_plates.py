"""Plate readers' tables, and times by the clock."""

import datetime
from dataclasses import replace

import numpy as np
import openpyxl
import pandas as pd
import pytest

from zoo.errors import InputError
from zoo.models import lookup
from zoo.models.spec import Example
from zoo.workflow.inputs.keywords import DataSettings
from zoo.workflow.inputs.request import gather
from zoo.workflow.inputs.selection import read_to_predict

SPEC = lookup("covid-richards")
HOURS = np.arange(0, 52, 1.5)
ELAPSED = pd.to_timedelta(HOURS, unit="h")
START = pd.Timestamp("2024-03-14 21:00")
WELLS = {name: (0.1 + 1 / (1 + np.exp(4 + k - HOURS / 4))).round(3) for k, name in enumerate(["A1", "A2", "B1", "B2"])}
TIMES = {
    "clock": [f"{int(hour)}:{int(hour % 1 * 60):02}:00" for hour in HOURS],
    "python": [str(own) for own in ELAPSED.to_pytimedelta()],
    "pandas": ELAPSED,
    "words": [f"{int(hour)} h {int(hour % 1 * 60)} min" for hour in HOURS],
    "stamps": START + ELAPSED,
    "serial": (45365.875 + HOURS / 24).round(6),
    "american": (START + ELAPSED).strftime("%m/%d/%Y %I:%M %p"),
    "clocks go forward": (pd.Timestamp("2024-03-30 20:00", tz="UTC") + ELAPSED).tz_convert("Europe/Berlin"),
}


def wide(times=HOURS, heading="time", **others):
    return pd.DataFrame({heading: times} | others | WELLS)


def long(times=HOURS):
    return wide(times).melt("time", var_name="well", value_name="od")


def read(data, **settings):
    return gather(SPEC, data, settings).dataset


def rows(dataset):
    table, roles = dataset.table, dataset.roles
    return sorted(zip(*(table.text(roles[role]) for role in ("unit", "time", "response")), strict=True))


def hours(dataset):
    return sorted(set(dataset.table.numbers(dataset.roles["time"])))


@pytest.mark.parametrize("layout", [wide, long])
@pytest.mark.parametrize("times", TIMES)
def test_durations_and_stamps_are_hours(layout, times):
    assert rows(read(layout(TIMES[times]))) == rows(read(long()))


@pytest.mark.parametrize("style", ["[h]:mm:ss", "h:mm:ss"])
def test_a_workbooks_time_cells_go_on_past_a_day(tmp_path, style):
    book = openpyxl.Workbook()
    book.active.append(list(wide().columns))
    for row in wide(HOURS / 24).to_numpy().tolist():
        book.active.append(row)
        book.active.cell(book.active.max_row, 1).number_format = style
    book.save(tmp_path / "plate.xlsx")
    assert rows(read(tmp_path / "plate.xlsx")) == rows(read(long()))


@pytest.mark.parametrize(("heading", "scale"), [("Time [s]", 3600), ("time_min", 60), ("Time (h)", 1), ("hours", 1)])
@pytest.mark.parametrize("named", [False, True])
def test_a_readers_own_columns_are_no_wells(heading, scale, named):
    extras = {"Cycle Nr.": range(len(HOURS)), "Temp. [°C]": 37.1, "T° 600": 37, "C1": ""}
    dataset = read(wide(HOURS * scale, heading, **extras), time=heading if named else None)
    assert rows(dataset) == rows(read(long()))
    assert all(name in dataset.notes[0] for name in extras)


def test_the_new_columns_are_named_joined_and_filtered():
    layout = pd.DataFrame({"well": list(WELLS), "strain": ["a", "b", "a", "c"]})
    for names in ({}, {"unit": "well", "time": "time", "response": "density"}):
        dataset = read(wide(simulated="yes"), join=layout, where="strain=a", **names)
        assert dataset.table.distinct("well") == ["A1", "B1"] and dataset.simulated
        assert dataset.roles["response"] == names.get("response", "od")


def test_a_row_for_each_well_is_read_with_the_names_of_a_plate(tmp_path):
    file = tmp_path / "plate.txt"
    pd.DataFrame(WELLS, index=600 * np.arange(len(HOURS))).T.to_csv(file, sep="\t")
    assert read(file).roles == {"unit": "well", "time": "time", "response": "od"}
    assert rows(read(file)) == rows(read(file, unit="column 1", response="cases"))


def test_units_need_not_be_wells():
    frame = pd.DataFrame({"date": pd.date_range("2020-03-01", periods=4), "Chad": [1, 3, 8, 9], "Peru": [2, 5, 6, 7]})
    assert rows(read(frame, where="country=Peru", pooling="none"))[-1] == ("Peru", "2020-03-04", "7")


@pytest.mark.parametrize(
    ("frame", "problem"),
    [
        (long().rename(columns={"well": "flask"}), "obviously the unit"),
        (long().rename(columns={"od": "glow"}), "obviously the response"),
        (
            long().assign(well=np.repeat(range(4), len(HOURS))).set_axis(["time", "a", "b"], axis=1),
            "obviously the unit",
        ),
        (pd.DataFrame({"day": range(5), "height": range(5), "weight": range(5)}), "obviously the unit"),
        (pd.DataFrame({"day": range(6), "pot": [1, 2] * 3, "glow": range(6)}), "obviously the unit"),
        (wide(heading="Zeit"), "Name it with --time; the other columns are Zeit"),
        (wide(["soon", *TIMES["clock"][1:]]), "row 0: 'soon' in column 'time' is not a duration"),
        (wide([*TIMES["american"][:-1], "7"]), "'7' in column 'time' is not a date and time"),
        (wide((START - pd.Timedelta(hours=3) + ELAPSED).strftime("%H:%M"))[:9], "row 4: '00:00' .* the next day"),
    ],
)
def test_what_is_unclear_is_refused(frame, problem):
    with pytest.raises(InputError, match=problem):
        read(frame)


def test_empty_rows_are_not_listed_among_empty_columns():
    frame = wide().assign(B2=np.nan)
    frame.loc[frame.index[-2:], list(WELLS)] = np.nan
    notes = " ".join(read(frame).notes)
    assert "Left out these empty columns: B2. Left out 2 rows with no reading." in notes


def test_saturated_readings_are_missing_with_a_warning():
    dataset = read(wide().assign(A2=[*WELLS["A2"][:-3], *["OVRFLW"] * 3]))
    assert np.isnan(dataset.table.numbers("od")).sum() == 3 and "3 rows, of A2" in dataset.warnings[0]


def test_daily_stamps_stay_dates():
    days = pd.date_range("2020-03-01 08:00", periods=len(HOURS)) + pd.to_timedelta(HOURS, unit="min")
    dataset = read(long(days))
    assert dataset.table.distinct("time") == list(days.strftime("%Y-%m-%d")) and not dataset.time_origin


def test_files_share_one_origin():
    frame = wide(TIMES["stamps"])
    assert rows(read([frame[20:], frame[:20]])) == rows(read(long()))


@pytest.mark.parametrize(
    ("first", "last"),
    [(3, "25.5"), ("3:00:00", datetime.timedelta(hours=25.5)), ("2024-03-15", "2024-03-15"), (3, START + ELAPSED[17])],
)
def test_bounds_are_hours_durations_or_stamps(first, last):
    assert hours(read(wide(TIMES["stamps"]), from_=first, to=last)) == list(HOURS[2:18])


@pytest.mark.parametrize("time", ["2024-03-17", "51:00:00", 51, START + pd.Timedelta(hours=51)])
def test_predictions_are_on_the_fits_scale(time):
    fitted = read(wide(TIMES["stamps"]), from_=6)
    table = read_to_predict(SPEC, fitted, DataSettings(pd.DataFrame({"well": ["A1"], "time": [time]})), [])
    assert table.numbers("time").tolist() == [51]


def test_stamps_need_an_origin():
    with pytest.raises(InputError, match="the fitted times were not"):
        read_to_predict(SPEC, read(wide()), DataSettings(long(TIMES["stamps"])), [])
    with pytest.raises(InputError, match="--to 2024-03-15 cannot be read as a time"):
        read(wide(), to="2024-03-15")


def test_other_models_read_stamps_as_dates():
    frame = long(TIMES["stamps"]).set_axis(["time", "id", "y"], axis=1)
    one_a_day = frame.groupby(["id", frame["time"].dt.date]).head(1)
    request = gather(lookup("grouped-covariance"), one_a_day.assign(group=1), {})
    assert request.dataset.table.distinct("time")[:2] == ["2024-03-14", "2024-03-15"]


def test_the_usual_names_come_first():
    roles = read(long().assign(state=long()["well"], cases=1, hours=2)).roles
    assert roles == {"unit": "state", "time": "time", "response": "cases"}


def test_a_well_is_never_a_total():
    counts = (1000 * wide().set_index("time")).round().assign(B2=lambda own: own["A1"] + own["A2"] + own["B1"])
    assert read(counts).table.distinct("well") == list(WELLS)
    assert read(counts, unit="region", response="cases").table.distinct("region") == ["A1", "A2", "B1"]


def test_the_bundled_plate_has_its_layout():
    example = Example("plate", "plate_simulated.csv", "", {"join": "plate_layout.csv", "covariates": "strain"})
    dataset = gather(replace(SPEC, examples=(example,)), None, {}).dataset
    assert len(dataset.table) == 24 * 49 and len(dataset.table.distinct("strain")) == 3 and dataset.simulated
