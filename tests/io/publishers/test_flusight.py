"""The FluSight hub's target file, with its locations.csv."""

import numpy as np
import pandas as pd
import pytest

import zoo
from tests.helpers import assert_same_panel

NAMES = {"US": "US", "01": "Alabama", "12": "Florida", "13": "Georgia", "72": "Puerto Rico"}


@pytest.fixture
def target():
    """The national count is not the sum of these states, so only its name shows that it is a total."""
    dates = pd.date_range("2024-01-06", periods=6, freq="7D").strftime("%Y-%m-%d")
    frame = pd.DataFrame([(date, *place) for date in dates for place in NAMES.items()])
    frame.columns = ["date", "location", "location_name"]
    frame["value"] = np.random.default_rng(0).poisson(np.where(frame["location"] == "US", 900, 40)).astype(float)
    frame.loc[7, "value"] = np.nan
    return frame.assign(weekly_rate=frame["value"] / 7)


@pytest.fixture
def locations():
    columns = {"abbreviation": ["US", "AL", "FL", "GA", "PR"], "location": list(NAMES), "location_name": NAMES.values()}
    thresholds = {f"count_rate{rate}": [90, 1, 5, 3, 2] for rate in ("0p3", "1", "1p7", "3", "4", "5")}
    return pd.DataFrame(columns | {"population": [340e6, 5e6, 23e6, 11e6, 3e6]} | thresholds)


def test_the_hubs_files_need_no_flags(target, locations, tmp_path):
    target.to_csv(tmp_path / "target.csv", index=False, na_rep="NA")
    locations.to_csv(tmp_path / "locations.csv", index=False)
    model = zoo.build("hiv-svar", [tmp_path / "target.csv", tmp_path / "locations.csv"], robust=True)

    panel = model.panel
    assert dict(zip(panel.layout.units, panel.layout.names, strict=True)) | {"US": "US"} == NAMES
    assert model.dataset.roles == {"unit": "location", "time": "date", "response": "value", "exposure": "population"}
    assert panel.edges.tolist() == [[0, 1], [0, 2], [1, 2]] and panel.x.shape == (23, 1)
    np.testing.assert_array_equal(panel.count_grid, target["value"].to_numpy().reshape(6, 5).T[1:])
    np.testing.assert_array_equal(panel.exposure[:, -1], locations["population"][1:])
    assert any("6 rows of US, which is the national total" in note for note in model.notes)


def test_every_way_of_giving_them_makes_the_same_fit(target, locations):
    plain = target[["date", "location", "value"]]
    numbered = plain.query("location != 'US'").astype({"location": int})
    ways = [
        {"data": [locations, target]},
        {"data": target, "join": locations},
        {"data": [plain, locations]},
        {"data": [numbered, locations]},
        {"data": [plain[:10], locations, plain[10:]]},
    ]
    first = zoo.build("hiv-svar", [target, locations])
    for way in ways:
        assert_same_panel(zoo.build("hiv-svar", **way), first)


def test_rates_and_thresholds_are_covariates_only_by_name(target, locations):
    joined = locations.drop(columns="abbreviation").assign(poverty=[1.0, 2, 4, 3, 9])
    assert zoo.build("hiv-svar", target, join=joined, covariates=".").dataset.covariates.strip("`") == "poverty"
    assert zoo.build("hiv-svar", [target, locations], covariates="count_rate1").panel.x.shape[1] == 2


def test_where_chooses_states_or_the_nation(target, locations):
    def units(where, **options):
        return zoo.build("hiv-svar", [target, locations], where=where, **options).panel.layout.units

    assert units("abbreviation=AL,GA") == ["01", "13"]
    assert units("location=US", rho="common") == ["US"]


def test_a_target_file_alone_asks_for_the_locations(target):
    for alone in (target, target[["date", "location", "value"]]):
        with pytest.raises(zoo.InputError, match=r"no populations.*locations\.csv"):
            zoo.build("hiv-svar", alone)


def test_a_mistyped_location_is_named(target, locations):
    target.loc[0, "location"] = "U.S."
    with pytest.raises(zoo.InputError, match=r"no US state has the code 'U\.S\.'"):
        zoo.build("hiv-svar", [target, locations])


def test_two_tables_of_locations_are_refused(target, locations):
    with pytest.raises(zoo.InputError, match="both list the locations"):
        zoo.build("hiv-svar", [target, locations, locations])


def test_numbered_sites_are_not_taken_for_states(target):
    sites = target.query("location in ['01', '12', '13']")[["date", "location", "value"]].assign(population=1000)
    model = zoo.build("hiv-svar", sites, unit="location", response="value", rho="common")
    assert not model.dataset.us_states
