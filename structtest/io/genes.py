"""Each transcript's gene: from a column, a table, or a GTF or GFF3 file."""

import re
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from structtest.core.doubts import guess, warn
from structtest.core.labels import unversioned
from structtest.core.placeholders import is_placeholder, without_placeholders
from structtest.core.wording import counted, option
from structtest.io.guessing.layout import read_table
from structtest.io.guessing.missing import MissingCodes
from structtest.io.parsing.gff import Pairs, read_gff, without_type
from structtest.io.parsing.tables import key
from structtest.io.study_tables import Matched, match_samples
from structures.arrays import examples
from structures.readers.placeholders import PLACEHOLDERS

# Headings of a table, as `key` spells them.
_TRANSCRIPT = re.compile(r"transcript|^tx|isoform")
_GENE_ID = re.compile(r"gene(stable)?id|locus(id|tag)")
_GENE = re.compile(r"gene|symbol|locus")
_DESCRIPTION = re.compile(r"type|descr|synonym|start|end$|length|chr|strand|(?<!id)version")

_ACCESSION = r"[A-Za-z].*\d{5}"  # as ENSG00000141510 and AT1G01010; few symbols have five digits
_INDEX = "_index"  # the heading that a frame's index gets
_SLICE = 50_000  # ids that are respelt at once, which bounds the memory


def with_genes(
    values: Any, sheet: Any, genes: Any, layer: str | None = None, missing: MissingCodes = None
) -> tuple[Matched, pd.Series]:
    """Match the values to the sheet, and return them with the gene of each transcript, or NaN.

    `genes` names a column of the values or a file, or it maps transcripts to genes.
    """
    notes: list[str] = []
    is_name = isinstance(genes, str)
    if is_name and isinstance(values, pd.DataFrame):
        values = _with_column_of_genes(values, genes, notes)
    matched = match_samples(values, sheet, layer, missing)
    matched.notes.extend(notes)

    if is_name and genes in matched.about:
        return matched, without_placeholders(matched.about[genes], repr(genes), matched.notes)
    if is_name and not Path(genes).exists():
        columns = examples(getattr(values, "columns", matched.about), 8)
        raise ValueError(f"{genes!r} is no file, and none of the columns {columns}".strip())

    # GENCODE's sequences are named by all their ids, each followed by a bar.
    names = map(str, matched.values.index)
    ids = [name.split("|")[0] if name.endswith("|") else name for name in names]
    return matched, _genes_from_map(ids, genes, matched.notes)


def _with_column_of_genes(values: pd.DataFrame, name: str, notes: list[str]) -> pd.DataFrame:
    """Return the values with any column `name` as words, even if it was taken for their ids."""
    if name == values.index.name and name not in values:
        values = values.reset_index()
        words = values.drop(columns=name).select_dtypes(exclude="number")
        distinct = [heading for heading, column in words.items() if column.is_unique]
        if distinct:
            values = values.set_index(distinct[0])
            taken = f"The rows are named by {distinct[0]!r}"
        else:
            numbers = values.groupby(name, dropna=False).cumcount() + 1
            values.index = pd.Index(
                [f"{gene}:{number}" for gene, number in zip(values[name], numbers, strict=True)]
            )
            taken = "The rows have no ids of their own, and are numbered within each gene"
        notes += guess(taken, why=f"{name!r} holds the genes", overrule=option("id"))

    if name in values:
        return values.astype({name: object})  # so that numbered genes are no sample
    return values


def _genes_from_map(ids: list[str], genes: Any, notes: list[str]) -> pd.Series:
    """Return the gene of each id, from a file, a frame or a mapping."""
    if isinstance(genes, str | Path):
        path = Path(genes)
        if identifiers := read_gff(path, notes):
            return _look_up(ids, identifiers, path.name, notes, is_table=False)

        table = read_table(path)
        if table.text.empty:
            raise ValueError(f"{path.name} has only one row, and needs one for each transcript")
        notes += table.notes
        source = path.name
        frame = table.with_header_row()  # a header that stays as a row matches no transcript
    else:
        source = "the map of genes"
        frame = genes if isinstance(genes, pd.DataFrame) else pd.Series(genes).to_frame("gene")
        frame = frame.rename_axis(_INDEX).reset_index()

    identifiers = _pairs_in_table(ids, frame, source, notes)
    return _look_up(ids, identifiers, source, notes, is_table=True)


def _pairs_in_table(
    ids: list[str], table: pd.DataFrame, source: str, notes: list[str]
) -> dict[str, Pairs]:
    """Find a table's columns of transcripts and of genes, and return the pairs that they make."""
    headings = [heading for heading in table if heading != _INDEX]
    if table.shape[1] < 2:
        raise ValueError(f"{source} has one column, and needs two: of transcripts and of genes")

    if _INDEX in table and len(headings) == 1:
        of_transcripts = _INDEX
    else:
        of_transcripts = _column_of_transcripts(ids, table)
    table = table[~is_placeholder(table[of_transcripts])]

    others = [heading for heading in headings if heading != of_transcripts]
    of_genes = max(others, key=lambda heading: _likeness_to_genes(table, heading, of_transcripts))
    if len(others) > 1:
        notes += guess(f"The genes are in {of_genes!r}", overrule="a table of two columns")

    pairs = Pairs(table[of_transcripts].astype(str).tolist(), table[of_genes].tolist())
    return {str(of_transcripts): pairs}


