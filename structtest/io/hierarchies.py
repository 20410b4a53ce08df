"""Trees and DAGs from files, told apart by their content."""

import re
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

import pandas as pd

from structtest.core.doubts import guess, warn
from structtest.core.wording import option, spelt
from structtest.io.guessing import programs
from structtest.io.guessing.layout import read_table
from structtest.io.parsing.tables import Table, key
from structures import DAG, Tree
from structures.arrays import examples
from structures.graphs import looks_reversed
from structures.readers.text import glance
from structures.taxonomy import Taxonomy, is_taxonomy

_NEWICK_SUFFIXES = {".nwk", ".newick", ".tre", ".tree", ".treefile", ".nex", ".nexus"}


def read_graph(
    path: Path,
    notes: list[str],
    tree: bool = False,
    relations: str | None = None,
    namespace: str | None = None,
    reverse: bool = False,
) -> DAG:
    text, suffixes = glance(path), {suffix.lower() for suffix in path.suffixes}
    wanted = None if relations is None else [name.strip() for name in relations.split(",")]
    if ".obo" in suffixes or re.search(r"^\[Term\]|\A\s*\{", text, re.MULTILINE):
        return (Tree if tree else DAG).from_obo(path, wanted or ("is_a", "part_of"), namespace)
    if namespace is not None:
        raise ValueError(f"{option('namespace')} is for OBO files, and {path.name} is not one")
    newick = re.match(r"\s*(#nexus|[(\[].*\)[^\n]*;\s*$)", text, re.IGNORECASE | re.DOTALL)
    if newick or (suffixes & _NEWICK_SUFFIXES and not text.startswith("<")):
        return Tree.from_newick(path)
    if "<graphml" in text[:2000]:
        edges, nodes = _graphml(text, path.name)
    elif other := re.search(r"(?i)<(phyloxml|nex:nexml|nexml|rdf:RDF|Ontology)\b", text[:5000]):
        kind, able = ("OWL", "OBO") if other[1][0] in "rRoO" else (other[1], "Newick")
        raise ValueError(f"{path.name} is {kind}, which cannot be read here; convert it to {able}")
    elif re.match(r"\d+\t\|\t\d+\t\|", text):  # NCBI's nodes.dmp, whose root is its own parent
        pairs = pd.DataFrame(re.findall(r"(?m)^(\d+)\t\|\t(\d+)", text))
        edges = pairs.loc[pairs[0] != pairs[1], [1, 0]]
        nodes = pd.unique(pairs.to_numpy().ravel()).tolist()
    else:
        table = read_table(path)
        if (taxonomy := _taxonomy(table)) is not None:
            notes += [*table.notes, *guess(f"{path.name} is a taxonomy")]
            return Tree.from_taxonomy(taxonomy)
        edges, nodes = _edge_list(table, wanted)
        notes += table.notes
    graph = DAG.from_edges(edges.to_numpy()[:, :: -1 if reverse else 1], nodes)
    backwards = looks_reversed(graph)
    turn = f"If each edge points from child to parent, add {option('reverse', True)}."
    if tree:
        try:
            return Tree(graph.topology, graph.labels)
        except ValueError as error:
            told = f"{error}{spelt('', ' (--dag)')}.{f' {turn}' * bool(backwards)}"
            raise ValueError(told) from None
    if backwards:
        notes += warn(f"{backwards} {turn}")
    return graph


def _taxonomy(table: Table) -> pd.Series | pd.DataFrame | None:
    """By feature, a lineage or a row of ranks; None if the table is a list of edges."""
    text = table.text
    if table.named(programs.PARENTS) or text.shape[1] < 2:
        return None
    paths = [x for x in text.columns[:20] if text[x].str.contains("[;|]").mean() > 0.5]
    ranks = table.named(programs.RANKS)
    named = [x for x in table.named(programs.LINEAGES) if len(ranks) < 2 or x in paths]
    if lineage := [*named, *(x for x in paths if x != text.columns[0] and len(ranks) < 2)][:1]:
        ids = next(x for x in text if x != lineage[0])
        lineages = table.words(lineage[0]).set_axis(text[ids])
        headless = re.search("[;|]|__", lineage[0])
        return pd.concat([pd.Series({ids: lineage[0]}), lineages]) if headless else lineages
    if len(ranks) < 2:  # other headings will do, if each column divides the one before it
        ranks = list(table.frame(text.columns[1:20]).select_dtypes(exclude="number"))
        sizes = text[ranks].nunique()
        nested = len(ranks) > 2 and sizes.is_monotonic_increasing and text.iloc[:, 0].is_unique
        if not nested or text[ranks[0]].isin(text.iloc[:, 0]).any():
            return None
    if (ids := next((x for x in text if x not in ranks), None)) is None:
        raise ValueError(f"{table.name} has a column for each rank, but none of feature ids")
    return pd.DataFrame({x: table.words(x) for x in ranks}).set_axis(text[ids])


