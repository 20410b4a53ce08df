"""Trees, DAGs and gene annotations from files, told apart by their content."""

import re
from collections.abc import Collection
from pathlib import Path
from xml.etree.ElementTree import ParseError

import pandas as pd

from structtest.core.doubts import warn
from structtest.core.wording import option, spelt
from structtest.io.tables import Table, read_table
from structures import DAG, Tree
from structures.arrays import examples
from structures.readers.text import decode, read_bytes, read_text

_PARENTS = ("parent", "parentid", "from", "source")
_CHILDREN = ("child", "childid", "to", "target", "node", "id")
_LINEAGES = ("taxon", "taxonomy", "lineage")


def read_graph(
    path: Path,
    notes: list[str],
    *,
    tree: bool = False,
    relations: str | None = None,
    namespace: str | None = None,
    reverse: bool = False,
) -> DAG:
    content, suffixes = read_bytes(path), {suffix.lower() for suffix in path.suffixes}
    text = "" if content.startswith(b"PK\x03\x04") else decode(content, path.name, [])
    wanted = None if relations is None else [name.strip() for name in relations.split(",")]
    if ".obo" in suffixes or re.search(r"^\[Term\]", text, re.MULTILINE):
        return (Tree if tree else DAG).from_obo(path, wanted or ("is_a", "part_of"), namespace)
    if namespace is not None:
        raise ValueError(f"{option('namespace')} is for OBO files, and {path.name} is not one")
    newick = re.match(r"\s*(#nexus|[(\[].*\)[^\n]*;\s*$)", text, re.IGNORECASE | re.DOTALL)
    if newick or suffixes & {".nwk", ".newick", ".tre", ".tree", ".treefile", ".nex", ".nexus"}:
        return Tree.from_newick(path)
    if "<graphml" in text[:2000]:
        edges, nodes = _graphml(text, path.name)
    else:
        table = read_table(path)
        if (lineage := table.named(_LINEAGES)) and not table.named(_PARENTS):
            features = table.text.drop(columns=lineage[0]).iloc[:, :1].squeeze(axis=1)
            return Tree.from_lineages(table.words(lineage[0]).set_axis(features))
        edges, nodes = _edge_list(table, wanted)
        notes += table.notes
    graph = DAG.from_edges(edges.to_numpy()[:, :: -1 if reverse else 1], nodes)
    roots, leaves = (graph.topology.n_parents == 0).sum(), graph.topology.is_leaf.sum()
    backwards = roots >= 2 * leaves > 0
    turn = f"If each edge points from child to parent, add {option('reverse', True)}."
    if tree:
        try:
            return Tree(graph.topology, graph.labels)
        except ValueError as error:
            raise ValueError(
                f"{error}{spelt('', ' (--dag)')}.{f' {turn}' * bool(backwards)}"
            ) from None
    if backwards:
        notes += warn(f"The edges look reversed: {roots:,} roots and {leaves:,} leaves. {turn}")
    return graph


def _graphml(text: str, name: str) -> tuple[pd.DataFrame, list[str]]:
    import networkx as nx

    try:
        graph = nx.parse_graphml(text)
    except (ParseError, nx.NetworkXError, KeyError, ValueError) as error:
        raise ValueError(f"{name} is not valid GraphML: {error}") from None
    if not graph.is_directed():
        raise ValueError(f"{name} is undirected; edges must point from parent to child")
    names = nx.get_node_attributes(graph, "name")
    numbered = all(re.fullmatch(r"n\d+", node) for node in graph)  # as igraph writes them
    if numbered and len(set(names.values())) == len(graph):
        graph = nx.relabel_nodes(graph, {node: str(label) for node, label in names.items()})
    return pd.DataFrame(list(graph.edges()), columns=["parent", "child"]), list(graph)


def _edge_list(table: Table, relations: list[str] | None) -> tuple[pd.DataFrame, list[str]]:
    edges = _two_columns(table, _PARENTS, _CHILDREN, "parent and child")
    if (childless := edges[1] == "").any():
        raise ValueError(f"{table.name}: rows {examples(edges.index[childless])} have no child")
    rooted = edges[0].isin(["", "NA"]) & ~edges[0].isin(edges[1])
    nodes = pd.unique(pd.concat([edges[0][~rooted], edges[1]])).tolist()
    edges = edges[~rooted]
    if relations is not None:
        kinds = table.text[table.column("relation")]
        if unknown := set(relations) - set(kinds):
            raise ValueError(
                f"no edge has relation {examples(unknown)}; see {examples(kinds.unique())}"
            )
        edges = edges[kinds.reindex(edges.index).isin(relations)]
    return edges, nodes


def _two_columns(
    table: Table,
    firsts: Collection[str],
    seconds: Collection[str],
    roles: str,
    known: Collection[object] = (),
) -> pd.DataFrame:
    """Two columns by heading, or else the first two; a header that is itself a pair is kept."""
    if (first := table.named(firsts)) and (second := table.named(seconds)):
        return table.text[[first[0], second[0]]].set_axis([0, 1], axis=1)
    if len(table.heading) < 2:
        raise ValueError(
            f"{table.name} needs two columns, {roles}; it has {examples(table.heading)}"
        )
    pairs = table.text.iloc[:, -len(table.heading) :].iloc[:, :2].set_axis([0, 1], axis=1)
    top = table.heading[:2]
    headless = pairs.empty or pairs.isin(top).any(axis=None) or any(x in known for x in top)
    header = "it has no header" if headless else f"{top[0]!r} and {top[1]!r} are its header"
    table.notes.append(f"{table.name}: took the first two columns as {roles}; {header}.")
    return pd.concat([pd.DataFrame([top]), pairs]) if headless else pairs


def read_annotations(path: Path, genes: pd.Index, notes: list[str]) -> pd.DataFrame:
    """(gene, term) pairs from a GAF file, a GMT file or two columns."""
    suffixes = {suffix.lower() for suffix in path.suffixes}
    text = "" if ".xlsx" in suffixes else read_text(path, [])
    if ".gaf" in suffixes or text.startswith("!gaf-version"):
        return _gaf(text, path.name, genes, notes)
    if ".gmt" in suffixes:
        sets = _fields(text, path.name, 3)
        accessions = [re.search(r"[A-Z]+:\d{5,}", f"{row[0]} {row[1]}") for row in sets]
        pairs = [
            (gene, match[0] if match else row[0])
            for row, match in zip(sets, accessions, strict=True)
            for gene in row[2:]
            if gene
        ]
        return pd.DataFrame(pairs, columns=["gene", "term"])
    table = read_table(path)
    names = ("gene", "geneid", "symbol"), ("term", "termid", "go", "goid")
    frame = _two_columns(table, *names, "gene and term", genes)
    if frame[1].isin(genes).sum() > frame[0].isin(genes).sum():
        frame = frame[[1, 0]]
        table.notes.append(f"{table.name}: the genes are in the second column.")
    notes += table.notes
    return frame.set_axis(["gene", "term"], axis=1)


def _fields(text: str, name: str, least: int) -> list[list[str]]:
    rows = []
    for number, line in enumerate(text.split("\n"), 1):
        if line.strip() and not line.startswith("!"):
            rows.append([cell.strip() for cell in line.split("\t", -1 if least == 3 else least)])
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
