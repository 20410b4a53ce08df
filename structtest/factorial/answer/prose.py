"""An experiment's answer in words: its headline, its findings and its methods paragraph."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from structtest import __version__
from structtest.core import summary
from structtest.core.papers import cited
from structtest.core.result import Result
from structtest.core.sections import Facts
from structtest.core.wording import counted
from structtest.factorial.answer import next_runs
from structtest.factorial.answer.equation import equation
from structtest.factorial.answer.keep import kept_facts
from structtest.factorial.answer.optimum import in_words, point_at
from structtest.factorial.answer.surface import Surface
from structtest.factorial.read.runs import Runs
from structtest.factorial.select.aliases import EITHER
from structtest.factorial.select.rule import CLEAR

_RULE = (
    "by a step-up rule (Benjamini and Hochberg 1995; Lynch 2014) in which each effect passes its "
    f"share of the level to its interactions, with {CLEAR:.0%} kept for interactions that are "
    "clear without their parents"
)
_HOW_SELECTED = {
    "search": f"{_RULE}, extended by a Bayesian search of hereditary models (Box and Meyer 1993; "
    "Chipman, Hamada and Wu 1997) as far as simulating the design allowed",
    "tests": f"from their F tests, {_RULE}",
}


def headline(result: Result, runs: Runs) -> str:
    """Return the answer in a line."""
    n_tested = int((result.nodes()["status"] != "untested").sum())
    found = counted(len(result.discoveries), "active effect")
    control = f"with the {result.claim.rate} at {result.alpha:g}"
    return f"{runs.fitted_name}: {found} among {n_tested}, {control}"


def findings(result: Result, surface: Surface, best: Mapping[str, pd.Series]) -> Facts:
    """Return the active effects, their fit, and the settings in `best` under their headings."""
    if not result.discoveries and not surface.kept:
        return []

    groups = result.nodes()["aliases"][result.discoveries]
    active = [group if EITHER in group else label for label, group in groups.items()]
    limitation = "; at the corners only" if surface.is_curved else ""
    facts = [
        ("Active", ", ".join(active) or "none"),
        *kept_facts(surface),
        ("Equation", equation(surface) + limitation),
        ("R squared", _r_squared(surface)),
    ]
    facts += [(heading, _prediction(surface, settings)) for heading, settings in best.items()]
    if best:
        facts += next_runs.advice(surface, highest=best["Highest"], lowest=best["Lowest"])

    promise = summary.meaning(result.claim)
    if surface.kept:
        promise = promise.replace("these", "the active effects")
    meaning = (
        f"{promise} Estimates are in units of {surface.runs.fitted_name}. "
        "Limits and the ANOVA ignore that the effects were selected."
    )
    return [*facts, ("Meaning", meaning)]


def _r_squared(surface: Surface) -> str:
    """Return the three kinds of R squared, and what they are of."""
    r_squared = surface.r_squared
    text = f"{r_squared.plain:.3f} for the active {'and kept ' if surface.kept else ''}effects"
    if not surface.runs.blocks.empty:
        text += " and the blocks"
    if not np.isnan(r_squared.adjusted):  # a saturated fit has none
        text += f"; adjusted {r_squared.adjusted:.3f}"
    if not np.isnan(r_squared.predicted):
        text += f", predicted {r_squared.predicted:.3f}"
    return text


def _prediction(surface: Surface, settings: pd.Series) -> str:
    """Return the response at these settings, with its limits."""
    runs = surface.runs
    prediction = surface.predict(point_at(surface, settings), 0.95).iloc[0]

    text = f"{prediction['predicted']:.4g}"
    if runs.measured_name != runs.fitted_name:  # all else is on the scale of the fit
        text = f"{runs.measured_name} = {text}"
    if not np.isnan(prediction["lower"]):
        text += f" (95% limits {prediction['lower']:.4g} to {prediction['upper']:.4g})"
    text += f" at {in_words(settings)}"

    remark = beyond_the_runs(surface, prediction["predicted"])
    return f"{text}. {remark}" if remark else text


def beyond_the_runs(surface: Surface, predicted: float) -> str:
    """Return a remark if a prediction, in the response's own units, is beyond every run; else "".

    The equation knows no bound, such as 0 or 100%, and nor can the runs show that there is one.
    """
    runs = surface.runs
    observed = runs.observed if runs.are_counts else surface.in_own_units(runs.y)
    nearest = np.clip(predicted, observed.min(), observed.max())
    if f"{nearest:.4g}" == f"{predicted:.4g}":  # as they are printed
        return ""

    side = "below every run (the lowest" if predicted < nearest else "above every run (the highest"
    return f"That is {side} was {nearest:.4g}), so it may not be attainable."


def methods_paragraph(result: Result, runs: Runs) -> str:
    """Return the text of `Effects.describe`."""
    sentences = [
        f"The response {runs.fitted_name} was analysed in {len(runs.y)} runs with structtest "
        f"{__version__}."
    ]
    if runs.are_counts:
        sentences.append(f"It was fitted by {runs.family} quasi-likelihood.")
    if runs.has_strata:
        sentences.append(f"The error strata were {', '.join(map(str, runs.strata))} and the runs.")

    by_procedure = f"from their tests, by the procedure {cited(result.method)}"
    how = _HOW_SELECTED.get(result.method, by_procedure)
    sentences.append(
        f"Effects were selected {how}, with the {result.claim.rate} controlled at {result.alpha:g}."
    )

    found = counted(len(result.discoveries), "active effect")
    if result.discoveries:
        found += f": {', '.join(map(str, result.discoveries))}"
    sentences.append(f"This gave {found}.")
    return " ".join(sentences)
