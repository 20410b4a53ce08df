"""Which genes belong to which terms: GAF, GMT or two columns."""

import re
from collections.abc import Hashable
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from structtest.core.annotations import as_pairs
from structtest.core.doubts import guess, warn
from structtest.io.guessing import programs
from structtest.io.guessing.layout import read_table
from structtest.io.parsing.tables import ROW_NAMES
from structures import DAG
from structures.arrays import examples
from structures.graphs import rebuilt
from structures.readers.text import glance


def read_sets(
    path: Path,
    genes: pd.Index,
    ontology: DAG | None,
    names: Path | None,
    columns: str | None,
    notes: list[str],
) -> tuple[pd.DataFrame, DAG]:
    """(gene, term) pairs, and the terms' graph with any names from a second table."""
    pairs = _pairs(path, genes, ontology, columns, notes)
    graph = DAG.from_edges([], pairs["term"].unique()) if ontology is None else ontology
    if names is None:
        return pairs, graph
    table = read_table(names)
    ids = max(table.text, key=lambda x: table.text[x].isin(graph.labels).sum())
    column = [x for x in (*table.named(programs.NAMES), *table.text.columns[::-1]) if x != ids]
    if not column or not table.text[ids].isin(graph.labels).any():
        raise ValueError(f"{names.name} needs terms like {examples(graph.labels[:2])}, with names")
    named = dict(zip(table.text[ids], table.text[column[0]], strict=True))
    return pairs, rebuilt(graph, DAG, names=graph.names | named)


def _pairs(
    path: Path, genes: pd.Index, ontology: DAG | None, columns: str | None, notes: list[str]
) -> pd.DataFrame:
    suffixes, text = {suffix.lower() for suffix in path.suffixes}, glance(path)
    if ".gaf" in suffixes or text.startswith("!gaf-version"):
        return _gaf(text, path.name, genes, notes)
    head = text[:100_000]
    widths = {line.rstrip().count("\t") for line in head.split("\n")[:-1]}
    ragged = len(widths) > 2 and max(widths) > 8
    if ".gmt" in suffixes or (ragged and genes.isin(head.split()).sum() > 2 * head.count("\n")):
        terms = {*ontology.labels, *ontology.aliases} if ontology else set()
        return _gmt(text, path.name, genes, terms, notes)
    table = read_table(path)
    frame = table.text.drop(columns=ROW_NAMES * (len(table.heading) > 1), errors="ignore")
    top, seen = pd.Series(table.heading), [*genes, *frame.head(5000).to_numpy().ravel()]
    if top.isin(seen).any() or top.str.contains(r"\d{5}").any():
        table.notes += guess(f"{table.name} has no header", "its first row is like the others")
        frame = table.with_header_row()[frame.columns]
        frame.columns = [str(k + 1) for k in range(len(frame.T))]
    notes += table.notes
    wanted = replace(table, text=frame).columns(columns) if columns else ()
    return as_pairs(frame, genes, notes, wanted)


def _fields(text: str, name: str, least: int) -> list[list[str]]:
    rows = []
    for number, line in enumerate(text.split("\n"), 1):
        if line.strip() and not line.startswith("!"):
            rows.append([cell.strip() for cell in line.split("\t", -1 if least == 1 else least)])
            if len(rows[-1]) < least:
                raise ValueError(f"{name}, line {number}: expected {least} or more fields, by tabs")
    return rows


def _gaf(text: str, name: str, genes: pd.Index, notes: list[str]) -> pd.DataFrame:
    rows = [row[1:5] for row in _fields(text, name, 5)]
    frame = pd.DataFrame(rows, columns=["id", "symbol", "qualifier", "term"], dtype=object)
    denied = frame["qualifier"].str.contains(r"\bNOT\b")
    gene = max(("symbol", "id"), key=lambda column: frame[column].isin(genes).sum())
    notes += guess(f"{name}: genes match by {gene}; {denied.sum():,} NOT annotations are unused")
    return frame.loc[~denied, [gene, "term"]].set_axis(["gene", "term"], axis=1)


def _gmt(
    text: str, name: str, genes: pd.Index, terms: set[Hashable], notes: list[str]
) -> pd.DataFrame:
    """A set is known by its first field, or by an accession there or beside it that is a term."""
    sets: dict[Any, list[str]] = {}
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
        notes += warn(f"{name}: the sets {examples(empty)} have no genes, and were skipped.")
    return as_pairs(sets, genes, notes)
