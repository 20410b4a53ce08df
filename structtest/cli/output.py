"""What commands write: progress, summaries, tables and reports."""

import contextlib
import re
import shlex
import sys
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path

import pandas as pd

from structtest.core.doubts import AssumptionWarning, SeriousDoubt, as_note
from structtest.core.result import Result
from structtest.io.writing import STDOUT, table_bytes, write_files


@contextlib.contextmanager
def guarded(force: bool) -> Iterator[list[str]]:
    """Collect doubts as notes. A serious one stops the command, unless it is forced."""
    doubts: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", AssumptionWarning)
        warnings.simplefilter("always" if force else "error", SeriousDoubt)
        try:
            yield doubts
        except SeriousDoubt as doubt:
            raise ValueError(f"{doubt} To go on without the guarantee, add --force.") from None
    doubts += [
        as_note(x.message, x.category) for x in caught if issubclass(x.category, AssumptionWarning)
    ]


@contextlib.contextmanager
def progress_bar(description: str) -> Iterator[Callable[[int, int], None]]:
    """A callback that shows a bar on a terminal once the work has taken a second."""
    from rich.console import Console
    from rich.progress import Progress

    console, started = Console(stderr=True), time.monotonic()
    bar = Progress(console=console, transient=True, disable=not console.is_terminal)
    task = bar.add_task(description)

    def update(done: int, total: int) -> None:
        if time.monotonic() - started > 1:
            bar.start()
        bar.update(task, completed=done, total=total)

    try:
        yield update
    finally:
        if bar.live.is_started:
            bar.stop()


def command_line() -> str:
    return shlex.join(["structtest", *sys.argv[1:]])


def say(text: object, output: Path | None = None) -> None:
    """Print a summary, out of the way of a table on standard output."""
    printable = re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", str(text))
    print(printable, file=sys.stderr if output == STDOUT else sys.stdout, flush=True)


def deliver(
    result: Result,
    table: pd.DataFrame,
    output: Path | None,
    report: Path | None,
    plot: Path | None = None,
    *,
    kind: str = "structure",
    also: Mapping[Path, pd.DataFrame] | None = None,
    **more: pd.DataFrame,
) -> None:
    """Write the files that were asked for, and print the summary with the tables in `more`."""
    tables = {**({output: table} if output else {}), **(also or {})}
    files = {path: table_bytes(content, path) for path, content in tables.items()}
    if report or plot:
        from structtest.reporting.report import figure_of, picture, result_page

        if report:
            files[report] = result_page(result, table, command_line(), **more).encode()
        if plot:
            files[plot] = picture(figure_of(result, kind), plot.suffix[1:] or "png")
    write_files(files)
    say(result, STDOUT if STDOUT in files else None)
    for name, extra in more.items():
        if len(extra):
            look = {"float_format": "{:.4g}".format, "na_rep": ""}
            shown = extra.head(32).map(_short).to_string(index=False, **look)
            rest = f" (the first 32 of {len(extra):,})" if len(extra) > 32 else ""
            say(f"\n{name.capitalize()}{rest}:\n{shown}", STDOUT if STDOUT in files else None)


def _short(value: object) -> object:
    return f"...{value[-72:]}" if isinstance(value, str) and len(value) > 75 else value
