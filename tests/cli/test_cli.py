import io
import subprocess
import sys
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from cases import binary_tree, signals_first

import structtest as st
from structtest.methods import METHODS

N = 127
IDS = [f"{k:03}" for k in range(N)]
P = pd.Series(signals_first(np.random.default_rng(0), N, mean=3), IDS)
EDGES = [(IDS[(k - 1) // 2], IDS[k]) for k in range(1, N)]
TREE = st.Tree.from_edges(EDGES)


@pytest.fixture
def table(cli):
    rng = np.random.default_rng(1)
    frame = pd.DataFrame({"id": IDS, "p": P.to_numpy(), "x": np.arange(N), "y": rng.random(N)})
    frame = frame.assign(kind=np.where(frame["x"] < 40, "near", "far")).sample(
        frac=1, random_state=0
    )
    frame.to_csv("t.csv", index=False)
    pd.DataFrame(EDGES, columns=["parent", "child"]).to_csv("edges.csv", index=False)
    return frame.set_index("id")


def written(path="out.csv"):
    return pd.read_csv(path, dtype={"id": str})


def rejected(path="out.csv"):
    return set(written(path).query("status == 'rejected'")["id"])


def test_the_output_keeps_the_users_rows_and_columns(cli, table):
    outcome = cli("run", "t.csv", "--tree", "edges.csv", "-o", "-")
    output = written(io.StringIO(outcome.out))
    pd.testing.assert_frame_equal(output.iloc[:, :-4], written("t.csv"))
    assert list(output.columns[-4:]) == ["status", "adjusted", "parent", "depth"]
    np.testing.assert_allclose(output["adjusted"], st.star(table["p"], TREE).adjusted)
    assert "p-values from 'p'; ids from 'id'" in outcome.err


@pytest.mark.parametrize("method", [x for x in METHODS if x not in ("ihw", "tail_stop")])
def test_every_method_runs(cli, table, method):
    graph = "structure" in getattr(st, method).__annotations__
    structure = ["--tree", "edges.csv"] if graph else ["--order", "x"]
    assert cli("run", "t.csv", "--method", method, *structure, "-o", "out.csv").status == 0
    assert rejected() == set(getattr(st, method)(P, *[TREE] * graph).discoveries)


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ("--convex x,y", lambda t: st.star(t["p"], st.ConvexRegion(t[["x", "y"]]))),
        ("--box y,kind", lambda t: st.star(t["p"], st.Box(t[["y", "kind"]]))),
        ("--cluster x,y --method ifwer", lambda t: st.ifwer(t["p"], st.Cluster(t[["x", "y"]]))),
        ("--groups kind", lambda t: st.star(t["p"], st.Tree.from_columns(t, ["kind"]))),
        ("--covariates x --method adapt", lambda t: st.adapt(t["p"], covariates=t["x"])),
        ("--covariates x --method ihw", lambda t: st.ihw(t["p"], t["x"])),
        ("--method tail_stop --p x", lambda t: st.tail_stop(t["x"])),
        (
            "--dag edges.csv --method dag_fwer --option method=any",
            lambda t: st.dag_fwer(P, TREE, method="any"),
        ),
        (
            "--dag edges.csv --mask gap:0.3,0.6 --score canonical --alpha 0.2",
            lambda t: st.star(P, TREE, mask=st.Mask.gap(0.3, 0.6), score="canonical", alpha=0.2),
        ),
    ],
)
def test_options_reach_the_library(cli, table, arguments, expected):
    assert cli("run", "t.csv", *arguments.split(), "-o", "out.csv").status == 0
    assert rejected() == set(expected(table).discoveries) != set()


def test_weak_heredity_lets_one_parent_suffice(cli, table):
    edges = [*EDGES, *((IDS[-1], child) for child in IDS[1:3])]  # a null as a second parent
    pd.DataFrame(edges[: N - 2] + edges[N - 1 :], columns=["parent", "child"]).to_csv(
        "g.csv", index=False
    )
    found = {}
    for heredity in ("strong", "weak"):
        cli("run", "t.csv", "--dag", "g.csv", "--heredity", heredity, "-o", "out.csv")
        found[heredity] = rejected()
    assert IDS[1] in found["weak"]
    assert IDS[-1] not in found["weak"]
    assert IDS[1] not in found["strong"] or IDS[-1] in found["strong"]


def test_a_bug_is_not_reported_as_bad_input(cli, table, monkeypatch):
    monkeypatch.setattr("structtest.baselines.flat.holm_adjusted", lambda p: p + None)
    with pytest.raises(TypeError):
        cli("run", "t.csv", "--method", "holm")
    assert cli("run", "t.csv", "--method", "storey", "--option", "lam=big").status == 2


def test_graph_files_of_several_kinds_agree(cli, table):
    nx.write_graphml(TREE.to_networkx(), "g.graphml")
    pd.DataFrame(EDGES).to_csv("bare.tsv", sep="\t", index=False, header=False)
    pd.DataFrame(EDGES).iloc[:, ::-1].to_csv("turned.csv", index=False, header=["from", "to"])
    for source in (["g.graphml"], ["bare.tsv"], ["turned.csv", "--reverse-edges"]):
        assert cli("run", "t.csv", "--dag", *source, "-o", "out.csv").status == 0
        assert rejected() == set(st.star(P, TREE).discoveries)
    assert "look reversed" in cli("run", "t.csv", "--dag", "turned.csv").said


def test_aggregation_adds_the_inner_nodes_and_needs_a_fitting_method(cli, table):
    arguments = ["run", "t.csv", "--groups", "kind", "--aggregate", "simes", "-o", "out.csv"]
    assert "use --method treebh" in cli(*arguments).said
    assert cli(*arguments, "--method", "dagger").status == 0
    tree = st.Tree.from_columns(table, ["kind"])
    assert rejected() == set(st.dagger(st.aggregate(P, tree), tree, reshape="by").discoveries)
    assert "kind=near" in rejected()


def test_discoveries_on_leaves_are_summarised_by_clade(cli, table):
    cli(
        "run",
        "t.csv",
        "--groups",
        "kind",
        "--method",
        "adapt",
        "-o",
        "out.csv",
        "--clades",
        "c.csv",
    )
    first = pd.read_csv("c.csv").iloc[0]
    assert (first["clade"], first["tested"]) == ("kind=near", 40)
    assert first["discovered"] == len(rejected() & set(IDS[:40]))


def test_a_serious_doubt_stops_the_command_unless_forced(cli):
    tree = binary_tree(500)
    leaves = np.where(tree.topology.is_leaf, np.random.default_rng(0).random(500), np.nan)
    st.aggregate(leaves, tree, "stouffer").to_csv("t.csv", index_label="id")
    nx.write_edgelist(tree.to_networkx(), "edges.txt", data=False)
    stopped, forced = (cli("run", "t.csv", "--tree", "edges.txt", *x) for x in ([], ["--force"]))
    assert (stopped.status, forced.status) == (2, 0)
    assert "aggregated" in stopped.err
    assert "Warning: The p-values look aggregated" in forced.said


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("missing.csv", "missing.csv"),
        ("t.csv --p nope", "no column 'nope'"),
        ("t.csv --alpha 2", "alpha"),
        ("t.csv --method nope", "'nope'"),
        ("t.csv --method dagger", "needs --tree"),
        ("t.csv --covariates p", "holds the p-values"),
        ("t.csv --order p", "cannot use the p-values"),
        ("t.csv --order x --box y", "one structure"),
        ("t.csv --mask hat", "--mask"),
        ("t.csv --method bh --mask tent", "no option 'mask'"),
        ("t.csv --report t.csv", "overwritten"),
        ("t.csv --plot figure.nope", "nope"),
    ],
)
def test_bad_input_gives_one_message_and_leaves_the_output_alone(cli, table, arguments, message):
    Path("out.csv").write_text("earlier")
    outcome = cli("run", *arguments.split(), "-o", "out.csv")
    assert outcome.status == 2
    assert message in outcome.err
    assert outcome.err.count("\n") == 1
    assert Path("out.csv").read_text() == "earlier"


