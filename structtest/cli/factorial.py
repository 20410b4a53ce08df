"""`structtest factorial`."""

from functools import partial
from typing import Annotated, Any

from typer import Option

import structtest as st
from structtest.cli import options as opt
from structtest.cli.terminal import guarded, stage


def factorial(
    design: opt.TableFile,
    response: Annotated[
        str | None, Option(metavar="COLS", help="The outcome, or its replicates.")
    ] = None,
    goal: Annotated[
        list[str] | None,
        Option(metavar="NAME=WORST,BEST", help="Or NAME=LOW,TARGET,HIGH; one for each response."),
    ] = None,
    factors: Annotated[str | None, Option(metavar="COLS", help="Default: all the rest.")] = None,
    blocks: Annotated[str | None, Option(metavar="COLS", help="Not tested; a:b nests.")] = None,
    whole_plots: Annotated[
        str | None, Option(metavar="UNITS", help="That share a setting, such as rep:a,rep:b.")
    ] = None,
    terms: Annotated[
        str | None, Option(metavar="FORMULA", help="In place of --order, such as '(A + B) * C'.")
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
    settings: opt.Keywords = None,
    jobs: opt.Cores = -1,
    sheet: opt.Sheet = None,
    encoding: opt.Encoding = None,
    dry_run: opt.DryRun = False,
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
    from structtest.io.readers import design_frame, design_table

    (outputs := Outputs(output, report, plot, verbose)).check([design])
    with guarded(dry=dry_run), stage("Selecting") as progress:
        table = design_table(design, sheet, encoding)
        goals = {table.column(x.rpartition("=")[0] or x): _goal(x) for x in goal or ()}
        given = table.columns(response) if response else []
        if not (outcomes := list(goals) or given) or not set(given) <= set(outcomes):
            raise ValueError("give --response, or else a --goal for each response")
        runs = design_frame(table).assign(**{x: table.numbers(x) for x in outcomes})
        analyse: Any = partial(
            st.select_effects,
            order=order,
            heredity=heredity,
            alpha=alpha,
            method=method.lower(),
            factors=table.columns(factors) if factors else None,
            blocks=table.units(blocks),
            whole_plots=table.units(whole_plots),
            terms=terms,
            levels=table.columns(levels) if levels else None,
            transform=transform and transform.lower(),
            family=family.lower(),
            trials=trials and (int(trials) if trials.isdigit() else table.column(trials)),
            n_jobs=jobs,
            progress=progress,
            **opt.method_options(settings, mask, score=score),
        )
        each = {x: analyse(runs.drop(columns=goals.keys() - {x}), x) for x in goals}
        result = each[outcomes[0]] if goals else analyse(runs, outcomes)
    kind = "effects" if result.nodes()["estimate"].notna().any() else "main_effects"
    if goals:
        _deliver_compromise(outputs, each, goals)
    else:
        outputs.deliver(result, result.table(), ranked=result.table(ranked=True), kind=kind)


def _goal(text: str) -> list[float]:
    try:
        return [float(x) for x in text.rpartition("=")[2].split(",")]
    except ValueError:
        raise ValueError(f"--goal {text!r} is not like cost=9,5 or size=4,5,6") from None


def _deliver_compromise(outputs: Any, each: dict[Any, Any], goals: dict[Any, list[float]]) -> None:
    import pandas as pd

    from structtest.core import summary
    from structtest.factorial.answer.results import in_words

    with guarded() as caught:
        best = st.compromise(each, goals)
    said = [
        (name, text) if name == "Read" else (name, f"For {response}: {text}")
        for response, own in each.items()
        for name, text in summary.facts(own, own.sections(), outputs.verbose)
        if name in ("Read", "Warning", "Why", "Active", "Equation")
    ]
    rate = "Each response was analysed by itself. For the first: "
    rate += next(iter(each.values())).guarantee
    there = pd.DataFrame(best.attrs["responses"]).T.reset_index(names="response")
    effects = pd.concat({x: own.table() for x, own in each.items()}, names=["response", None])
    checks = pd.concat({x: own.checks for x, own in each.items()}, names=["response"])
    outputs.deliver_several(
        f"The best desirability is {best.attrs['desirability']:.3f}, at {in_words(best)}",
        [*dict.fromkeys(said), ("Guarantee", rate), *summary.as_facts(caught.notes)],
        {f"Effects on {x}": (own, "main_effects") for x, own in each.items()},
        {"predictions there": there},
        {"checks": checks.reset_index(), "all tests": effects.reset_index("response")},
    )
