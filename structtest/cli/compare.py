"""The command `structtest compare`, and the options and the reading that `usage` shares."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

from typer import Argument, Context

import structtest as st
from structtest.cli import options as opt
from structtest.cli.terminal import guarded, stage

if TYPE_CHECKING:
    import pandas as pd

_ALPHA_FOR_FEATURES = 0.1
_ALPHA_FOR_SETS = 0.05

# What is asked.
Group = Annotated[
    str, opt.flag("Question", "Groups or a number; a,b combines; a:b interacts.", "COLS")
]
Reference = Annotated[opt.Text, opt.flag("Question", "The group to compare against.", "LEVEL")]
Contrast = Annotated[
    list[str] | None,
    opt.flag("Question", "Such as '(a + b) / 2 - c', each or pairs; may be repeated.", "TEXT"),
]
MinEffect = Annotated[float, opt.flag("Question", "Test against this difference, in log2.", "X")]

# The samples, and how the files are read.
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
Latent = Annotated[
    str, opt.flag("Design", "Hidden factors to remove: auto (none), remove or a number.", "N")
]

# How the values are scaled.
Transform = Annotated[str, opt.flag("Scaling", "auto, logcpm, clr, log, centre or none.", "NAME")]
LogBase = Annotated[opt.Text, opt.flag("Scaling", "Of logarithms: 2, e or 10.", "BASE")]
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

# How the discoveries are selected.
Alpha = Annotated[
    float | None, opt.level("Default: 0.1 for features, and 0.05 for sets.", panel="Selection")
]
Control = Annotated[str, opt.flag("Selection", "fdr or fwer.", "RATE")]
Method = Annotated[str, opt.flag("Selection", "auto, or any method of run.", "NAME")]
SetsTest = Annotated[str, opt.flag("Selection", "any member differs, or competitive.", "TEST")]
SetsMethod = Annotated[
    str, opt.flag("Selection", "permutation, inheritance, meinshausen or dagger.", "NAME")
]

# The resamples.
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

# Sets of features.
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
    from structtest.genomics.compare import notes_before_testing
    from structtest.genomics.options import MIN_PREVALENCE
    from structtest.io.annotations import read_sets
    from structtest.io.hierarchies import read_graph
    from structtest.io.problem import StructureOptions

    outputs = Outputs(table=output, report=report, plot=plot, verbose=verbose)
    outputs.check([values, samples, tree, taxonomy, annotations, dag, names], sets)
    if (dag and not annotations) or (tree and annotations):
        raise ValueError("sets come from --tree, or else from --annotations with or without --dag")

    other_files = {}
    with guarded(dry=dry_run) as caught:
        with stage("Reading"):
            study = read_study(context.params)
            graph = StructureOptions(tree, dag, "strong", relations, namespace).graph(caught.notes)
            lineages = read_graph(taxonomy, caught.notes, tree=True) if taxonomy else None

            pairs = None
            if annotations:
                # It is not yet known which way round the table is.
                labels = study.values.index.append(study.values.columns)
                pairs, graph = read_sets(
                    annotations, labels, graph, names, annotation_columns, caught.notes
                )

            keywords: dict[str, Any] = {
                **study.keywords,
                "structure": graph if tree else None,
                "alpha": _ALPHA_FOR_FEATURES if alpha is None else alpha,
                "control": control.lower(),
                "method": method.lower(),
                "min_effect": min_effect,
                "transform": transform.lower(),
                "scale": _what_stays_put(scale, study.samples),
                "taxonomy": lineages,
                "rank": rank,
                "log_base": log_base,
                "min_prevalence": MIN_PREVALENCE if min_prevalence is None else min_prevalence,
                "latent": int(latent) if latent.isdigit() else latent.lower(),
                "unmatched": unmatched,
            }
            if dry_run:
                caught.end_if_dry(notes_before_testing(study.values, study.samples, **keywords))

        with stage("Resampling") as progress:
            result = st.compare(study.values, study.samples, progress=progress, **keywords)

            if sets or annotations or sets_test != "any":
                keywords_for_sets: dict[str, Any] = {
                    "structure": graph,
                    "annotations": pairs,
                    "alpha": _ALPHA_FOR_SETS if alpha is None else alpha,
                    "method": sets_method,
                    "test": sets_test.lower(),
                    "unmatched": unmatched,
                }
                set_tests = st.compare_sets(result, **keywords_for_sets)
                result = _with_sets(result, set_tests)
                if sets:
                    of_sets = set_tests.table(ranked=True)
                    other_files[sets] = as_named(set_tests, of_sets, sets, ["set", "leading"])

    if sets or annotations:
        main_plot = "terms"
    elif tree or taxonomy:
        main_plot = "structure"
    else:
        main_plot = "volcano"

    result = result.amend(notes=[note for note in caught.notes if note not in result.notes])
    outputs.deliver(
        result, result.table(), ranked=result.table(ranked=True), kind=main_plot, also=other_files
    )


def _what_stays_put(text: str, samples: "pd.DataFrame") -> str | list[str]:
    """Return `--scale` as `compare` takes it: a word, a column of the sheet, or features."""
    if text in ("auto", "none") or text in samples.columns:
        return text
    return [feature.strip() for feature in text.split(",")]


def _with_sets(result: "st.Comparison", set_tests: "st.SetTests") -> "st.Comparison":
    """Return the comparison with the sets attached, so that one summary speaks of both."""
    from structtest.core.doubts import Empty

    # Why no set was found is said in the sets' own line, or it would seem to be of the features.
    notes = [note for note in set_tests.notes if not isinstance(note, Empty)]
    return result.amend(notes=notes, _sets=set_tests)


class StudyInput(NamedTuple):
    """What `compare` and `usage` both read from their files and options."""

    values: "pd.DataFrame"
    samples: "pd.DataFrame"
    keywords: dict[str, Any]  # for the design and the resampling


def read_study(parameters: dict[str, Any]) -> StudyInput:
    """Read the values and the sample sheet. `parameters` are a command's, as Click holds them."""
    from structtest.io.samples import read_sheet

    values_path = Path(parameters["values"])
    samples_path = Path(parameters["samples"]) if parameters["samples"] else None
    missing = parameters["missing"]
    if missing:
        missing = missing.split(",")

    samples, sheet_text = read_sheet(
        values_path,
        samples_path,
        id=parameters["sample_id"],
        encoding=parameters["encoding"],
        where=parameters["where"],
        missing=missing,
    )

    keywords = {"missing": missing, "rng": parameters["seed"], "n_jobs": parameters["jobs"]}
    for name in ("reference", "contrast", "permutations", "scheduler"):
        keywords[name] = parameters[name] or None

    # These options name columns, which are looked up in the sheet's own text.
    for name in ("group", "subject", "levels", "slopes"):
        keywords[name] = sheet_text.units(parameters[name])
    adjust = parameters["adjust"] or ""
    is_formula = "~" in adjust and adjust not in samples
    keywords["adjust"] = adjust if is_formula else sheet_text.units(adjust)

    values = st.read_values(
        values_path,
        id=parameters["id_column"],
        sheet=parameters["sheet"],
        encoding=parameters["encoding"],
        columns=parameters["columns"],
        layer=parameters["layer"],
    )
    return StudyInput(values=values, samples=samples, keywords=keywords)
