"""Every form of graph gives the same neighbours."""

import json

import geopandas
import libpysal
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import zoo
from tests.helpers import SHORT
from tests.io.reading import PROPERTY, workbook
from tests.io.writers import cells
from zoo.io.geography.graph import Areas, match_edges
from zoo.io.geography.neighbours import read_neighbours
from zoo.io.reading import Reading

IDS = ["00011", "00012", "00013", "00014"]
CHAIN = nx.relabel_nodes(nx.Graph({0: [1], 1: [2], 3: []}), dict(enumerate(IDS)))
DATA = pd.DataFrame({"area": np.repeat(IDS, 3), "year": [1, 2, 3] * 4, "cases": np.arange(12) + 9, "population": 1000})


def squares():
    def square(x):
        return {"type": "Polygon", "coordinates": [[[x, 50], [x + 1, 50], [x + 1, 51], [x, 51], [x, 50]]]}

    features = [
        {"type": "Feature", "id": k, "properties": {"name": "a", "code": int(own)}, "geometry": square(x)}
        for k, (own, x) in enumerate(zip(IDS, (0, 1, 2, 5), strict=True))
    ]
    return {"type": "FeatureCollection", "features": features[::-1]}


def matrix(graph):
    return nx.to_pandas_adjacency(graph, dtype=int).iloc[::-1]


def gal(graph, header="0 {} areas code"):
    return "\n".join([header.format(len(graph)), *(f"{a} {len(own)}\n{' '.join(own)}" for a, own in graph.adj.items())])


def census(graph):
    rows = (
        f'{f'"Do\xf1a, NM"\t{a}' if a == b else "\t"}\t"Do\xf1a, NM"\t{b}' for a in graph for b in [a, *graph.adj[a]]
    )
    return "\n".join(rows).encode("latin-1")


def edge_list(graph):
    return "\n".join(["from,to", *(f"{a},{b}" for a, b in graph.edges), *nx.isolates(graph)])


FILES = {
    "edges.csv": edge_list,
    "weights.csv": lambda g: (
        "focal,neighbor,weight\n" + "".join(f"{a},{b},{0.5 * g.has_edge(a, b)}\n" for a in g for b in g)
    ),
    "numbered.csv": lambda g: (
        "# a remark\n,a,b,source\n"
        + "".join(f"{k},{a},{b},map\n" for k, (a, b) in enumerate([*g.edges, *zip(g, g, strict=True)]))
    ),
    "flags.csv": lambda g: (
        "a,b,contiguous\n" + "".join(f"{a},{b},{a == b or g.has_edge(a, b)}\n" for a in g for b in g)
    ),
    "lists.csv": lambda g: "area,neighbours\n" + "".join(f'{a},"{",".join(g.adj[a])}"\n' for a in g),
    "networkx.txt": lambda g: "\n".join([*nx.generate_edgelist(g), *nx.isolates(g)]),
    "matrix.csv": lambda g: matrix(g).to_csv(),
    "from-r.txt": lambda g: matrix(g).add_prefix("X").to_csv(sep=" ", index_label=False),
    "matrix.xlsx": lambda g: workbook({"W": [["Neighbours"], *cells(matrix(g).reset_index())]}),
    "a.gal": lambda g: gal(g, "{}"),
    "gal.txt": gal,
    "census.txt": census,
    "census-2023.txt": lambda g: (
        "County Name|County GEOID|Neighbor Name|Neighbor GEOID\n"
        + "".join(f"A|{a}|B|{b}\n" for a in g for b in [a, *g.adj[a]])
    ),
}


def written(folder, name, content):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder / name


@PROPERTY
@given(st.sampled_from(list(FILES)), st.integers(3, 7), st.integers(0, 1000))
def test_any_graph_in_any_file(tmp_path_factory, name, size, seed):
    graph = nx.relabel_nodes(nx.gnp_random_graph(size, 0.4, seed), lambda k: f"{k + 11:05}")
    file, warnings = written(tmp_path_factory.getbasetemp(), name, FILES[name](graph)), []
    edges = match_edges(*read_neighbours(file, Areas(list(graph)), Reading(), [])[:2], list(graph), [], warnings)
    assert edges == sorted(graph.edges) and not any("Not in" in warning for warning in warnings)


SQUARES = geopandas.GeoDataFrame.from_features(squares(), crs=4326)
OBJECTS = [
    matrix(CHAIN).to_dict(),
    list(nx.to_dict_of_lists(CHAIN).items()),
    CHAIN,
    libpysal.weights.W(nx.to_dict_of_lists(CHAIN), silence_warnings=True),
    libpysal.graph.Graph.build_contiguity(SQUARES.set_index("code")),
    matrix(CHAIN),
    nx.to_pandas_edgelist(CHAIN),
    SQUARES,
    SQUARES.set_index("code").geometry,
]


@pytest.mark.parametrize(
    "graph", OBJECTS, ids=["weights", "lists", "networkx", "W", "Graph", "matrix", "edges", "GeoDataFrame", "GeoSeries"]
)
def test_python_objects(graph):
    assert zoo.build("hiv-svar", DATA, adjacency=graph).panel.edges.tolist() == [[0, 1], [1, 2]]


def test_a_one_sided_edge_is_made_mutual_with_a_note():
    model = zoo.build("hiv-svar", DATA, adjacency={11: [12], 12: [11, 13], 13: [], 14: []})
    assert model.panel.edges.tolist() == [[0, 1], [1, 2]] and any(
        "one side only (1) are made mutual" in n for n in model.notes
    )


@pytest.mark.slow
def test_geojson_gives_the_graph_and_the_map_of_a_saved_run(tmp_path):
    zoo.fit("hiv-svar", DATA, adjacency=written(tmp_path, "a.json", json.dumps(squares())), out=tmp_path, **SHORT)
    fit = zoo.load(tmp_path)
    assert fit.model.panel.edges.tolist() == [[0, 1], [1, 2]]
    assert fit.report(tmp_path / "r.html").read_text().count("<title>00014: ") == 2  # the forecast, and persistence


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.gal", gal(CHAIN)[:-20], "not a complete GAL file"),
        ("a.csv", matrix(CHAIN).to_csv(index=False, header=False), "identifies its 4 areas by position"),
        ("a.csv", "11,12,13\n12,11\n", "two ids on each line"),
        ("a.json", json.dumps(squares()).replace('"code"', '"name"').replace(": 1", ": 7"), "No property"),
        ("a.json", json.dumps(squares()).replace("Polygon", "Point"), "only polygons"),
        ("a.json", '{"type": ', "not valid JSON"),
    ],
)
def test_bad_graphs(name, content, message, tmp_path):
    with pytest.raises(zoo.InputError, match=message):
        zoo.build("hiv-svar", DATA, adjacency=written(tmp_path, name, content))


def test_the_real_census_file_is_the_edge_list(real_data):
    data, files = real_data / "hiv/hiv_county_2008_2015.csv", ("county_adjacency.txt", "county_adjacency_edges.csv")
    issued, listed = (zoo.build("hiv-svar", data, adjacency=real_data / "hiv" / file).panel.edges for file in files)
    np.testing.assert_array_equal(issued, listed)
