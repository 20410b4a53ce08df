"""`structtest compare`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import structtest as st
from structtest.cli import options as opt
from structtest.cli.terminal import guarded, stage


def _column(text: str, metavar: str = "COL") -> Any:
    return Option(metavar=metavar, help=text, rich_help_panel="Design")


def compare(
    values: Annotated[Path, Argument(help="Counts or measurements: a table, .h5ad or .biom.")],
    group: Annotated[str, _column("The sheet's column to test: groups, or a number.")],
    samples: Annotated[
        Path | None, _column("The sample sheet; an .h5ad file has its own.", "FILE")
    ] = None,
    reference: Annotated[str | None, _column("The group to compare against.", "LEVEL")] = None,
    adjust: Annotated[str | None, _column("Batches and covariates.", "COLS")] = None,
    subject: Annotated[str | None, _column("What pairs the samples.")] = None,
    where: opt.Where = None,
    alpha: Annotated[
        float | None, opt.level("Default: 0.1 for features, and 0.05 for sets.")
    ] = None,
    control: Annotated[str, Option(help="fdr or fwer.")] = "fdr",
    method: Annotated[str, Option(help="auto, or any method of run.")] = "auto",
    sets_method: Annotated[
        str, Option(help="permutation, inheritance, meinshausen or dagger.")
    ] = "permutation",
    transform: Annotated[str, Option(help="auto, logcpm, clr, log or none.")] = "auto",
    latent: Annotated[
        int | None, Option(help="Hidden factors to remove; by default chosen.")
    ] = None,
    permutations: Annotated[int, Option(help="The most resamples of each stage.")] = 199,
    seed: opt.Seed = 0,
    jobs: opt.Jobs = 1,
    scheduler: opt.Scheduler = None,
    id_column: opt.Id = None,
    unmatched: opt.Unmatched = "error",
    sheet: opt.Sheet = None,
    encoding: opt.Encoding = None,
    tree: opt.TreeFile = None,
    taxonomy: opt.Taxonomy = None,
    annotations: Annotated[
        Path | None,
        Option(metavar="FILE", help="gene,term columns, GAF or GMT.", rich_help_panel="Structure"),
    ] = None,
    dag: opt.DagFile = None,
    names: opt.Names = None,
    relations: opt.Relations = None,
    namespace: opt.Namespace = None,
    output: opt.Output = None,
    sets: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="Also test clades or terms, into this table.",
            rich_help_panel="Output",
        ),
    ] = None,
    report: opt.Report = None,
    plot: opt.Plot = None,
    verbose: opt.Verbose = False,
) -> None:
    """Find the genes or taxa that differ between samples, and the clades or terms.

    \b
    structtest compare counts.csv --samples samples.csv --group group -o out.csv
    structtest compare taxa.csv --samples samples.csv --group group --tree tree.nwk --sets sets.csv
    """
    from structtest.cli.output import Outputs, as_named
    from structtest.core import summary
    from structtest.genomics.sets import judge_sets
    from structtest.io.annotations import read_sets
    from structtest.io.problem import StructureOptions
    from structtest.io.samples import feature_names, feature_table, read_study

    (outputs := Outputs(output, report, plot, verbose)).check(
        [values, samples, tree, taxonomy, annotations, dag, names], sets
    )
    if (dag and not annotations) or (tree and annotations) or (sets and not (tree or annotations)):
        raise ValueError("sets come from --tree, or else from --annotations with or without --dag")
    with guarded(force=True) as doubts:
        with stage("Reading"):
            study, column = read_study(values, samples, id_column, sheet, encoding, where)
            notes = study.notes
            graph = StructureOptions(
                tree, dag, "strong", relations, namespace, False, taxonomy
            ).graph(notes)
            pairs = None
            if annotations:
                pairs, graph = read_sets(annotations, study.values.index, graph, names, notes)
        with stage("Resampling") as progress:
            result = st.compare(
                study.values,
                study.sheet,
                column(group),
                graph if tree else None,
                alpha=0.1 if alpha is None else alpha,
                control=control.lower(),
                method=method.lower(),
                reference=reference,
                adjust=[column(x) for x in adjust.split(",")] if adjust else None,
                subject=column(subject) if subject else None,
                transform=transform.lower(),
                latent="auto" if latent is None else latent,
                permutations=permutations,
                rng=seed,
                n_jobs=jobs,
                scheduler=scheduler,
                unmatched=unmatched,
                progress=progress,
            )
            by_set = None
            if sets or annotations:
                level = 0.05 if alpha is None else alpha
                by_set = judge_sets(
                    result.details["study"], graph, pairs, level, sets_method, unmatched
                )
    table = feature_table(result, study)
    result = result.amend(notes=[*notes, *doubts], details=feature_names(result, study))
    more, also, facts = {}, {}, []
    if by_set is not None:
        frame = summary.strongest_first(by_set.to_frame()).reset_index(names="set")
        first = [
            "set",
            "name",
            "size",
            "direction",
            "status",
            "adjusted",
            "at_least",
            "leading",
            "outermost",
            "peak",
        ]
        frame = frame.reindex(columns=[*first, "z", "pvalue"]).astype(
            {"size": int, "at_least": int}
        )
        also = {sets: as_named(by_set, frame, sets, ["set", "leading"])} if sets else {}
        told = [
            x for kind, x in summary.facts(by_set, False) if kind not in ("Discoveries", "Meaning")
        ]
        peaks = frame[frame["peak"]]
        counts = f"{len(peaks):,} of them not nested in each other."
        facts = [("Sets", " ".join([f"{summary.headline(by_set)}, {counts}", *told]))]
        more["strongest sets"] = peaks[
            ["name", "size", "direction", "adjusted", "at_least", "leading"]
        ]
    elif tree and result.method == "compare":
        more["clades"] = st.summarize_clades(result).reset_index()
    kind = "structure" if tree or table["estimate"].isna().all() else "abundance"
    outputs.deliver(
        result,
        table,
        ranked=summary.strongest_first(table),
        kind=kind,
        facts=facts,
        also=also,
        sets=by_set,
        **more,
    )
