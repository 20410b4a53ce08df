"""The explore server, over HTTP."""

import io
import shutil
import socket
from urllib.parse import urlsplit

import numpy as np
import pandas as pd
import pytest
from cases import signals_first, structures
from exploring import Server
from hypothesis import given
from hypothesis import strategies as hs

import structtest as st
from structtest.explore.session import Session

N = 63
P = signals_first(np.random.default_rng(0), N, 0.45, 3)
P[2] = 2.0**-10
TREE = ["t.csv", "--tree", "edges.csv"]


def write(folder, p=P):
    """Sorted by p-value, as users' tables are, and with a column that gives the p-value away."""
    folder.mkdir(exist_ok=True)
    table = pd.DataFrame({"id": [f"n{k}" for k in range(N)], "p": p, "secret": 7e4 + p})
    table.sort_values("p").to_csv(folder / "t.csv", index=False)
    edges = "".join(f"n{(k - 1) // 2},n{k}\n" for k in range(1, N))
    (folder / "edges.csv").write_text("parent,child\n" + edges)
    return folder


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Server(write(tmp_path_factory.mktemp("explore")), *TREE) as running:
        yield running


@pytest.mark.parametrize(
    "arguments", [TREE, ["t.csv", "--method", "ifwer", "--mask", "railway:0.02"]]
)
def test_traffic_is_the_same_whichever_way_a_hidden_bit_falls(tmp_path, arguments):
    mask = st.Mask.railway(0.02) if "ifwer" in arguments else st.Analysis(P).view.mask
    logs = []
    for k, p in enumerate([P, np.where(np.arange(N) == 2, mask.mirror(P), P)]):
        with Server(write(tmp_path / str(k), p), *arguments) as server:
            for name in ("", "controls.js", "picture.js", "result.csv", "report.html"):
                server.ask(name)
            labels = server.ask("scene")[1]["labels"]
            server.move("preview", kind="peel", nodes=[labels.index("n2")])
            server.move("preview", kind="peel", nodes=[labels.index("n2")], branch=True)
            server.move(kind="peel", nodes=[labels.index("n62")])
            server.move("preview", kind="score", steps=5)
            server.move(kind="score", steps=5)
            server.move(kind="constraint", name="none")
            state = server.state()
            while not state["done"] and state["hidden"][labels.index("n2")] == "1":
                state = server.move(kind="score", steps=2)[1]
        states = [answer for _, _, answer in server.traffic if "estimate" in answer]
        for state in (x for x in states if isinstance(x, dict)):
            state["estimate"] = None
        logs.append(server.traffic[:-1])
    shared = min(map(len, logs))
    assert shared > 25
    assert logs[0][:shared] == logs[1][:shared]
    assert "secret" not in str(logs)
    assert not any(f"{value:.5g}"[:6] in str(logs[0][:9]) for value in P[(P > 0.5) & (P < 0.99)])


def test_rows_without_ids_get_labels_that_do_not_follow_their_order(tmp_path):
    pd.DataFrame({"p": np.sort(P)}).to_csv(tmp_path / "t.csv", index=False)
    with Server(tmp_path, "t.csv") as server:
        numbers = [int(label[1:]) for label in server.ask("scene")[1]["labels"]]
        values = server.state()["values"]
    for order in (numbers, range(N)):
        assert abs(np.corrcoef(order, values)[0, 1]) < 0.4


@pytest.mark.parametrize("name", ["", "scene", "controls.js", "result.csv", "state", "move"])
@pytest.mark.parametrize(
    "fault",
    [
        {"query": ""},
        {"query": "token=wrong%C3%A9"},
        {"headers": {"Origin": "http://example.invalid"}},
        {"headers": {"Origin": "null"}},
        {"headers": {"Host": "example.invalid"}},
    ],
)
def test_strangers_are_refused(server, name, fault):
    assert server.ask(name, {} if name in ("state", "move") else None, **fault)[0] == 403


def test_it_listens_on_loopback_only(server):
    address = urlsplit(server.url)
    assert address.hostname == "127.0.0.1"
    with socket.socket() as other:  # this would fail if the server held the port on every address
        other.bind(("127.0.0.2", address.port))


def test_bad_requests_are_refused_and_change_nothing(server):
    before, root = server.state(), server.ask("scene")[1]["labels"].index("n0")
    assert server.move(kind="peel", nodes=[0] * 9000)[0] == 413
    assert server.ask("move", [1, 2])[0] == 400
    assert server.ask("../session.py")[0] == 404
    assert server.ask("result.csv")[0] == server.ask("report.html")[0] == 422
    for move in (
        {"nodes": [-1]},
        {"nodes": "all"},
        {"kind": "undo"},
        {"kind": "score", "steps": 0},
    ):
        assert server.move(**{"kind": "peel", **move})[0] == 422
    assert "would then exclude" in server.move(kind="peel", nodes=[root])[1]["error"]
    assert server.state() == before


