"""Which genes belong to which terms: GAF, GMT or two columns."""

import re
from collections.abc import Hashable
from pathlib import Path

import pandas as pd

from structtest.core.doubts import warn
from structtest.io import programs
from structtest.io.hierarchies import two_columns
from structtest.io.tables import read_table
from structures import DAG
from structures.arrays import examples
from structures.readers.text import ZIP, decode, read_bytes


def read_sets(
    path: Path, genes: pd.Index, ontology: DAG | None, names: Path | None, notes: list[str]
) -> tuple[pd.DataFrame, DAG]:
    """(gene, term) pairs, and the terms' graph with any names from a second table."""
    pairs = _pairs(path, genes, ontology, notes)
    graph = DAG.from_edges([], pairs["term"].unique()) if ontology is None else ontology
    if names is None:
        return pairs, graph
    table = read_table(names)
    ids = max(table.text, key=lambda x: table.text[x].isin(graph.labels).sum())
    column = [x for x in (*table.named(programs.NAMES), *table.text.columns[::-1]) if x != ids]
    if not column or not table.text[ids].isin(graph.labels).any():
        raise ValueError(
            f"{names.name} needs terms like {examples(graph.labels[:2])}, and their names"
        )
    named: dict[Hashable, str] = dict(zip(table.text[ids], table.text[column[0]], strict=True))
    parts = graph.topology, graph.labels, graph.heredity, graph.positional
    return pairs, DAG(*parts, names=graph.names | named, aliases=graph.aliases, notes=graph.notes)


def _pairs(path: Path, genes: pd.Index, ontology: DAG | None, notes: list[str]) -> pd.DataFrame:
    suffixes, content = {suffix.lower() for suffix in path.suffixes}, read_bytes(path)
    text = "" if content.startswith(ZIP) else decode(content, path.name, [])
    if ".gaf" in suffixes or text.startswith("!gaf-version"):
        return _gaf(text, path.name, genes, notes)
    widths = {line.rstrip().count("\t") for line in text[:100_000].split("\n")[:-1]}
    if ".gmt" in suffixes or (
        len(widths) > 2
        and max(widths) > 8
        and genes.isin(text[:100_000].split()).sum() > 2 * text[:100_000].count("\n")
    ):
        return _gmt(
            text,
            path.name,
            genes,
            set() if ontology is None else {*ontology.labels, *ontology.aliases},
            notes,
        )
    table = read_table(path)
    names = ("gene", "geneid", "symbol"), ("term", "termid", "go", "goid")
    frame = two_columns(table, *names, "gene and term", genes)
    if frame[1].isin(genes).sum() > frame[0].isin(genes).sum():
        frame = frame[[1, 0]]
        table.notes.append(f"{table.name}: the genes are in the second column.")
    notes += table.notes
    return frame.set_axis(["gene", "term"], axis=1)


def _fields(text: str, name: str, least: int) -> list[list[str]]:
    rows = []
    for number, line in enumerate(text.split("\n"), 1):
        if line.strip() and not line.startswith("!"):
            rows.append([cell.strip() for cell in line.split("\t", -1 if least == 1 else least)])
            if len(rows[-1]) < least:
                raise ValueError(
                    f"{name}, line {number}: expected {least} or more tab-separated fields"
                )
    return rows


def _gaf(text: str, name: str, genes: pd.Index, notes: list[str]) -> pd.DataFrame:
    rows = [row[1:5] for row in _fields(text, name, 5)]
    frame = pd.DataFrame(rows, columns=["id", "symbol", "qualifier", "term"], dtype=object)
    denied = frame["qualifier"].str.contains(r"\bNOT\b")
    gene = max(("symbol", "id"), key=lambda column: frame[column].isin(genes).sum())
    notes.append(
        f"{name}: genes were matched by {gene}; {denied.sum():,} NOT annotations are unused."
    )
    return frame.loc[~denied, [gene, "term"]].set_axis(["gene", "term"], axis=1)


def _gmt(
    text: str, name: str, genes: pd.Index, terms: set[Hashable], notes: list[str]
) -> pd.DataFrame:
    """A set is known by its first field, or by an accession there or beside it that is a term."""
    sets: dict[str, list[str]] = {}
    rows = _fields(text, name, 1)
    listed = {gene for row in rows for gene in row[2:] if gene} | set(genes.astype(str))
    if bare := [row for row in rows if row[1:] and row[1] in listed and row[1] != row[0]]:
        notes += warn(
            f"{name}: the sets {examples(row[0] for row in bare)} have a gene where the "
            "description belongs, and it was kept as a member."
        )
        for row in bare:
            row.insert(1, "")
    for title, *rest in (row for row in rows if any(row[2:])):
        accessions = re.findall(r"[A-Z]+:\d{5,}", f"{title} {rest[0]}")
        label = next((x for x in (title, *accessions) if x in terms), title)
        if sets.setdefault(label, members := [x for x in rest[1:] if x]) != members:
            raise ValueError(f"{name} has two different sets for {label!r}; rename or merge them")
    if not sets:
        raise ValueError(f"{name} has no set: a line is a name, a description and genes, with tabs")
    if empty := [row[0] for row in rows if not any(row[2:])]:
        notes.append(f"{name}: the sets {examples(empty)} have no genes, and were skipped.")
    return pd.DataFrame(
        [(gene, x) for x, members in sets.items() for gene in members], columns=["gene", "term"]
    )
