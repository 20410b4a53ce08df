"""Maps from transcripts to genes, in the forms that their publishers write."""

import bz2
import gzip
import lzma

import pandas as pd
import pytest

import structtest as st
from structtest.io.genes import with_genes
from structtest.io.parsing import gff

SHEET = pd.DataFrame({"group": ["a", "b"]}, index=["s1", "s2"])


def lines(*features):
    """Return an annotation from features that are written as "type attributes"."""
    parts = (feature.split(" ", 1) for feature in features)
    return "".join(f"1\tx\t{kind}\t1\t9\t.\t+\t.\t{attributes}\n" for kind, attributes in parts)


@pytest.fixture
def look_up(tmp_path):
    def genes_and_notes(ids, content):
        path = tmp_path / "map"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        counts = pd.DataFrame({"s1": 5, "s2": 7}, index=list(ids))
        matched, genes = with_genes(counts, SHEET, path)
        return dict(zip(ids, genes.fillna(""), strict=True)), " ".join(matched.notes)

    return genes_and_notes


GTF = lines('exon gene_id "g"; transcript_id "a";', 'exon transcript_id "b"; gene_id "h"')
REFSEQ = lines(
    "gene ID=gene-TP53;Parent=operon1",
    "mRNA ID=rna-NM_000546.6;Parent=gene-TP53;transcript_id=NM_000546.6",
    "mRNA ID=rna-NM_000546.6-2;Parent=gene-TP53-2;transcript_id=NM_000546.6",
    "mRNA ID=rna7;Parent=gene-B;Dbxref=GeneID:7,Ensembl:ENST00000382410.3",
    "miRNA ID=rna-mir;Parent=rna-NR_1",
    "primary_transcript ID=rna-NR_1;Parent=gene-MIR1",
)
CASES = {
    "quotes": (
        lines('exon note "x; gene_id no"; ref_gene_id "no"; gene_id "g;1"; transcript_id a;'),
        {"a": "g;1"},
    ),
    "StringTie": (
        lines('transcript gene_id "STRG.1"; transcript_id "STRG.1.1"; reference_id "NM_1";'),
        {"NM_1": "STRG.1", "STRG.1.1": "STRG.1"},
    ),
    "escapes": (lines("mRNA Parent=g%3B1;ID=a%2Cb") + "##FASTA\nACGT\n", {"a,b": "g;1"}),
    "RefSeq": (REFSEQ, {"NM_000546.6": "TP53", "ENST00000382410": "B", "mir": "MIR1"}),
    "Ensembl": (
        lines("lnc_RNA ID=transcript:ENST00001;Parent=gene:G"),
        {"ENST00001.4": "G", "transcript:ENST00001": "G", "ENST00001.4|G|x|": "G"},
    ),
    "pseudogene": (lines("pseudogene ID=transcript:a;Parent=gene:g;transcript_id=a"), {"a": "g"}),
    "prefix in a GTF": (lines('exon gene_id "gene-1"; transcript_id "rna-a";'), {"a": "gene-1"}),
    "gffread": (lines("transcript ID=a;geneID=g;gene_name=S"), {"a": "g"}),
    "exact first": (
        lines("mRNA ID=T00001.1;Parent=g", "mRNA ID=x;Name=T00001.2;Parent=h"),
        {"T00001.2": "h"},
    ),
    "spreadsheet": (lines('exon "gene_id ""g""; transcript_id ""a"";"'), {"a": "g"}),
    "plants": (
        "AT1G01010,AT1G01010.1\nAT1G01010,AT1G01010.2\n",
        {"AT1G01010.1": "AT1G01010", "AT1G01010.2": "AT1G01010", "AT1G01010.3": "AT1G01010"},
    ),
    "id by heading": ("tx,gene_type,gene_name,gene_id\na,x,Y,1\nb,x,Y,2\n", {"a": "1", "b": "2"}),
    "id by content": ("a,Y,ENSG00001\nb,Y,ENSG00001\n", {"a": "ENSG00001", "b": "ENSG00001"}),
}


@pytest.mark.parametrize("case", CASES)
def test_each_dialect_gives_its_genes(look_up, case):
    content, expected = CASES[case]
    assert look_up(expected, content)[0] == expected


@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress, lzma.compress])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_lines_survive_the_ends_of_blocks(look_up, monkeypatch, pack, encoding):
    monkeypatch.setattr(gff, "_BLOCK_BYTES", 101)
    expected = {f"t{k}": f"gène{k}" for k in range(40)}
    text = lines(*(f'exon gene_id "{g}"; transcript_id "{t}";' for t, g in expected.items()))
    assert look_up(expected, pack(text.replace("\n", "\r\n").encode(encoding)))[0] == expected


def test_placeholders_are_counted_and_make_no_gene(look_up):
    genes, notes = look_up("abc", "tx,gene\na,.\nb,-\nc,.\nc,g\n")
    assert genes == {"a": "", "b": "", "c": "g"}
    assert "'.', '-' means no name (2 cells)" in notes


def test_a_transcript_of_two_parents_goes_to_neither(look_up):
    with pytest.warns(st.AssumptionWarning, match="'a' have several genes"):
        genes, _ = look_up("ab", lines("mRNA ID=a;Parent=g,h", "mRNA ID=b;Parent=g"))
    assert genes == {"a": "", "b": "g"}


def test_a_broken_line_is_named(look_up):
    with pytest.warns(st.AssumptionWarning, match="skipped 1 line .* line 3"):
        look_up("ab", GTF + "1\tx\texon\t1")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (GTF, "no transcript, like 'z'.*transcript_id has 'b'"),
        (lines("gene ID=z"), "ties no transcript to a gene"),
        ("tx\nz\n", "one column"),
        ("tx,gene\n", "only one row"),
        (gzip.compress(GTF.encode(), mtime=0)[:-9], "damaged or incomplete"),
    ],
)
def test_a_refusal_names_its_cause(look_up, content, cause):
    with pytest.raises(ValueError, match=cause):
        look_up("z", content)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_file_past_the_limit_is_refused_before_it_is_parsed(look_up, monkeypatch, pack):
    monkeypatch.setattr(gff, "_features", lambda *_: pytest.fail("the file was parsed"))
    monkeypatch.setattr(gff, "_BLOCK_BYTES", 2**18)
    monkeypatch.setattr(gff, "MOST_BYTES", 2**20)
    text = lines(*(f'exon gene_id "{k**5}"; transcript_id "{k**7}";' for k in range(30_000)))
    with pytest.raises(ValueError, match="more than the limit"):
        look_up("a", pack(text.encode()))


def test_rows_that_are_named_by_their_genes_get_ids():
    counts = pd.DataFrame({"s1": 5, "s2": 7}, index=pd.Index(["g", "g", "."], name="Geneid"))
    matched, genes = with_genes(counts, SHEET, "Geneid")
    assert matched.values.index.tolist() == ["g:1", "g:2", ".:1"]
    assert genes.fillna("").tolist() == ["g", "g", ""]

    matched, _ = with_genes(counts.assign(exon=["x", "y", "z"]), SHEET, "Geneid")
    assert matched.values.index.tolist() == ["x", "y", "z"]
