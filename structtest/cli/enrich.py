"""`structtest enrich`."""

from pathlib import Path
from typing import Annotated

from typer import Option

import structtest as st
from structtest.cli import options as opt
from structtest.cli.terminal import guarded, stage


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
    from structtest.cli.output import Outputs
    from structtest.core.summary import strongest_first
    from structtest.io.annotations import read_sets
    from structtest.io.problem import StructureOptions, TableOptions, read_problem

    (outputs := Outputs(output, report, plot, verbose)).check([genes, annotations, dag, names])
    with guarded(force, dry_run) as caught:
        with stage("Reading"):
            reading = TableOptions(id_column, p, None, sheet, encoding, where)
            problem = read_problem(genes, reading, StructureOptions())
            caught.notes += problem.table.notes
            shape = StructureOptions(None, dag, "strong", relations, namespace, reverse)
            pvalues, graph = problem.pvalues, shape.graph(caught.notes)
            how = names, annotation_columns, caught.notes
            pairs, graph = read_sets(annotations, pvalues.index, graph, *how)
        with stage("Testing"):
            result = st.enrich(pvalues, pairs, graph, test=test, alpha=alpha, gene_alpha=gene_alpha)
    columns = ["name", "n_genes", "n_de", "pvalue_simes", "pvalue_overrepresentation", "pvalue"]
    columns += ["status", "blocked_by" if (simes := test == "simes") else "reason"]
    terms = result.to_frame().reindex(columns=columns)
    terms = terms.sort_values("pvalue", kind="stable") if simes else strongest_first(terms)
    terms = terms.reset_index(names="term")
    result = result.amend(notes=caught.notes, claim=caught.applied_to(result.claim))
    outputs.deliver(result, terms, ranked=strongest_first(terms))
