"""Writing tables and other files: whole, or not at all."""

import csv
import gzip
import os
import re
import shutil
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path

import pandas as pd

STDOUT = Path("-")
_FORMULA = re.compile(r"[=@\t\r]|[-+](?!(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$|[iI]nf$|$)")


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


def joined(rows: pd.DataFrame, verdicts: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """The user's columns and then ours. Of two with one name, the user's is renamed."""
    clashes = {name: f"{name}_input" for name in verdicts if name in rows}
    for old, new in clashes.items():
        while new in rows:
            new = clashes[old] = f"{new}_"
        notes.append(f"The output calls your column {old!r} {new!r}.")
    parts = rows.rename(columns=clashes), verdicts
    return pd.concat([part.reset_index(drop=True) for part in parts], axis=1)
