"""The public readers of tables and hierarchies. The command reads files in the same way."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Literal

import pandas as pd

from structtest.io.guessing import programs
from structtest.io.guessing.layout import read_table
from structtest.io.guessing.rows import Where, counts_rows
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
    r"""Read another program's table of tests.

    Parameters
    ----------
    path : path
        Delimited text, which may be compressed, or a workbook.
    id : str, optional
        The column of ids, if it is not found. Several make one id together, as in "gene,cluster".
    p : str, optional
        The column of raw p-values, if it is not found.
    where : mapping or str, optional
        Keep only some rows, as in `{"cluster": 3}` or "cluster=3".
    sheet : str, optional
        The sheet of a workbook. By default it is the first visible one that holds anything.
    encoding : str, optional
        The encoding of a text file, if it is not found.

    Returns
    -------
    DataFrame
        Indexed by id, with "pvalue" and the other columns. `attrs["notes"]` says what was guessed,
        and a guess that could change the answer is also an `AssumptionWarning`.

    See Also
    --------
    read_structure : Read the tree or graph that relates the tests.

    Examples
    --------
    >>> _ = Path("tests.csv").write_text("gene;P.Value;adj.P.Val\nTP53;0,001;0,02\n")
    >>> st.read_pvalues("tests.csv")["pvalue"].to_dict()
    {'TP53': 0.001}
    """
    reading = TableOptions(id=id, p=p, sheet=sheet, encoding=encoding, where=where)
    problem = read_problem(Path(path), reading, StructureOptions())
    table = problem.table

    others = [name for name in table.text if name not in (problem.id_column, problem.p_column)]
    frame = table.frame(others).rename(columns={"pvalue": "pvalue_input"})
    frame = frame.set_axis(problem.pvalues.index)
    frame.insert(0, "pvalue", problem.pvalues)

    has_ids = problem.id_column is not None and not counts_rows(table, problem.id_column)
    if not has_ids:
        frame.index = pd.RangeIndex(len(frame))
    frame.attrs = {**problem.pvalues.attrs, "notes": table.notes}
    return frame


def read_structure(
    path: FilePath,
    *,
    heredity: Literal["strong", "weak"] = "strong",
    relations: str | Sequence[str] | None = None,
    namespace: str | None = None,
    reverse: bool = False,
    directed: bool = True,
) -> DAG | Graph:
    r"""Read a tree, a taxonomy, an ontology or a graph, whose format is told by its content.

    Parameters
    ----------
    path : path
        Newick, NEXUS, OBO, OBO Graphs JSON, GraphML, NCBI's nodes.dmp, an edge list or a taxonomy.
    heredity : {"strong", "weak"}
        Whether a discovery needs all its parents, or one.
    relations : str or sequence of str, optional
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

    See Also
    --------
    read_pvalues : Read the tests that the structure relates.

    Examples
    --------
    >>> _ = Path("edges.csv").write_text("parent,child\nroot,a\nroot,b\n")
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

    if relations is not None and not isinstance(relations, str):
        relations = ",".join(relations)
    options = StructureOptions(
        dag=Path(path), heredity=heredity, relations=relations, namespace=namespace, reverse=reverse
    )
    graph = options.graph(notes)
    assert graph is not None  # since a file was given

    structure_type = Tree if graph.topology.is_forest else DAG
    return rebuilt(graph, structure_type, positional=False, notes=[*notes, *graph.notes])


def read_design(
    path: FilePath, *, sheet: str | None = None, encoding: str | None = None
) -> pd.DataFrame:
    r"""Read the runs of an experiment, as a program exported them or a person typed them.

    Parameters
    ----------
    path : path
        A table with a row per run. Rows of roles or units around the header are skipped.
    sheet : str, optional
        The sheet of a workbook. By default it is the first visible one that holds anything.
    encoding : str, optional
        The encoding of a text file, if it is not found.

    Returns
    -------
    DataFrame
        For `select_effects`, indexed by the file's line numbers.

    See Also
    --------
    select_effects : Find the active effects among the runs.

    Examples
    --------
    >>> _ = Path("runs.csv").write_text("Run,A:Temp,Yield\n,deg C,%\n1,140,45\n2,160,51\n")
    >>> st.read_design("runs.csv")["Temp"].tolist()
    [140.0, 160.0]
    """
    return design_frame(design_table(Path(path), sheet, encoding))


def design_table(path: Path, sheet: str | None, encoding: str | None) -> Table:
    """Read the text of an experiment's runs, with a heading such as "A:Temp" cut down to "Temp"."""
    table = read_table(path, sheet, encoding)

    new_names = {}
    for heading in table.text:
        lettered = programs.LETTERED.fullmatch(heading)
        if lettered is None:
            continue
        # Beside a column A or B, the heading A:B names an interaction.
        if lettered["letter"] not in table.text and lettered["name"] not in table.text:
            new_names[heading] = lettered["name"]
    return replace(table, text=table.text.rename(columns=new_names))


def design_frame(table: Table) -> pd.DataFrame:
    """Return an experiment's runs as numbers and labels, without R's row names."""
    frame = table.frame((name for name in table.text if name != ROW_NAMES), labels=True)
    frame.attrs["notes"] = table.notes
    return frame
