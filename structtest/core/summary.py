"""A result in a few lines, for the terminal, a notebook or a page."""

import textwrap
from collections.abc import Iterable
from html import escape
from typing import TYPE_CHECKING, Any

from structtest.core.doubts import Doubt
from structtest.core.wording import counted
from structures.arrays import examples

if TYPE_CHECKING:
    from structtest.core.result import Result

Facts = list[tuple[str, str]]


def headline(result: "Result") -> str:
    counts = result.nodes()["status"].value_counts()
    found = counted(counts["rejected"], "discovery", "discoveries")
    tested = counted(counts.sum() - counts["untested"], "hypothesis", "hypotheses")
    return f"{result.method}: {found} among {tested} at alpha = {result.alpha:g}"


def facts(result: "Result") -> Facts:
    said = [("Discoveries", examples(found, 10))] if (found := result.discoveries) else []
    if found and result.region is not None:
        said.append(("Region", _describe(result.region)))
    said.append(("Guarantee", result.guarantee))
    return said + as_facts(result.notes)


def as_facts(notes: Iterable[str]) -> Facts:
    said = [("Warning" if isinstance(note, Doubt) else "Note", note) for note in notes]
    return sorted(said, key=lambda fact: fact[0] == "Note")


def wrapped(said: Facts) -> list[str]:
    return [
        textwrap.fill(f"{name}: {text}", 100, subsequent_indent="  ", break_on_hyphens=False)
        for name, text in said
    ]


def as_text(result: "Result") -> str:
    return laid_out(headline(result), facts(result))


def laid_out(title: str, said: Facts) -> str:
    """Warnings go above the result, where they cannot be missed."""
    above = [fact for fact in said if fact[0] == "Warning"]
    return "\n".join([*wrapped(above), title, *wrapped([x for x in said if x not in above])])


def as_html(result: "Result") -> str:
    said = "".join(f"<p><b>{name}:</b> {escape(text)}</p>" for name, text in facts(result))
    table = result.to_frame().query("status == 'rejected'").to_html(max_rows=10)
    return f"<h4>{escape(headline(result))}</h4>{said}{table if result.discoveries else ''}"


def _describe(region: Any) -> str:
    if not hasattr(region, "geom_type"):
        return str(region)
    left, bottom, right, top = region.bounds
    span = f"[{left:g}, {right:g}] x [{bottom:g}, {top:g}]"
    return f"{region.geom_type.lower()} of area {region.area:.4g} within {span}"
