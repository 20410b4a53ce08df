"""`structtest bump`: a readable rule for the rows of a table with a high response."""

from collections.abc import Hashable
from typing import TYPE_CHECKING, Annotated

from typer import Option

import structtest as st
from structtest.cli import options as opt
from structtest.cli.terminal import guarded, stage

if TYPE_CHECKING:
    import pandas as pd

    from structtest.io.parsing.tables import Table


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
    from structtest.cli.output import Outputs
    from structtest.core.summary import strongest_first
    from structtest.io.guessing.layout import read_table
    from structtest.io.writing import joined

    outputs = Outputs(table=output, report=report, plot=plot, verbose=verbose)
    outputs.check([table])

    with guarded(dry=dry_run) as caught, stage("Randomising") as progress:
        source = read_table(table, sheet, encoding)
        outcome = source.column(response)
        if not source.words(outcome).count():
            raise ValueError(f"{source.name} has no values in the column {outcome!r}")

        predictors = source.columns(columns) if columns else _guess_predictors(source, outcome)
        orders = _read_orders(source, levels or [])
        frame = _typed_columns(source, [*predictors, outcome], orders)
        caught.end_if_dry(source.notes)

        result = st.hunt_bump(
            frame,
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


def _guess_predictors(source: "Table", outcome: str) -> list[str]:
    """Return all columns but the response and those that name the rows, and note the choice."""
    from structtest.core.doubts import guess
    from structtest.io.parsing.tables import ROW_NAMES
    from structures.arrays import examples

    candidates = [name for name in source.text if name not in (outcome, ROW_NAMES)]

    # A column names the rows if it has no number in it and never repeats a value.
    text = source.frame(candidates).select_dtypes(exclude="number")
    identifiers = [
        name for name in text if text[name].is_unique and not source.lenient_numbers(name).count()
    ]
    predictors = [name for name in candidates if name not in identifiers]

    choice = f"The rule may use {examples(predictors, 12)}"
    if identifiers:
        choice += f"; {examples(identifiers)} names rows"
    source.notes += guess(choice, overrule="--columns")
    return predictors


def _read_orders(source: "Table", flags: list[str]) -> dict[Hashable, list[str]]:
    """Return each column's levels, lowest first, from flags such as "size=small|large"."""
    orders: dict[Hashable, list[str]] = {}
    for flag in flags:
        name, _, levels = flag.partition("=")
        orders[source.column(name)] = levels.split("|")
    return orders


def _typed_columns(
    source: "Table", names: list[str], orders: dict[Hashable, list[str]]
) -> "pd.DataFrame":
    """Return some columns, with the rows labelled "row 1", "row 2" and so on.

    A column with an order stays text, so that it can be matched to the levels that were typed.
    """
    import pandas as pd

    frame = pd.DataFrame(
        {name: source.words(name) if name in orders else source.typed(name) for name in names}
    )
    return frame.set_axis([f"row {number}" for number in range(1, len(frame) + 1)])
