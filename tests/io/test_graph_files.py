"""Files of graphs: each is read as its format means it, or refused with the cause."""

import pytest

import structtest as st

TERMS = "[Term]\nid: X:1\n\n[Term]\nid: X:2\n"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "graph"


@pytest.mark.parametrize("directed", [True, False])
@pytest.mark.parametrize(
    "text",
    [
        "# made by a script\nr a b c\na d e\nb\nc\nd\ne\n",
        "r,a,b\na,c,d\nb,e,f\n",
        "r\ta\na\tb\tc\td\nc\te\n",
        "0 1 2\n1 3 4\n2 5 6\n",
        "0 1 2 3\n1 2\n2 3\n3\n",
        "zone 0 zone 1 zone 2\nzone 1 zone 3\nzone 2\nzone 3\n",
        "zone 0 zone 1\nzone 0 zone 2\n",
    ],
)
def test_an_adjacency_list_is_refused_by_name(path, text, directed):
    path.write_text(text)
    with pytest.raises(ValueError, match=r"adjacency list.*one edge a line"):
        st.read_structure(path, directed=directed)


@pytest.mark.parametrize(
    "text",
    [
        "1 2 2\n2 3 1\n3 4 2\n",
        "1 2 2\n1 3 1\n3 4 3\n",
        "a,b,a\nb,c,a\nc,d,a\n",
        "up,down,via\na,b,c\nb,c,a\nc,d,b\n",
        "made,today\nparent,child,weight\n1,2,3\n2,3,1\n3,4,2\n",
    ],
)
def test_an_edge_list_may_have_further_columns(path, text):
    path.write_text(text)
    assert st.read_structure(path).to_networkx().number_of_edges() == 3


def test_an_edge_list_needs_rows(path):
    path.write_text("parent,child\n")
    with pytest.raises(ValueError, match="a header and no rows"):
        st.read_structure(path)


@pytest.mark.parametrize(
    ("newick", "label", "cause"),
    [("((a,b)x,(c,d)x)r;", "x", r"Repeated inner names \('x'\)"), ("((a,b)7,c)r;", "7", "support")],
)
def test_a_row_for_a_renamed_node_is_refused_with_the_cause(newick, label, cause):
    with pytest.raises(ValueError, match=cause):
        st.yekutieli({"r": 0.01, label: 0.01}, st.Tree.from_newick(newick))


@pytest.mark.parametrize(
    ("rest", "relation", "n_edges"),
    [
        ("relationship: BFO:0000050 X:1", "part_of", 1),
        ("relationship: BFO:0000050 X:1", "BFO:0000050", 1),
        ("relationship: part_of X:1", "BFO:0000050", 1),
        ("relationship: within X:1\n[Typedef]\nid: within\nxref: BFO:0000050", "part_of", 1),
        ("relationship: RO:1 X:1\n[Typedef]\nid: RO:1\nname: acts on", "acts_on", 1),
        ("relationship: RO:1 X:1\n[Typedef]\nid: RO:1\nname: acts on", "RO:1", 1),
        ("relationship: BFO:0000051 X:1", "part_of", 0),
        ('is_a: X:1 {source="a"} ! {gci_relation="b"}', "is_a", 1),
    ],
)
def test_a_relation_goes_by_its_name_or_its_accession(path, rest, relation, n_edges):
    path.write_text(TERMS + rest)
    assert st.DAG.from_obo(path, [relation]).to_networkx().number_of_edges() == n_edges


@pytest.mark.parametrize("edge", ["is_a: X:1", "relationship: part_of X:1"])
def test_a_conditional_edge_is_left_out_and_counted(path, edge):
    path.write_text(TERMS + edge + ' {source="a", gci_filler="T:1", gci_relation="part_of"}')
    ontology = st.DAG.from_obo(path)
    assert ontology.to_networkx().number_of_edges() == 0
    assert "1 edges that hold only under a condition" in ontology.notes[0]
