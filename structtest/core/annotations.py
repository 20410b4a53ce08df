"""Which genes belong to which terms: the columns that say so, and each term's members.

The library's functions take annotations as a frame or a mapping, so this lies below the readers
of files.
"""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from structtest.core.doubts import guess
from structtest.core.labels import places_of, unversioned
from structtest.core.placeholders import is_placeholder, without_placeholders
from structtest.core.wording import counted, option
from structures import DAG
from structures.arrays import Ints, check_columns, examples
from structures.readers.placeholders import PLACEHOLDERS
from structures.topology import Topology

# A table with a column of genes and one of terms, or each term's genes.
Annotations: TypeAlias = pd.DataFrame | Mapping[Hashable, Iterable[Hashable]]

_ACCESSION = r"\b[A-Z]{2,}:\d{5,}"  # such as GO:0019221
_ID_LIKE = r"\S*\d\S*|[^\sa-z]+"  # one word that has a digit, or no small letter

# What may stand between the entries of a list. Only the sure ones do not also occur in names.
_SEPARATORS = (";", "|", ",", "///", " ")
_SURE_SEPARATORS = (";", "|")

_MOST_PAIRS = 100_000_000  # of a node and one of its descendants
_SAMPLED_ROWS = 20_000  # by which a column is judged


class _Merit(NamedTuple):
    """How much a column looks like terms. Merits compare by the first field, then the second."""

    groups_genes: bool
    holds_accessions: bool


def as_pairs(
    annotations: Annotations, genes: pd.Index, notes: list[str], columns: Sequence[str] = ()
) -> pd.DataFrame:
    """Return a frame with the columns "gene" and "term", and a row for each pair.

    A pair with a placeholder is left out and counted, unless that is the id of its tested gene.

    Parameters
    ----------
    annotations : DataFrame or mapping
        A table whose cells may be lists, such as "TP53;MDM2"; or each term's genes.
    genes : Index
        The tested genes, by which the column of genes is known.
    notes : list of str
        Gets each guess.
    columns : sequence of str
        The table's columns of genes and of terms, if they are not to be found.
    """
    if isinstance(annotations, Mapping):
        rows = [(gene, term) for term, members in annotations.items() for gene in members]
        pairs = pd.DataFrame(rows, columns=["gene", "term"])
    else:
        pairs = _pairs_in_table(pd.DataFrame(annotations), genes, notes, columns)

    is_nameless = pd.DataFrame(
        {"gene": _is_nameless(pairs["gene"], genes), "term": is_placeholder(pairs["term"])}
    ).to_numpy(bool)
    if is_nameless.any():
        without_placeholders(pd.Series(pairs.to_numpy()[is_nameless]), "the annotations", notes)
    return pairs[~is_nameless.any(axis=1)].reset_index(drop=True)


def _is_nameless(cells: pd.Series, genes: pd.Index) -> pd.Series:
    """Mark the cells that are missing, or hold a placeholder that is no tested gene's id."""
    return cells.isna() | cells.isin(PLACEHOLDERS.difference(genes))


def _pairs_in_table(
    frame: pd.DataFrame, genes: pd.Index, notes: list[str], columns: Sequence[str]
) -> pd.DataFrame:
    """Return the pairs in a table, with those that have a placeholder."""
    frame = frame.reset_index(drop=True)
    if frame.shape[1] < 2 or len(columns) not in (0, 2):
        raise ValueError(f"annotations needs the columns gene and term; got {examples(frame)}")
    if columns:
        check_columns(frame, columns)
    elif {"gene", "term"} <= set(frame):
        columns = ("gene", "term")
    else:
        stride = len(frame) // _SAMPLED_ROWS + 1
        columns = _find_columns(frame.iloc[::stride], genes, notes)
    gene_column, term_column = columns

    # The right way to split a column gives the most known genes, or the fewest distinct terms.
    members = max(_readings(frame[gene_column]), key=lambda cells: _count_matches(cells, genes))
    terms = min(_readings(frame[term_column]), key=lambda cells: (cells.nunique(), -len(cells)))
    for cells in (members, terms):
        if cells.index.has_duplicates:
            notes += guess(f"The cells of {cells.name!r} are lists", why="their parts recur")

    members = _with_placeholders(members, frame[gene_column])
    terms = _with_placeholders(terms, frame[term_column])
    return members.to_frame("gene").join(terms.rename("term"), how="inner")


def _with_placeholders(entries: pd.Series, column: pd.Series) -> pd.Series:
    """Return a reading of a column with its placeholders put back, which no reading holds."""
    placeholders = column[column.isin(PLACEHOLDERS)]
    if placeholders.empty:
        return entries
    return pd.concat([entries.astype(object), placeholders]).sort_index(kind="stable")


def _count_matches(cells: pd.Series, genes: pd.Index) -> int:
    """Count the distinct cells that are among the genes, whatever their versions."""
    distinct = pd.Index(cells.dropna().unique())
    return int(unversioned(distinct).isin(unversioned(genes)).sum())


