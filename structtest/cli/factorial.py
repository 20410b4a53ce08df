"""The command `structtest factorial`, which analyses a designed experiment."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, cast

from typer import Option

import structtest as st
from structtest.cli import options as opt
from structtest.cli.terminal import guarded, stage

if TYPE_CHECKING:
    from structtest.cli.output import Outputs
    from structtest.factorial.answer.results import Effects
    from structtest.factorial.design.matrix import Heredity
    from structtest.factorial.read.request import Family, TransformName
    from structtest.reporting.plots import Kind

# With several responses, these parts of each one's summary are shown.
_HEADINGS = ("Read", "Warning", "Why", "Active", "Kept", "Equation", "Note")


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
    keep: Annotated[
        str | None,
        Option(metavar="TERMS", help="Stay in the equation, active or not: 'A,A:B', or all."),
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
    from structtest.factorial.effects import carry_out, plan_analysis
    from structtest.factorial.read.request import Request
    from structtest.io.readers import design_frame, design_table

    outputs = Outputs(table=output, report=report, plot=plot, verbose=verbose)
    outputs.check([design])

    with guarded(dry=dry_run) as caught, stage("Selecting") as progress:
        table = design_table(design, sheet, encoding)
        goals = {table.column(_goal_name(text)): _goal_values(text) for text in goal or ()}
        responses = table.columns(response) if response else []
        outcomes = list(goals) or responses
        if not outcomes or not set(responses) <= set(outcomes):
            raise ValueError("give --response, or else a --goal for each response")
        runs = design_frame(table).assign(**{name: table.numbers(name) for name in outcomes})

        n_trials: Hashable | None = trials
        if trials:
            n_trials = int(trials) if trials.isdigit() else table.column(trials)
        # The casts are safe, as the stages check each choice and name the allowed ones.
        request = Request(
            response=outcomes,
            factors=table.columns(factors) if factors else None,
            blocks=table.units(blocks),
            whole_plots=table.units(whole_plots),
            levels=table.columns(levels) if levels else None,
            terms=terms,
            transform=cast("TransformName | None", transform and transform.lower()),
            family=cast("Family", family.lower()),
            trials=n_trials,
        )
        options = opt.method_options(settings, mask, score=score)

        def analyse(columns: list[str]) -> "Effects":
            """Analyse one response, or its replicates, without the other responses' columns."""
            plan = plan_analysis(
                runs.drop(columns=[name for name in outcomes if name not in columns]),
                replace(request, response=columns),
                order=order,
                heredity=cast("Heredity", heredity),
                alpha=alpha,
                method=method.lower(),
                options=options,
                keep=keep,
            )
            caught.end_if_dry(plan.notes)
            return carry_out(plan, jobs, progress)

        if goals:
            by_response: dict[Hashable, Effects] = {name: analyse([name]) for name in goals}
        else:
            result = analyse(outcomes)

    if goals:
        _deliver_compromise(outputs, by_response, dict(goals.items()))
    else:
        _deliver_effects(outputs, result)


def _goal_name(text: str) -> str:
    """Return the response that a goal such as "cost=9,5" names."""
    name, _, _ = text.rpartition("=")
    return name or text


def _goal_values(text: str) -> list[float]:
    """Return the numbers of a goal such as "cost=9,5"."""
    _, _, values = text.rpartition("=")
    try:
        return [float(value) for value in values.split(",")]
    except ValueError:
        raise ValueError(f"--goal {text!r} is not like cost=9,5 or size=4,5,6") from None


def _deliver_effects(outputs: "Outputs", result: "Effects") -> None:
    """Print and write the analysis of one response."""
    # Factors with several categories have no single estimate to put in a half-normal plot.
    has_estimates = result.nodes()["estimate"].notna().any()
    kind = "effects" if has_estimates else "main_effects"
    outputs.deliver(result, result.table(), ranked=result.table(ranked=True), kind=kind)


def _deliver_compromise(
    outputs: "Outputs", results: Mapping[Hashable, "Effects"], goals: Mapping[Hashable, list[float]]
) -> None:
    """Find the settings that serve all responses best, and print and write them."""
    import pandas as pd

    from structtest.core import summary
    from structtest.factorial.answer.compromise import figures_at, remarks_on_predictions
    from structtest.factorial.answer.optimum import in_words

    with guarded() as caught:
        best = st.compromise(results, goals)
    title = f"The best desirability is {best.attrs['desirability']:.3f}, at {in_words(best)}"

    edge = best.attrs["edge"]
    facts = [("To do better", edge)] if edge else []
    facts += [("Note", remark) for remark in remarks_on_predictions(best, results)]
    for response, result in results.items():
        for heading, text in summary.facts(result, result.sections(), outputs.verbose):
            # How the file was read is the same for every response, and so is said once.
            fact = (heading, text if heading == "Read" else f"For {response}: {text}")
            if heading in _HEADINGS and fact not in facts:
                facts.append(fact)

    first = next(iter(results.values()))
    guarantee = f"Each response was analysed by itself. For the first: {first.guarantee}"
    facts.append(("Guarantee", guarantee))
    for response, result in list(results.items())[1:]:
        if result.claim.void:
            facts.append(("Guarantee", f"For {response}: {result.guarantee}"))
    facts += summary.as_facts(caught.notes)

    def figures() -> list["Kind"]:
        return figures_at(best, results)

    predictions = pd.DataFrame(best.attrs["responses"]).T.reset_index(names="response")
    checks = pd.concat({name: each.checks for name, each in results.items()}, names=["response"])
    anovas = pd.concat(
        {name: each.full_anova for name, each in results.items()}, names=["response"]
    )
    tests = pd.concat(
        {name: each.table() for name, each in results.items()}, names=["response", None]
    )
    outputs.deliver_several(
        title,
        facts,
        drawn=figures,
        printed={"predictions there": predictions},
        others={
            "full analysis of variance": anovas.reset_index(),
            "checks": checks.reset_index(),
            "all tests": tests.reset_index("response"),
        },
    )
