"""The command `structtest usage`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Context

import structtest as st
from structtest.cli import compare as shared
from structtest.cli import options as opt
from structtest.cli.terminal import guarded, stage


def usage(
    context: Context,
    values: Annotated[Path, Argument(help="Counts of transcripts: a table or an .h5ad file.")],
    group: shared.Group,
    genes: Annotated[str, opt.flag("Question", "A column, table, GTF or GFF3.", "FILE|COL")],
    reference: shared.Reference = None,
    contrast: shared.Contrast = None,
    samples: shared.Samples = None,
    adjust: shared.Adjust = None,
    subject: shared.Subject = None,
    levels: shared.Levels = None,
    slopes: shared.Slopes = None,
    alpha: opt.Alpha = 0.05,
    permutations: Annotated[int | None, opt.flag("Resampling", "By default 49.", "N")] = None,
    seed: shared.Seed = 0,
    jobs: shared.Jobs = -1,
    scheduler: shared.Scheduler = None,
    where: opt.Where = None,
    id_column: opt.Id = None,
    sample_id: shared.SampleId = None,
    columns: shared.Columns = None,
    layer: shared.Layer = None,
    missing: shared.Missing = None,
    sheet: opt.Sheet = None,
    encoding: opt.Encoding = None,
    dry_run: opt.DryRun = False,
    output: opt.Output = None,
    by_gene: Annotated[Path | None, opt.flag("Output", "The table of genes.", "FILE")] = None,
    report: opt.Report = None,
    plot: opt.Plot = None,
) -> None:
    """Find the genes that change their use of transcripts, and those transcripts.

    \b
    structtest usage transcripts.csv --samples samples.csv --group group --genes genes.gtf
    """
    from structtest.cli.output import Outputs
    from structtest.genomics.compare_usage import read_transcripts
    from structtest.io.writing import table_bytes

    outputs = Outputs(table=output, report=report, plot=plot)
    outputs.check([values, samples, Path(genes)], by_gene)

    with guarded(dry=dry_run) as caught, stage("Resampling") as progress:
        study = shared.read_study(context.params)
        keywords = dict(study.keywords)
        keywords.update(genes=genes, alpha=alpha, progress=progress)
        if dry_run:
            transcripts = read_transcripts(study.values, study.samples, **keywords)
            caught.end_if_dry(transcripts.designed.notes)
        result = st.compare_usage(study.values, study.samples, **keywords)

    other_files = {}
    if by_gene:
        other_files[by_gene] = table_bytes(result.genes.reset_index(), by_gene)

    result = result.amend(notes=[note for note in caught.notes if note not in result.notes])
    outputs.deliver(
        result, result.table(), ranked=result.table(ranked=True), kind="shares", also=other_files
    )
