"""Trees and DAGs from files, whose formats are told apart by their content."""

import contextlib
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import ParseError

import pandas as pd

from structtest.core.doubts import guess, warn
from structtest.core.placeholders import is_placeholder, without_placeholders
from structtest.core.wording import option, spelt
from structtest.io.adjacency import refuse_adjacency_list
from structtest.io.guessing import programs
from structtest.io.guessing.layout import read_table
from structtest.io.parsing.tables import Table, key
from structures import DAG, Tree
from structures.arrays import examples
from structures.graphs import looks_reversed
from structures.readers.text import glance, read_text
from structures.taxonomy import Taxonomy, is_taxonomy

_OBO = re.compile(r"^\[Term\]|\A\s*\{", re.MULTILINE)  # or OBO Graphs JSON
_NEWICK = re.compile(r"\s*(#nexus|[(\[].*\)[^\n]*\s*;\s*$)", re.IGNORECASE | re.DOTALL)
_NEWICK_SUFFIXES = {".nwk", ".newick", ".tre", ".tree", ".treefile", ".nex", ".nexus"}
_OTHER_XML = re.compile(r"(?i)<(?:(?P<tree>phyloxml|nex:nexml|nexml)|rdf:RDF|Ontology)\b")
_NCBI_NODES = re.compile(r"\d+\t\|\t\d+\t\|")

_ENDS = ["parent", "child"]
_RANK_SEPARATOR = "[;|]"
_MOST_COLUMNS = 20  # of a table, among which lineages or ranks are sought by their content


class _EdgeList(NamedTuple):
    """A directed graph as a file lists it."""

    edges: pd.DataFrame  # with the columns "parent" and "child"
    nodes: list[str]  # also those that have no edge


def read_graph(
    path: Path,
    notes: list[str],
    tree: bool = False,
    relations: str | None = None,
    namespace: str | None = None,
    reverse: bool = False,
) -> DAG:
    """Read a hierarchy in any format that `read_structure` lists.

    Parameters
    ----------
    path : Path
        The file.
    notes : list of str
        Gets each guess.
    tree : bool
        Whether to refuse a node that has two parents.
    relations : str, optional
        The types of edge to keep, with commas between.
    namespace : str, optional
        The part of an ontology to keep.
    reverse : bool
        Whether the file's edges run from child to parent.
    """
    text = glance(path)
    suffixes = {suffix.lower() for suffix in path.suffixes}
    wanted = None if relations is None else [name.strip() for name in relations.split(",")]

    if ".obo" in suffixes or _OBO.search(text):
        structure_type = Tree if tree else DAG
        with _naming(path):
            return structure_type.from_obo(path, wanted or ("is_a", "part_of"), namespace)
    if namespace is not None:
        raise ValueError(f"{option('namespace')} is for OBO files, and {path.name} is not one")

    is_named_newick = suffixes & _NEWICK_SUFFIXES and not text.startswith("<")
    if is_named_newick or _looks_like_newick(text):
        with _naming(path):
            return Tree.from_newick(path)
    if is_graphml(text):
        edge_list = _edges_of_graphml(read_text(path, notes), path.name)
        return _build(edge_list, notes, tree=tree, reverse=reverse)
    _refuse_other_xml(text, path.name)
    if _NCBI_NODES.match(text):
        return _build(_edges_of_ncbi(text), notes, tree=tree, reverse=reverse)

    table = read_graph_table(path, text)
    taxonomy = _read_taxonomy(table)
    if taxonomy is not None:
        notes += table.notes
        notes += guess(f"{path.name} is a taxonomy")
        return Tree.from_taxonomy(taxonomy)

    refuse_adjacency_list(text, path.name)
    edge_list = _edges_of_table(table, wanted)
    notes += table.notes
    return _build(edge_list, notes, tree=tree, reverse=reverse)


def _looks_like_newick(text: str) -> bool:
    """Return whether a text is a tree, even one that is cut short or lacks its semicolon."""
    if _NEWICK.match(text):
        return True

    # The names in a list of edges may have brackets too, but each line closes its own.
    first_line, _, rest = text.strip().partition("\n")
    is_open = first_line.count("(") > first_line.count(")")
    return first_line.startswith("(") and (is_open or not rest)


@contextlib.contextmanager
def _naming(path: Path) -> Iterator[None]:
    """Put a file's name before a refusal that lacks it."""
    try:
        yield
    except ValueError as error:
        if str(error).startswith(path.name):
            raise
        raise ValueError(f"{path.name}: {error}") from None


def read_graph_table(path: Path, text: str, comments: bool = False) -> Table:
    """Read a graph's file, which holds `text`, as a table. If it is none, say what it is."""
    try:
        return read_table(path, comments=comments)
    except ValueError:
        refuse_adjacency_list(text, path.name)
        raise


