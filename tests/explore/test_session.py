"""What the page is sent, for each kind of structure and mask. These tests need no server."""

import itertools

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from cases import Interval, signals_first, structures

import structtest as st
from structtest.explore.session import RefusedSelection, Session
from structtest.masking.folds import Fold

N = 49
P = signals_first(np.random.default_rng(0), N, 0.45, 3)
LABELS = [f"n{k}" for k in range(N)]
LATTICE = nx.relabel_nodes(nx.grid_2d_graph(7, 7), lambda at: LABELS[7 * at[0] + at[1]])


class Wrapper:
    """A user's class that takes its moves and its geometry from a built-in structure."""

    def __init__(self, geometry):
        self.geometry = geometry
        self.labels = geometry.labels

    def __len__(self):
        return len(self.labels)

    def admits(self, active):
        return self.geometry.admits(active)

    def candidates(self, active):
        return self.geometry.candidates(active)


def built(name, labels=LABELS):
    """Return the same structure whatever the order of `labels`, with its rows in that order."""
    if name == "graph":
        return st.Graph.from_edges(list(LATTICE.edges), labels)
    if name == "region":
        points = pd.DataFrame(np.indices((7, 7)).reshape(2, -1).T, LABELS, ["x", "y"])
        return st.ConvexRegion(points.loc[labels])

    edges = [(LABELS[(k - 1) // 2], LABELS[k]) for k in range(1, N)]
    if name == "tree":
        return st.Tree.from_edges(edges, labels)
    return st.DAG.from_edges([*edges, ("n3", "n12"), ("n4", "n20")], labels)


def session_on(structure, p=P, **options):
    if isinstance(p, np.ndarray) and "n0" in structure.labels:
        p = pd.Series(p, LABELS)
    return Session(st.Analysis(p, structure, **options), structure, "")


def send(answer, session, **request):
    return answer({"version": session.state({})["version"], **request})


def refusal_of(session, labels):
    """Return the message, and the labels that the page marks as being in the way."""
    shown = session.scene["labels"]
    with pytest.raises(RefusedSelection) as refusal:
        send(session.preview, session, kind="peel", nodes=[shown.index(x) for x in labels])
    return str(refusal.value), [shown[node] for node in refusal.value.nodes]


@pytest.mark.parametrize(
    ("name", "kind"),
    [("tree", "graph"), ("dag", "graph"), ("region", "points"), ("graph", "network")],
)
def test_a_wrapper_has_the_page_of_its_geometry(name, kind):
    ours, theirs = session_on(built(name)), session_on(Wrapper(built(name)))
    assert theirs.scene["kind"] == kind
    assert theirs.scene["constraints"] == ["your own", *ours.scene["constraints"]]
    assert theirs.scene | {"constraints": []} == ours.scene | {"constraints": []}
    assert theirs.state({})["candidates"] == ours.state({})["candidates"]


def test_a_wrapped_tree_has_branches():
    session = session_on(Wrapper(built("tree")))
    shown = session.scene["labels"]
    move = send(session.preview, session, kind="peel", nodes=[shown.index("n20")], branch=True)
    assert sorted(shown[node] for node in move["nodes"]) == ["n20", "n41", "n42"]


def test_a_users_constraint_can_be_left_taken_again_and_resumed(tmp_path):
    structure, journal = Wrapper(built("tree")), tmp_path / "j"
    session = session_on(structure, journal=journal)
    for name in ("tree", "none", "your own"):
        state = send(session.move, session, kind="constraint", name=name)
        resumed = st.Analysis.resume(journal, pd.Series(P, LABELS), structure)
        assert Session(resumed, structure, "").state({}) == state


def test_a_class_without_a_geometry_has_a_page():
    session = session_on(Interval(N))
    assert session.scene["kind"] == "covariate"
    assert session.scene["constraints"] == ["your own", "none"]


def test_a_graph_is_drawn_with_its_edges_at_its_own_positions():
    lattice = LATTICE.copy()
    positions = {label: divmod(k, 7) for k, label in enumerate(LABELS)}
    nx.set_node_attributes(lattice, positions, "pos")
    scene = session_on(st.Graph.from_networkx(lattice)).scene

    shown = scene["labels"]
    drawn = {frozenset((shown[a], shown[b])) for a, b in scene["edges"]}
    assert drawn == set(map(frozenset, lattice.edges))
    expected = np.array([positions[label] for label in shown]) / 6
    np.testing.assert_allclose(np.column_stack([scene["x"], scene["y"]]), expected, atol=1e-4)


def transcript(structure, p, signs):
    """Return what the page is sent during a refused move, some steps and a change of constraint."""
    session = session_on(structure, p, signs=signs, alpha=0.02)
    cut = ["n0", "n24", "n1", "n8", "n14", "n40"]  # an inner point, a root, and a corner's wall
    return [
        session.scene,
        session.state({"colour": "score"}),
        refusal_of(session, cut),
        send(session.preview, session, kind="score", steps=3),
        send(session.move, session, kind="constraint", name="none"),
    ]


@pytest.mark.parametrize("wrap", [lambda structure: structure, Wrapper], ids=["ours", "wrapped"])
@pytest.mark.parametrize("name", ["tree", "dag", "region", "graph"])
def test_nothing_sent_follows_the_rows_or_a_hidden_bit(name, wrap):
    p = pd.Series(P, LABELS)
    p[["n2", "n45"]] = 2.0**-14, 1 - 2.0**-15
    signs = pd.Series(np.where(np.arange(N) % 3, 1, -1), LABELS)
    mask = st.Analysis(p, wrap(built(name)), signs=signs, alpha=0.02).view.mask

    # One low p-value turns high and one high turns low, so that the estimate stays as it was.
    flipped = p.copy()
    flipped["n2"] = mask.mirror(p[["n2"]].to_numpy())[0]
    flipped["n45"] = mask.conceal(p[["n45"]].to_numpy())[0]
    flipped = flipped.sort_values()

    expected = transcript(wrap(built(name)), p, signs)
    assert transcript(wrap(built(name, list(flipped.index))), flipped, signs) == expected


@pytest.mark.parametrize(
    "mask",
    [
        Fold(1 / 8, (1 / 8, 1.0), "tent", 8),
        Fold(1 / 8, (1 / 8, 1.0), "railway", 8),
        Fold(1 / 2, (1 / 2, 1.0), "tent", 8),
        st.Mask.railway(0.1),
        st.Mask.gap(0.1, 0.6),
        st.Accumulation.forwardstop(),
    ],
    ids=str,
)
def test_the_possible_pvalues_are_those_that_the_mask_confuses(mask):
    scene = session_on(st.Unconstrained(N), mask=mask).scene

    # By brute force: each stretch of large p-values whose masked value is 0.03.
    grid = np.linspace(mask.low, 1, 200_001)[1:-1]
    alike = grid[np.abs(mask.conceal(grid) - 0.03) < 1e-4]
    assert scene["copies"] == 1 + np.count_nonzero(np.diff(alike) > 0.01)
    knots = np.linspace(0, scene["low"], len(scene["mirrors"][0]))
    shown = [np.interp(0.03, knots, values) for values in scene["mirrors"]]
    np.testing.assert_allclose([shown[0], shown[-1]], alike[[0, -1]], atol=2e-3)


def test_the_true_pvalues_are_sent_once_the_run_has_stopped():
    session = session_on(built("tree"), method="adapt", mask=st.Mask.tent(0.5), alpha=0.15)
    state = send(session.move, session, kind="score", steps=N)
    expected = pd.Series(P, LABELS)[session.scene["labels"]]
    still_in_play = np.array(list(state["active"])) == "1"
    assert (expected[still_in_play] > 0.5).any() and "1" not in state["hidden"]
    np.testing.assert_allclose(state["values"], expected, rtol=1e-4)


@pytest.mark.parametrize("wrap", [lambda structure: structure, Wrapper], ids=["ours", "wrapped"])
def test_a_refusal_names_the_culprit_and_not_the_legal_nodes(wrap):
    leaves = [f"n{k}" for k in range(30, 40)]
    message, culprits = refusal_of(session_on(wrap(built("tree"))), [*leaves, "n20"])
    assert culprits == ["n20"]
    assert message.startswith("cannot peel 'n20':")


def test_a_refusal_in_a_region_or_an_order_marks_the_inner_node():
    assert refusal_of(session_on(built("region")), ["n0", "n1", "n24"])[1] == ["n24"]
    assert refusal_of(session_on(structures(N)["order"]), ["48", "47", "9"])[1] == ["9"]


def test_a_refusal_in_a_graph_marks_the_articulation_point():
    path = st.Graph.from_edges(list(itertools.pairwise(LABELS)))
    assert refusal_of(session_on(path), ["n0", "n1", "n40", "n48"])[1] == ["n40"]


def test_the_rows_do_not_decide_which_of_two_nodes_is_blamed():
    # Either node may leave the ring, but not both.
    ring = list(itertools.pairwise([*LABELS, "n0"]))
    first, second = (
        refusal_of(session_on(st.Graph.from_edges(ring, rows)), ["n5", "n30"])
        for rows in (LABELS, LABELS[::-1])
    )
    assert first == second and len(first[1]) == 1


def test_the_page_is_told_while_a_new_constraint_is_not_met():
    session = session_on(built("tree"), alpha=0.02)
    assert send(session.move, session, kind="constraint", name="none")["unmet"] is None
    send(session.move, session, kind="peel", nodes=[session.scene["labels"].index("n20")])

    state = send(session.move, session, kind="constraint", name="tree")
    assert '"tree" is not yet met' in state["unmet"]
    assert "must also take 'n41'" in refusal_of(session, ["n30"])[0]
    assert send(session.move, session, kind="peel", nodes=state["candidates"][0])["unmet"] is None


def test_the_page_warns_when_an_unmet_constraint_offers_no_move():
    class Strict(Interval):
        def candidates(self, active):
            return super().candidates(active) if self.admits(active) else []

    session = session_on(Strict(N), alpha=0.02)
    send(session.move, session, kind="constraint", name="none")
    send(session.move, session, kind="peel", nodes=[session.scene["labels"].index("30")])
    state = send(session.move, session, kind="constraint", name="your own")
    assert "a score would discard everything" in state["unmet"]
