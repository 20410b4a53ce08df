"""Writing tables and other files: whole, or not at all."""

import io
import os
import re
import shutil
import sys
from collections.abc import Callable, Collection, Iterable, Mapping
from pathlib import Path
from typing import IO, Any, TypeAlias

import numpy as np
import pandas as pd

from structtest.io.parsing.workbooks import workbook_bytes

STDOUT = Path("-")

# A file's bytes, or a function that writes them, so that they need not all be in memory.
Content: TypeAlias = bytes | Callable[[IO[bytes]], None]

# pandas would infer these from a path, but it writes to a buffer here.
_COMPRESSIONS = {".gz": "gzip", ".bz2": "bz2", ".xz": "xz", ".zip": "zip"}

# Suffixes that promise a format in which tables are not written. Any unknown one gets CSV.
_NOT_WRITTEN = re.compile(
    r"\.(xlsm?|ods|parquet|pq|feather|arrow|h5|hdf5|h5ad|biom|jsonl?|rds|rdata|pkl|pickle|npy|zst"
    r"|7z|tar|tgz|sqlite|html|xml|pdf|png|docx)"
)

# The start of text that a spreadsheet would run. A signed number or a lone sign is harmless.
_FORMULA = re.compile(r"[=@\t\r]|[-+](?!(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$|[iI]nf$|$)")

_ANY_WRITE_PERMISSION = 0o222


def check_targets(targets: Iterable[Path | None], sources: Iterable[Path | None] = ()) -> None:
    """Refuse, before any work, a file that cannot be written, or that has another use."""
    used = {source.resolve() for source in sources if source and source != STDOUT}
    for target in targets:
        if not target or target == STDOUT:
            continue
        resolved = target.resolve()
        if resolved in used:
            raise ValueError(f"{target} would be overwritten, as it is named twice; choose another")
        if target.is_dir() or not resolved.parent.is_dir():
            raise ValueError(f"cannot write {target}: it is a folder, or its folder does not exist")
        if target.exists() and _is_read_only(target):
            raise ValueError(f"cannot write {target}: it is read-only")
        used.add(resolved)


def _is_read_only(path: Path) -> bool:
    """Return whether an existing file must not be written over."""
    # The superuser has access to any file, so the mode is asked too.
    return not (os.access(path, os.W_OK) and path.stat().st_mode & _ANY_WRITE_PERMISSION)


def check_table_name(path: Path) -> None:
    """Refuse a name whose suffix promises a format in which tables are not written."""
    if _NOT_WRITTEN.fullmatch(path.suffix.lower()):
        raise ValueError(f"cannot write {path.name}: tables are written as .csv, .tsv or .xlsx")


def table_bytes(table: pd.DataFrame, path: Path = STDOUT, ids: Collection[str] = ()) -> bytes:
    """Return a table, without its index, in the format and compression that the path promises.

    In a workbook the columns `ids`, or else the first, stay text even if they spell numbers.
    """
    check_table_name(path)
    suffixes = [suffix.lower() for suffix in path.suffixes]
    last_suffix = suffixes[-1] if suffixes else ""
    if last_suffix == ".xlsx":
        return workbook_bytes(table, ids or table.columns[:1])

    compression = {"method": _COMPRESSIONS.get(last_suffix)}
    if last_suffix == ".zip":
        compression["archive_name"] = path.stem if len(suffixes) > 1 else f"{path.stem}.csv"

    # Cells stay objects, or else a column of whole numbers with a gap would gain decimals.
    cells = np.frompyfunc(_inert, 1, 1)(table.to_numpy(object))
    has_header = any(map(str, table.columns))
    buffer = io.BytesIO()
    pd.DataFrame(cells, columns=list(map(_inert, table.columns)), dtype=object).to_csv(
        buffer,
        sep="\t" if ".tsv" in suffixes else ",",
        header=has_header,
        index=False,
        lineterminator="\n",
        compression=compression,
    )
    return buffer.getvalue()


def _inert(value: object) -> object:
    """Put an apostrophe before text that a spreadsheet would take for a formula."""
    if isinstance(value, str) and _FORMULA.match(value):
        return f"'{value}"
    return value


def graphml_bytes(network: Any) -> bytes:
    """Return a NetworkX graph as GraphML. Its nodes' attributes become text, but for numbers."""
    import networkx as nx

    for _, attributes in network.nodes(data=True):
        for name, value in attributes.items():
            if not isinstance(value, int | float):
                attributes[name] = str(value)

    buffer = io.BytesIO()
    nx.write_graphml(network, buffer)
    return buffer.getvalue()


def write_files(files: Mapping[Path, Content]) -> None:
    """Write a draft of every file beside its place, and only then move them all in.

    A failure, such as a full disk, thus leaves no file half written.
    """
    drafts: dict[Path, Path] = {}
    try:
        for path, content in files.items():
            if path == STDOUT:
                _write_to_stdout(_as_bytes(content))
            elif path.exists() and not path.is_file():  # a pipe or a device
                path.write_bytes(_as_bytes(content))
            else:
                target = path.resolve()
                drafts[target] = target.with_name(f".{target.name}.{os.getpid()}.part")
                _write_draft(content, drafts[target], target)

        for target, draft in drafts.items():
            draft.replace(target)
    except OSError as error:
        # The message should name the user's file, and not its draft.
        raise type(error)(error.errno, error.strerror or str(error), str(path)) from None
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)


def _write_draft(content: Content, draft: Path, target: Path) -> None:
    """Write a draft, with the permissions of any file that it is to replace."""
    with draft.open("w+b") as file:
        if callable(content):
            content(file)
        else:
            file.write(content)
    if target.exists():
        shutil.copymode(target, draft)


def _write_to_stdout(content: bytes) -> None:
    """Write all the bytes to standard output, after any text that is waiting."""
    sys.stdout.flush()
    rest = memoryview(content)
    while rest:  # an unbuffered stream may take only a part
        n_written = sys.stdout.buffer.write(rest) or 0
        rest = rest[n_written:]
    sys.stdout.flush()


def _as_bytes(content: Content) -> bytes:
    if not callable(content):
        return content
    buffer = io.BytesIO()
    content(buffer)
    return buffer.getvalue()


def joined(rows: pd.DataFrame, verdicts: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Return the user's columns and then the verdicts', with rows matched by position.

    Of two columns with one name, the user's is renamed, and a note says so.
    """
    new_names = {}
    for name in verdicts.columns.unique():
        if name not in rows:
            continue
        new_name = f"{name}_input"
        while new_name in rows:
            new_name += "_"
        new_names[name] = new_name
        notes.append(f"The output calls your column {name!r} {new_name!r}.")

    rows = rows.rename(columns=new_names)
    return pd.concat([rows.reset_index(drop=True), verdicts.reset_index(drop=True)], axis=1)