def _build(edge_list: _EdgeList, notes: list[str], *, tree: bool, reverse: bool) -> DAG:
    """Make a DAG or a tree of a file's edges, and say so if they seem to point the wrong way."""
    edges = edge_list.edges.to_numpy()
    graph = DAG.from_edges(edges[:, ::-1] if reverse else edges, edge_list.nodes)
    why_reversed = looks_reversed(graph)
    remedy = f"If each edge points from child to parent, add {option('reverse', True)}."

    if not tree:
        if why_reversed:
            notes += warn(f"{why_reversed} {remedy}")
        return graph

    try:
        return Tree(graph.topology, graph.labels)
    except ValueError as error:
        message = f"{error}{spelt('', ' (--dag)')}."
        if why_reversed:
            message += f" {remedy}"
        raise ValueError(message) from None


def _refuse_other_xml(text: str, name: str) -> None:
    """Raise for the XML formats of trees and ontologies, and name one that can be read."""
    found = _OTHER_XML.search(text[:5000])
    if found is None:
        return
    given = found["tree"] or "OWL"
    readable = "Newick" if found["tree"] else "OBO"
    raise ValueError(f"{name} is {given}, which cannot be read here; convert it to {readable}")


def is_graphml(text: str) -> bool:
    """Return whether a file's text begins as GraphML does."""
    return "<graphml" in text[:2000]


def parse_graphml(text: str, name: str) -> Any:
    """Return the NetworkX graph in a GraphML text, whose file has this name."""
    import networkx as nx

    try:
        graph = nx.parse_graphml(text)
    except (ParseError, nx.NetworkXError, KeyError, ValueError) as error:
        raise ValueError(f"{name} is not valid GraphML: {error}") from None

    # igraph calls the nodes n0, n1 and so on, and keeps their labels in an attribute.
    labels = nx.get_node_attributes(graph, "name")
    is_numbered = all(re.fullmatch(r"n\d+", node) for node in graph)
    if is_numbered and len(set(labels.values())) == len(graph):
        graph = nx.relabel_nodes(graph, {node: str(label) for node, label in labels.items()})
    return graph


def _edges_of_graphml(text: str, name: str) -> _EdgeList:
    """Return the edges of a GraphML file, which must be directed."""
    graph = parse_graphml(text, name)
    if not graph.is_directed():
        as_graph = spelt("directed=False", "--graph")
        raise ValueError(
            f"{name} is undirected; root it, so that edges point from parent to child, or read it "
            f"with {as_graph}"
        )
    return _EdgeList(edges=pd.DataFrame(list(graph.edges()), columns=_ENDS), nodes=list(graph))


def _edges_of_ncbi(text: str) -> _EdgeList:
    """Return the edges in NCBI's nodes.dmp, whose root is its own parent."""
    pairs = pd.DataFrame(re.findall(r"(?m)^(\d+)\t\|\t(\d+)", text), columns=["child", "parent"])
    is_root = pairs["child"] == pairs["parent"]
    nodes = pd.unique(pairs.to_numpy().ravel()).tolist()
    return _EdgeList(edges=pairs.loc[~is_root, _ENDS], nodes=nodes)


def _edges_of_table(table: Table, relations: list[str] | None) -> _EdgeList:
    """Return the edges in a table, or only those whose column "relation" has one of `relations`."""
    edges = _parents_and_children(table)
    if edges.empty:
        raise ValueError(f"{table.name} has a header and no rows")

    parents = edges["parent"]
    children = edges["child"]
    lacks_child = is_placeholder(children) & (children != "NA")
    if lacks_child.any():
        lines = examples(edges.index[lacks_child])
        raise ValueError(f"{table.name}: rows {lines} have no child")

    # A row with no parent lists a root. "NA" is a blank, unless some node has that name.
    is_root = is_placeholder(parents) & ~parents.isin(children)
    without_placeholders(parents[is_root], f"the parents of {table.name}", table.notes)
    nodes = pd.unique(pd.concat([parents[~is_root], children])).tolist()
    edges = edges[~is_root]

    if relations is not None:
        kinds = table.text[table.column("relation")]
        if unknown := set(relations) - set(kinds):
            raise ValueError(f"no edge is {examples(unknown)}; see {examples(kinds.unique())}")
        edges = edges[kinds.reindex(edges.index).isin(relations)]
    return _EdgeList(edges=edges, nodes=nodes)


def _parents_and_children(table: Table) -> pd.DataFrame:
    """Return the columns that are headed as parents and children, or else the first two."""
    parent_columns = table.named(programs.PARENTS)
    child_columns = table.named(programs.CHILDREN)
    if parent_columns and child_columns:
        return table.text[[parent_columns[0], child_columns[0]]].set_axis(_ENDS, axis=1)

    heading = table.heading[:2]
    if len(heading) < 2:
        raise ValueError(
            f"{table.name} needs two columns, parent and child, not {examples(heading)}"
        )
    without_row_names = table.text.iloc[:, -len(table.heading) :]
    edges = without_row_names.iloc[:, :2].set_axis(_ENDS, axis=1)

    # A header that names a node is itself an edge.
    if edges.empty or edges.isin(heading).any(axis=None):
        edges = pd.concat([pd.DataFrame([heading], columns=_ENDS), edges])
        header = "it has no header"
    else:
        header = f"{heading[0]!r} and {heading[1]!r} are its header"
    taken = f"{table.name}: took the first two columns as parent and child; {header}"
    table.notes += guess(taken, overrule=option("reverse", True))
    return edges


