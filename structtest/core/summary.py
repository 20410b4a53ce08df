"""A result in a few lines, for the terminal, a notebook or a page.

A summary is a headline and a list of facts. Each fact is a heading and a sentence.
"""

import textwrap
from collections.abc import Iterable
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from structtest import __version__
from structtest.core import whereabouts
from structtest.core.doubts import Choice, Doubt, Empty, Technical
from structtest.core.guarantee import Guarantee
from structtest.core.papers import cited
from structtest.core.sections import Facts as Facts
from structtest.core.sections import Sections
from structtest.core.wording import counted
from structures.arrays import examples
from structures.readers.text import Guess

if TYPE_CHECKING:
    from structtest.core.result import Result

_MOST_TO_RANK = 2_000_000  # nodes; with more, the discoveries are neither sorted nor placed
_MOST_NAMED = 10  # discoveries
_LINE_WIDTH = 100


def counts_line(result: "Result") -> str:
    """Return the usual headline: the method, the counts and the level."""
    return f"{result.method}: {_tally(result)} at alpha = {result.alpha:g}"


def _tally(result: "Result") -> str:
    """Return a phrase such as "3 discoveries among 40 hypotheses"."""
    counts = result.nodes()["status"].value_counts()
    found = counted(counts["rejected"], "discovery", "discoveries")
    tested = counted(counts.sum() - counts["untested"], "hypothesis", "hypotheses")
    return f"{found} among {tested}"


def facts(result: "Result", sections: Sections, verbose: bool = True) -> Facts:
    """Return the findings or why there are none, then the guarantee, and then the notes.

    Technical notes are left out unless `verbose`.
    """
    why_empty: Facts = []
    notes = []
    for note in result.notes:
        is_optional = isinstance(note, Technical) and not isinstance(note, Choice)
        if isinstance(note, Empty):
            why_empty.append(("Why", note))
        elif verbose or not is_optional:
            notes.append(note)
    return [*why_empty, *sections.findings, ("Guarantee", result.guarantee), *as_facts(notes)]


def discoveries(result: "Result") -> Facts:
    """Return the strongest discoveries, what they mean and where they lie; or no facts if none."""
    strongest = _strongest(result)
    if not strongest:
        return []

    findings = [("Discoveries", strongest), *_directions(result)]
    if result.region is not None:
        findings.append(("Region", _describe_region(result.region)))
    findings.append(("Meaning", meaning(result.claim)))
    if len(result.structure) <= _MOST_TO_RANK:
        findings += whereabouts.facts(result)
    return findings


def _directions(result: "Result") -> Facts:
    """Count the discoveries that go up and down, if the run was given signs."""
    nodes = result.nodes()
    if "direction" not in nodes:
        return []
    counts = nodes.loc[nodes["status"] == "rejected", "direction"].value_counts()
    return [("Directions", f"{counts.get('up', 0):,} up and {counts.get('down', 0):,} down")]


def as_facts(notes: Iterable[str]) -> Facts:
    """Give each note its heading. Plain notes come last, and the order is otherwise kept."""
    urgent: Facts = []
    plain: Facts = []
    for note in notes:
        if isinstance(note, Guess):
            urgent.append(("Warning" if note.doubt else "Read", note))
        elif isinstance(note, Doubt):
            urgent.append(("Warning", note))
        else:
            plain.append(("Note", note))
    return urgent + plain


def meaning(claim: Guarantee) -> str:
    """Say in plain words what a guarantee promises of the discoveries."""
    if claim.basis == "none":
        return "Nothing can be said of how many of these are false."

    percentage = f"{100 * claim.level:.3g}%"
    bound = f"at most {percentage}" if claim.basis == "proved" else f"about {percentage} or less"
    if claim.rate == "FWER":
        return f"The chance that any of these is false is {bound}."
    if claim.rate == "FDR":
        return f"The expected share of false ones among these is {bound}."
    return f"This variant of the usual error rate is {bound}; see the guarantee."


