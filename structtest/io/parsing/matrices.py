"""Matrices in the AnnData and BIOM formats, read through their own libraries."""

import contextlib
import gzip
import importlib
import math
import tempfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from structtest.core.wording import option
from structtest.io.parsing.limits import LOGGED_TOP, check_size
from structures.arrays import Floats, check_choice
from structures.readers.text import STDIN, read_bytes

# How a file of each format begins.
_HDF5 = b"\x89HDF"
_GZIP = b"\x1f\x8b"
_HEAD_BYTES = 2000


def from_anndata(data: Any, layer: str | None) -> pd.DataFrame:
    """Return an AnnData's values with a row per feature, and then the columns of `var` as words.

    The frame may pass through the user's hands on its way to `compare`, so what else is known
    travels in `attrs`: "log_base", and the "layers" that could have been meant instead of X.
    """
    layers = [] if data.X is None else ["X"]
    layers += filter(None, data.layers)
    if data.raw is not None:
        layers.append("raw")
    chosen = layer or "X"
    check_choice(option("layer"), chosen, layers)

    is_raw = chosen == "raw" and "raw" not in data.layers
    source = data.raw if is_raw else data
    check_size("the AnnData", cells=math.prod(source.shape))
    is_layer = chosen in data.layers
    values = _dense(data.layers[chosen] if is_layer else source.X)
    numbers = pd.DataFrame(values.T, index=source.var_names, columns=data.obs_names)
    words = source.var.astype(object).map(str, na_action="ignore").astype(object)

    # Scanpy records the logarithm of X, of which `raw` is a snapshot. A layer may have any base.
    is_recorded = not is_layer or (
        data.X is not None and np.array_equal(values, _dense(data.X), equal_nan=True)
    )
    frame = pd.concat([numbers, words], axis=1)
    frame.attrs["log_base"] = _log_base(data, numbers) if is_recorded else None
    frame.attrs["layers"] = [] if layer else layers[1:]
    return frame


def _dense(matrix: Any) -> Floats:
    """Return an AnnData's matrix as a new array, be it sparse, or backed by a file, or both."""
    if hasattr(matrix, "to_memory"):
        matrix = matrix.to_memory()
    if hasattr(matrix, "toarray"):
        return np.asarray(matrix.toarray(), float)
    return np.asarray(matrix).astype(float)


def _log_base(data: Any, numbers: pd.DataFrame) -> float | str | None:
    """Return the base of the logarithm that the file records, if these values look logged.

    The record stays when X is later scaled, or replaced by counts.
    """
    if "log1p" not in data.uns:
        return None
    is_in_range = 0 <= numbers.min(axis=None) < numbers.max(axis=None) < LOGGED_TOP
    if is_in_range and (numbers % 1).any(axis=None):
        return data.uns["log1p"].get("base") or "e"
    return None


def read_matrix(path: Path, layer: str | None) -> pd.DataFrame | None:
    """Read an AnnData or BIOM file, or return None if the file is neither.

    It may be compressed, or in a QIIME 2 archive. The frame has a row per feature.
    """
    if not path.is_file():
        return None
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)

    if not _is_matrix(head):
        content = _unpacked_matrix(path, head)
        if content is None:
            return None
        # The libraries read only from files.
        with tempfile.TemporaryDirectory() as folder:
            copy = Path(folder, path.stem)
            copy.write_bytes(content)
            return read_matrix(copy, layer)

    if head.startswith(_HDF5) and not _is_biom_hdf5(path):
        anndata = _library("anndata", extra="anndata", path=path)
        with _reading(path):
            data = anndata.read_h5ad(str(path))
        return from_anndata(data, layer)
    return _read_biom(path)


def read_annotated_samples(path: Path) -> pd.DataFrame | None:
    """Return the sample sheet in an AnnData file, or None if the file is of another kind."""
    if path == STDIN or (path.exists() and not path.is_file()):  # a pipe can be read only once
        return None
    with path.open("rb") as file:
        is_hdf5 = file.read(len(_HDF5)) == _HDF5
    if not is_hdf5 or _is_biom_hdf5(path):
        return None

    anndata = _library("anndata", extra="anndata", path=path)
    with _reading(path):
        data = anndata.read_h5ad(str(path), backed="r")  # the values stay on the disk
    return data.obs


def _read_biom(path: Path) -> pd.DataFrame:
    """Return a BIOM file's values, and then its features' metadata as words."""
    biom = _library("biom", extra="biom", path=path)
    with _reading(path):
        table = biom.load_table(str(path))
    check_size(path.name, cells=math.prod(table.shape))

    frame = pd.DataFrame(
        np.asarray(table.matrix_data.todense(), float),
        index=table.ids("observation").tolist(),
        columns=table.ids("sample").tolist(),
    )
    records = table.metadata(axis="observation") or ()
    metadata = pd.DataFrame([record or {} for record in records]).fillna("")
    for name, column in metadata.items():
        frame[name] = [_as_text(entry) for entry in column]
    return frame


def _as_text(entry: object) -> str:
    """Spell an entry of metadata. A list, such as a lineage, gets semicolons."""
    return "; ".join(map(str, entry)) if isinstance(entry, list) else str(entry)


def _is_matrix(head: bytes) -> bool:
    """Return whether a file begins as HDF5 does, or as BIOM's older JSON format."""
    return head.startswith(_HDF5) or head.lstrip().startswith(b"{")


def _is_biom_hdf5(path: Path) -> bool:
    """Return whether an HDF5 file is a BIOM table."""
    h5py = _library("h5py", extra="anndata or biom", path=path)
    with _reading(path), h5py.File(str(path), "r") as file:
        return "observation" in file


def _unpacked_matrix(path: Path, head: bytes) -> bytes | None:
    """Return the content of a gzipped file or a QIIME 2 archive, if it is a matrix."""
    if head.startswith(_GZIP):
        # A damaged file is left to the reader of tables, which says what is wrong with it.
        with contextlib.suppress(OSError, EOFError, zlib.error), gzip.open(path) as file:
            if _is_matrix(file.read(_HEAD_BYTES)):
                return read_bytes(path)
    elif path.suffix.lower() == ".qza":
        content = read_bytes(path)
        if _is_matrix(content):
            return content
    return None


@contextlib.contextmanager
def _reading(path: Path) -> Iterator[None]:
    """Turn whatever a library raises on a damaged file into a ValueError that names the file."""
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:  # each library has its own, for each way of being damaged
        raise ValueError(f"{path.name} is not a readable AnnData or BIOM file: {error}") from None


def _library(name: str, *, extra: str, path: Path) -> ModuleType:
    """Import an optional library, or say which of the package's extras installs it."""
    try:
        return importlib.import_module(name)
    except ImportError:
        raise ValueError(f"reading {path.name} needs structtest's {extra} extra") from None
