"""What commands write: progress, summaries, tables and reports."""

import contextlib
import csv
import dataclasses
import gzip
import os
import re
import shlex
import shutil
import sys
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path

import pandas as pd

from structtest.guards import SeriousDoubt
from structtest.result import AssumptionWarning, Doubt, Result

STDOUT = Path("-")
_FORMULA = re.compile(r"[=@\t\r]|[-+](?!(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$|[iI]nf$|$)")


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
    doubts += [Doubt(x.message) for x in caught if issubclass(x.category, AssumptionWarning)]


def with_notes(result: Result, notes: Iterable[str]) -> Result:
    return dataclasses.replace(result, notes=tuple(dict.fromkeys([*notes, *result.notes])))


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


def check_targets(targets: Iterable[Path | None], sources: Iterable[Path | None] = ()) -> None:
    """Refuse, before any work, a file that cannot be written or must not be."""
    used = {source.resolve() for source in sources if source}
    for target in (path for path in targets if path and path != STDOUT):
        if target.resolve() in used:
            raise ValueError(f"{target} would be overwritten, as it is named twice; choose another")
        if target.is_dir() or not target.resolve().parent.is_dir():
            raise ValueError(f"cannot write {target}: it is a folder, or its folder does not exist")
        used.add(target.resolve())


def table_bytes(table: pd.DataFrame, path: Path = STDOUT) -> bytes:
    """CSV, or TSV or gzip by the file's name. Text that looks like a formula gets a leading '."""

    def inert(value: object) -> object:
        return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value

    if path.suffix.lower() in (".xlsx", ".xls"):
        raise ValueError(f"cannot write {path.name}: tables are written as .csv or .tsv")
    table = table.apply(lambda x: x if x.dtype.kind in "iufb" else x.astype(object).map(inert))
    separator = "\t" if ".tsv" in path.suffixes else ","
    text = table.rename(columns=inert).to_csv(
        sep=separator, index=False, lineterminator="\n", quoting=csv.QUOTE_MINIMAL
    )
    return gzip.compress(text.encode()) if path.suffix == ".gz" else bytes(text.encode())


def write_files(files: Mapping[Path, bytes]) -> None:
    """Write every file beside its place, and only then move them all in."""
    drafts: dict[Path, Path] = {}
    try:
        for path, content in files.items():
            if path == STDOUT:
                sys.stdout.flush()
                sys.stdout.buffer.write(content)
                sys.stdout.flush()
            elif path.exists() and not path.is_file():  # a pipe or a device
                path.write_bytes(content)
            else:
                target = path.resolve()
                drafts[target] = target.with_name(f".{target.name}.{os.getpid()}.part")
                drafts[target].write_bytes(content)
                if target.exists():
                    shutil.copymode(target, drafts[target])
        for target, draft in drafts.items():
            draft.replace(target)
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)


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


def joined(rows: pd.DataFrame, verdicts: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """The user's columns and then ours. Of two with one name, the user's is renamed."""
    clashes = {name: f"{name}_input" for name in verdicts if name in rows}
    for old, new in clashes.items():
        while new in rows:
            new = clashes[old] = f"{new}_"
        notes.append(f"The output calls your column {old!r} {new!r}.")
    parts = rows.rename(columns=clashes), verdicts
    return pd.concat([part.reset_index(drop=True) for part in parts], axis=1)
