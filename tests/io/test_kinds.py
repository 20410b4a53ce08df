"""Layouts that programs and people produce: each is read rightly, or stopped with its cause."""

import bz2
import io
import json
import os
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import structtest as st

CLEAN = "gene,pvalue\nabc,0.001\ndef,0.5\nghi,0.02\n"
P = {"abc": 0.001, "def": 0.5, "ghi": 0.02}


def zipped(name, text):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr(zipfile.ZipInfo(name), text)
    return buffer.getvalue()


def written(folder, content, name="t"):
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder / name


TABLES = {
    "units": "gene,pvalue,mass\n(name),(two-sided),(kg)\nabc,0.001,1\ndef,0.5,2\nghi,0.02,3\n",
    "full width": CLEAN.replace("0.001", "\uff10.\uff10\uff10\uff11"),
    "trailing NUL": CLEAN + "\0",
    "bzip2 at level 3": bz2.compress(CLEAN.encode(), 3),
    "zip": zipped("t.csv", CLEAN),
    "markdown": "| gene | pvalue |\n|---|--:|\n| abc | 0.001 |\n| def | 0.5 |\n| ghi | 0.02 |\n",
    "logarithm": "gene,LOG10P\n" + "".join(f"{x},{-np.log10(p)}\n" for x, p in P.items()),
    "intercept": "gene,Intercept.pval,dose.pval\n"
    + "".join(f"{x},1e-9,{p}\n" for x, p in P.items()),
    "covariate rows": "SNP TEST P\n"
    + "".join(f"{x} ADD {p}\n{x} AGE 1e-9\n" for x, p in P.items()),
    "row numbers": ",names,pvals\n" + "".join(f"{k},{x},{P[x]}\n" for k, x in enumerate(P)),
    "constant label": "Label,Protein,pvalue\n" + "".join(f"a-b,{x},{p}\n" for x, p in P.items()),
}


@pytest.mark.parametrize("kind", TABLES)
def test_a_table_gives_its_pvalues(tmp_path, kind):
    assert st.read_pvalues(written(tmp_path, TABLES[kind]))["pvalue"].to_dict() == pytest.approx(P)


def test_a_row_of_numbers_is_no_header(tmp_path):
    path = written(tmp_path, "element,prob\nN,0.2\nP,0.01\nK,0.7\n")
    assert st.read_pvalues(path, p="prob")["pvalue"].to_dict() == {"N": 0.2, "P": 0.01, "K": 0.7}


def test_a_legacy_encoding_is_guessed_aloud(cli):
    words = ["белок", "фермент", "рецептор", "гормон", "антитело", "переносчик"]
    Path("t.csv").write_bytes(("id,p\n" + "".join(f"{x},0.01\n" for x in words)).encode("cp1251"))
    assert "--encoding" in cli("run", "t.csv", "--method", "bh").said
    assert "белок" in cli("run", "t.csv", "--method", "bh", "--encoding", "cp1251").said


def test_a_long_table_is_cut_by_where_or_named_by_two_columns(cli):
    rows = "".join(f"{x},{k},{p / k}\n" for k in (1, 2) for x, p in P.items())
    Path("t.csv").write_text("gene,tissue,pvalue\n" + rows)
    assert "among 3" in cli("run", "t.csv", "--method", "bh", "--where", "tissue=2").said
    assert "among 6" in cli("run", "t.csv", "--method", "bh", "--id", "gene,tissue").said
    assert "no row has tissue" in cli("run", "t.csv", "--where", "tissue=9").said


LINEAGES = "x\tBacteria;Firm;Bacil\ny\tBacteria;Firm;Clost\nz\tBacteria;Prot;Gamma\n"
TAXONOMIES = {
    "no header": LINEAGES,
    "rank columns": "id,Kingdom,Phylum,Class\n" + LINEAGES.replace("\t", ",").replace(";", ","),
    "confidences": "OTU\tTaxonomy\n"
    + "x\tBacteria(100);Firm(98);Bacil(90)\ny\tBacteria(100);Firm(71);Clost(60)\n"
    + "z\tBacteria(99);Prot(99);Gamma(99)\n",
    "archive": zipped("0a/data/taxonomy.tsv", "Feature ID\tTaxon\n" + LINEAGES),
}


