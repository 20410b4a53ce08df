"""`structtest factorial`."""

from typing import Annotated

from typer import Option

import structtest as st
from structtest.cli import options as opt
from structtest.cli.terminal import guarded, stage


def factorial(
    design: opt.TableFile,
    response: Annotated[str, Option(metavar="COLS", help="The outcome, or its replicates.")],
    factors: Annotated[str | None, Option(metavar="COLS", help="Default: all the rest.")] = None,
    blocks: Annotated[str | None, Option(metavar="COLS", help="Fitted, and not tested.")] = None,
    whole_plots: Annotated[
        str | None, Option(metavar="COL", help="In a split plot, which runs share one.")
    ] = None,
    order: Annotated[int, Option(help="The highest order of interaction.")] = 2,
    heredity: opt.Heredity = "strong",
    transform: Annotated[str | None, Option(help="log, sqrt or reciprocal.")] = None,
    levels: Annotated[
        str | None, Option(metavar="COLS", help="Numeric factors that are categories.")
    ] = None,
    family: Annotated[str, Option(help="normal, poisson or binomial.")] = "normal",
    trials: Annotated[
        str | None, Option(metavar="COL", help="For binomial: a column, or a number.")
    ] = None,
    method: Annotated[str, Option(help="auto, or any method of run.")] = "auto",
    alpha: opt.Alpha = 0.1,
    mask: opt.MaskName = None,
    score: opt.ScoreName = None,
    settings: opt.Settings = None,
    jobs: opt.Cores = -1,
    sheet: opt.Sheet = None,
    encoding: opt.Encoding = None,
    output: opt.Output = None,
    report: opt.Report = None,
    plot: opt.Plot = None,
    verbose: opt.Verbose = False,
) -> None:
    """Select main effects and interactions in a designed experiment.

    \b
    structtest factorial runs.csv --response yield --report runs.html
    structtest factorial runs.csv --response yield --transform log --plot half-normal.png
    """
    from structtest.cli.output import Outputs
    from structtest.io.readers import design_table
    from structtest.io.tables import ROW_NAMES

    (outputs := Outputs(output, report, plot, verbose)).check([design])
    with guarded(force=True) as doubts, stage("Simulating the design"):
        table = design_table(design, sheet, encoding)
        outcomes = table.columns(response)
        runs = table.frame(x for x in table.text if x != ROW_NAMES)
        runs = runs.assign(**{x: table.numbers(x) for x in outcomes})
        result = st.select_effects(
            runs,
            outcomes,
            order=order,
            heredity=heredity,
            alpha=alpha,
            method=method.lower(),
            factors=table.columns(factors) if factors else None,
            blocks=table.columns(blocks) if blocks else None,
            whole_plots=table.column(whole_plots) if whole_plots else None,
            levels=table.columns(levels) if levels else None,
            transform=transform and transform.lower(),
            family=family.lower(),
            trials=trials and (int(trials) if trials.isdigit() else table.column(trials)),
            n_jobs=jobs,
            **opt.method_options(settings, mask, score=score),
        )
    result = result.amend(notes=[*table.notes, *doubts])
    kind = "effects" if result.nodes()["estimate"].notna().any() else "main_effects"
    outputs.deliver(result, result._output(), ranked=result._ranked(), kind=kind)
