"""Which genes belong to which terms, from a GAF file, a GMT file or a table."""

import re
from collections.abc import Hashable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from structtest.core.annotations import as_pairs, check_pairs
from structtest.core.doubts import guess, warn
from structtest.core.placeholders import is_placeholder
from structtest.io.guessing import programs
from structtest.io.guessing.layout import read_table
from structtest.io.parsing.tables import ROW_NAMES, Table
from structures import DAG
from structures.arrays import examples
from structures.graphs import rebuilt
from structures.readers.placeholders import PLACEHOLDERS
from structures.readers.text import glance, read_text

_GAF_FIELDS = ("database", "id", "symbol", "qualifier", "term")  # the first of its columns


class _GeneSet(NamedTuple):
    """A line of a GMT file."""

    title: str
    description: str
    genes: list[str]


def read_sets(
    path: Path,
    genes: pd.Index,
    ontology: DAG | None,
    names: Path | None,
    columns: str | None,
    notes: list[str],
) -> tuple[pd.DataFrame, DAG]:
    """Read annotations, and return their (gene, term) pairs and the graph of the terms.

    Parameters
    ----------
    path : Path
        A GAF file, a GMT file, or a table with a column of genes and one of terms.
    genes : Index
        The tested genes, by which the column of genes is known.
    ontology : DAG or None
        The terms' graph. Without one, the terms are unrelated.
    names : Path or None
        A table that gives the terms their names.
    columns : str or None
        A table's two columns, as in "gene,term", if they are not to be found.
    notes : list of str
        Gets each guess.
    """
    pairs = _read_pairs(path, genes, ontology, columns, notes)
    check_pairs(pairs)
    graph = DAG.from_edges([], pairs["term"].unique()) if ontology is None else ontology
    if names is not None:
        graph = rebuilt(graph, DAG, names=graph.names | _read_names(names, graph.labels))
    return pairs, graph


def _read_names(path: Path, terms: pd.Index) -> dict[Hashable, str]:
    """Return each term's name, from the column that is headed like names, or else the last."""
    table = read_table(path)
    text = table.text
    id_column = max(text, key=lambda name: text[name].isin(terms).sum())

    preferred = [*table.named(programs.NAMES), *reversed(text.columns)]
    name_column = next((name for name in preferred if name != id_column), None)
    if not text[id_column].isin(terms).any():
        raise ValueError(f"{path.name} needs terms like {examples(terms[:2])}, with names")
    if name_column is None:
        raise ValueError(f"{path.name} has the terms, but no second column with their names")

    named = text[~is_placeholder(text[name_column])]
    return dict(zip(named[id_column], named[name_column], strict=True))


def _read_pairs(
    path: Path, genes: pd.Index, ontology: DAG | None, columns: str | None, notes: list[str]
) -> pd.DataFrame:
    """Tell a file's format by its name or its content, and return its (gene, term) pairs."""
    suffixes = {suffix.lower() for suffix in path.suffixes}
    text = glance(path)
    is_gaf = ".gaf" in suffixes or text.startswith("!gaf-version")
    if not (is_gaf or ".gmt" in suffixes or _looks_like_gmt(text, genes)):
        return _from_table(read_table(path), genes, columns, notes)

    if not text.isascii():  # a glance says nothing of a guess at the encoding
        text = read_text(path, notes)
    if is_gaf:
        return _from_gaf(text, path.name, genes, notes)
    terms = {*ontology.labels, *ontology.aliases} if ontology else set()
    return _from_gmt(text, path.name, genes, terms, notes)


def _looks_like_gmt(text: str, genes: pd.Index) -> bool:
    """Return whether a file's lines are long and uneven, and hold several genes each."""
    head = text[:100_000]
    whole_lines = head.split("\n")[:-1]
    widths = {line.rstrip().count("\t") for line in whole_lines}
    is_ragged = len(widths) > 2 and max(widths) > 8
    return bool(is_ragged and genes.isin(head.split()).sum() > 2 * len(whole_lines))