def test_text_cannot_become_a_formula_and_no_column_is_lost(cli):
    Path("t.csv").write_text("id,p,status\n=1+1,0.01,-2.5\n@x,0.5,-A1\n")
    cli("run", "t.csv", "--method", "bh", "-o", "out.csv")
    assert written()[["id", "status_input"]].to_numpy().tolist() == [
        ["'=1+1", "-2.5"],
        ["'@x", "'-A1"],
    ]


GAF = "!gaf-version: 2.2\n" + "".join(
    f"DB\tP{k}\tg{k}\t{how}\t{term}\tref\n"
    for k, how, term in [
        (1, "", "GO:0000002"),
        (2, "", "GO:0000002"),
        (3, "", "GO:0000001"),
        (3, "NOT|x", "GO:0000002"),
    ]
)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.gaf", GAF),
        ("a.gmt", "GO:0000002\tlow\tg1\tg2\ntop (GO:0000001)\t\tg3\n"),
        ("a.tsv", "g1\tGO:0000002\ng2\tGO:0000002\ng3\tGO:0000001\n"),
    ],
)
def test_enrich_carries_genes_up_the_ontology(cli, name, text):
    Path(name).write_text(text)
    Path("genes.csv").write_text("gene,pvalue\ng1,0.001\ng2,0.5\ng3,0.9\n")
    Path("go.obo").write_text(
        "[Term]\nid: GO:0000001\nname: top\n[Term]\nid: GO:0000002\nname: low\nis_a: GO:0000001\n"
    )
    cli("enrich", "genes.csv", "--annotations", name, "--dag", "go.obo", "-o", "out.csv")
    terms = written().set_index("name").loc[["top", "low"]]
    np.testing.assert_allclose(terms["pvalue_simes"], [0.003, 0.002])
    np.testing.assert_allclose(terms["pvalue_overrepresentation"], [1, 2 / 3])


def test_demo_help_and_version(cli):
    assert "simulated" in cli("demo").out
    for command in ("run", "factorial", "bump", "wavelet", "enrich", "study", "explore"):
        assert f"structtest {command} " in cli(command, "--help").said.partition("]")[2]
    version = subprocess.check_output([sys.executable, "-m", "structtest", "--version"], text=True)
    assert version == f"structtest {st.__version__}\n"


@pytest.mark.parametrize("command", ["compare", "usage", "factorial", "restore", "run"])
def test_a_bare_command_says_what_is_missing(cli, command):
    outcome = cli(command)
    assert outcome.status == 2 and "Missing" in outcome.said


def test_a_dry_run_of_the_explorer_tells_nothing_of_the_hidden_p_values(cli):
    smooth, told = np.random.default_rng(0).random(400), []
    for p in (smooth, np.ceil(smooth * 5) / 5, smooth.round(2), smooth / 10):
        pd.DataFrame({"id": range(400), "pvalue": p}).to_csv("p.csv", index=False)
        told.append(cli("explore", "p.csv", "--dry-run").said)
    assert len(set(told)) == 1 and "400 rows" in told[0]
