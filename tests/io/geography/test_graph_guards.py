"""Graphs and ids that look right and are not: other countries' codes, positions, and simplified outlines."""

import json

import geopandas
import libpysal
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import shapely
from shapely.geometry import mapping, shape

import zoo
from tests.io.geography.test_graphs import FILES, written
from zoo.io.bundled import county_pairs
from zoo.models import lookup
from zoo.workflow.inputs.request import gather

GRID = nx.convert_node_labels_to_integers(nx.grid_2d_graph(5, 5))
SQUARES = [shapely.box(x, y, x + 1, y + 1) for x in range(5) for y in range(5)]
SCHLESWIG_HOLSTEIN = [f"0{code}" for code in (1001, 1002, 1003, 1004, 1051, *range(1053, 1063))]


def read(ids, column="area", **settings):
    data = pd.DataFrame({column: np.repeat(list(ids), 2), "year": [1, 2] * len(ids), "cases": 9, "population": 1000})
    return gather(lookup("hiv-svar"), data, {"unit": column} | settings).dataset


@pytest.mark.parametrize(
    ("ids", "column"),
    [(SCHLESWIG_HOLSTEIN, "ags"), (SCHLESWIG_HOLSTEIN, "area"), (range(1001, 1012), "id"), (["01001", "01003"], "AGS")],
)
def test_other_countries_codes_are_not_counties(ids, column):
    with pytest.raises(zoo.InputError, match=r"not taken for US county.*--adjacency"):
        read(ids, column)
    dataset = read(ids, column, adjacency=nx.path_graph(ids))
    assert not dataset.us_counties and len(dataset.edges) == len(ids) - 1


@pytest.mark.slow
def test_every_state_and_its_odd_codes_are_still_counties():
    codes = pd.Series(sorted({a for a, _ in county_pairs()}))
    assert all(read(own).us_counties for _, own in codes.groupby(codes.str[:2]))
    assert read(["02020", "02063", "02066", "02090", "02110", "02122", "02158"]).us_counties
    assert read(["51001", "51003", "51005", "51007", "51901", "51903", "51002"]).us_counties


def geojson(shapes, ids=None):
    features = [{"id": k, "properties": {"code": ids[k]} if ids else {}} for k in range(len(shapes))]
    features = [own | {"geometry": mapping(outline)} for own, outline in zip(features, shapes, strict=True)]
    return {"type": "FeatureCollection", "features": features}


@pytest.mark.parametrize("name", [name for name in FILES if "census" not in name])
def test_positions_are_refused_in_every_file(name, tmp_path):
    file = written(tmp_path, name, FILES[name](nx.relabel_nodes(GRID, str)))
    with pytest.raises(zoo.InputError, match="numbered 0 to 24, which look like positions"):
        read(range(1, 26), adjacency=file)
    assert len(read(range(25), adjacency=file).edges) == 40


@pytest.mark.parametrize(
    "graph",
    [
        GRID,
        list(GRID.edges),
        np.array(GRID.edges),
        nx.to_dict_of_lists(GRID),
        libpysal.weights.lat2W(5, 5),
        geopandas.GeoDataFrame(geometry=SQUARES),
        nx.to_pandas_adjacency(GRID),
        nx.to_pandas_edgelist(GRID),
        geojson(SQUARES),
    ],
)
def test_positions_are_refused_in_every_object(graph):
    for settings in ({}, {"where": "area=1,2,3,6,7"}):
        with pytest.raises(zoo.InputError, match="look like positions"):
            read(range(1, 26), adjacency=graph, **settings)


@pytest.mark.parametrize("ids", [range(25), [*range(1, 20), *range(23, 29)]], ids=["from 0", "with gaps"])
def test_positions_from_one_are_refused(ids):
    with pytest.raises(zoo.InputError, match="numbered 1 to 25"):
        read(ids, adjacency=nx.relabel_nodes(GRID, lambda k: k + 1))


def test_numbers_that_are_ids_pass():
    from_one = nx.relabel_nodes(GRID, lambda k: k + 1)
    assert not read(range(6, 26), adjacency=from_one).warnings
    assert len(read(range(1, 27), adjacency=from_one).edges) == 40  # an island, which an edge list omits
    assert not read(range(25), adjacency=GRID, where="area=1,2,3").warnings
    assert "numbered from 0" in read(range(1, 21), adjacency=GRID).warnings[0]


def mapped(shapes):
    ids = [f"a{k:03}" for k in range(len(shapes))]
    return read(ids, adjacency=geojson(shapes, ids))


def test_simplified_outlines_keep_their_neighbours():
    seeds = shapely.multipoints(np.random.default_rng(1).uniform(0, 7, (49, 2)))
    cells = shapely.intersection(shapely.get_parts(shapely.voronoi_polygons(seeds)), shapely.box(0, 0, 7, 7))
    winding = shapely.transform(shapely.segmentize(cells, 0.002), lambda p: p + 0.04 * np.sin(9 * p[:, ::-1]))
    truth, found = set(mapped(cells).edges), set(mapped(shapely.simplify(winding, 0.04)).edges)
    assert len(truth - found) < 0.02 * len(truth)  # a tenth of the gaps may be beyond the tolerance
    assert all(cells[int(a[1:])].intersection(cells[int(b[1:])]).length < 0.16 for a, b in truth - found)
    assert all(cells[int(a[1:])].distance(cells[int(b[1:])]) < 0.08 for a, b in found - truth)


def test_borders_need_no_common_vertex_and_hairlines_are_bridged():
    bricks = [shapely.box(0, 0, 2, 1), shapely.box(1, 1, 3, 2), shapely.box(0, 2, 2, 3)]
    assert mapped(bricks).edges == [("a000", "a001"), ("a001", "a002")]
    assert mapped(shapely.buffer(SQUARES, -0.002)).edges == mapped(SQUARES).edges


def test_an_exact_map_gets_no_tolerance_and_a_narrow_gap_is_named():
    town, near, far = shapely.box(0.2, 0.2, 0.9, 0.9), shapely.box(5.01, 0.2, 6, 0.8), shapely.box(7, 0, 8, 1)
    dataset = mapped([*SQUARES, town, near, far])
    assert len(dataset.edges) == 72 + 1
    assert "3 pieces, but would be in 2" in dataset.warnings[0] and "a026 and a020" in dataset.warnings[0]
    assert not mapped([*SQUARES, far]).warnings


def test_a_graph_in_pieces_says_so():
    notes = read("abcde", adjacency=[("a", "b"), ("b", "c"), ("d", "e")]).notes
    assert "2 separate pieces, of 3, 2 areas" in notes[-1]


def test_scotland_simplified(real_data):
    shapes = [
        shape(own["geometry"]) for own in json.loads((real_data / "areas/scotland.geojson").read_text())["features"]
    ]
    exact, width = mapped(shapes), np.median(np.sqrt(shapely.area(shapes)))
    assert len(exact.edges) == 117 and mapped(shapely.simplify(shapes, 0.03 * width)).edges == exact.edges


@pytest.mark.parametrize(("others", "sentence"), [("e", "one other area is not"), ("ef", "other 2 areas are not")])
def test_the_graphs_other_areas_are_counted(others, sentence):
    dataset = read("abcd", adjacency=nx.path_graph(f"abcd{others}"))
    assert f"The graph's {sentence} in the data" in " ".join(dataset.notes)
