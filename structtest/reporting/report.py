"""One self-contained HTML page about an analysis."""

import base64
import io
import re
import warnings
from collections.abc import Collection, Mapping, Sequence
from importlib import resources
from pathlib import Path

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from structtest import __version__
from structtest.core import summary
from structtest.core.result import Result
from structtest.reporting.plots import kinds_for, plot_result
from structtest.reporting.style import WIDE, fit_rows, new_figure

_MOST_ROWS = 5000  # beside the discoveries, which are all shown
_LONG_NUMBER = re.compile(r"-?\d*\.\d{5,}([eE][-+]?\d+)?")


def figure_of(result: Result, kind: str) -> Figure:
    kinds = kinds_for(result)
    figure = new_figure(*kinds[kind].size) if kind in kinds else new_figure()
    fit_rows(plot_result(result, kind, figure.add_subplot()))
    return figure


def picture(figure: Figure, path: Path = Path()) -> bytes:
    """In the format that the name promises, or else PNG."""
    buffer, kind = io.BytesIO(), path.suffix[1:] or "png"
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
    """`table` has a status column, and is shown as it is; by default it is the result's own."""
    sections = result.sections()
    kinds = {name: kind for name, kind in kinds_for(result).items() if kind.reported}
    figures = {kind.caption: figure_of(result, name) for name, kind in kinds.items()}
    tables = {k[0].upper() + k[1:]: x for k, x in {**sections.tables, **more}.items() if len(x)}

    # Only the main table is written by -o, so only that one may be cut short.
    whole = list(tables)
    main = "All features" if "All sets" in tables else "All tests"
    tables[main] = result.table(ranked=True) if table is None else table

    said = [*summary.facts(result, sections), ("Methods", result.describe())]
    leading = [kind.caption for kind in kinds.values() if kind.leads]
    return page(sections.title, said, figures, tables, command, leading, whole)


def page(
    title: str,
    facts: Sequence[tuple[str, str]],
    figures: Mapping[str, Figure],
    tables: Mapping[str, pd.DataFrame],
    command: str,
    leading: Sequence[str] = (),
    whole: Collection[str] = (),
) -> str:
    """The finding comes first, with the `leading` figures; then the guarantee and the rest.

    The tables named in `whole` keep all their rows, however many.
    """
    template = resources.files("structtest.reporting").joinpath("report.html").read_text("utf-8")
    drawn = [
        (name, base64.b64encode(picture(x)).decode(), x.get_figwidth() >= WIDE)
        for name, x in figures.items()
    ]
    html: str = jinja2.Template(template, autoescape=True, trim_blocks=True).render(
        title=title,
        facts=facts,
        leading=[x for x in drawn if x[0] in leading],
        figures=[x for x in drawn if x[0] not in leading],
        tables=[(name, len(x), x.columns, _rows(x, name in whole)) for name, x in tables.items()],
        command=command,
        version=__version__,
    )
    return html


def _rows(table: pd.DataFrame, is_whole: bool) -> list[list[str]]:
    found = int((table["status"] == "rejected").sum()) if "status" in table else 0
    count = len(table) if is_whole else max(found + 1000, _MOST_ROWS)
    rows = table.head(count).to_numpy(object)
    return [[_cell(value) for value in row] for row in rows]


def _cell(value: object) -> str:
    if pd.isna(value):
        return ""
    if isinstance(value, str) and _LONG_NUMBER.fullmatch(value):
        value = float(value)
    if isinstance(value, float):
        return f"{value:.0f}" if 1e4 <= abs(value) < 1e12 else f"{value:.4g}"
    text = str(value)
    return text if len(text) <= 200 else f"{text[:197]}..."
