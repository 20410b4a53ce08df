"""Maps from transcripts to genes, in the forms that their publishers write."""

import bz2
import gzip
import io
import lzma
import zipfile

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
    "id that more genes have": ("tx,ncbi_gene_id,gene_id\na,,g\nb,7,h\n", {"a": "g", "b": "h"}),
    "symbol by heading": ("tx,source,symbol\na,x,G\nb,x,H\n", {"a": "G", "b": "H"}),
    "symbol and not type": ("tx,gene_type,gene\na,x,G\nb,x,H\n", {"a": "G", "b": "H"}),
    "column that joins": ("a,u,G\nb,v,G\n", {"a": "G", "b": "G"}),
    "plants with one isoform each": (
        "AT1G01010,AT1G01010.1\nAT1G01020,AT1G01020.1\n",
        {"AT1G01010.1": "AT1G01010", "AT1G01020.1": "AT1G01020"},
    ),
    "no transcript": ("tx,gene\nNA,g\nNA,h\na,g\n", {"a": "g", "NA": ""}),
    "plants of another release": (
        "AT1G01010,AT1G01010.1\nAT1G01010,AT1G01010.2\n",
        {"AT1G01010.3": "AT1G01010"},
    ),
    "bar within an id": ("tx,gene\nx|a,g\nx|b,h\n", {"x|a": "g", "x|b": "h"}),
    "exon's name": (lines("mRNA ID=a;Parent=g", "exon Name=e;Parent=a"), {"a": "g", "e": ""}),
    "gene's own line": (lines('gene gene_id "g"; Name "n";') + GTF, {"a": "g", "n": ""}),
    "symbol alone": (lines('exon gene_name "G"; transcript_id "a";'), {"a": "G"}),
    "gene's cross-reference": (lines("mRNA ID=a;Parent=g;Dbxref=GeneID:7"), {"a": "g", "7": ""}),
    "cycle": (lines("mRNA ID=a;Parent=g", "mRNA ID=x;Parent=y", "mRNA ID=y;Parent=x"), {"a": "g"}),
    "browser's track": ("browser hide all\ntrack name=x\n" + GTF, {"a": "g"}),
    "spaces for tabs": (GTF.replace("\t", " "), {"a": "g", "b": "h"}),
    "escaped quote": (lines(r'exon note "5\" end"; gene_id "g"; transcript_id "a";'), {"a": "g"}),
}


@pytest.mark.filterwarnings("error::structtest.AssumptionWarning")
@pytest.mark.parametrize("case", CASES)
def test_each_dialect_gives_its_genes(look_up, case):
    content, expected = CASES[case]
    assert look_up(expected, content)[0] == expected


def zipped(content):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr("genes.gtf", content)
    return buffer.getvalue()


@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress, lzma.compress, zipped])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_lines_survive_the_ends_of_blocks(look_up, monkeypatch, pack, line_end, encoding):
    monkeypatch.setattr(gff, "_BLOCK_BYTES", 101)
    expected = {f"t{k}": f"gène{k}" for k in range(40)}
    text = lines(*(f'exon gene_id "{g}"; transcript_id "{t}";' for t, g in expected.items()))
    assert look_up(expected, pack(text.replace("\n", line_end).encode(encoding)))[0] == expected


def test_placeholders_are_counted_and_make_no_gene(look_up):
    genes, notes = look_up("abc", "tx,gene\na,.\nb,-\nc,.\nc,g\n")
    assert genes == {"a": "", "b": "", "c": "g"}
    assert "'.', '-' means no name (2 cells)" in notes


@pytest.mark.parametrize(
    "content",
    [
        lines("mRNA ID=a;Parent=g,h", "mRNA ID=b;Parent=g"),
        lines(*(f'exon gene_id "{g}"; transcript_id "{t}";' for t, g in ["ag", "ah", "bg"])),
    ],
)
def test_a_transcript_of_two_genes_goes_to_neither(look_up, content):
    with pytest.warns(st.AssumptionWarning, match="'a' have several genes"):
        genes, _ = look_up("ab", content)
    assert genes == {"a": "", "b": "g"}


def test_what_lies_below_two_genes_goes_to_neither(look_up):
    genes, _ = look_up("m", lines("primary_transcript ID=a;Parent=g,h", "miRNA ID=m;Parent=a"))
    assert genes["m"] not in ("g", "h")


def test_a_table_must_give_a_transcript_one_gene(look_up):
    with pytest.raises(ValueError, match="'a' have several genes"):
        look_up("ab", "tx,gene\na,g\na,h\nb,g\n")


@pytest.mark.parametrize("line", ["1\tx\texon\t1", "some words " * 5])
def test_a_broken_line_is_named(look_up, line):
    with pytest.warns(st.AssumptionWarning, match="skipped 1 line .* line 3"):
        look_up("ab", GTF + line)


def test_the_guesses_say_how_the_ids_were_matched(look_up):
    _, notes = look_up(["T00001.2"], lines("mRNA ID=x;Name=T00001.1;Parent=g"))
    assert "Name names 1 transcript" in notes
    assert "T00001.2 is T00001.1" in notes
    assert "The genes are in 'gene_id'" in look_up("a", "tx,symbol,gene_id\na,G,1\n")[1]


@pytest.mark.filterwarnings("error::structtest.AssumptionWarning")
def test_an_encoding_is_doubted_only_if_it_touches_a_name(look_up):
    look_up("a", lines("mRNA ID=a;Parent=g;Note=café").encode("cp1252"))
    with pytest.warns(st.AssumptionWarning, match="is not UTF-8"):
        look_up("a", lines("mRNA ID=a;Parent=café").encode("cp1252"))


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


def test_numbered_genes_are_no_sample():
    counts = pd.DataFrame({"s1": 5, "s2": 7, "locus": [1, 1, 2]}, index=list("abc"))
    assert with_genes(counts, SHEET, "locus")[1].tolist() == [1, 1, 2]
    with pytest.raises(ValueError, match="'loci' is no file, and none of the columns"):
        with_genes(counts, SHEET, "loci")
