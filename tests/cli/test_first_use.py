import io
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import openpyxl
import pandas as pd
import pytest

import structtest as st

TABLE = "id,name,pvalue\n007,weak,0.01\n008,null,0.9\n009,strong,0.000001\n"


@pytest.fixture
def run(cli):
    Path("t.csv").write_text(TABLE)
    return lambda *arguments: cli("run", "t.csv", *arguments)


@pytest.mark.parametrize("name", ["BH", "fdr_bh", "fdr"])
def test_other_spellings_of_a_method_and_a_percentage(run, name):
    assert (
        "bh: 2 discoveries among 3 hypotheses at alpha = 0.05"
        in run("--method", name, "--alpha", "5%").said
    )


def test_a_typo_gets_the_nearest_name(run):
    said = run("--method", "bonferoni").said
    assert "bonferroni" in said and "yekutieli" not in said


def test_the_summary_names_the_strongest_first(run):
    said = run("--method", "bh").said
    assert said.index("strong") < said.index("weak") < said.index("Guarantee")


def test_a_table_of_three_rows_is_served_by_every_default(run):
    for method in ([], ["--method", "auto"], ["--method", "star"]):
        assert "2 discoveries" in run(*method).said


def test_a_pipe_and_a_workbook(cli, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(TABLE.encode())))
    assert cli("run", "-", "--method", "bh", "-o", "o.xlsx").status == 0
    assert openpyxl.load_workbook("o.xlsx").active["A2"].value == "007"


def test_help_and_the_list_of_methods(cli):
    assert "<bool>" not in cli("run", "-h").said and "completion" in cli("-h").said
    assert all(x in cli("methods").said for x in ("inheritance", "FWER", "any"))


def test_help_loads_neither_numpy_nor_pandas():
    command = [sys.executable, "-X", "importtime", "-m", "structtest", "--help"]
    loaded = subprocess.run(command, capture_output=True, text=True).stderr
    assert "typer" in loaded and "numpy" not in loaded and "pandas" not in loaded


def test_the_report_holds_every_discovery_and_a_methods_paragraph(cli):
    pd.DataFrame({"id": [f"g{k}x" for k in range(5200)], "p": 1e-9}).to_csv("t.csv", index=False)
    assert cli("run", "t.csv", "--method", "holm", "--force", "--report", "r.html").status == 0
    page = Path("r.html").read_text()
    assert "g5199x" in page and "Holm" in page and st.__version__ in page


def test_networkx_goes_in_and_comes_out(cli):
    graph, p = nx.DiGraph([("a", "b"), ("a", "c")]), {"a": 0.001, "b": 0.002, "c": 0.8}
    nodes = st.inheritance(p, graph).to_networkx().nodes
    assert (nodes["b"]["status"], nodes["c"]["pvalue"]) == ("rejected", 0.8)
    nx.write_graphml(graph, "g.graphml")
    pd.Series(p, name="p").to_csv("t.csv", index_label="id")
    assert cli("run", "t.csv", "--dag", "g.graphml", "-o", "o.graphml").status == 0
    assert nx.read_graphml("o.graphml").nodes["a"]["status"] == "rejected"


def labels(ax):
    found = [x.get_text() for x in [*ax.get_yticklabels(), *ax.get_xticklabels(), *ax.texts]]
    plt.close(ax.figure)
    return found


def test_a_taxonomy_is_drawn_with_own_names_and_ranks():
    tree = st.Tree.from_lineages(
        {"x": "k__Bacteria;p__Firmicutes", "y": "k__Bacteria;p__Bacteroidota"}
    )
    drawn = " ".join(labels(st.plot(tree))).lower()
    assert "firmicutes" in drawn and "phylum" in drawn and ";" not in drawn


def test_a_collapsed_tree_counts_every_tip():
    tree = st.Tree.from_parents((np.arange(1023) - 1) // 2)
    p = pd.Series(np.random.default_rng(0).random(512), range(511, 1023))
    p.iloc[:64] /= 1e6
    result = st.adapt(p, tree)
    rows = [x.split(": ")[-1].split(" of ") for x in labels(result.plot()) if " of " in x]
    assert np.array(rows, int).sum(axis=0).tolist() == [result.rejected.sum(), 512]
    clades = st.summarize_clades(result)
    assert clades.index[0] == 7  # the ancestor of the first 64 tips


def test_the_histogram_and_the_terms():
    ax = st.bh(np.linspace(0, 1, 200)).plot("histogram")
    assert "p-value" in ax.get_xlabel() and ax.patches and labels(ax)
    result = st.enrich({"a": 1e-9, "b": 0.5}, {"growth": ["a"], "sleep": ["b"]})
    assert any("growth" in x for x in labels(result.plot()))
