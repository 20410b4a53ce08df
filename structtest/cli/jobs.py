"""`structtest factorial`, `bump` and `enrich`: commands that start from raw data."""

from collections.abc import Hashable
from pathlib import Path
from typing import Annotated

import pandas as pd
from typer import Option

from structtest.cli import options as opt
from structtest.cli.output import deliver, guarded, progress_bar
from structtest.factorial.effects import select_effects
from structtest.genomics.enrichment import enrich as enrich_terms
from structtest.io.columns import pvalue_column, read_ids
from structtest.io.hierarchies import read_annotations, read_graph
from structtest.io.tables import ROW_NAMES, Table, read_table
from structtest.io.writing import check_targets, joined
from structtest.regions.bumps import hunt_bump

Response = Annotated[str, Option(metavar="COL", help="The measured outcome.")]


def _others(table: Table, listed: str | None, taken: list[str]) -> list[str]:
    """The listed columns, or else all that have no other role."""
    if listed is not None:
        return table.columns(listed)
    return [name for name in table.text if name not in (*taken, ROW_NAMES)]


def factorial(
    design: opt.TableFile,
    response: Response,
    factors: Annotated[str | None, Option(metavar="COLS", help="Default: all the rest.")] = None,
    blocks: Annotated[str | None, Option(metavar="COLS", help="Fitted, and not tested.")] = None,
    order: Annotated[int, Option(help="The highest order of interaction.")] = 2,
    heredity: opt.Heredity = "strong",
    transform: Annotated[str | None, Option(help="log or reciprocal.")] = None,
    method: Annotated[str, Option(help="star, dagger, or any method of run.")] = "star",
    alpha: opt.Alpha = 0.1,
    mask: opt.MaskName = None,
    score: opt.ScoreName = None,
    settings: opt.Settings = None,
    sheet: opt.Sheet = None,
    encoding: opt.Encoding = None,
    output: opt.Output = None,
    report: opt.Report = None,
    plot: opt.Plot = None,
) -> None:
    """Select main effects and interactions in a designed experiment.

    \b
    structtest factorial runs.csv --response yield --method dagger --plot half-normal.png
    structtest factorial runs.csv --response time --transform log --blocks day --alpha 0.2
    """
    check_targets([output, report, plot], [design])
    table = read_table(design, sheet, encoding)
    outcome, blocking = table.column(response), table.columns(blocks) if blocks else []
    names = _others(table, factors, [outcome, *blocking])
    runs = pd.DataFrame({name: table.words(name) for name in [*names, *blocking]})
    runs[outcome] = table.numbers(outcome)
    with guarded(force=True):
        result = select_effects(
            runs,
            outcome,
            order=order,
            heredity=heredity,
            alpha=alpha,
            method=method,
            factors=names,
            blocks=list[Hashable](blocking),
            transform=transform,
            **opt.method_options(settings, mask, score=score),
        )
    columns = ["estimate", "std_error", "df", "pvalue", "status", "adjusted", "aliases"]
    effects = result.to_frame().reindex(columns=columns).reset_index(names="effect")
    shown = effects.dropna(axis=1, how="all").drop(
        columns=[] if effects["aliases"].any() else "aliases"
    )
    refit = result.details["refit"].reset_index(names="effect")
    kind = "effects" if effects["estimate"].notna().any() else "structure"
    result = result.amend(notes=table.notes)
    deliver(result, effects, output, report, plot, kind=kind, effects=shown, refit=refit)


