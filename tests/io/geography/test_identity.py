"""Ids that look like those of other areas: countries like states, near misses in a graph, and namesakes on a map."""

import pandas as pd
import pytest

import zoo
from tests.io.datasets import mentions, read

ALSO_COUNTRIES = ["AL", "AR", "AZ", "CA", "CO", "DE", "GA", "ID", "IL", "IN", "MA", "MD"]


def panel(**columns):
    frame = pd.DataFrame(columns).merge(pd.DataFrame({"year": [2018, 2019, 2020]}), how="cross")
    return frame.assign(cases=40 + frame.index * 7 % 23, population=70_000)


@pytest.mark.parametrize(
    ("heading", "ids"),
    [
        ("country", ALSO_COUNTRIES),
        ("geo", ALSO_COUNTRIES),
        ("member_state", ["DE", "MT"]),
        ("county", ["Delaware", "Indiana", "Washington"]),
    ],
)
def test_other_areas_do_not_get_the_neighbours_of_us_states(heading, ids):
    with pytest.raises(zoo.InputError, match="--adjacency"):
        read(panel(**{heading: ids}), unit=heading)


@pytest.mark.parametrize(("heading", "ids"), [("state", ALSO_COUNTRIES), ("geo", [*ALSO_COUNTRIES, "TX"])])
def test_states_are_known_by_their_heading_or_by_a_code_that_no_country_has(heading, ids):
    assert ("AL", "GA") in read(panel(**{heading: ids}), unit=heading).edges


@pytest.mark.parametrize(
    ("spelling", "also_spelled_rightly"),
    [("ST. HELENS", True), ("St Helens", False), ("St. Hélens", False), ("St. Hellens", False)],
)
def test_a_near_match_in_the_graph_is_named(spelling, also_spelled_rightly):
    edges = [(spelling, "Bexley"), ("Bexley", "Camden"), ("Camden", "Dover"), ("Dover", "Deal")]
    if also_spelled_rightly:
        edges.append(("St. Helens", "Camden"))

    dataset = read(panel(area=["St. Helens", "Bexley", "Camden", "Dover"]), unit="area", adjacency=edges)

    assert mentions(dataset.warnings, f"'{spelling}' is nearly 'St. Helens'")
    assert not mentions(dataset.warnings, "Deal")


def test_ids_that_differ_only_in_leading_zeros_keep_their_own_neighbours():
    edges = [("001", "02"), ("01", "03"), ("02", "03")]

    assert read(panel(area=["01", "001", "02", "03"]), unit="area", adjacency=edges).edges == edges


def squares(*features):
    """Return GeoJSON with a unit square for each (x, y, properties)."""
    return {
        "type": "FeatureCollection",
        "features": [
            {
                "type": "Feature",
                "properties": properties,
                "geometry": {
                    "type": "Polygon",
                    "coordinates": [[[x, y], [x + 1, y], [x + 1, y + 1], [x, y + 1], [x, y]]],
                },
            }
            for x, y, properties in features
        ],
    }


NORTH = [(x, 10, {"province": "N", "name": name}) for x, name in enumerate(["Ash", "Birch", "Cedar", "Elm"])]
SOUTH = [(x, 0, {"province": "S", "name": name}) for x, name in enumerate(["Ash", "Elm", "Fir", "Oak"])]
NORTHERN_DATA = panel(name=["Ash", "Birch", "Cedar", "Elm"], province="N")
NORTHERN_EDGES = [("Ash", "Birch"), ("Birch", "Cedar"), ("Cedar", "Elm")]


def test_namesakes_in_two_provinces_are_not_merged():
    both = squares(*NORTH, *SOUTH)

    with pytest.raises(zoo.InputError, match=r'--shape-id "province\*name"'):
        read(NORTHERN_DATA, unit="name", adjacency=both)
    dataset = read(NORTHERN_DATA, unit="name", adjacency=both, shape_id="province*name")
    assert dataset.edges == NORTHERN_EDGES and not dataset.warnings


def test_namesakes_that_are_only_drawn_get_a_warning():
    dataset = read(NORTHERN_DATA, unit="name", adjacency=NORTHERN_EDGES, outlines=squares(*NORTH, *SOUTH))

    assert mentions(dataset.warnings, "--shape-id")


def test_an_areas_island_and_a_provinces_districts_are_merged():
    island = (0, 20, {"province": "N", "name": "Ash"})
    with_island = read(NORTHERN_DATA, unit="name", adjacency=squares(*NORTH, island))
    assert with_island.edges == NORTHERN_EDGES and not with_island.warnings

    adjoining = squares(*NORTH, *((x, 9, properties) for x, _, properties in SOUTH))
    by_province = read(panel(province=["N", "S"]), unit="province", adjacency=adjoining)
    assert by_province.edges == [("N", "S")] and not by_province.warnings


def test_shape_id_chooses_among_properties_that_could_hold_the_ids():
    shapes = squares(*((x, 0, {"old": old, "new": new}) for x, (old, new) in enumerate(["aa", "bc", "cb"])))
    data = panel(area=["a", "b", "c"])

    with pytest.raises(zoo.InputError, match="--shape-id"):
        read(data, unit="area", adjacency=shapes)
    assert read(data, unit="area", adjacency=shapes, shape_id="old").edges == [("a", "b"), ("b", "c")]
    assert read(data, unit="area", adjacency=shapes, shape_id="NEW").edges == [("a", "c"), ("b", "c")]
    assert read(data, "poisson-panel", unit="area", outlines=shapes, shape_id="new").outlines.keys() == {"a", "b", "c"}
    with pytest.raises(zoo.InputError, match="Did you mean 'new'"):
        read(data, unit="area", adjacency=shapes, shape_id="neww")
    with pytest.raises(zoo.InputError, match="Give the polygons"):
        read(data, unit="area", adjacency=[("a", "b"), ("b", "c")], shape_id="new")
