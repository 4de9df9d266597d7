"""Populations from the Census Bureau's estimates, and the newer county codes."""

import numpy as np
import pandas as pd
import pytest

import zoo
from zoo.io import bundled
from zoo.io.publishers import population
from zoo.models import lookup
from zoo.workflow.inputs.keywords import Settings
from zoo.workflow.inputs.request import gather, resolve_by

SPEC = lookup("hiv-svar")
COUNTIES = [f"{state}{k:03}" for state in ("01", "13") for k in range(1, 16, 2)]
UNRATED = ["01005", "01011", "01013", "13003", "13005", "13007"]
CASES, RATE = "New Diagnoses Cases", "New Diagnoses Rate"
REGIONS, OLD_CONNECTICUT = [f"091{k}0" for k in range(1, 10)], [f"09{k:03}" for k in range(1, 16, 2)]


def residents(counties, years):
    return bundled.county_populations(counties)[np.arange(len(counties)), np.asarray(years) - 2010]


def plain(counties=COUNTIES, years=range(2012, 2017)):
    rows = [(county, year) for county in counties for year in years]
    return pd.DataFrame(rows, columns=["fips", "year"]).assign(cases=np.arange(len(rows)) % 7 + 20)


def raw(shares=None, group=""):
    """AIDSVu's layout, with rates among 80% of Alabama's residents and 86% of Georgia's, and those people."""
    frame = plain()
    shares = frame["fips"].map(shares or (lambda fips: 0.8 if fips < "02" else 0.86))
    people, hidden = shares * residents(frame["fips"].tolist(), frame["year"]), frame["fips"].isin(UNRATED)
    cases, rate = frame["cases"].mask(hidden, -1), (1e5 * frame["cases"] / people).round().mask(hidden, -1)
    columns = {"GEO ID": frame["fips"], "Year": frame["year"], "State": frame["fips"].str[:2], CASES: cases, RATE: rate}
    own = {f"New Diagnoses {group} Cases": cases, f"New Diagnoses {group} Rate": rate} if group else {}
    return pd.DataFrame(columns | own), people.to_numpy()


def read(frame, **settings):
    return gather(SPEC, frame, {"likelihood": "poisson"} | settings).dataset


def people_of(table):
    return table.numbers("population")


def split(dataset, year):
    late = dataset.table.numbers("Year") >= year
    return population.split(dataset, *(dataset.table.take(np.flatnonzero(rows)) for rows in (~late, late)))


def test_every_county_gets_the_publishers_base():
    frame, people = raw()
    dataset = read(frame)
    np.testing.assert_allclose(people_of(dataset.table), people, rtol=0.012)
    assert "typical ratio is used for 6 areas" in " ".join(dataset.notes) and not dataset.warnings


def test_a_coarsely_rounded_rate_counts_for_less():
    frame = pd.DataFrame({"GEO ID": "01073", "Year": [2014, 2015], CASES: [8, 530], RATE: [1, 100]})
    np.testing.assert_allclose(people_of(read(frame).table), 530_000, rtol=0.003)


@pytest.mark.parametrize("odd_code", [False, True])
def test_later_counts_and_rates_change_no_population(odd_code, tmp_path):
    frame = raw()[0].replace({"GEO ID": {"01001": "01901"}} if odd_code else {})
    changed = frame.copy()
    changed.loc[changed["Year"] >= 2015, [CASES, RATE]] = 900, 7.5
    found = []
    for own in (frame, changed):
        own.to_csv(tmp_path / "raw.csv", index=False)
        found.append(split(read(tmp_path / "raw.csv"), 2015))
    (first, first_later), (second, second_later), cut = *found, read(frame, to=2014)
    assert np.isfinite(people_of(first_later)).all() and (people_of(first_later) == people_of(second_later)).all()
    assert (people_of(first.table) == people_of(second.table)).all()
    assert (people_of(first.table) == people_of(cut.table)).all()
    assert (first.notes, first.warnings) == (second.notes, second.warnings) and first.derivation == cut.derivation


def test_given_populations_are_split_as_they_are():
    dataset = read(plain().rename(columns={"year": "Year"}).assign(population=1234))
    training, later = split(dataset, 2015)
    assert dataset.derivation is None and {*people_of(training.table), *people_of(later)} == {1234}


def test_each_value_of_by_is_read_as_with_where():
    frame = raw()[0]
    for state, request in resolve_by(Settings.of(SPEC, frame, {}, sampled=False), "State")[1].items():
        alone = read(frame, where=f"State={state}")
        assert request.dataset.table.frame.equals(alone.table.frame) and request.dataset.derivation == alone.derivation


