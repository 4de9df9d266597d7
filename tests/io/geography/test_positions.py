"""Graphs that know their areas by position, and matrices as R writes them."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import zoo
from tests.io.geography.test_graph_guards import read
from tests.io.geography.test_graphs import written
from zoo.models import lookup
from zoo.workflow.inputs.request import gather

GRAPH = nx.Graph({1: [2, 4], 2: [4], 3: [], 4: [5], 5: []})
W = nx.to_numpy_array(GRAPH, nodelist=range(1, 6), dtype=int)
NAMES = ["west end", "e", "d", "2b", "a"]
V = [f"V{k}" for k in range(1, 6)]
LISTS = [sorted(GRAPH.adj[k]) for k in range(1, 6)]


def inla(first):
    lines = (" ".join(map(str, [k + first, len(own), *(b - 1 + first for b in own)])) for k, own in enumerate(LISTS))
    return "\n".join(["5", *lines])


BUGS = "list(N = 5, num = c(2, 2, 0, 3, 1),\nadj = c(\n2, 4,\n1, 4,\n1, 2, 5,\n4L\n),\nsumNumNeigh = 8)"
NUMBERED = {
    "inla": inla(1),
    "inla from 0": "# a remark\n" + inla(0),
    "winbugs": BUGS,
    "write.csv": pd.DataFrame(W, range(1, 6), V).to_csv(),
    "write.table": pd.DataFrame(W, range(1, 6), V).to_csv(sep=" ", index_label=False, quoting=2),
    "write.csv2 of weights": pd.DataFrame(W / 4, range(1, 6), V).to_csv(sep=";", decimal=","),
    "no row names": pd.DataFrame(W, columns=V).to_csv(index=False),
    "no column names": pd.DataFrame(W, range(1, 6)).to_csv(header=False, sep=" "),
    "no names": pd.DataFrame(W).to_csv(index=False, header=False),
    "title and margin": "Neighbours,,,,,\n" + pd.DataFrame(W).assign(end="").to_csv(index=False, header=False),
    "logical": pd.DataFrame(W > 0).to_csv(index=False, header=False).upper(),
    "printed": pd.DataFrame(W, [f"[{k},]" for k in range(1, 6)], [f"[,{k}]" for k in range(1, 6)]).to_string(),
    "numpy": W,
    "scipy": sparse.csr_array(W),
}
MANGLED = ["west.end", "e", "d", "X2b", "a"]
NAMED = {
    "nb2mat": pd.DataFrame(W, NAMES, V).to_csv(),
    "rows alone": pd.DataFrame(W, NAMES).to_csv(header=False),
    "columns alone": pd.DataFrame(W, columns=MANGLED).to_csv(index=False),
    "columns, and numbered rows": pd.DataFrame(W, range(1, 6), MANGLED).to_csv(),
    "data.frame": pd.DataFrame(W, NAMES, MANGLED).to_csv(sep=" ", index_label=False),
}


def edges(ids):
    return sorted(tuple(sorted((str(ids[a - 1]), str(ids[b - 1])))) for a, b in GRAPH.edges)


@pytest.mark.parametrize("kind", NUMBERED)
def test_positions_match_one_to_n_or_a_stated_order(kind, tmp_path):
    graph = written(tmp_path, "w.txt", NUMBERED[kind]) if isinstance(NUMBERED[kind], str) else NUMBERED[kind]
    dataset = read(range(1, 6), adjacency=graph)
    assert dataset.edges == edges(range(1, 6)) and not dataset.warnings
    assert read(range(1, 6), adjacency=graph, where="area=1,2,3").edges == [("1", "2")]
    for ids in (NAMES, range(5), range(1, 5), range(1, 7)):
        with pytest.raises(zoo.InputError, match=r"by position.*--adjacency-order"):
            read(ids, adjacency=graph)
    assert read(NAMES, adjacency=graph, adjacency_order=NAMES).edges == edges(NAMES)


@pytest.mark.parametrize("kind", NAMED)
def test_names_on_either_side_are_ids(kind, tmp_path):
    dataset = read(NAMES, adjacency=written(tmp_path, "w.csv", NAMED[kind]))
    assert dataset.edges == edges(NAMES) and not dataset.warnings


def test_the_order_may_be_a_column_or_a_file(tmp_path):
    data = pd.DataFrame({"area": NAMES * 2, "place": [1, 2, 3, 4, 5] * 2, "year": np.repeat([1, 2], 5), "cases": 9})
    for order in ("place", written(tmp_path, "ids.txt", "\n".join(["area", *NAMES]))):
        for graph in (W, nx.from_numpy_array(W)):
            keywords = {"unit": "area", "adjacency": graph, "adjacency_order": order}
            assert gather(lookup("hiv-svar"), data.assign(population=99), keywords).dataset.edges == edges(NAMES)


@pytest.mark.parametrize(
    ("graph", "order", "message"),
    [
        (W, [*NAMES, "f"], "has 5 areas, and --adjacency-order goes up to 6"),
        (W, NAMES[:4], "lacks a"),
        (W, [*NAMES, "a"], "lists a more than once"),
        (W, "year", "one whole number of its own"),
        (W, "nowhere", "neither a column of the data nor a file"),
        (edges(NAMES), NAMES, "has ids of its own"),
        (None, NAMES, "Give --adjacency too"),
    ],
)
def test_bad_orders(graph, order, message):
    with pytest.raises(zoo.InputError, match=message):
        read(NAMES, adjacency=graph, adjacency_order=order)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (inla(1)[:-2], "not a complete INLA graph file: the entry of '5'"),
        (inla(1).rpartition("\n")[0], "begins with 5, and its 4 entries"),
        (inla(1)[:-1] + "9", "a neighbour that is not among those areas: 9"),
        (BUGS.replace("1, 2, 5,", "1, 2,"), "num adds up to 8, and adj has 7"),
        (BUGS[:60], "needs one adj"),
        (NUMBERED["write.csv"].replace("3,0,0,0,0,0", "3,0,0,0,NA,0"), "'NA' for 3 and 4"),
        (NUMBERED["write.csv"].replace("\n3,", "\nNA,"), "row 3 is labelled 'NA'"),
    ],
)
def test_damaged_graphs(content, message, tmp_path):
    with pytest.raises(zoo.InputError, match=message):
        read(range(1, 6), adjacency=written(tmp_path, "w.txt", content))


def test_the_real_matrix_from_r(real_data):
    matrix = pd.read_csv(file := real_data / "areas/neighbourhood_BYBW.txt", sep=" ")
    assert 2 * len(read(matrix.columns, "district", adjacency=file).edges) == matrix.to_numpy().sum()
