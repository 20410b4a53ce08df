"""Matrices in binary formats, through their own libraries."""

import importlib
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from structtest.io.limits import MOST_CELLS


def from_anndata(data: Any) -> pd.DataFrame:
    _check_size(data.shape)
    if data.X is None:
        raise ValueError("the AnnData has no X; set it to the layer to compare")
    frame: pd.DataFrame = data.to_df().T.astype(float)
    return frame


def read_matrix(path: Path) -> pd.DataFrame | None:
    """An AnnData or BIOM file, told by its content; None for any other."""
    if not path.is_file():
        return None
    with path.open("rb") as file:
        head = file.read(2000)
    if head.startswith(b"\x89HDF"):
        with _library("h5py", "anndata or biom", path).File(path, "r") as file:
            is_biom = "observation" in file
        if not is_biom:
            return from_anndata(_opened(_library("anndata", "anndata", path).read_h5ad, path))
    elif not head.lstrip().startswith(b"{"):
        return None
    table = _opened(_library("biom", "biom", path).load_table, path)
    _check_size(table.shape)
    values = np.asarray(table.matrix_data.todense(), float)
    return pd.DataFrame(values, table.ids("observation").tolist(), table.ids("sample").tolist())


def read_annotated_samples(path: Path) -> pd.DataFrame | None:
    if path.suffix.lower() != ".h5ad":
        return None
    read = _library("anndata", "anndata", path).read_h5ad
    return _opened(lambda name: read(name, backed="r"), path).obs


def _opened(read: Any, path: Path) -> Any:
    try:
        return read(str(path))
    except (OSError, KeyError, TypeError, ValueError) as error:
        raise ValueError(f"{path.name} is not a readable AnnData or BIOM file: {error}") from None


def _library(name: str, extra: str, path: Path) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise ValueError(f"reading {path.name} needs structtest's {extra} extra") from None


def _check_size(shape: tuple[int, int]) -> None:
    if shape[0] * shape[1] > MOST_CELLS:
        raise ValueError(f"a matrix of shape {shape} is over the limit of {MOST_CELLS:,} cells")
