"""What a command writes and prints about a result."""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from structtest.cli.terminal import command_line, say
from structtest.core import summary
from structtest.core.result import Result
from structtest.io.writing import (
    STDOUT,
    check_table_name,
    check_targets,
    graphml_bytes,
    table_bytes,
    write_files,
)

if TYPE_CHECKING:
    from structtest.reporting.plots import Kind

_PRINTED_ROWS = 32
_WIDEST_CELL = 60  # characters


@dataclass(frozen=True)
class Outputs:
    """The files that the user asked for, and how much to print.

    Attributes
    ----------
    table, report, plot : Path or None
        Where the results, the HTML report and the main figure go.
    verbose : bool
        Whether the summary includes the technical notes.
    """

    table: Path | None = None
    report: Path | None = None
    plot: Path | None = None
    verbose: bool = False

    def check(self, sources: Iterable[Path | None], *more: Path | None) -> None:
        """Refuse bad targets before any work is done, such as one that is among the `sources`.

        `more` are the command's other files to write.
        """
        check_targets([self.table, self.report, self.plot, *more], sources)
        if self.table:
            check_table_name(self.table)

    def deliver(
        self,
        result: Result,
        table: pd.DataFrame,
        *,
        ranked: pd.DataFrame | None = None,
        ids: Collection[str] = (),
        kind: str = "structure",
        also: Mapping[Path, bytes] | None = None,
        **more: pd.DataFrame,
    ) -> None:
        """Write the files, and then print the summary and the tables.

        Parameters
        ----------
        result : Result
            What was found.
        table : DataFrame
            The rows to write.
        ranked : DataFrame, optional
            The same rows as the report shows them, if that is in another order.
        ids : collection of str
            The table's columns that hold labels.
        kind : str
            The kind of plot for the main figure.
        also : mapping of Path to bytes, optional
            Other files to write with these.
        **more : DataFrame
            Further tables, by name, which are printed and put in the report.
        """
        files = dict(also or {})
        if self.table:
            files[self.table] = as_named(result, table, self.table, ids)
        if self.report or self.plot:
            # Matplotlib is slow to load, so it is loaded only when something is drawn.
            from structtest.reporting.report import figure_of, picture, result_page

            if self.report:
                rows = table if ranked is None else ranked
                files[self.report] = result_page(result, rows, command_line(), **more).encode()
            if self.plot:
                files[self.plot] = picture(figure_of(result, kind), self.plot)
        write_files(files)

        sections = result.sections()
        facts = summary.facts(result, sections, self.verbose)
        _say_summary(sections.headline, facts, {**sections.printed, **more}, aside=STDOUT in files)

    def deliver_several(
        self,
        title: str,
        facts: summary.Facts,
        drawn: Callable[[], list["Kind"]],
        printed: Mapping[str, pd.DataFrame],
        others: Mapping[str, pd.DataFrame],
    ) -> None:
        """Write the files and print the summary, for several results at once.

        Parameters
        ----------
        title : str
            The headline.
        facts : list of (str, str)
            The summary under it.
        drawn : callable
            Returns the figures, and is called only if any is wanted. The first is the main one.
        printed : mapping of str to DataFrame
            The tables that are printed and put in the report.
        others : mapping of str to DataFrame
            Those that are only put in the report. The last is the one that is written.
        """
        files = {}
        if self.table:
            *_, main_table = others.values()
            files[self.table] = table_bytes(main_table, self.table)
        if self.report or self.plot:
            from structtest.reporting.report import draw_figure, page, picture

            figures = {kind.caption: draw_figure(kind) for kind in drawn()}
            if self.report:
                tables = {name.capitalize(): rows for name, rows in {**printed, **others}.items()}
                files[self.report] = page(title, facts, figures, tables, command_line()).encode()
            if self.plot:
                main_figure = next(iter(figures.values()))
                files[self.plot] = picture(main_figure, self.plot)
        write_files(files)

        _say_summary(title, facts, printed, aside=STDOUT in files)


def as_named(result: Result, table: pd.DataFrame, path: Path, ids: Collection[str] = ()) -> bytes:
    """Return a file's bytes in the format that its name asks for: a graph, or the table."""
    if path.suffix.lower() == ".graphml":
        return graphml_bytes(result.to_networkx())
    return table_bytes(table, path, ids)


def _say_summary(
    headline: str, facts: summary.Facts, tables: Mapping[str, pd.DataFrame], aside: bool
) -> None:
    """Print the headline and the facts, and then each table."""
    say(summary.laid_out(headline, facts), aside)
    for name, rows in tables.items():
        say_table(name, rows, aside)


def say_table(name: str, rows: pd.DataFrame, aside: bool = False) -> None:
    """Print a table's first rows under its name. An empty table prints nothing."""
    if not len(rows):
        return

    first = rows.head(_PRINTED_ROWS).map(_shortened)
    if "name" in first.columns[1:] and (first["name"] == first.iloc[:, 0]).all():
        first = first.drop(columns="name")  # it only repeats the labels
    text = first.to_string(index=False, float_format="{:.4g}".format, na_rep="")

    heading = name[0].upper() + name[1:]
    if len(rows) > _PRINTED_ROWS:
        heading += f" (the first {_PRINTED_ROWS} of {len(rows):,})"
    say(f"\n{heading}:\n{text}", aside)


def _shortened(cell: object) -> object:
    """Return the end of a long text, since that is the part that tells lineages apart."""
    if isinstance(cell, str) and len(cell) > _WIDEST_CELL:
        return "..." + cell[-(_WIDEST_CELL - len("...")) :]
    return cell
