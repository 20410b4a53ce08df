"""One self-contained HTML page about an analysis."""

import base64
import io
import re
import warnings
from collections.abc import Collection, Mapping, Sequence
from importlib import resources
from pathlib import Path
from typing import NamedTuple

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from structtest import __version__
from structtest.core import summary
from structtest.core.result import Result
from structtest.reporting.plots import Kind, kind_named, kinds_for
from structtest.reporting.style import WIDE, fit_rows, new_figure

_MOST_ROWS = 5000  # beside the discoveries, which are all shown
_LONGEST_CELL = 200  # characters
_UNCUT_COLUMNS = ("detail", "aliases")  # advice and warnings, which must be read to the end
_LONG_NUMBER = re.compile(r"-?\d*\.\d{5,}([eE][-+]?\d+)?")


class _Picture(NamedTuple):
    """A figure as the template takes it."""

    caption: str
    png: str  # in base 64
    is_wide: bool


class _Table(NamedTuple):
    """A table as the template takes it."""

    name: str
    total: int  # of its rows, of which the page may show only the first
    columns: pd.Index
    rows: list[list[str]]


def figure_of(result: Result, kind: str) -> Figure:
    """Return one of a result's figures, drawn without pyplot."""
    return draw_figure(kind_named(result, kind))


def draw_figure(kind: Kind) -> Figure:
    """Draw a kind of plot in a figure of its own."""
    figure = new_figure(*kind.size)
    ax = figure.add_subplot()
    kind.draw(ax, *kind.subject)
    fit_rows(ax)
    return figure


def picture(figure: Figure, path: Path = Path()) -> bytes:
    """Return a figure's file, in the format that the path's suffix promises, or else as PNG."""
    buffer = io.BytesIO()
    kind = path.suffix[1:] or "png"
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # labels in other scripts
        try:
            figure.savefig(buffer, format=kind.lower())
        except RuntimeError as error:  # as for PGF with no TeX
            raise ValueError(f"cannot draw a .{kind} file: {error}") from None
    return buffer.getvalue()


def result_page(
    result: Result,
    table: pd.DataFrame | None = None,
    command: str = "",
    **more: pd.DataFrame,
) -> str:
    """Return the report on a result, as HTML.

    The main `table` has a status column, and is shown as it is; by default it is the result's own.
    `more` adds tables before it, and `command` is the command line that the page quotes.
    """
    sections = result.sections()
    kinds = [kind for kind in kinds_for(result, sections).values() if kind.reported]
    figures = {kind.caption: draw_figure(kind) for kind in kinds}

    tables = {
        name[0].upper() + name[1:]: frame
        for name, frame in {**sections.tables, **more}.items()
        if len(frame)
    }

    # Only the main table is written by -o, so only that one may be cut short.
    whole = list(tables)
    main = "All features" if "All sets" in tables else "All tests"
    tables[main] = result.table(ranked=True) if table is None else table

    facts = [*summary.facts(result, sections), ("Methods", result.describe())]
    leading = [kind.caption for kind in kinds if kind.leads]
    return page(sections.title, facts, figures, tables, command, leading=leading, whole=whole)


def page(
    title: str,
    facts: Sequence[tuple[str, str]],
    figures: Mapping[str, Figure],
    tables: Mapping[str, pd.DataFrame],
    command: str,
    leading: Sequence[str] = (),
    whole: Collection[str] = (),
) -> str:
    """Return a page: the finding with the `leading` figures, then the guarantee and the rest.

    Each fact is a heading and its sentence. The tables named in `whole` keep all their rows.
    """
    pictures = [
        _Picture(
            caption=caption,
            png=base64.b64encode(picture(figure)).decode(),
            is_wide=figure.get_figwidth() >= WIDE,
        )
        for caption, figure in figures.items()
    ]
    shown_tables = [
        _Table(name=name, total=len(table), columns=table.columns, rows=_rows(table, name in whole))
        for name, table in tables.items()
    ]

    template = resources.files("structtest.reporting").joinpath("report.html").read_text("utf-8")
    html: str = jinja2.Template(template, autoescape=True, trim_blocks=True).render(
        title=title,
        facts=facts,
        leading=[drawn for drawn in pictures if drawn.caption in leading],
        figures=[drawn for drawn in pictures if drawn.caption not in leading],
        tables=shown_tables,
        command=command,
        version=__version__,
    )
    return html


def _rows(table: pd.DataFrame, is_whole: bool) -> list[list[str]]:
    """Return a ranked table's cells as text. Unless it is whole, it ends after the discoveries."""
    if not is_whole:
        discoveries = int((table["status"] == "rejected").sum()) if "status" in table else 0
        table = table.head(max(discoveries + 1000, _MOST_ROWS))
    are_uncut = [column in _UNCUT_COLUMNS for column in table.columns]
    return [list(map(_cell, row, are_uncut)) for row in table.to_numpy(object)]


def _cell(value: object, is_uncut: bool) -> str:
    """Return a value as short text, with a number rounded to about four figures."""
    if pd.isna(value):
        return ""
    if isinstance(value, str) and _LONG_NUMBER.fullmatch(value):
        value = float(value)
    if isinstance(value, float):
        return f"{value:.0f}" if 1e4 <= abs(value) < 1e12 else f"{value:.4g}"
    text = str(value)
    if is_uncut or len(text) <= _LONGEST_CELL:
        return text
    return text[: _LONGEST_CELL - len("...")] + "..."
