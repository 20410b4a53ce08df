"""`structtest compare`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Context

import structtest as st
from structtest.cli import options as opt
from structtest.cli.terminal import guarded, stage

Group = Annotated[
    str, opt.flag("Question", "Groups or a number; a,b combines; a:b interacts.", "COLS")
]
Reference = Annotated[opt.Text, opt.flag("Question", "The group to compare against.", "LEVEL")]
Contrast = Annotated[
    list[str] | None,
    opt.flag("Question", "Such as '(a + b) / 2 - c', each or pairs; may be repeated.", "TEXT"),
]
MinEffect = Annotated[float, opt.flag("Question", "Test against this difference, in log2.", "X")]
Samples = Annotated[
    Path | None, opt.flag("Design", "The sample sheet; an .h5ad file has its own.", "FILE")
]
Adjust = Annotated[
    opt.Text, opt.flag("Design", "Batches and covariates, or '~ age + C(run)'.", "COLS")
]
Subject = Annotated[opt.Text, opt.flag("Design", "The person or cage; a:b nests b in a.", "COL")]
Levels = Annotated[opt.Text, opt.flag("Design", "Numeric columns that are categories.", "COLS")]
Slopes = Annotated[opt.Text, opt.flag("Design", "Columns that are numbers, however few.", "COLS")]
SampleId = Annotated[opt.Text, opt.flag("Input", "The sheet's column of sample ids.", "COL")]
Columns = Annotated[opt.Text, opt.flag("Input", "The columns of values, like 'LFQ *'.", "PATTERN")]
Layer = Annotated[opt.Text, opt.flag("Input", "Of an .h5ad file: X, raw or a name.", "NAME")]
Missing = Annotated[opt.Text, opt.flag("Input", "Such as 0,ND for not measured; or none.", "CODES")]
LogBase = Annotated[opt.Text, opt.flag("Scaling", "Of logarithms: 2, e or 10.", "BASE")]
Latent = Annotated[
    str, opt.flag("Design", "Hidden factors to remove: auto (none), remove or a number.", "N")
]
Transform = Annotated[str, opt.flag("Scaling", "auto, logcpm, clr, log, centre or none.", "NAME")]
StaysPut = Annotated[
    str,
    opt.flag("Scaling", "auto, none (absolute), a column of loads, or steady features.", "WHAT"),
]
Rank = Annotated[
    opt.Text, opt.flag("Scaling", "Sum the counts to this rank, such as genus.", "NAME")
]
MinPrevalence = Annotated[
    float | None, opt.flag("Scaling", "Test features seen in at least this share of samples.", "X")
]
Alpha = Annotated[
    float | None, opt.level("Default: 0.1 for features, and 0.05 for sets.", panel="Selection")
]
Control = Annotated[str, opt.flag("Selection", "fdr or fwer.", "RATE")]
Method = Annotated[str, opt.flag("Selection", "auto, or any method of run.", "NAME")]
SetsTest = Annotated[str, opt.flag("Selection", "any member differs, or competitive.", "TEST")]
SetsMethod = Annotated[
    str, opt.flag("Selection", "permutation, inheritance, meinshausen or dagger.", "NAME")
]
Permutations = Annotated[
    int | None, opt.flag("Resampling", "The most; by default 199, and 999 for sets.", "N")
]
Seed = Annotated[int, opt.flag("Resampling", "The seed of all randomness.", "N", min=0)]
Jobs = Annotated[
    int, opt.flag("Resampling", "Cores to use; -1 is all. The answer is the same.", "N")
]
Scheduler = Annotated[
    opt.Text, opt.flag("Resampling", "A Dask cluster, in their place.", "ADDRESS")
]
Annotations = Annotated[
    Path | None, opt.flag("Structure", "gene,term columns, GAF or GMT.", "FILE")
]
Sets = Annotated[
    Path | None, opt.flag("Output", "Also test taxa, clades or terms, into this table.", "FILE")
]


def compare(
    context: Context,
    values: Annotated[
        Path, Argument(help="Counts or measurements: a table, .h5ad, .biom or .qza.")
    ],
    group: Group,
    reference: Reference = None,
    contrast: Contrast = None,
    min_effect: MinEffect = 0,
    samples: Samples = None,
    adjust: Adjust = None,
    subject: Subject = None,
    levels: Levels = None,
    slopes: Slopes = None,
    latent: Latent = "auto",
    transform: Transform = "auto",
    scale: StaysPut = "auto",
    rank: Rank = None,
    log_base: LogBase = None,
    tree: opt.TreeFile = None,
    taxonomy: opt.Taxonomy = None,
    annotations: Annotations = None,
    annotation_columns: opt.AnnotationColumns = None,
    dag: opt.DagFile = None,
    names: opt.Names = None,
    relations: opt.Relations = None,
    namespace: opt.Namespace = None,
    alpha: Alpha = None,
    control: Control = "fdr",
    method: Method = "auto",
    sets_test: SetsTest = "any",
    sets_method: SetsMethod = "permutation",
    permutations: Permutations = None,
    seed: Seed = 0,
    jobs: Jobs = -1,
    scheduler: Scheduler = None,
    where: opt.Where = None,
    id_column: opt.Id = None,
    sample_id: SampleId = None,
    columns: Columns = None,
    layer: Layer = None,
    missing: Missing = None,
    unmatched: opt.Unmatched = "error",
    sheet: opt.Sheet = None,
    encoding: opt.Encoding = None,
    dry_run: opt.DryRun = False,
    output: opt.Output = None,
    sets: Sets = None,
    report: opt.Report = None,
    plot: opt.Plot = None,
    verbose: opt.Verbose = False,
    *,
    min_prevalence: MinPrevalence = None,
) -> None:
    """Find the genes or taxa that differ between samples, and the clades or terms.

    \b
    structtest compare counts.csv --samples samples.csv --group group -o out.csv
    structtest compare taxa.csv --samples samples.csv --group group --tree tree.nwk --sets sets.csv
    """
    from structtest.cli.output import Outputs, as_named
    from structtest.core.doubts import Empty
    from structtest.genomics.options import MIN_PREVALENCE
    from structtest.io.annotations import read_sets
    from structtest.io.hierarchies import read_graph
    from structtest.io.problem import StructureOptions

    inputs = [values, samples, tree, taxonomy, annotations, dag, names]
    (outputs := Outputs(output, report, plot, verbose)).check(inputs, sets)
    if (dag and not annotations) or (tree and annotations):
        raise ValueError("sets come from --tree, or else from --annotations with or without --dag")
    also, pairs = {}, None
    with guarded(dry=dry_run) as caught:
        with stage("Reading"):
            matrix, design, shared = read_study(context.params)
            graph = StructureOptions(tree, dag, "strong", relations, namespace).graph(caught.notes)
            lineages = read_graph(taxonomy, caught.notes, tree=True) if taxonomy else None
            if annotations:
                genes = matrix.index.append(matrix.columns)
                pairs, graph = read_sets(
                    annotations, genes, graph, names, annotation_columns, caught.notes
                )
        with stage("Resampling") as progress:
            steady = [x.strip() for x in scale.split(",")]
            result = st.compare(
                matrix,
                design,
                structure=graph if tree else None,
                alpha=0.1 if alpha is None else alpha,
                control=control.lower(),
                method=method.lower(),
                min_effect=min_effect,
                transform=transform.lower(),
                scale=scale if scale in ("auto", "none", *design) else steady,
                taxonomy=lineages,
                rank=rank,
                log_base=log_base,
                min_prevalence=MIN_PREVALENCE if min_prevalence is None else min_prevalence,
                latent=int(latent) if latent.isdigit() else latent.lower(),
                unmatched=unmatched,
                progress=progress,
                **shared,
            )
            if sets or annotations or sets_test != "any":
                how: dict[str, Any] = {"test": sets_test.lower(), "method": sets_method}
                how |= {"alpha": 0.05 if alpha is None else alpha, "unmatched": unmatched}
                by_set = st.compare_sets(result, structure=graph, annotations=pairs, **how)
                own = [x for x in by_set.notes if not isinstance(x, Empty)]
                result = result.amend(notes=own, details={"sets": by_set})
                if sets:
                    also[sets] = as_named(by_set, by_set.table(True), sets, ["set", "leading"])
    main = "terms" if sets or annotations else "structure" if tree or taxonomy else "volcano"
    result = result.amend(notes=[x for x in caught.notes if x not in result.notes])
    outputs.deliver(result, result.table(), ranked=result.table(True), kind=main, also=also)


def read_study(given: dict[str, Any]) -> tuple[Any, Any, dict[str, Any]]:
    """The values, the sheet, and the keywords that `compare` and `usage` share."""
    from structtest.io.samples import read_sheet

    path, samples = (given[x] and Path(given[x]) for x in ("values", "samples"))
    missing = given["missing"] and given["missing"].split(",")
    sheet, text = read_sheet(
        path, samples, given["sample_id"], given["encoding"], given["where"], missing
    )
    reading = {x: given[x] for x in ("sheet", "encoding", "columns", "layer")}
    keywords = {x: given[x] or None for x in ("reference", "contrast", "permutations", "scheduler")}
    keywords |= {x: text.units(given[x]) for x in ("group", "subject", "levels", "slopes")}
    formula = "~" in (adjust := given["adjust"] or "") and adjust not in sheet
    keywords |= {"adjust": adjust if formula else text.units(adjust), "missing": missing}
    keywords |= {"rng": given["seed"], "n_jobs": given["jobs"]}
    return st.read_values(path, id=given["id_column"], **reading), sheet, keywords