def _readings(column: pd.Series) -> list[pd.Series]:
    """Return the ways to read a column: its cells as they are, and split at each separator.

    Each reading has an entry a row, under the index of the cell that it came from.
    """
    cells = column[~is_placeholder(column)]
    text = cells.astype(str)

    # Accessions are known whatever stands between them.
    n_accessions = text.head(_SAMPLED_ROWS).str.count(_ACCESSION)
    if n_accessions.max() > 1 and n_accessions.min() > 0:
        return [text.str.findall(_ACCESSION).explode().dropna()]

    readings = [cells]
    sample = "\n".join(map(str, cells.head(_SAMPLED_ROWS)))
    for separator in _SEPARATORS:
        if separator not in sample:
            continue
        entries = text.str.split(separator, regex=False).explode().str.strip()
        entries = entries[entries != ""]

        # Names share words too, so a space or a comma counts only between ids.
        if separator in _SURE_SEPARATORS or _are_ids(entries):
            readings.append(entries)
    return readings


def _are_ids(entries: pd.Series) -> bool:
    """Return whether over nine tenths of the first entries look like identifiers."""
    return bool(entries.head(_SAMPLED_ROWS).str.fullmatch(_ID_LIKE).mean() > 0.9)


def _find_columns(frame: pd.DataFrame, genes: pd.Index, notes: list[str]) -> tuple[str, str]:
    """Return the column in which the most genes match, and the one most like their terms."""
    n_matches = {
        name: max(_count_matches(cells, genes) for cells in _readings(frame[name]))
        for name in frame
    }
    gene_column = max(frame, key=lambda name: n_matches[name])

    def merit(name: str) -> _Merit:
        terms = min(_readings(frame[name]), key=pd.Series.nunique).astype(str)
        sizes = frame[gene_column][terms.index].groupby(terms.to_numpy()).nunique()
        names_genes = 2 * n_matches[name] > n_matches[gene_column]  # as a column of synonyms does
        return _Merit(
            groups_genes=bool(len(sizes) > 1 and sizes.mean() > 1.2 and not names_genes),
            holds_accessions=bool(terms.str.contains(_ACCESSION).mean() > 0.5),
        )

    merits = {name: merit(name) for name in frame if name != gene_column}
    best = max(merits.values())
    term_column, *rivals = (name for name in merits if merits[name] == best)
    notes += guess(
        f"The genes are in {gene_column!r}, and their terms in {term_column!r}",
        why=f"it comes before {examples(rivals)}" if rivals else "",
        overrule=option("annotation_columns"),
        doubt=bool(rivals),
    )
    return gene_column, term_column


def check_pairs(pairs: pd.DataFrame) -> None:
    """Refuse annotations that hold no pair."""
    if pairs.empty:
        raise ValueError(
            "the annotations give no gene a term: they are empty, or each has a blank or a "
            "placeholder such as '-'"
        )


def locate(
    pairs: pd.DataFrame, tested: pd.Index, ontology: DAG, notes: list[str]
) -> tuple[Ints, Ints]:
    """Return the positions of the pairs' genes among the tested, and of their terms in the graph.

    A pair is left out if either is unknown. The notes say how many genes remain annotated.
    """
    if tested.empty:
        raise ValueError("no gene was tested, so there is none to annotate")
    check_pairs(pairs)

    n_moved = pairs["term"].isin(list(ontology.aliases)).sum()
    if n_moved:
        notes.append(f"Moved from a former id to its term: {counted(n_moved, 'annotation')}.")
    current_ids = [ontology.aliases.get(term, term) for term in pairs["term"]]

    terms = ontology.labels.get_indexer(current_ids)
    genes = places_of(pd.Index(pairs["gene"]), tested, notes)
    is_usable = (genes >= 0) & (terms >= 0)
    if not is_usable.any():
        raise ValueError(
            f"no annotation joins a tested gene (like {examples(tested[:2])}) to a term "
            f"(like {examples(ontology.labels[:2])}); they are like "
            f"{examples(pairs.to_numpy()[:2].tolist())}"
        )

    outside = pairs["term"][terms < 0]
    if len(outside):
        count = counted(len(outside), "annotation")
        notes.append(f"Terms outside the graph ({examples(outside.unique(), 3)}) have {count}.")

    n_annotated = len(np.unique(genes[is_usable]))
    notes.append(f"{n_annotated:,} of {len(tested):,} tested genes are annotated.")
    return genes[is_usable], terms[is_usable]


def members_below(graph: Topology, nodes: Ints, genes: Ints, count: int) -> sparse.csr_array:
    """Return a matrix of shape (nodes, genes), with 1 where a gene is at a node or below it.

    Each annotation joins one of `nodes` to one of `genes`, which are positions among `count` genes.
    """
    if graph.depth.sum() > _MOST_PAIRS:
        raise ValueError(f"the graph is too deep: over {_MOST_PAIRS:,} pairs of nested nodes")

    def relation(rows: Ints, columns: Ints, n_columns: int) -> sparse.csr_array:
        marks = np.ones(len(rows), bool)
        return sparse.csr_array((marks, (rows, columns)), shape=(graph.n, n_columns))

    # The transitive closure, by repeated squaring. After k passes, `reach` joins each node to those
    # under 2**k steps below it, and `leap` to those that are just 2**k steps below.
    every_node = np.arange(graph.n)
    reach = relation(every_node, every_node, graph.n)
    leap = relation(graph.tails, graph.heads, graph.n)
    while leap.nnz:
        reach = reach + leap @ reach
        leap = leap @ leap

    return (reach @ relation(nodes, genes, count)).astype(np.float32)