def _read_taxonomy(table: Table) -> pd.Series | pd.DataFrame | None:
    """Return each feature's lineage or its row of ranks, or None if the table lists edges."""
    text = table.text
    if table.named(programs.PARENTS) or text.shape[1] < 2:
        return None

    ranks = table.named(programs.RANKS)
    has_ranks = len(ranks) > 1
    lineage_column = _find_lineages(table, has_ranks)
    if lineage_column is not None:
        return _read_lineages(table, lineage_column)

    if not has_ranks:
        ranks = _nested_columns(table)
    if not ranks:
        return None
    id_column = next((name for name in text if name not in ranks), None)
    if id_column is None:
        raise ValueError(f"{table.name} has a column for each rank, but none of feature ids")
    taxa = {rank: without_placeholders(text[rank], repr(rank), table.notes) for rank in ranks}
    return pd.DataFrame(taxa).set_axis(text[id_column])


def _find_lineages(table: Table, has_ranks: bool) -> str | None:
    """Return the column of whole lineages. Beside ranks, it needs both the name and the look."""
    text = table.text
    named = table.named(programs.LINEAGES)
    separated = [
        name
        for name in text.columns[:_MOST_COLUMNS]
        if text[name].str.contains(_RANK_SEPARATOR).mean() > 0.5
    ]
    if has_ranks:
        candidates = [name for name in named if name in separated]
    else:
        candidates = named + [name for name in separated if name != text.columns[0]]
    return candidates[0] if candidates else None


def _read_lineages(table: Table, column: str) -> pd.Series:
    """Return a column of lineages by feature. A heading that is itself a lineage is kept."""
    id_column = next(name for name in table.text if name != column)
    lineages = without_placeholders(table.text[column], repr(column), table.notes)
    lineages = lineages.set_axis(table.text[id_column])
    if re.search(f"{_RANK_SEPARATOR}|__", column):
        return pd.concat([pd.Series({id_column: column}), lineages])
    return lineages


def _nested_columns(table: Table) -> list[str]:
    """Return the columns of words after the ids, if they look like ranks under other headings."""
    text = table.text
    ids = text.iloc[:, 0]
    ranks = list(table.frame(text.columns[1:_MOST_COLUMNS]).select_dtypes(exclude="number"))
    if len(ranks) <= 2 or not ids.is_unique:
        return []

    grows_finer = text[ranks].nunique().is_monotonic_increasing
    holds_ids = text[ranks[0]].isin(ids).any()  # as the second column of an edge list does
    return ranks if grows_finer and not holds_ids else []


def taxonomy_of(
    given: DAG | pd.Series | pd.DataFrame | None, structure: object, about: pd.DataFrame
) -> Taxonomy | None:
    """Return the features' taxonomy, or None if there is none.

    It is the one `given`, or else the structure if that is a taxonomy, or else it is made of any
    lineages or ranks in `about`, the words that came with each feature.
    """
    if given is not None:
        taxonomy = Taxonomy(given if isinstance(given, DAG) else Tree.from_taxonomy(given))
        if (taxonomy.nodes_of(about.index) < 0).all():
            features = examples(about.index[:3])
            raise ValueError(f"the taxonomy has none of the features, like {features}")
        return taxonomy
    if isinstance(structure, DAG) and is_taxonomy(structure):
        return Taxonomy(structure)

    ranks = [name for name in about if key(str(name)) in programs.RANKS]
    if len(ranks) > 1:
        return Taxonomy(Tree.from_taxonomy(about[ranks]))
    return _taxonomy_of_lineages(about)


def _taxonomy_of_lineages(about: pd.DataFrame) -> Taxonomy | None:
    """Return the taxonomy in a column of lineages, or else in the features' own ids, if any."""
    columns = [name for name in about if key(str(name)) in programs.LINEAGES]
    if columns:
        lineages = about[columns[0]].dropna().astype(str)
        pattern = _RANK_SEPARATOR
    else:
        # Other ids have separators too, so these must also have prefixes such as p__.
        lineages = about.index.astype(str)
        pattern = f"{_RANK_SEPARATOR} ?[a-z]__"
    if 2 * lineages.str.contains(pattern).sum() <= len(lineages):
        return None

    try:
        return Taxonomy(Tree.from_lineages(dict(lineages) if columns else list(lineages)))
    except ValueError:  # they only looked like lineages, and nobody asked for them
        return None