@pytest.mark.parametrize("kind", TAXONOMIES)
def test_a_taxonomy_gives_its_tree(tmp_path, kind):
    graph = st.read_structure(written(tmp_path, TAXONOMIES[kind])).to_networkx()
    assert len(graph) == 9
    assert sorted(x for x, children in graph.out_degree if not children) == ["x", "y", "z"]


def test_other_hierarchies_are_known_by_content(tmp_path):
    dump = "1\t|\t1\t|\tno rank\t|\n2\t|\t1\t|\tphylum\t|\n"
    graph = {
        "nodes": [{"id": "1"}, {"id": "2"}],
        "edges": [{"sub": "2", "pred": "is_a", "obj": "1"}],
    }
    for text in (dump, json.dumps({"graphs": [graph]})):
        assert list(st.read_structure(written(tmp_path, text)).to_networkx().edges) == [("1", "2")]


def test_nexus_comments_and_numbered_taxa():
    text = "#NEXUS\n[begin trees; tree o=(x,y); end;]\nbegin taxa; taxlabels A B; end;\n"
    labels = set(st.Tree.from_newick(text + "begin trees; tree t=(1,2); end;").labels)
    assert labels == {"A", "B", "mrca(A,B)"}


def test_obo_comments_modifiers_and_escapes(tmp_path):
    text = (
        '[Term]\nid: X:1\nname: a\\Wb {source=PMID:1}\ndef: "long \\\nline"\n\n'
        "[Term]\nid: X:2\nis_a: X:1!top\n\n[Term]\nid: X:3\nis_obsolete: true {source=x}\n"
    )
    dag = st.read_structure(written(tmp_path, text))
    assert list(dag.to_networkx().edges) == [("X:1", "X:2")]
    assert (len(dag), dag.names["X:1"]) == (2, "a b")


def test_gmt_sets_keep_their_own_names(cli):
    Path("t.csv").write_text(CLEAN)
    Path("s.gmt").write_text("UP\tPMID:1234567\tabc\nDOWN\tPMID:1234567\tdef\nEMPTY\tna\n")
    assert cli("enrich", "t.csv", "--annotations", "s.gmt", "-o", "o.csv").status == 0
    assert sorted(pd.read_csv("o.csv").iloc[:, 0]) == ["DOWN", "UP"]


def test_workbooks_hidden_sheets_formulas_and_stray_cells(tmp_path):
    book = openpyxl.Workbook()
    shown, old = book.active, book.create_sheet("old", 0)
    for row in [("gene", "pvalue"), *P.items()]:
        shown.append(row)
        old.append([row[0], 1])
    old.sheet_state, book.active, shown["XFD1"] = "hidden", 1, "note"
    book.save(tmp_path / "b.xlsx")
    assert st.read_pvalues(tmp_path / "b.xlsx")["pvalue"].to_dict() == P
    shown["B2"] = "=0.001*2"
    book.save(tmp_path / "b.xlsx")
    with pytest.raises(ValueError, match=r"(?i)open and save"):
        st.read_pvalues(tmp_path / "b.xlsx")


@pytest.mark.parametrize("name", ["o.csv.bz2", "o.csv.xz", "o.TSV"])
def test_an_output_has_the_format_that_its_name_promises(cli, name):
    Path("t.csv").write_text(CLEAN)
    assert cli("run", "t.csv", "--method", "bh", "-o", name).status == 0
    assert pd.read_csv(name, sep="\t" if "TSV" in name else ",")["pvalue"].tolist() == [*P.values()]
    assert cli("run", "t.csv", "--method", "bh", "-o", "o.parquet").status == 2


def test_too_many_columns_are_refused(tmp_path):
    with pytest.raises(ValueError, match="200,000 columns"):
        st.read_pvalues(written(tmp_path, "id,p" + ",c" * 200_000 + "\na,0.5" + ",1" * 200_000))


def test_compiled_code_runs_with_nowhere_to_cache_it():
    code = "from structures.arrays import compiled\nprint(compiled(lambda x: x + 1)(1))"
    run = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, env=os.environ
    )
    assert run.stdout == "2\n"
