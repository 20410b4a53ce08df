"""One self-contained HTML page about an analysis."""

import base64
import io
import warnings
from collections.abc import Mapping, Sequence
from importlib import resources

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from structtest import __version__
from structtest.core import summary
from structtest.core.result import Result
from structtest.reporting.plots import kinds_for, plot_result
from structtest.reporting.style import new_figure

_MOST_ROWS = 5000
_CAPTIONS = {
    "structure": "The discoveries",
    "effects": "Half-normal plot of the effects",
    "path": "The error estimate while peeling",
    "alpha": "Discoveries against alpha",
}


def figure_of(result: Result, kind: str) -> Figure:
    figure = new_figure()
    plot_result(result, kind, figure.add_subplot())
    return figure


def picture(figure: Figure, kind: str = "png") -> bytes:
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # labels in other scripts
        figure.savefig(buffer, format=kind)
    return buffer.getvalue()


def result_page(
    result: Result, table: pd.DataFrame | None = None, command: str = "", **more: pd.DataFrame
) -> str:
    """The page for a result. `table` has a status column, and is shown discoveries first."""
    figures = {_CAPTIONS[kind]: figure_of(result, kind) for kind in kinds_for(result)}
    table = result.to_frame().reset_index(names="label") if table is None else table
    table = table.sort_values("status", key=lambda status: status != "rejected", kind="stable")
    tables = {name.capitalize(): extra for name, extra in more.items()} | {"Hypotheses": table}
    return page(summary.headline(result), summary.facts(result), figures, tables, command)


def page(
    title: str,
    facts: Sequence[tuple[str, str]],
    figures: Mapping[str, Figure],
    tables: Mapping[str, pd.DataFrame],
    command: str,
) -> str:
    template = resources.files("structtest.reporting").joinpath("report.html").read_text("utf-8")
    html: str = jinja2.Template(template, autoescape=True, trim_blocks=True).render(
        title=title,
        facts=facts,
        figures={name: base64.b64encode(picture(x)).decode() for name, x in figures.items()},
        tables=[
            (name, len(table), table.columns, table.head(_MOST_ROWS).map(_cell).to_numpy())
            for name, table in tables.items()
        ],
        command=command,
        version=__version__,
    )
    return html


def _cell(value: object) -> str:
    if pd.isna(value):
        return ""
    text = f"{value:.4g}" if isinstance(value, float) else str(value)
    return text if len(text) <= 200 else f"{text[:197]}..."
