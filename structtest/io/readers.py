"""The public readers of tables and hierarchies. The command reads files in the same way."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from structtest.io.guessing import programs
from structtest.io.guessing.layout import read_table
from structtest.io.guessing.rows import Where
from structtest.io.neighbours import read_network
from structtest.io.parsing.tables import ROW_NAMES, Table
from structtest.io.problem import StructureOptions, TableOptions, read_problem
from structures import DAG, Tree
from structures.graphs import rebuilt
from structures.network import Graph
from structures.readers.text import FilePath


def read_pvalues(
    path: FilePath,
    *,
    id: str | None = None,
    p: str | None = None,
    where: Where = None,
    sheet: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read another program's table of tests.

    Parameters
    ----------
    path : path
        Delimited text, which may be compressed, or a workbook.
    id, p : str, optional
        The columns of ids and of raw p-values, if they are not found. Ids may be made of several
        columns, as in "gene,cluster".
    where : mapping or str, optional
        Keep only some rows, as in `{"cluster": 3}` or "cluster=3".
    sheet, encoding : str, optional
        The sheet of a workbook, and the encoding of a text file.

    Returns
    -------
    DataFrame
        Indexed by id, with "pvalue" and the other columns. `attrs["notes"]` says what was guessed,
        and a guess that could change the answer is also an `AssumptionWarning`.

    Examples
    --------
    >>> _ = Path("tests.csv").write_text("gene;P.Value;adj.P.Val\\nTP53;0,001;0,02\\n")
    >>> st.read_pvalues("tests.csv")["pvalue"].to_dict()
    {'TP53': 0.001}
    """
    reading = TableOptions(id, p, None, sheet, encoding, where)
    problem = read_problem(Path(path), reading, StructureOptions())
    table = problem.table
    rest = table.frame(x for x in table.text if x not in (problem.id_column, problem.p_column))
    frame = rest.rename(columns={"pvalue": "pvalue_input"}).set_axis(problem.pvalues.index)
    frame.insert(0, "pvalue", problem.pvalues)
    if problem.shown is not None:
        frame.index = pd.RangeIndex(len(frame))
    frame.attrs = {**problem.pvalues.attrs, "notes": table.notes}
    return frame


def read_structure(
    path: FilePath,
    *,
    heredity: str = "strong",
    relations: str | Sequence[str] | None = None,
    namespace: str | None = None,
    reverse: bool = False,
    directed: bool = True,
) -> DAG | Graph:
    """Read a tree, a taxonomy, an ontology or a graph, whose format is told by its content.

    Parameters
    ----------
    path : path
        Newick, NEXUS, OBO, OBO Graphs JSON, GraphML, NCBI's nodes.dmp, an edge list or a taxonomy.
    heredity : {"strong", "weak"}
        Whether a discovery needs all its parents, or one.
    relations : sequence of str, optional
        The edge types to keep; for an ontology, "is_a" and "part_of" by default.
    namespace : str, optional
        The part of an ontology to keep.
    reverse : bool
        Whether the edges run from child to parent.
    directed : bool
        If false, read an undirected `Graph` from GraphML, an edge list, or a table with a column
        that lists each row's neighbours.

    Returns
    -------
    Tree, DAG or Graph
        A hierarchy is a `Tree` if no node has two parents. Its `notes` say what was guessed.

    Examples
    --------
    >>> _ = Path("edges.csv").write_text("parent,child\\nroot,a\\nroot,b\\n")
    >>> st.read_structure("edges.csv")
    <Tree of 3 hypotheses>
    >>> st.read_structure("edges.csv", directed=False)
    <Graph of 3 hypotheses>
    """
    notes: list[str] = []
    if not directed:
        if heredity != "strong" or relations is not None or namespace is not None or reverse:
            raise ValueError(
                "heredity, relations, namespace and reverse are for hierarchies, and cannot go "
                "with directed=False"
            )
        network = read_network(Path(path), notes)
        network.notes = notes
        return network

    kinds = relations if relations is None or isinstance(relations, str) else ",".join(relations)
    graph = StructureOptions(None, Path(path), heredity, kinds, namespace, reverse).graph(notes)
    assert graph is not None
    kind = Tree if graph.topology.is_forest else DAG
    return rebuilt(graph, kind, positional=False, notes=[*notes, *graph.notes])


def read_design(
    path: FilePath, *, sheet: str | None = None, encoding: str | None = None
) -> pd.DataFrame:
    """Read the runs of an experiment, as a program exported them or a person typed them.

    Parameters
    ----------
    path : path
        A table with a row per run. Rows of roles or units around the header are skipped.
    sheet, encoding : str, optional
        The sheet of a workbook, and the encoding of a text file.

    Returns
    -------
    DataFrame
        For `select_effects`, indexed by the file's line numbers.

    Examples
    --------
    >>> _ = Path("runs.csv").write_text("Run,A:Temp,Yield\\n,deg C,%\\n1,140,45\\n2,160,51\\n")
    >>> st.read_design("runs.csv")["Temp"].tolist()
    [140.0, 160.0]
    """
    return design_frame(design_table(Path(path), sheet, encoding))


def design_frame(table: Table) -> pd.DataFrame:
    frame = table.frame((name for name in table.text if name != ROW_NAMES), labels=True)
    frame.attrs["notes"] = table.notes
    return frame


def design_table(path: Path, sheet: str | None, encoding: str | None) -> Table:
    table = read_table(path, sheet, encoding)
    bare = {x: found[1] for x in table.text if (found := programs.LETTERED.fullmatch(x))}
    names = {x: own for x, own in bare.items() if x[0] not in table.text and own not in table.text}
    return replace(table, text=table.text.rename(columns=names))
