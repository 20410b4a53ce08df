"""Undirected graphs from files."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import structtest as st

EDGES = {frozenset(pair) for pair in ("ab", "bc", "ca", "cd")}
LAYOUTS = {
    "named ends": "weight,source,target\n1,a,b\n2,b,c\n1,c,a\n3,c,d\n",
    "other headings": "left,right\na,b\nb,c\nc,a\nc,d\n",
    "no header": "a b\nb c\nc a\nc d\n",
    "comments": "# Undirected\n# FromNodeId\tToNodeId\na\tb\nb\tc\nc\ta\nc\td\n",
    "loops and repeats": "from,to\na,b\nb,a\na,a\nb,c\nc,a\nc,d\n",
    "lists": "id,neighbours\na,b c\nb,a c\nc,a b d\nd,c\n",
    "lists under any heading": "id,touches\na,b;c\nb,a;c\nc,a;b;d\nd,c\n",
    "Python's lists": "id\tadj\na\t['b', 'c']\nb\t['a', 'c']\nc\t['a', 'b', 'd']\nd\t['c']\n",
    "GraphML": "\n".join(nx.generate_graphml(nx.Graph(map(sorted, EDGES)))),
}


def read(folder, text):
    (folder / "g").write_text(text)
    return st.read_structure(folder / "g", directed=False)


def edges_of(graph):
    return {frozenset(graph.labels[ends]) for ends in graph.edges}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_the_same_graph(layout, tmp_path):
    graph = read(tmp_path, LAYOUTS[layout])
    assert sorted(graph.labels) == list("abcd")
    assert edges_of(graph) == EDGES


@pytest.mark.parametrize("text", ["from,to\n01,NA\nNA,01\n3,\n", "id,nb\n01,NA\nNA,01\n3,\n"])
def test_ids_stay_text_and_a_node_may_be_alone(text, tmp_path):
    graph = read(tmp_path, text)
    assert list(graph.labels) == ["01", "NA", "3"]
    assert edges_of(graph) == {frozenset(["01", "NA"])}


def test_names_may_hold_spaces_and_one_sided_lists_are_reported(tmp_path):
    text = "county,neighbours\nNew Hanover,Pender; Brunswick\nPender,New Hanover\nBrunswick,\n"
    graph = read(tmp_path, text)
    assert edges_of(graph) == {frozenset(["New Hanover", x]) for x in ("Pender", "Brunswick")}
    assert any("In 1 pair only one lists the other" in note for note in graph.notes)


def test_an_edge_to_a_name_of_two_words_is_no_list(tmp_path):
    graph = read(tmp_path, "from,to\na,b\nb,c\nc,a\nd,New Hanover\n")
    assert edges_of(graph) == {*map(frozenset, ["ab", "bc", "ca", ["d", "New Hanover"]])}


def test_directions_are_ignored_aloud(tmp_path):
    graph = read(tmp_path, "\n".join(nx.generate_graphml(nx.DiGraph(["ab", "ba"]))))
    assert edges_of(graph) == {frozenset("ab")}
    assert "directions were ignored" in graph.notes[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,neighbours\na,b c\nb,a z\nc,a\n", "lists 'z', which is no id"),
        ("id,neighbours\na,x y\nb,y z\n", "no column has those ids"),
        ("id,neighbours\na,b c\nb,a\nc,a\n,a\n", "empty id"),
        (",a,b,c\na,0,1,0\nb,1,0,1\nc,0,1,0\n", "adjacency matrix"),
        ("id,p\na,0.01\nb,0.5\n", "does not look like a graph"),
        ("id,neighbours\n", "a header and no rows"),
        ("id\na\nb\n", "needs two columns"),
        ("((a,b),c);", "read it as a tree"),
    ],
)
def test_what_is_no_graph_is_refused(text, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, text)


def test_the_command_finds_a_connected_set_and_keeps_graphml_attributes(cli, tmp_path):
    path = nx.path_graph([f"n{k}" for k in range(80)])
    nx.set_node_attributes(path, 7, "births")
    nx.write_graphml(path, tmp_path / "g.graphml")
    p = pd.Series(np.random.default_rng(0).random(80), list(path), name="p")
    p.iloc[20:60] *= 1e-4
    p.sample(frac=1, random_state=0).to_csv(tmp_path / "p.csv", index_label="id")

    outcome = cli("run", "p.csv", "--graph", "g.graphml", "--method", "star", "-o", "out.graphml")
    assert outcome.status == 0
    marked = nx.read_graphml(tmp_path / "out.graphml")
    found = {node for node, status in marked.nodes(data="status") if status == "rejected"}
    assert found >= set(p.index[20:60])
    assert nx.is_connected(marked.subgraph(found))
    assert dict(marked.nodes(data="births")) == dict.fromkeys(path, 7)


def test_one_table_may_hold_both_pvalues_and_neighbours(cli, tmp_path):
    (tmp_path / "t.csv").write_text("id,p,neighbours\na,0.001,b c\nb,0.5,a\nc,0.9,a\n")
    outcome = cli("run", "t.csv", "--graph", "t.csv", "--dry-run")
    assert outcome.status == 0
    assert "'neighbours' lists the neighbours of each 'id', which makes 2 edges" in outcome.said


def test_north_carolinas_counties(data):
    table = pd.read_csv(data / "pvalues" / "nc_sids.csv", dtype=str)
    lists = zip(table["FIPSNO"], table["neighbours"].str.split(), strict=True)
    graph = st.read_structure(data / "pvalues" / "nc_sids.csv", directed=False)
    assert len(graph) == 100
    assert edges_of(graph) == {frozenset([x, y]) for x, others in lists for y in others}


@pytest.mark.parametrize("blank", [".", "-", "NA", "N/A", "None"])
@pytest.mark.parametrize(
    "text",
    [
        "from,to\na,b\na,c\nd,{0}\ne,{0}\n",
        "id,neighbours\na,b c\nb,a\nc,a\nd,{0}\ne,{0}\n",
        "id,touches\na,b;c;{0}\nb,a\nc,a\nd,{0}\ne,\n",
    ],
)
def test_a_placeholder_is_no_node_and_joins_nothing(text, blank, tmp_path):
    graph = read(tmp_path, text.format(blank))
    assert sorted(graph.labels) == list("abcde")
    assert edges_of(graph) == {frozenset("ab"), frozenset("ac")}
    assert f"{blank!r} means no name (2 cells)" in " ".join(graph.notes)


def test_a_listed_na_is_a_neighbour_if_it_has_a_row(tmp_path):
    graph = read(tmp_path, "id,neighbours\nZA,NA BW\nBW,ZA\nNA,\n")
    assert edges_of(graph) == {frozenset(["ZA", "NA"]), frozenset(["ZA", "BW"])}


def test_a_placeholder_has_no_neighbours(tmp_path):
    assert sorted(read(tmp_path, "from,to\na,b\n.,c\n").labels) == list("abc")
    with pytest.raises(ValueError, match=r"row 5.*a placeholder"):
        read(tmp_path, "id,neighbours\na,b c\nb,a\nc,a\n-,a\n")
