"""The commands on the real data sets and users' files in the shared folder."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.multitest import multipletests

import structtest as st


def output():
    return pd.read_csv("out.csv", dtype={"id": str})


def discoveries(cli, *arguments):
    outcome = cli(*arguments, "-o", "out.csv")
    assert outcome.status == 0, outcome.err
    return output().query("status == 'rejected'")


@pytest.mark.parametrize(
    ("arguments", "rival"),
    [
        ("--method ifwer --alpha 0.1", "bonferroni"),
        ("--method adapt --covariates baseMean", "ihw"),
        ("--method ihw --covariates baseMean", "fdr_bh"),
    ],
)
def test_airway(cli, data, arguments, rival):
    p = pd.read_csv(data / "airway.csv.gz")["pvalue"]
    # IHW's count is that of pyihw 0.2.0 on these numbers.
    theirs = 4876 if rival == "ihw" else multipletests(p, 0.1, rival)[0].sum()
    assert len(discoveries(cli, "run", data / "airway.csv.gz", *arguments.split())) > theirs


def test_estrogen(cli, data):
    arguments = ["run", data / "estrogen.csv.gz", "--method", "adapt", "--order", "ord_high"]
    assert len(discoveries(cli, *arguments)) > 0.95 * 1533  # adaptMT's count


@pytest.mark.parametrize("column", ["pvalue", "pvalue_simes"])
def test_star_on_the_go_graph_needs_force_and_obeys_heredity(cli, data, column):
    arguments = ["run", data / "go_bp_pvalues.csv.gz", "--dag", data / "go_bp_edges.csv.gz"]
    assert "aggregated" in cli(*arguments, "--p", column).err
    found = discoveries(cli, *arguments, "--p", column, "--force")["term"]
    edges = pd.read_csv(data / "go_bp_edges.csv.gz")
    assert len(output()) == len(pd.read_csv(arguments[1]))
    assert edges["parent"][edges["child"].isin(found)].isin(found).all()
    assert len(found) > (output()[column] < 0.01).sum() or column == "pvalue"


def test_globalpatterns_is_noticed_as_aggregated(cli, data):
    outcome = cli("run", data / "globalpatterns_taxa.csv.gz", "--lineage", "lineage")
    assert (outcome.status, "aggregated" in outcome.err) == (2, True)


@pytest.mark.parametrize("source", ["qiime2_tree.nwk", "qiime2_taxonomy.tsv", None])
def test_moving_pictures(cli, data, source):
    structure = ["--tree", data / "formats" / source] if source else ["--lineage", "taxon"]
    outcome = cli("run", data / "moving_pictures_asv.csv.gz", "--method", "adapt", *structure)
    assert (outcome.status, "coarse" in outcome.err) == (2, True)
    outcome = cli("run", data / "moving_pictures_asv.csv.gz", "--method", "bh", *structure)
    assert "78 discoveries among 257 hypotheses" in outcome.said  # as in the data's README


def test_enrich_reproduces_both_columns(cli, data):
    sources = [
        "--annotations",
        data / "go_bp_annotations.csv.gz",
        "--dag",
        data / "go_bp_edges.csv.gz",
    ]
    discoveries(cli, "enrich", data / "airway.csv.gz", *sources)
    expected = pd.read_csv(data / "go_bp_pvalues.csv.gz", index_col="term").sort_index()
    terms = output().set_index("term").sort_index()
    assert terms.index.equals(expected.index)
    np.testing.assert_allclose(terms["pvalue_simes"], expected["pvalue_simes"], rtol=1e-6)
    np.testing.assert_allclose(terms["pvalue_overrepresentation"], expected["pvalue"], rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("clusterprofiler.csv", "error: The table looks cut off"),
        ("topgo_table.txt", "error: The table looks cut off"),
        ("david_chart.txt", "error: The table looks cut off"),
        ("gprofiler.csv.gz", "has only adjusted p-values"),
        ("enrichr.txt.gz", "2,734 rows; p-values from 'P-value'; ids from 'Term'"),
        ("goatools_result.tsv", "65 rows; p-values from 'p_uncorrected'; ids from '# GO'"),
        ("deseq2_write_csv.csv", "among 1,899 hypotheses"),
        ("deseq2_write_table.txt", "among 471 hypotheses"),
        ("deseq2_write_csv2.csv", "among 180 hypotheses"),
    ],
)
def test_users_tables(cli, data, name, said):
    """The counts of rows and of missing values are those of the data's README."""
    assert said in cli("run", data / "formats" / name, "--method", "bh").said


