"""What a command writes and prints about a result."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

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

_PRINTED_ROWS = 32


@dataclass(frozen=True)
class Outputs:
    table: Path | None = None
    report: Path | None = None
    plot: Path | None = None
    verbose: bool = False

    def check(self, sources: Iterable[Path | None], *more: Path | None) -> None:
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
        """Write the files, then print the summary and the tables in `more`.

        `ranked` is the table as the report shows it, if that is in another order.
        """
        files = dict(also or {})
        if self.table:
            files[self.table] = as_named(result, table, self.table, ids)
        if self.report or self.plot:
            from structtest.reporting.report import figure_of, picture, result_page

            if self.report:
                rows = table if ranked is None else ranked
                files[self.report] = result_page(result, rows, command_line(), **more).encode()
            if self.plot:
                files[self.plot] = picture(figure_of(result, kind), self.plot)
        write_files(files)
        sections = result.sections()
        said = summary.facts(result, sections, self.verbose)
        say(summary.laid_out(sections.headline, said), STDOUT in files)
        for name, rows in {**sections.printed, **more}.items():
            say_table(name, rows, STDOUT in files)

    def deliver_several(
        self,
        title: str,
        said: summary.Facts,
        drawn: Mapping[str, tuple[Result, str]],
        printed: Mapping[str, pd.DataFrame],
        others: Mapping[str, pd.DataFrame],
    ) -> None:
        """For several results. The first figure is the plot, and the last of `others` the table."""
        files = {self.table: table_bytes([*others.values()][-1], self.table)} if self.table else {}
        if self.report or self.plot:
            from structtest.reporting.report import figure_of, page, picture

            figures = {name: figure_of(*x) for name, x in drawn.items()}
            if self.report:
                tables = {name.capitalize(): x for name, x in {**printed, **others}.items()}
                files[self.report] = page(title, said, figures, tables, command_line()).encode()
            if self.plot:
                files[self.plot] = picture(next(iter(figures.values())), self.plot)
        write_files(files)
        say(summary.laid_out(title, said), STDOUT in files)
        for name, rows in printed.items():
            say_table(name, rows, STDOUT in files)


def as_named(result: Result, table: pd.DataFrame, path: Path, ids: Collection[str] = ()) -> bytes:
    is_graph = path.suffix.lower() == ".graphml"
    return graphml_bytes(result.to_networkx()) if is_graph else table_bytes(table, path, ids)


def say_table(name: str, rows: pd.DataFrame, aside: bool = False) -> None:
    def short(value: object) -> object:
        return f"...{value[-57:]}" if isinstance(value, str) and len(value) > 60 else value

    if len(rows):
        first = rows.head(_PRINTED_ROWS).map(short)
        if "name" in first.columns[1:] and (first["name"] == first.iloc[:, 0]).all():
            first = first.drop(columns="name")  # it only repeats the labels
        shown = first.to_string(index=False, float_format="{:.4g}".format, na_rep="")
        rest = f" (the first {_PRINTED_ROWS} of {len(rows):,})" if len(rows) > _PRINTED_ROWS else ""
        say(f"\n{name[0].upper()}{name[1:]}{rest}:\n{shown}", aside)