def _column_of_transcripts(ids: list[str], table: pd.DataFrame) -> Any:
    """Return the heading of the column that holds the most transcripts."""
    bare_ids = set(_without_versions(ids))

    def rank(heading: Any) -> tuple[int, int, bool, bool]:
        # Only distinct names count: without its "version", each isoform of a plant is its gene.
        names = [str(name) for name in table[heading].dropna().unique()]
        n_alike = sum(name in bare_ids for name in _without_versions(names))
        n_exact = len(set(names).intersection(ids))
        return n_alike, n_exact, bool(_TRANSCRIPT.search(key(str(heading)))), heading != _INDEX

    return max(table.columns, key=rank)


def _likeness_to_genes(table: pd.DataFrame, heading: Any, of_transcripts: Any) -> tuple[int, ...]:
    """Return a column's rank as the genes. Ids beat symbols, which several genes may share."""
    spelling = key(str(heading))
    named = table[~is_placeholder(table[heading])]
    names = named[heading].astype(str)

    is_headed_as_id = bool(_GENE_ID.search(spelling))
    joins_transcripts = names.nunique() < named[of_transcripts].nunique()
    holds_accessions = joins_transcripts and names.str.match(_ACCESSION).mean() > 0.5
    return (
        not _DESCRIPTION.search(spelling),
        len(named) if is_headed_as_id else 0,  # of two kinds of id, the one that more genes have
        bool(holds_accessions),
        bool(_GENE.search(spelling)),
        joins_transcripts,
    )


def _without_types(ids: list[str]) -> list[str]:
    return [without_type(name) for name in ids]


def _without_versions(ids: list[str]) -> list[str]:
    return list(unversioned(pd.Index(_without_types(ids), dtype=object)))


def _look_up(
    ids: list[str], identifiers: dict[str, Pairs], source: str, notes: list[str], is_table: bool
) -> pd.Series:
    """Return each id's gene, by the first identifier that gives it just one.

    Every identifier is tried as it is written before any is tried in a looser spelling.
    """
    gene_of: dict[str, Any] = {}
    ambiguous = set()
    for respell in (list, _without_types, _without_versions):
        for attribute, pairs in identifiers.items():
            sought = [name for name in ids if name not in gene_of]
            matches = _matches(sought, pairs, respell)
            for name, candidates in matches.items():
                named = _named_genes(candidates)
                if len(named) == 1:
                    gene_of[name] = named[0]
                else:
                    ambiguous.add(name)

            taken = [name for name in matches if name in gene_of]
            if taken and not is_table:
                notes += guess(f"{source}: {attribute} names {counted(len(taken), 'transcript')}")
            if taken and respell is _without_versions:
                its_match = matches[taken[0]][gene_of[taken[0]]]
                notes += guess(f"Ids match without their versions: {taken[0]} is {its_match}")

    # A table is the user's to mend. An annotation may rightly give a transcript to two genes.
    unresolved = sorted(ambiguous.difference(gene_of))
    if unresolved:
        message = f"{source}: the transcripts {examples(unresolved)} have several genes"
        if is_table or not gene_of:
            raise ValueError(message)
        notes += warn(f"{message}, and were given to none.")
    if not gene_of:
        raise ValueError(_nothing_matches(ids, identifiers, source))

    genes = pd.Series([gene_of.get(name) for name in ids], dtype=object)
    return without_placeholders(genes, source, notes)


def _matches(
    ids: list[str], pairs: Pairs, respell: Callable[[list[str]], list[str]]
) -> dict[str, dict[Any, str]]:
    """Return, for each id that is among the pairs, its genes and the name that led to each."""
    if not ids:
        return {}
    spellings = respell(ids)
    sought = set(spellings)

    found: dict[str, dict[Any, str]] = defaultdict(dict)
    for start in range(0, len(pairs.transcripts), _SLICE):
        names = pairs.transcripts[start : start + _SLICE]
        genes = pairs.genes[start : start + _SLICE]
        for spelling, name, gene in zip(respell(names), names, genes, strict=True):
            if spelling in sought:
                found[spelling][gene] = name
    return {
        name: found[spelling]
        for name, spelling in zip(ids, spellings, strict=True)
        if spelling in found
    }


def _named_genes(candidates: dict[Any, str]) -> list[Any]:
    """Return a transcript's genes, where a placeholder stands only if there is nothing else."""
    genes = list(candidates)
    if len(genes) == 1:
        return genes
    named = [gene for gene in genes if not (pd.isna(gene) or gene in PLACEHOLDERS)]
    return named or genes[:1]


def _nothing_matches(ids: list[str], identifiers: dict[str, Pairs], source: str) -> str:
    """Return the message that sets the transcripts beside the names that were tried."""
    offered = "; ".join(
        f"{attribute} has {examples(pairs.transcripts[-1:]) or 'nothing'}"
        for attribute, pairs in identifiers.items()
    )
    offered = offered.replace(f"{_INDEX} has", "the index has")
    return (
        f"no transcript, like {examples(ids[:2])}, is named among the transcripts of {source}, "
        f"where {offered}; use the annotation that the counts were made with"
    )