def parse_graphml(text: str, name: str) -> Any:
    """Return the NetworkX graph in a GraphML text, whose file has this name."""
    import networkx as nx

    try:
        graph = nx.parse_graphml(text)
    except (ParseError, nx.NetworkXError, KeyError, ValueError) as error:
        raise ValueError(f"{name} is not valid GraphML: {error}") from None
    names = nx.get_node_attributes(graph, "name")
    numbered = all(re.fullmatch(r"n\d+", node) for node in graph)  # as igraph writes them
    if numbered and len(set(names.values())) == len(graph):
        graph = nx.relabel_nodes(graph, {node: str(label) for node, label in names.items()})
    return graph


def _graphml(text: str, name: str) -> tuple[pd.DataFrame, list[str]]:
    graph = parse_graphml(text, name)
    if not graph.is_directed():
        as_graph = spelt("directed=False", "--graph")
        raise ValueError(
            f"{name} is undirected; root it, so that edges point from parent to child, or read it "
            f"with {as_graph}"
        )
    return pd.DataFrame(list(graph.edges()), columns=["parent", "child"]), list(graph)


def _edge_list(table: Table, relations: list[str] | None) -> tuple[pd.DataFrame, list[str]]:
    edges = _two_columns(table)
    if (childless := edges[1] == "").any():
        raise ValueError(f"{table.name}: rows {examples(edges.index[childless])} have no child")
    rooted = edges[0].isin(["", "NA"]) & ~edges[0].isin(edges[1])
    nodes = pd.unique(pd.concat([edges[0][~rooted], edges[1]])).tolist()
    edges = edges[~rooted]
    if relations is not None:
        kinds = table.text[table.column("relation")]
        if unknown := set(relations) - set(kinds):
            raise ValueError(f"no edge is {examples(unknown)}; see {examples(kinds.unique())}")
        edges = edges[kinds.reindex(edges.index).isin(relations)]
    return edges, nodes


def _two_columns(table: Table) -> pd.DataFrame:
    """By heading, or else the first two; a header that is itself an edge is kept."""
    if (first := table.named(programs.PARENTS)) and (second := table.named(programs.CHILDREN)):
        return table.text[[first[0], second[0]]].set_axis([0, 1], axis=1)
    if len(top := table.heading[:2]) < 2:
        raise ValueError(f"{table.name} needs two columns, parent and child, not {examples(top)}")
    pairs = table.text.iloc[:, -len(table.heading) :].iloc[:, :2].set_axis([0, 1], axis=1)
    headless = pairs.empty or pairs.isin(top).any(axis=None)
    header = "it has no header" if headless else f"{top[0]!r} and {top[1]!r} are its header"
    taken = f"{table.name}: took the first two columns as parent and child; {header}"
    table.notes += guess(taken, "", option("reverse", True))
    return pd.concat([pd.DataFrame([top]), pairs]) if headless else pairs


def taxonomy_of(given: Any, structure: object, about: pd.DataFrame) -> Taxonomy | None:
    """The one given, the structure if it is one, or any lineages that came with the features."""
    if given is not None:
        taxa = Taxonomy(given if isinstance(given, DAG) else Tree.from_taxonomy(given))
        if (taxa.nodes_of(about.index) < 0).all():
            features = examples(about.index[:3])
            raise ValueError(f"the taxonomy has none of the features, like {features}")
        return taxa
    if isinstance(structure, DAG) and is_taxonomy(structure):
        return Taxonomy(structure)
    columns = [x for x in about if key(str(x)) in programs.LINEAGES]
    if len(ranks := [x for x in about if key(str(x)) in programs.RANKS]) > 1:
        return Taxonomy(Tree.from_taxonomy(about[ranks]))
    lineages = about[columns[0]].dropna().astype(str) if columns else about.index.astype(str)
    if 2 * lineages.str.contains("[;|]" if columns else "[;|] ?[a-z]__").sum() <= len(lineages):
        return None
    try:
        return Taxonomy(Tree.from_lineages(dict(lineages) if columns else list(lineages)))
    except ValueError:  # they only looked like lineages, and nobody asked for them
        return None