def _from_table(
    table: Table, genes: pd.Index, columns: str | None, notes: list[str]
) -> pd.DataFrame:
    """Return the pairs in a table. If it has no header, its columns are called 1, 2 and so on."""
    frame = table.text
    if len(table.heading) > 1:  # with one heading, the row names are the genes or the terms
        frame = frame.drop(columns=ROW_NAMES, errors="ignore")

    heading = pd.Series(table.heading)
    values = [*genes, *frame.head(5000).to_numpy().ravel()]
    has_accession = heading.str.contains(r"\d{5}").any()
    if has_accession or heading.isin(values).any():
        table.notes += guess(f"{table.name} has no header", why="its first row is like the others")
        frame = table.with_header_row()[frame.columns]
        frame.columns = [str(number) for number in range(1, frame.shape[1] + 1)]

    notes += table.notes
    wanted = replace(table, text=frame).columns(columns) if columns else ()
    return as_pairs(frame, genes, notes, wanted)


def _lines(text: str) -> Iterator[tuple[int, str]]:
    """Yield each line that is neither blank nor a comment, with its number."""
    for number, line in enumerate(text.split("\n"), start=1):
        if line.strip() and not line.startswith("!"):
            yield number, line


def _from_gaf(text: str, name: str, genes: pd.Index, notes: list[str]) -> pd.DataFrame:
    """Return the pairs in a GAF file, with its symbols or its ids, whichever match more genes."""
    n_fields = len(_GAF_FIELDS)
    rows = []
    for number, line in _lines(text):
        fields = line.split("\t", n_fields)[:n_fields]
        if len(fields) < n_fields:
            raise ValueError(f"{name}, line {number}: expected {n_fields} or more fields, by tabs")
        rows.append([field.strip() for field in fields])
    frame = pd.DataFrame(rows, columns=list(_GAF_FIELDS), dtype=object)

    is_denied = frame["qualifier"].str.contains(r"\bNOT\b")
    gene_column = max(("symbol", "id"), key=lambda column: frame[column].isin(genes).sum())
    notes += guess(
        f"{name}: genes match by {gene_column}; {is_denied.sum():,} NOT annotations are unused"
    )
    pairs = frame.loc[~is_denied, [gene_column, "term"]].set_axis(["gene", "term"], axis=1)
    return as_pairs(pairs, genes, notes)


def _from_gmt(
    text: str, name: str, genes: pd.Index, terms: set[Hashable], notes: list[str]
) -> pd.DataFrame:
    """Return the pairs in a GMT file. `terms` holds the labels of any ontology."""
    gene_sets = _read_gene_sets(text, name, genes, notes)

    members: dict[Hashable, list[str]] = {}
    for gene_set in gene_sets:
        if not gene_set.genes:
            continue
        label = _label_of(gene_set, terms)
        if members.setdefault(label, gene_set.genes) != gene_set.genes:
            raise ValueError(f"{name} has two different sets for {label!r}; rename or merge them")
    if not members:
        raise ValueError(f"{name} has no set: a line is a name, a description and genes, with tabs")

    if empty := [gene_set.title for gene_set in gene_sets if not gene_set.genes]:
        notes += warn(f"{name}: the sets {examples(empty)} have no genes, and were skipped.")
    return as_pairs(members, genes, notes)


def _read_gene_sets(text: str, name: str, genes: pd.Index, notes: list[str]) -> list[_GeneSet]:
    """Return the lines of a GMT file. A gene in the place of a description counts as a member."""
    gene_sets = []
    for _, line in _lines(text):
        title, *fields = (field.strip() for field in line.split("\t"))
        description = fields.pop(0) if fields else ""
        members = [gene for gene in fields if gene]
        gene_sets.append(_GeneSet(title=title, description=description, genes=members))

    known = {gene for gene_set in gene_sets for gene in gene_set.genes} | set(genes.astype(str))
    undescribed = []
    for position, (title, description, members) in enumerate(gene_sets):
        if description not in PLACEHOLDERS and description in known and description != title:
            gene_sets[position] = _GeneSet(title, description="", genes=[description, *members])
            undescribed.append(title)
    if undescribed:
        notes += warn(
            f"{name}: the sets {examples(undescribed)} have a gene where the "
            "description belongs, and it was kept as a member."
        )
    return gene_sets


def _label_of(gene_set: _GeneSet, terms: set[Hashable]) -> str:
    """Return a set's title, or else an accession in it or its description that is a term."""
    accessions = re.findall(r"[A-Z]+:\d{5,}", f"{gene_set.title} {gene_set.description}")
    candidates = (gene_set.title, *accessions)
    return next((label for label in candidates if label in terms), gene_set.title)
