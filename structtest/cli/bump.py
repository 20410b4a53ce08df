"""`structtest bump`."""

from collections.abc import Hashable
from typing import Annotated

from typer import Option

import structtest as st
from structtest.cli import options as opt
from structtest.cli.terminal import guarded, stage


def bump(
    table: opt.TableFile,
    response: Annotated[str, Option(metavar="COL", help="The measured outcome.")],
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
    dry_run: opt.DryRun = False,
    output: opt.Output = None,
    report: opt.Report = None,
    plot: opt.Plot = None,
    verbose: opt.Verbose = False,
) -> None:
    """Find a readable rule for the rows with a high response.

    \b
    structtest bump survey.csv --response income --levels 'size=small|medium|large'
    """
    import pandas as pd

    from structtest.cli.output import Outputs
    from structtest.core.doubts import guess
    from structtest.core.summary import strongest_first
    from structtest.io.guessing.layout import read_table
    from structtest.io.parsing.tables import ROW_NAMES
    from structtest.io.writing import joined
    from structures.arrays import examples

    (outputs := Outputs(output, report, plot, verbose)).check([table])
    with guarded(dry=dry_run) as caught, stage("Randomising") as progress:
        source = read_table(table, sheet, encoding)
        if not source.words(outcome := source.column(response)).count():
            raise ValueError(f"{source.name} has no values in the column {outcome!r}")
        names = [x for x in source.text if x not in (outcome, ROW_NAMES)]
        words = source.frame(names).select_dtypes(exclude="number")
        ids = [x for x in words if words[x].is_unique and not source.lenient_numbers(x).count()]
        names = source.columns(columns) if columns else [x for x in names if x not in ids]
        taken = f"The rule may use {examples(names, 12)}"
        taken += f"; {examples(ids)} names rows" * bool(ids)
        source.notes += [] if columns else guess(taken, "", "--columns")
        pairs = (text.partition("=") for text in levels or ())
        orders: dict[Hashable, list[str]] = {
            source.column(x): order.split("|") for x, _, order in pairs
        }
        frame = pd.DataFrame(
            {x: source.words(x) if x in orders else source.typed(x) for x in [*names, outcome]}
        )
        caught.end_if_dry(source.notes)
        result = st.hunt_bump(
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
    result = result.amend(notes=[*source.notes, *caught.notes])
    outputs.deliver(result, rows, ranked=strongest_first(rows))