def test_a_stale_tab_is_refused_and_a_killed_server_resumes(tmp_path, cli):
    with Server(write(tmp_path), *TREE) as server:
        stale = server.state()["version"]
        server.move(kind="score", steps=9)
        assert server.ask("move", {"version": stale, "kind": "score", "steps": 1})[0] == 409
        last = server.move(kind="constraint", name="none")[1]
    assert "began with star at alpha = 0.1" in cli("explore", *TREE, "--alpha", 0.2).err
    with Server(tmp_path, *TREE, "-o", "out.csv") as server:
        assert "Resumed" in server.said
        assert server.state() == last
        assert server.move(kind="score", steps=N)[1]["done"]
        downloaded, written = (
            pd.read_csv(io.StringIO(server.ask("result.csv")[1])),
            pd.read_csv("out.csv"),
        )
        assert downloaded["status"].is_monotonic_decreasing and "adjusted" not in downloaded
        assert dict(downloaded[["id", "status"]].values) == dict(written[["id", "status"]].values)
    write(tmp_path, P**2)
    assert "differ" in cli("explore", *TREE).err


@pytest.mark.parametrize("name", ["strong", "weak", "convex", "cluster", "mixed box", "order"])
def test_every_constraint_on_offer_can_be_taken_and_resumed(name, tmp_path):
    structure, journal = structures(N)[name], tmp_path / "j"
    session = Session(
        st.Analysis(P, structure, covariates=np.arange(N) % 7, journal=journal), structure, ""
    )
    for offer in session.scene["constraints"]:
        state = session.move(
            {"version": session.state({})["version"], "kind": "constraint", "name": offer}
        )
        assert Session(st.Analysis.resume(journal, P, structure), structure, "").state({}) == state


def test_a_refused_branch_is_not_listed_in_the_order_of_the_rows():
    edges, messages = [(f"n{(k - 1) // 2}", f"n{k}") for k in range(1, N)], set()
    p = pd.Series(P, [f"n{k}" for k in range(N)])
    for rows in (p, p.sort_values()):
        tree = st.Tree.from_edges(edges, rows.index)
        analysis = st.Analysis(rows)
        analysis.peel("n5")  # which leaves the tree's constraint unmet
        analysis.restructure(tree)
        session = Session(analysis, tree, "")
        move = {"version": session.state({})["version"], "kind": "peel", "branch": True}
        with pytest.raises(ValueError, match="cannot peel") as refusal:
            session.preview(move | {"nodes": [session.scene["labels"].index("n1")]})
        messages.add(str(refusal.value))
    assert len(messages) == 1


@pytest.mark.parametrize("name", ["strong", "weak", "convex", "cluster", "mixed box", "order"])
@given(choices=hs.lists(hs.integers(0, 999), min_size=4, max_size=8))
def test_every_offered_move_is_accepted(name, choices):
    structure = structures(N)[name]
    session = Session(st.Analysis(P, structure, alpha=0.02), structure, "")
    state, names = session.state({}), session.scene["constraints"]
    for choice in choices:
        if state["done"]:
            break
        move = {"version": state["version"], "kind": "peel"}
        for nodes in state["candidates"][choice % 5 :: 5]:
            assert set(nodes) <= set(session.preview(move | {"nodes": nodes})["nodes"])
        move["nodes"] = state["candidates"][choice % len(state["candidates"])]
        change = {"kind": "constraint", "name": names[choice // 3 % len(names)]}
        state = session.move(move | (change if choice % 3 == 0 else {}))


def test_a_run_stops_only_once_a_new_box_is_met_and_two_clusters_are_so_called(tmp_path):
    points = pd.DataFrame(np.indices((8, 8)).reshape(2, -1).T)
    p = pd.Series(np.where(points.sum(axis=1) % 7, 1e-4, 0.9))
    analysis = st.Analysis(p, cluster := st.Cluster(points), alpha=0.1, journal=tmp_path / "j")
    analysis.peel([27])
    analysis.restructure(cluster.split(analysis.view.active))
    analysis.restructure(box := st.Box(points))
    analysis.peel([k for k in p.index[p > 0.5] if k != 27])  # what is left would do, but is no box
    assert analysis.view.estimate < 0.1 and not analysis.done
    result = st.Analysis.resume(tmp_path / "j", p, cluster).run().result()
    assert box.admits(result.rejected) and "from 1 cluster to 2 clusters" in " ".join(result.notes)


def test_a_demonstration_runs_under_each_method_and_its_table_has_coordinates(tmp_path):
    for method in ("star", "ifwer", "star"):
        with Server(tmp_path, "--demo", "region", "--method", method) as server:
            said, done = server.said, server.move(kind="score", steps=9999, score="canonical")[1]
            heading = server.ask("result.csv")[1].partition("\n")[0].split(",")
    assert "Resumed" in said and "stopped" in done["error"]
    assert heading[:6] == ["node", "pvalue", "signal", "x0", "x1", "status"]


def test_a_lost_folder_is_named_and_the_result_still_comes(tmp_path):
    (tmp_path / "out").mkdir()
    with Server(write(tmp_path), *TREE, "-o", "out/r.csv") as server:
        shutil.rmtree(tmp_path / "out")
        state = server.move(kind="score", steps=N)[1]
        assert "out/r.csv could not be written" in dict(state["facts"])["Warning"]
        assert dict(state["facts"])["Discoveries"].count(",") + 1 == state["rejected"].count("1")
        assert server.ask("result.csv")[0] == 200
