"""A result in a few lines, for the terminal, a notebook or a page."""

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

_MOST_TO_RANK = 2_000_000


def counts_line(result: "Result") -> str:
    counts = result.nodes()["status"].value_counts()
    found = counted(counts["rejected"], "discovery", "discoveries")
    tested = counted(counts.sum() - counts["untested"], "hypothesis", "hypotheses")
    return f"{result.method}: {found} among {tested} at alpha = {result.alpha:g}"


def facts(result: "Result", sections: Sections, verbose: bool = True) -> Facts:
    """The answer or why there is none, what it means, and then the small print."""
    said: Facts = [("Why", note) for note in result.notes if isinstance(note, Empty)]
    said += sections.findings
    notes = [note for note in result.notes if not isinstance(note, Empty)]
    if not verbose:
        notes = [x for x in notes if isinstance(x, Choice) or not isinstance(x, Technical)]
    return [*said, ("Guarantee", result.guarantee), *as_facts(notes)]


def discoveries(result: "Result") -> Facts:
    if not (found := _strongest(result)):
        return []
    region = [] if result.region is None else [("Region", _describe(result.region))]
    where = whereabouts.facts(result) if len(result.structure) <= _MOST_TO_RANK else []
    return [
        ("Discoveries", found),
        *_directions(result),
        *region,
        ("Meaning", meaning(result.claim)),
        *where,
    ]


def _directions(result: "Result") -> Facts:
    nodes = result.nodes()
    if "direction" not in nodes:
        return []
    counts = nodes.loc[nodes["status"] == "rejected", "direction"].value_counts()
    return [("Directions", f"{counts.get('up', 0):,} up and {counts.get('down', 0):,} down")]


def as_facts(notes: Iterable[str]) -> Facts:
    def name(note: str) -> str:
        if isinstance(note, Guess):
            return "Warning" if note.doubt else "Read"
        return "Warning" if isinstance(note, Doubt) else "Note"

    return sorted(((name(x), x) for x in notes), key=lambda fact: fact[0] == "Note")


def meaning(claim: Guarantee) -> str:
    share = f"{'at most' if claim.basis == 'proved' else 'about'} {100 * claim.level:.3g}%"
    share += "" if claim.basis == "proved" else " or less"
    if claim.basis == "none":
        return "Nothing can be said of how many of these are false."
    if claim.rate == "FWER":
        return f"The chance that any of these is false is {share}."
    if claim.rate == "FDR":
        return f"The expected share of false ones among these is {share}."
    return f"This variant of the usual error rate is {share}; see the guarantee."


def strongest_first(frame: pd.DataFrame) -> pd.DataFrame:
    """Discoveries, then the rest."""
    return frame.iloc[np.lexsort([frame["pvalue"], frame["status"] != "rejected"])]


def _strongest(result: "Result") -> str:
    if len(result.structure) > _MOST_TO_RANK:
        return examples(result.discoveries, 10)
    found = strongest_first(result._by_row(result.nodes()).query("status == 'rejected'"))
    told = []
    directions = found.get("direction", [None] * 10)
    for label, direction in zip(found.index[:10].tolist(), directions, strict=False):
        own = whereabouts.named(result, label)
        told.append(f"{own} {direction}" if isinstance(direction, str) else own)
    return ", ".join(told) + (f" and {len(found) - 10:,} more" if len(found) > 10 else "")


def methods_paragraph(result: "Result") -> str:
    options = ", ".join(f"{name} = {x}" for name, x in (result.background.options or {}).items())
    how = [x for x in result.notes if isinstance(x, Technical)]
    tally = counts_line(result).partition(": ")[2].partition(" at alpha")[0]
    first = (
        f"Hypotheses were tested with the procedure {cited(result.method)} in structtest "
        f"{__version__}, at level {result.alpha:g}{f', with {options}' * bool(options)}."
    )
    return " ".join([first, *how, f"It made {tally}.", f"Its guarantee is: {result.guarantee}"])


def wrapped(said: Facts) -> list[str]:
    return [
        textwrap.fill(f"{name}: {text}", 100, subsequent_indent="  ", break_on_hyphens=False)
        for name, text in said
    ]


def laid_out(title: str, said: Facts) -> str:
    """How the input was read goes above the result, with the warnings, so that none is missed."""
    above = [fact for name in ("Read", "Warning") for fact in said if fact[0] == name]
    return "\n".join([*wrapped(above), title, *wrapped([x for x in said if x not in above])])


def as_text(result: "Result", verbose: bool = False) -> str:
    sections = result.sections()
    return laid_out(sections.headline, facts(result, sections, verbose))


def as_html(result: "Result") -> str:
    sections = result.sections()
    shown = facts(result, sections, verbose=False)
    said = "".join(f"<p><b>{name}:</b> {escape(text)}</p>" for name, text in shown)
    table = result.to_frame().query("status == 'rejected'").to_html(max_rows=10)
    return f"<h4>{escape(sections.headline)}</h4>{said}{table if result.discoveries else ''}"


def _describe(region: Any) -> str:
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