def strongest_first(frame: pd.DataFrame) -> pd.DataFrame:
    """Return a table of verdicts with the discoveries first, and each part sorted by p-value."""
    order = np.lexsort([frame["pvalue"], frame["status"] != "rejected"])
    return frame.iloc[order]


def _strongest(result: "Result") -> str:
    """Name the discoveries with the smallest p-values, and count the rest."""
    if len(result.structure) > _MOST_TO_RANK:
        return examples(result.discoveries, _MOST_NAMED)

    rows = result._by_row(result.nodes())
    found = strongest_first(rows.query("status == 'rejected'"))
    labels = found.index[:_MOST_NAMED].tolist()
    directions = found.get("direction", [None] * _MOST_NAMED)

    names = []
    for label, direction in zip(labels, directions, strict=False):
        name = whereabouts.named(result, label)
        names.append(f"{name} {direction}" if isinstance(direction, str) else name)

    text = ", ".join(names)
    if len(found) > _MOST_NAMED:
        text += f" and {len(found) - _MOST_NAMED:,} more"
    return text


def methods_paragraph(result: "Result") -> str:
    """Return a paragraph for a paper: the procedure, its options, its outcome and its guarantee."""
    settings = f"at level {result.alpha:g}"
    if options := result.background.options:
        settings += ", with " + ", ".join(f"{name} = {value}" for name, value in options.items())

    procedure = (
        f"Hypotheses were tested with the procedure {cited(result.method)} in structtest "
        f"{__version__}, {settings}."
    )
    technical_notes = [note for note in result.notes if isinstance(note, Technical)]
    outcome = f"It made {_tally(result)}."
    guarantee = f"Its guarantee is: {result.guarantee}"
    return " ".join([procedure, *technical_notes, outcome, guarantee])


def wrapped(shown: Facts) -> list[str]:
    """Return each fact as a paragraph for the terminal, with a hanging indent."""
    wrapper = textwrap.TextWrapper(_LINE_WIDTH, subsequent_indent="  ", break_on_hyphens=False)
    return [wrapper.fill(f"{heading}: {text}") for heading, text in shown]


def laid_out(title: str, shown: Facts) -> str:
    """Return a headline and its facts as text.

    How the input was read goes above the headline, with the warnings, so that none is missed.
    """
    readings = [(heading, text) for heading, text in shown if heading == "Read"]
    warnings = [(heading, text) for heading, text in shown if heading == "Warning"]
    above = readings + warnings
    below = [fact for fact in shown if fact not in above]
    return "\n".join([*wrapped(above), title, *wrapped(below)])


def as_text(result: "Result", verbose: bool = False) -> str:
    """Return the summary that a result prints."""
    sections = result.sections()
    return laid_out(sections.headline, facts(result, sections, verbose))


def as_html(result: "Result") -> str:
    """Return the summary that a notebook shows, with a table of any discoveries."""
    sections = result.sections()
    parts = [f"<h4>{escape(sections.headline)}</h4>"]
    for heading, text in facts(result, sections, verbose=False):
        parts.append(f"<p><b>{heading}:</b> {escape(text)}</p>")
    if result.discoveries:
        found = result.to_frame().query("status == 'rejected'")
        parts.append(found.to_html(max_rows=_MOST_NAMED))
    return "".join(parts)


def _describe_region(region: Any) -> str:
    """Describe a Shapely geometry in a phrase. Any other region describes itself."""
    if not hasattr(region, "geom_type"):
        return str(region)

    left, bottom, right, top = region.bounds
    span = f"[{left:g}, {right:g}] x [{bottom:g}, {top:g}]"
    if region.area > 0:
        shape = "polygon" if region.geom_type == "Polygon" else f"{len(region.geoms)} parts"
        return f"{shape} of area {region.area:.4g} within {span}"
    if region.geom_type == "Point":
        return f"the single point ({left:g}, {bottom:g})"
    if region.geom_type == "LineString":
        start, *_, end = region.coords
        return f"the line from ({start[0]:g}, {start[1]:g}) to ({end[0]:g}, {end[1]:g})"
    return f"separate points or lines within {span}"
