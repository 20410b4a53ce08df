"""`structtest enrich`: from the p-values of genes to the terms of an ontology."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, cast

from typer import Option

from structtest.cli import options as opt
from structtest.cli.terminal import guarded, stage

if TYPE_CHECKING:
    import pandas as pd

    from structtest.core.result import Result

_COLUMNS = (
    "name",
    "n_genes",
    "n_de",
    "pvalue_simes",
    "pvalue_overrepresentation",
    "pvalue",
    "status",
)


def enrich(
    genes: opt.TableFile,
    annotations: Annotated[Path, Option(metavar="FILE", help="gene,term columns, GAF or GMT.")],
    dag: opt.DagFile = None,
    names: opt.Names = None,
    annotation_columns: opt.AnnotationColumns = None,
    test: Annotated[str, Option(help="simes (any gene changes) or overrepresentation.")] = "simes",
    alpha: opt.Alpha = 0.1,
    gene_alpha: Annotated[float, opt.level("BH's level for over-represented genes.")] = 0.05,
    force: opt.Force = False,
    id_column: opt.Id = None,
    p: opt.P = None,
    where: opt.Where = None,
    sheet: opt.Sheet = None,
    encoding: opt.Encoding = None,
    relations: opt.Relations = None,
    namespace: opt.Namespace = None,
    reverse: opt.Reverse = False,
    dry_run: opt.DryRun = False,
    output: opt.Output = None,
    report: opt.Report = None,
    plot: opt.Plot = None,
    verbose: opt.Verbose = False,
) -> None:
    """Test the terms of an ontology from the p-values of all genes.

    \b
    structtest enrich deseq2.csv --annotations annotations.csv --dag ontology.obo -o terms.csv
    """
    from structtest.baselines.enrichment import TESTS, TermTest, find_terms, match_genes
    from structtest.cli.output import Outputs
    from structtest.core.summary import strongest_first
    from structtest.io.annotations import read_sets
    from structtest.io.problem import StructureOptions, TableOptions, read_problem
    from structures.arrays import check_choice

    outputs = Outputs(table=output, report=report, plot=plot, verbose=verbose)
    outputs.check([genes, annotations, dag, names])
    table_options = TableOptions(
        id=id_column, p=p, sheet=sheet, encoding=encoding, where=where, are_features=True
    )
    graph_options = StructureOptions(
        dag=dag, relations=relations, namespace=namespace, reverse=reverse
    )

    with guarded(force, dry_run) as caught:
        with stage("Reading"):
            problem = read_problem(genes, table_options, StructureOptions())
            caught.notes += problem.table.notes
            pvalues = problem.pvalues
            ontology = graph_options.graph(caught.notes)
            pairs, ontology = read_sets(
                annotations, pvalues.index, ontology, names, annotation_columns, caught.notes
            )

            check_choice("test", test, TESTS)
            annotated = match_genes(pvalues, pairs, ontology, gene_alpha=gene_alpha)
            caught.end_if_dry(annotated.notes)

        with stage("Testing"):
            result = find_terms(annotated, test=cast(TermTest, test), alpha=alpha)

    terms = _table_of_terms(result, test)
    result = result.amend(notes=caught.notes, claim=caught.applied_to(result.claim))
    outputs.deliver(result, terms, ranked=strongest_first(terms))


def _table_of_terms(result: "Result", test: str) -> "pd.DataFrame":
    """Return the table that the command writes, with a row for each tested term."""
    from structtest.core.summary import strongest_first

    terms = result.to_frame()
    if test == "simes":
        terms = terms.reindex(columns=[*_COLUMNS, "blocked_by"])
        terms = terms.sort_values("pvalue", kind="stable")
    else:
        # A term with a smaller p-value may have given way to a descendant, so discoveries lead.
        terms = strongest_first(terms.reindex(columns=[*_COLUMNS, "reason"]))
    return terms.reset_index(names="term")
