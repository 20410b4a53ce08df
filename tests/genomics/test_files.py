import gzip
import zipfile
from pathlib import Path

import anndata
import biom
import numpy as np
import pandas as pd
import pytest
from simulated import study

import structtest as st


def as_biom(counts):
    taxa = [{"taxonomy": ["k__Bacteria", f"g__Genus{k // 5}"]} for k in range(len(counts))]
    table = biom.Table(counts.to_numpy(), list(counts.index), list(counts.columns), taxa)
    Path("v.biom").write_text(table.to_json("a test"))
    return "v.biom"


def gzipped(counts):
    Path("v.biom.gz").write_bytes(gzip.compress(Path(as_biom(counts)).read_bytes()))
    return "v.biom.gz"


def as_qza(counts):
    with zipfile.ZipFile("v.qza", "w") as archive:
        archive.writestr("0a1b/metadata.yaml", "type: FeatureTable[Frequency]")
        archive.write(as_biom(counts), "0a1b/data/feature-table.biom")
    return "v.qza"


def as_h5ad(counts):
    with pd.option_context("future.infer_string", False):  # as every anndata can write
        plain = counts.set_axis(list(counts.index)).set_axis(list(counts), axis=1)
        obs = pd.DataFrame({"sample_id": list(counts)}, plain.columns.rename("sample_id"))
        var = pd.DataFrame({"symbol": [x.upper() for x in counts.index]}, plain.index)
        anndata.AnnData(plain.T.to_numpy(float), obs, var).write_h5ad("v.h5ad")
    return "v.h5ad"


def as_text(text):
    Path("v.txt").write_text(text)
    return "v.txt"


def feature_counts(counts):
    about = pd.DataFrame(
        {"Chr": "1", "Start": 5, "End": 90, "Strand": "+", "Length": 86}, counts.index
    )
    table = about.join(counts.rename(columns="bam/{}.sorted.bam".format))
    return as_text("# Program:featureCounts\n" + table.to_csv(sep="\t", index_label="Geneid"))


def with_tallies(counts):
    return as_text(pd.concat([counts, counts.sum().to_frame("__no_feature").T]).to_csv(sep="\t"))


@pytest.mark.parametrize(
    "write",
    [
        as_biom,
        gzipped,
        as_qza,
        as_h5ad,
        feature_counts,
        with_tallies,
        lambda x: as_text(x.T.to_csv(sep=";")),
    ],
)
def test_files_of_counts_give_the_answer_of_the_plain_table(cli, write):
    counts, sheet = study(m=40, signals=5)
    sheet.iloc[::-1].to_csv("s.csv", index_label="sample")
    arguments = ["--samples", "s.csv", "--group", "group", "--method", "bh", "-o", "o.csv"]
    assert cli("compare", write(counts), *arguments).status == 0
    expected = st.compare(counts, sheet, "group", method="bh").pvalues
    np.testing.assert_allclose(pd.read_csv("o.csv")["pvalue"].dropna(), expected)


def test_anndata_brings_its_own_sheet():
    counts, sheet = study(m=40)
    result = st.compare(anndata.AnnData(counts.T * 1.0, sheet), None, "group", method="bh")
    np.testing.assert_allclose(
        result.pvalues, st.compare(counts, sheet, "group", method="bh").pvalues
    )


@pytest.mark.parametrize("mark", ".,")
def test_counts_with_thousands_separators(tmp_path, mark):
    counts = pd.DataFrame({"a": [7, 1250, 0], "b": [12, 980, 31000]}, ["x", "y", "z"])
    counts.map(lambda n: f"{n:,}".replace(",", mark)).to_csv(tmp_path / "v.csv", sep=";")
    np.testing.assert_array_equal(st.read_values(tmp_path / "v.csv"), counts)
    (counts / 8).to_csv(tmp_path / "v.csv", sep=";")
    np.testing.assert_array_equal(st.read_values(tmp_path / "v.csv"), counts / 8)


@pytest.mark.parametrize("ids", [True, False])
def test_a_first_column_that_is_a_sample_is_not_taken_for_ids(tmp_path, ids):
    counts, sheet = study(m=30)
    (counts.assign(gene=counts.index) if ids else counts).to_csv(tmp_path / "v.csv", index=False)
    read = st.read_values(tmp_path / "v.csv", sheet)
    np.testing.assert_array_equal(read[counts.columns], counts)
    assert read.index[0] == ("g0" if ids else "row 1")


@pytest.mark.parametrize(
    ("write", "column", "first"), [(as_qza, "genus", "Genus0"), (as_h5ad, "symbol", "G0")]
)
def test_what_a_file_knows_of_its_features_reaches_the_output(cli, write, column, first):
    counts, sheet = study(m=40, signals=5)
    sheet.to_csv("s.csv")
    cli("compare", write(counts), "--samples", "s.csv", "--group", "group", "-o", "o.csv")
    assert pd.read_csv("o.csv")[column][0] == first


def test_a_taxonomy_whose_ids_are_headed_taxon(tmp_path):
    (tmp_path / "t.csv").write_text("taxon,Kingdom,Genus\nx,Life,A\ny,Life,A\nz,Life,B\n")
    graph = st.read_structure(tmp_path / "t.csv").to_networkx()
    assert [*graph.pred["x"]] == [*graph.pred["y"]] != [*graph.pred["z"]]


def test_a_gmt_line_without_a_description_keeps_its_first_gene(cli):
    counts, sheet = study(m=40, signals=5)
    sheet.to_csv("s.csv")
    Path("a.gmt").write_text("bare\tg0\tg1\tg2\ntold\tabout it\tg2\tg0\n")
    values, more = as_text(counts.to_csv()), ["--annotations", "a.gmt", "--sets", "o.csv"]
    cli("compare", values, "--samples", "s.csv", "--group", "group", *more)
    assert pd.read_csv("o.csv", index_col="set")["size"].to_dict() == {"bare": 3, "told": 2}