@pytest.mark.parametrize(("step", "guessed"), [(0.001, True), (0.03, False)])
def test_a_subgroups_share_is_guessed_only_if_it_is_alike_everywhere(step, guessed):
    frame, people = raw({fips: 0.2 + step * k for k, fips in enumerate(COUNTIES)}, "Black")
    dataset, rated = read(frame, response="New Diagnoses Black Cases"), ~frame["GEO ID"].isin(UNRATED).to_numpy()
    np.testing.assert_allclose(people_of(dataset.table)[rated], people[rated], rtol=0.01)
    assert (np.isfinite(people_of(dataset.table)[~rated]) == guessed).all()
    assert any("no population and no forecast, for 6 areas" in warning for warning in dataset.warnings) != guessed


@pytest.mark.parametrize(("sex", "guessed"), [("Both sexes", True), ("Male", False)])
def test_atlasplus_without_a_population(sex, guessed):
    columns = {"Indicator": "HIV", "Year": 2019, "Geography": "A County", "FIPS": ["01073", "01005"], "Sex": sex}
    frame = pd.DataFrame(
        columns | {"Cases": ["1,100", "Data suppressed"], "Rate per 100000": ["200.0", "Data suppressed"]}
    )
    sizes = residents(["01073", "01005"], [2019, 2019])
    expected = [550_000, 550_000 * sizes[1] / sizes[0] if guessed else np.nan]
    np.testing.assert_allclose(people_of(read(frame).table), expected, atol=1)


def test_any_table_of_counties_gets_residents_if_it_needs_them():
    frame = plain()
    expected = residents(frame["fips"].tolist(), frame["year"])
    for own in (frame, frame.assign(year=frame["year"].map("{}-07-01".format))):
        dataset = read(own)
        assert (people_of(dataset.table) == expected).all() and "--exposure" in dataset.warnings[0]
    assert "exposure" not in gather(lookup("poisson-panel"), frame, {"unit": "fips"}).dataset.roles
    for own in (frame.assign(year=frame["year"] - 2011), frame.assign(fips="x" + frame["fips"])):
        with pytest.raises(zoo.InputError, match="obviously the exposure"):
            read(own)


def test_a_trend_goes_on_for_four_years():
    people = people_of(read(plain(["01003"], [2000, 2006, 2010, 2014, 2015, 2019, 2023, 2030])).table)
    assert people[5] == 223_234 and people[0] == people[1] and people[6] == people[7]
    np.testing.assert_allclose(people[[1, 6]], people[[2, 5]] ** 2 / people[[3, 4]], atol=1)


def test_a_county_renamed_after_2010_has_neighbours():
    frame = plain(["46007", "46047", "46071", "46102"]).assign(population=1000)
    assert set(read(frame).edges) >= {(other, "46102") for other in ("46007", "46047", "46071")}


@pytest.mark.parametrize(
    ("new", "old"),
    [(REGIONS, OLD_CONNECTICUT), (["02063", "02066"], ["02261"]), (["02158"], ["02270"]), (["46102"], ["46113"])],
)
def test_new_codes_stand_in_for_the_old(new, old):
    pairs = set(bundled.county_pairs())
    beside_new, beside_old = ({b for a, b in pairs if a in codes} - set(codes) for codes in (new, old))
    assert not beside_new & set(old) and {(b, a) for a, b in pairs} == pairs
    assert beside_new == beside_old - {"36059", "36103"}  # those are across Long Island Sound
    np.testing.assert_allclose(*(bundled.county_populations(codes).sum(axis=0) for codes in (new, old)), atol=5)
    assert list(bundled.county_outlines(new + old)) == new + old
    assert all(name.endswith(bundled.county_states(old)[0]) for name in bundled.county_names(new))


def test_no_land_is_counted_twice_in_a_state():
    assert [bundled.counties_by_state()[state] for state in ("AK", "CT", "SD")] == [29, 8, 66]
    assert read(plain(REGIONS).rename(columns={"fips": "area"}), unit="area").us_counties


@pytest.mark.slow
@pytest.mark.parametrize("release", ["*_20[01]?.xlsx", "*_202*.xlsx"])
def test_the_real_workbooks_lose_no_county(release, real_data):
    files = sorted((real_data / "hiv/aidsvu").glob(release))
    for state, size in (("Alabama", 67), ("Georgia", 159)):
        panel = zoo.build("hiv-svar", files, where=f"State={state}", likelihood="poisson").panel
        assert panel.n_units == size and np.isfinite(panel.exposure).all()
