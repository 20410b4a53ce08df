import contextlib
import gzip

import pandas as pd
import pytest
from cases import edge_lists
from hypothesis import given
from hypothesis import strategies as hs

import structtest as st
from structures.readers import text as text_reader

OBO = """format-version: 1.2

[Term]
id: X:1
name: root
namespace: a

[Term]
id: X:2
name: part ! a comment
namespace: a
alt_id: X:20
relationship: part_of X:1 ! root
relationship: regulates X:3

[Term]
id: X:3
namespace: b
is_a: X:1 {source="me"}

[Term]
id: X:4
is_obsolete: true
replaced_by: X:2

[Typedef]
id: part_of
"""
NEWICK = "[&R] ((a_b:0.1,'c (d); ''e''':2e-3)95:1[x;y],(007,8)inner)0.9/80;"
NEXUS = f"#NEXUS\nbegin trees;\ntranslate 8 'Homo sapiens', 007 Pan;\ntree t = {NEWICK}\nend;"


def edges_of(graph):
    return set(graph.to_networkx().edges)


@hs.composite
def damaged(draw, text):
    for _ in range(draw(hs.integers(1, 4))):
        start = draw(hs.integers(0, len(text)))
        insert = draw(hs.text("()[],:;'\" \n\t!{}\\x0", max_size=3))
        text = text[:start] + insert + text[start + draw(hs.integers(0, 12)) :]
    return text


def test_newick_labels_comments_and_support_values():
    tree = st.Tree.from_newick(NEWICK)
    pair, root = "mrca(a_b,c (d); 'e')", "mrca(007,a_b)"
    assert edges_of(tree) == {
        *((root, pair), (pair, "a_b"), (pair, "c (d); 'e'")),
        *((root, "inner"), ("inner", "007"), ("inner", "8")),
    }
    assert {("inner", "Pan"), ("inner", "Homo sapiens")} <= edges_of(st.Tree.from_newick(NEXUS))


def test_names_of_unnamed_nodes_survive_a_reordering():
    first, second = map(st.Tree.from_newick, ("((a,b),((c),d));", "((d,(c)),(b,a));"))
    assert edges_of(first) == edges_of(second)


@given(edge_lists(forest=True), hs.text(hs.characters(exclude_categories=["C"]), max_size=5))
def test_newick_round_trip(graph, suffix):
    n, edges = graph
    edges = [*edges, *((n, v) for v in set(range(n)) - {v for _, v in edges})]

    def written(v):
        inner = ",".join(written(w) for u, w in edges if u == v)
        return (f"({inner})" if inner else "") + "'n{}_{}':1".format(v, suffix.replace("'", "''"))

    expected = {(f"n{u}_{suffix}", f"n{v}_{suffix}") for u, v in edges}
    assert edges_of(st.Tree.from_newick(written(n) + ";")) == expected


def test_a_ladder_100000_deep():
    tree = st.Tree.from_newick("(" * 100_000 + "t" + "".join(f",t{k})" for k in range(100_000)))
    assert tree.topology.depth.max() == 100_000


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("((a,b);", "early end"),
        ("(a,'b);", "unmatched"),
        ("(a:x,b);", "length"),
        ("(a,a);", "repeats"),
    ],
)
def test_damaged_newick_is_explained(text, message):
    with pytest.raises(ValueError, match=message):
        st.Tree.from_newick(text)


@given(damaged(NEWICK) | damaged(NEXUS))
def test_damaged_newick_gives_a_tree_or_a_value_error(tmp_path, text):
    (tmp_path / "tree").write_text(text)
    with contextlib.suppress(ValueError):
        assert (st.Tree.from_newick(tmp_path / "tree").topology.n_parents == 0).sum() == 1