def bump(
    table: opt.TableFile,
    response: Response,
    columns: Annotated[str | None, Option(metavar="COLS", help="Default: all the rest.")] = None,
    levels: Annotated[
        list[str] | None, Option(metavar="COL=A|B|C", help="The order of a text column.")
    ] = None,
    offset: Annotated[float, Option(help="By how much the response must be higher.")] = 0.0,
    repeats: Annotated[int, Option(help="Randomisations, to judge the box's stability.")] = 10,
    alpha: opt.Alpha = 0.1,
    seed: opt.Seed = 0,
    mask: opt.MaskName = None,
    score: opt.ScoreName = None,
    sheet: opt.Sheet = None,
    encoding: opt.Encoding = None,
    output: opt.Output = None,
    report: opt.Report = None,
    plot: opt.Plot = None,
) -> None:
    """Find a readable rule for the rows with a high response.

    \b
    structtest bump survey.csv --response income --levels 'size=small|medium|large'
    """
    check_targets([output, report, plot], [table])
    source = read_table(table, sheet, encoding)
    outcome = source.column(response)
    if not source.words(outcome).count():
        raise ValueError(f"{source.name} has no values in the column {outcome!r}")
    frame = pd.DataFrame(
        {x: source.typed(x) for x in [*_others(source, columns, [outcome]), outcome]}
    )
    ids = [x for x in frame.columns[:-1] if frame[x].dtype.kind == "O" and frame[x].is_unique]
    if ids and columns is None:
        frame = frame.drop(columns=ids)
        source.notes.append(f"Left out of the rule, as ids: {', '.join(ids)}.")
    pairs = (text.partition("=") for text in levels or ())
    orders: dict[Hashable, list[str]] = {
        source.column(x): order.split("|") for x, _, order in pairs
    }
    frame = frame.assign(**{str(name): source.words(str(name)) for name in orders})
    with guarded(force=True), progress_bar("Randomising") as progress:
        result = hunt_bump(
            frame.set_axis([f"row {k}" for k in range(1, len(frame) + 1)]),
            outcome,
            alpha=alpha,
            rng=seed,
            offset=offset,
            repeats=repeats,
            levels=orders,
            progress=progress,
            **opt.method_options(None, mask, score=score),
        )
    verdicts = result.to_frame()[["pvalue", "status", "adjusted", "stability"]]
    rows = joined(source.text, verdicts, source.notes)
    deliver(result.amend(notes=source.notes), rows, output, report, plot)


def enrich(
    genes: opt.TableFile,
    annotations: Annotated[Path, Option(metavar="FILE", help="gene,term columns, GAF or GMT.")],
    dag: opt.DagFile = None,
    test: Annotated[str, Option(help="simes (any gene changes) or overrepresentation.")] = "simes",
    alpha: opt.Alpha = 0.1,
    gene_alpha: Annotated[float, Option(help="BH's level for over-represented genes.")] = 0.05,
    force: opt.Force = False,
    id_column: opt.Id = None,
    p: opt.P = None,
    sheet: opt.Sheet = None,
    encoding: opt.Encoding = None,
    relations: opt.Relations = None,
    namespace: opt.Namespace = None,
    reverse: opt.Reverse = False,
    output: opt.Output = None,
    report: opt.Report = None,
    plot: opt.Plot = None,
) -> None:
    """Test the terms of an ontology from the p-values of all genes.

    \b
    structtest enrich deseq2.csv --annotations goa_human.gaf.gz --dag go-basic.obo -o terms.csv
    """
    check_targets([output, report, plot], [genes, annotations, dag])
    with guarded(force) as doubts:
        table = read_table(genes, sheet, encoding)
        p_column, values = pvalue_column(table, p)
        name, labels = read_ids(table, id_column, [p_column])
        notes = [f"{table.name}: p-values from {p_column!r}; genes from {name!r}.", *table.notes]
        reading = {"relations": relations, "namespace": namespace}
        ontology = read_graph(dag, notes, tree=False, reverse=reverse, **reading) if dag else None
        pairs = read_annotations(annotations, labels, notes)
        result = enrich_terms(
            values.set_axis(labels), pairs, ontology, test=test, alpha=alpha, gene_alpha=gene_alpha
        )
    first = [
        "name",
        "n_genes",
        "n_de",
        "pvalue_simes",
        "pvalue_overrepresentation",
        "pvalue",
        "status",
    ]
    terms = result.to_frame().reindex(
        columns=[*first, *(["blocked_by"] if test == "simes" else [])]
    )
    terms = terms.sort_values("pvalue", kind="stable").reset_index(names="term")
    deliver(result.amend(notes=[*notes, *doubts]), terms, output, report, plot)