@pytest.mark.parametrize(
    ("name", "tips"),
    [
        ("biopython_quoted_comments.nwk", 33),
        ("biopython_internal_labels.nwk", 28),
        ("dendropy_angiosperms.nwk", 1566),
        ("greengenes_73.nwk", 267),
        ("qiime2_tree.nwk", 770),
        ("chlamydiae_original_labels.nwk", 21),
    ],
)
def test_users_trees(data, name, tips):
    """The counts of tips are those of the data's README."""
    assert st.Tree.from_newick(data / "formats" / name).topology.is_leaf.sum() == tips


def test_users_other_hierarchies(data):
    formats = data / "formats"
    assert len(st.DAG.from_obo(formats / "goslim_generic.obo")) == 149
    assert len(st.DAG.from_obo(formats / "pato.obo.gz")) == 2661 - 892
    assert not any(x.isdigit() for x in st.Tree.from_newick(formats / "dendropy_beast.nex").labels)
    assert not all(x.isascii() for x in st.Tree.from_newick(formats / "biopython_bom.nwk").labels)


def test_antiviral_matches_the_papers_table_2(data):
    result = st.select_effects(
        pd.read_csv(data / "antiviral.csv"),
        "readout",
        transform="log",
        alpha=0.2,
        mask=st.Mask.tent(0.5),
        score="canonical",
    )
    assert result.discoveries == ["A", "B", "C", "D", "E", "F", "A:B", "A:D", "C:D"]
    published = [0.060, 0.002, 0.381, 0.000, 0.000, 0.011, 0.018, 0.038, 0.011]
    assert result.details["refit"]["pvalue"].round(3).tolist() == published


def test_the_other_experiments(cli, data):
    reactor = ["factorial", data / "reactor.csv", "--response", "y", "--order", 5]
    found = discoveries(cli, *reactor, "--method", "dagger")["effect"]
    assert found.tolist() == ["B", "D", "E", "B:D", "D:E"]  # as Box, Hunter and Hunter conclude
    poisons = ["factorial", data / "poisons.csv", "--response", "time", "--transform", "reciprocal"]
    for method in ("star", "dagger"):  # Box and Cox find no interaction on this scale
        found = discoveries(cli, *poisons, "--method", method)["effect"]
        assert found.tolist() == ["poison", "treat"]
    fatigue = ["factorial", data / "cast_fatigue.csv", "--response", "y"]
    assert "partly aliased" in cli(*fatigue, "--method", "dagger").err
    assert discoveries(cli, *fatigue)["effect"].tolist() == ["F", "G", "F:G"]  # Hamada and Wu


def test_the_income_box_is_rich(cli, data):
    inside = discoveries(
        cli, "bump", data / "income.csv.gz", "--response", "income", "--repeats", 1
    )
    rich = ["[40,50)", "[50,75)", "75+"]
    assert inside["income"].isin(rich).mean() > 1.8 * output()["income"].isin(rich).mean()


def test_path_procedures_on_hiv(data):
    isolates = pd.read_csv(data / "hiv_nrti.csv.gz").dropna(subset="fold_3TC")
    mutated = ~isolates.filter(regex=r"^p\d+$").isin(["-", "."])
    x, y = mutated.loc[:, mutated.sum() >= 10], np.log(isolates["fold_3TC"])
    spacing, covariance = st.spacing_test(x, y), st.covariance_test(x, y)
    # M184V is the mutation known to confer resistance to 3TC.
    assert st.forward_stop(spacing["pvalue"], alpha=0.2).discoveries[0] == "p184"
    assert st.strong_stop(spacing["pvalue"], alpha=0.2).discoveries[0] == "p184"
    assert st.tail_stop(covariance["statistic"], alpha=0.2).discoveries[0] == "p184"


def test_a_palette_image_is_denoised_better_than_by_the_rivals(cli, data):
    said = cli("wavelet", data / "images" / "8.png", "--noise-db", 0.5).out
    rows = [line.split() for line in said.partition("Methods:\n")[2].splitlines()[1:5]]
    assert max(rows, key=lambda row: float(row[3]))[0] == "star"
