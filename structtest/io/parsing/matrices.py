"""Matrices in binary formats, through their own libraries."""

import contextlib
import gzip
import importlib
import math
import tempfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from structtest.core.wording import option
from structtest.io.parsing.limits import LOGGED_TOP, check_size
from structures.arrays import check_choice
from structures.readers.text import read_bytes

_HDF = b"\x89HDF"


def from_anndata(data: Any, layer: str | None) -> pd.DataFrame:
    """With the columns of `var` as words. `attrs` tells of the other layers, and any logarithm."""
    layers = ["X"] * (data.X is not None) + [*filter(None, data.layers), *["raw"] * bool(data.raw)]
    check_choice(option("layer"), chosen := layer or "X", layers)
    own = data.raw.to_adata() if chosen == "raw" not in data.layers else data
    check_size("the AnnData", 0, 0, math.prod(own.shape))
    words = own.var.astype(object).map(str, na_action="ignore").astype(object)
    numbers = own.to_df(chosen if chosen in own.layers else None).T.astype(float)
    frame, logged = pd.concat([numbers, words], axis=1), "log1p" in data.uns
    logged = logged and bool(0 <= numbers.min(axis=None) < numbers.max(axis=None) < LOGGED_TOP)
    logged = logged and bool((numbers % 1).any(axis=None))
    frame.attrs["log_base"] = (data.uns["log1p"].get("base") or "e") if logged else None
    frame.attrs["layers"] = [] if layer else layers[1:]
    return frame


def read_matrix(path: Path, layer: str | None) -> pd.DataFrame | None:
    """An AnnData or BIOM file, which may be compressed or in a QIIME 2 archive; else None."""
    if not path.is_file():
        return None
    with path.open("rb") as file:
        head = file.read(2000)
    if not _is_matrix(head):
        if (inner := _packed_matrix(path, head)) is None:
            return None
        with tempfile.TemporaryDirectory() as folder:
            (copy := Path(folder, path.stem)).write_bytes(inner)
            return read_matrix(copy, layer)
    if head.startswith(_HDF):
        opened = _library("h5py", "anndata or biom", path).File
        if not _opened(lambda name: "observation" in opened(name, "r"), path):
            read = _library("anndata", "anndata", path).read_h5ad
            return from_anndata(_opened(read, path), layer)
    table = _opened(_library("biom", "biom", path).load_table, path)
    check_size(path.name, 0, 0, math.prod(table.shape))
    values = np.asarray(table.matrix_data.todense(), float)
    frame = pd.DataFrame(values, table.ids("observation").tolist(), table.ids("sample").tolist())
    about = pd.DataFrame([x or {} for x in table.metadata(axis="observation") or ()]).fillna("")
    for name, column in about.items():
        frame[name] = ["; ".join(map(str, x)) if isinstance(x, list) else str(x) for x in column]
    return frame


def _is_matrix(head: bytes) -> bool:
    return head.startswith(_HDF) or head.lstrip().startswith(b"{")


def _packed_matrix(path: Path, head: bytes) -> bytes | None:
    if head.startswith(b"\x1f\x8b"):
        with contextlib.suppress(OSError, EOFError, zlib.error), gzip.open(path) as file:
            return read_bytes(path) if _is_matrix(file.read(2000)) else None
    elif path.suffix.lower() == ".qza" and _is_matrix(content := read_bytes(path)):
        return content
    return None


def read_annotated_samples(path: Path) -> pd.DataFrame | None:
    if path.suffix.lower() != ".h5ad":
        return None
    read = _library("anndata", "anndata", path).read_h5ad
    return _opened(lambda name: read(name, backed="r"), path).obs


def _opened(read: Any, path: Path) -> Any:
    try:
        return read(str(path))
    except MemoryError:
        raise
    except Exception as error:  # each library has its own, for each way of being damaged
        raise ValueError(f"{path.name} is not a readable AnnData or BIOM file: {error}") from None


def _library(name: str, extra: str, path: Path) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise ValueError(f"reading {path.name} needs structtest's {extra} extra") from None