def test_obo_relations_namespaces_and_former_ids(tmp_path):
    path = tmp_path / "x.obo.gz"
    path.write_bytes(gzip.compress(OBO.replace("\n", "\r\n").encode()))
    dag = st.DAG.from_obo(path)
    assert edges_of(dag) == {("X:1", "X:2"), ("X:1", "X:3")}
    assert (dag.names["X:2"], dag.aliases) == ("part", {"X:20": "X:2", "X:4": "X:2"})
    assert edges_of(st.DAG.from_obo(path, ["regulates"])) == {("X:3", "X:2")}
    assert list(st.DAG.from_obo(path, namespace="a").labels) == ["X:1", "X:2"]
    result = st.dagger({"X:1": 0.001, "X:20": 0.001}, dag)
    assert result.rejected.all()
    assert "X:20 -> X:2" in str(result.notes)


@given(edge_lists())
def test_obo_round_trip(tmp_path, graph):
    n, edges = graph
    links = ["".join(f"is_a: T:{u}\n" for u, w in edges if w == v) for v in range(n)]
    (tmp_path / "x").write_text("".join(f"[Term]\nid: T:{v}\n{links[v]}\n" for v in range(n)))
    assert edges_of(st.DAG.from_obo(tmp_path / "x")) == {(f"T:{u}", f"T:{v}") for u, v in edges}


@given(damaged(OBO))
def test_damaged_obo_gives_a_graph_or_a_value_error(tmp_path, text):
    (tmp_path / "x").write_text(text)
    with contextlib.suppress(ValueError):
        assert len(st.DAG.from_obo(tmp_path / "x")) <= text.count("[Term]")


def test_a_taxon_is_its_whole_path():
    tree = st.Tree.from_lineages(["k__B|p__X|g__C", "k__B|p__Y|g__C", "k__B"])
    assert len(tree) == 5
    assert ("k__B|p__Y", "k__B|p__Y|g__C") in edges_of(tree)


def test_features_hang_under_their_last_named_rank():
    lineages = {"f1": "k__B; p__; c__", "f2": "k__B; p__; c__Z", "f3": "Unassigned", "f4": None}
    tree = st.Tree.from_lineages(lineages)
    assert {("k__B", "f1"), ("k__B; p__; c__Z", "f2")} <= edges_of(tree)
    assert set(tree.labels[tree.topology.depth == 0]) == {"k__B", "f3", "f4"}


@given(hs.lists(hs.lists(hs.sampled_from(["a", "b", "c d"]), min_size=1, max_size=4), min_size=1))
def test_lineage_round_trip(paths):
    tree = st.Tree.from_lineages({f"f{k}": ";".join(path) for k, path in enumerate(paths)})
    parent = {child: above for above, child in edges_of(tree)}
    assert [parent[f"f{k}"].split(";") for k in range(len(paths))] == paths
    assert all(parent[x] == x.rpartition(";")[0] for x in parent if ";" in x)


@given(hs.lists(damaged("k__B; p__F; g__"), max_size=4))
def test_damaged_lineages_give_a_tree_or_a_value_error(strings):
    with contextlib.suppress(ValueError):
        assert set(strings) <= set(st.Tree.from_lineages(strings).labels)


def test_grouping_columns():
    frame = pd.DataFrame({"chr": [1, 1, 2], "gene": ["g", None, "g"]}, ["s1", "s2", "s3"])
    edges = edges_of(st.Tree.from_columns(frame, ["chr", "gene"]))
    assert {("chr=1;gene=g", "s1"), ("chr=1", "s2"), ("chr=2;gene=g", "s3")} <= edges


def test_compressed_input_meets_the_size_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(text_reader, "MOST_BYTES", 2**20)
    (tmp_path / "x").write_bytes(gzip.compress(b" " * 2**22))
    with pytest.raises(ValueError, match="limit of 1 MiB"):
        st.DAG.from_obo(tmp_path / "x")


def test_a_word_that_every_id_repeats_does_not_outweigh_its_letters(tmp_path):
    text = "".join(f"корень,белок{k}\n" for k in range(60))
    (path := tmp_path / "edges.csv").write_bytes(f"parent,child\n{text}".encode("cp1251"))

    assert text.splitlines()[7].split(",")[1] in st.read_structure(path).labels
