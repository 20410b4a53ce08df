"""Images and signals in and out, at their own depth."""

import io
import math
import re
import struct
import tempfile
import warnings
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from structtest.core.doubts import guess, warn
from structtest.core.pixels import as_array, axes_of, check_size, to_depth, without_opacity
from structtest.core.wording import option
from structtest.io.guessing.layout import read_table
from structtest.io.guessing.missing import is_void_code
from structtest.io.writing import table_bytes
from structures.arrays import check_choice, examples
from structures.readers.text import FilePath

SAMPLES = ("camera", "ascent", "aero")
_TIFF, _NPY = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"), b"\x93NUMPY"
_MOST_IN_MEMORY, _INCH, _CENTIMETRE = 2**25, 2, 3  # values; TIFF's codes for the units
_ONLY_IN_TIFF = {"ome": "calibration", "imagej": "calibration", "geo": "georeferencing"}
_ONLY_IN_TIFF |= {"nodata": "no-data value"}
_TABLES = (".csv", ".tsv", ".txt")
_DEEP_GREY = ("PNG", "PPM", "JPEG2000")  # Pillow writes these with 16 bits
_FAITHFUL: dict[str, dict[str, Any]] = {x: {"quality": 95} for x in ("JPEG", "AVIF")}
_FAITHFUL |= {"WEBP": {"lossless": True}}


class Picture(NamedTuple):
    channels: NDArray[Any]  # with any opacity
    axes: str
    calibration: dict[str, Any]  # as the .stw format keeps it
    profile: bytes | None = None  # ICC
    table: pd.DataFrame | None = None  # a signal's file
    column: int = -1  # its place there
    notes: tuple[str, ...] = ()

    @property
    def values(self) -> NDArray[Any]:
        """Without any opacity."""
        return without_opacity(self.channels) if self.axes[-1] == "S" else self.channels

    @property
    def nodata(self) -> float | None:
        return float(self.calibration["nodata"]) if "nodata" in self.calibration else None

    def with_values(self, values: NDArray[Any]) -> "Picture":
        """Rounded and clipped to this one's depth."""
        other = self._replace(channels=self.channels.copy())
        other.values[...] = to_depth(values, self.channels.dtype)
        return other


def scratch(shape: tuple[int, ...], dtype: Any) -> NDArray[Any]:
    """An empty array, which for a large stack lies on the disk."""
    if math.prod(shape) < _MOST_IN_MEMORY:
        return np.empty(shape, dtype)
    with tempfile.TemporaryFile() as file:
        return np.memmap(file, dtype, "w+", shape=shape)


def read_image(
    path: FilePath, *, axes: str | None = None, column: str | None = None
) -> NDArray[Any]:
    """Read an image or a signal.

    Parameters
    ----------
    path : path
        Any TIFF, anything that Pillow reads without loss, .npy, or a column of numbers.
    axes, column : str, optional
        As for `restore`, if the file misleads; and the column that holds a signal.

    Returns
    -------
    ndarray
        In the file's own dtype, upright, with any palette looked up and opacity left out. If it
        has a no-data value, the array is masked there.

    Examples
    --------
    >>> from PIL import Image
    >>> Image.fromarray(np.full((2, 3), 40000, np.uint16)).save("deep.png")
    >>> st.read_image("deep.png")[0]
    array([40000, 40000, 40000], dtype=uint16)
    """
    values = np.array((picture := open_picture(Path(path), axes, None, column)).values)
    with np.errstate(over="ignore"):
        voids = picture.nodata is not None and values == picture.nodata
    return np.ma.array(values, mask=voids) if np.any(voids) else values


def open_sample(name: str | None) -> Picture:
    import pywt.data

    check_choice(option("sample"), name, SAMPLES)
    return Picture(getattr(pywt.data, str(name))(), "YX", {})


def files_in(folder: Path) -> list[Path]:
    if not (paths := sorted(x for x in folder.iterdir() if x.is_file() and x.name[0] != ".")):
        raise ValueError(f"{folder} holds no image")
    return paths


def open_picture(
    path: Path, axes: str | None = None, nodata: str | None = None, column: str | None = None
) -> Picture:
    """The options overrule what the file says, or what is guessed."""
    picture = _parsed(path, column)
    values, own, about = picture.channels, picture.axes, dict(picture.calibration)
    # A stack that was saved with tifffile's defaults is tagged as colours, plane by plane.
    planar, fourth = about.get("planar"), own[-1] == "S" and values.shape[-1] in (2, 4)
    grainy = fourth and np.mean(values[..., 1:, -1] != values[..., :-1, -1]) > 0.5
    if planar and ((axes.upper()[-1] == "X") if axes else grainy):
        values, own = np.moveaxis(values, -1, -3), own[:-3] + "QYX"
        del about["planar"]
    own, notes = axes_of(values, axes or own), list(picture.notes)
    taken = f"{path.name} is {' x '.join(map(str, values.shape))}, with the axes {own}"
    taken += ". Its last channel is opacity, and is left as it is" * (fourth and own[-1] == "S")
    doubt = grainy or planar or (values.ndim > 2 and not about and values.shape[-1] in range(5, 33))
    notes += [] if axes or own == "X" else guess(taken, "", option("axes"), doubt)
    if nodata is not None:
        about = {k: x for k, x in about.items() if k != "nodata"}
        about |= {} if nodata.lower() == "none" else {"nodata": repr(float(nodata))}
    elif "nodata" in about:
        notes += guess(f"{about['nodata']} marks a void", "the file says so", option("nodata"))
    elif values.dtype.kind in "if" and is_void_code(least := np.nanmin(values), values):
        about["nodata"] = repr(float(least))
        why = "it lies far below the rest"
        notes += guess(f"{least:g} marks a void", why, option("nodata", "none"), doubt=True)
    return picture._replace(channels=values, axes=own, calibration=about, notes=tuple(notes))


def _parsed(path: Path, column: str | None) -> Picture:
    from PIL import Image

    with path.open("rb") as file:
        head = file.read(200)
    damage: tuple[type[Exception], ...] = (OSError, ValueError, SyntaxError, EOFError, RuntimeError)
    damage += (struct.error, IndexError, Image.DecompressionBombError)
    try:
        if not {x.lower() for x in path.suffixes}.isdisjoint((*_TABLES, ".dat", ".xlsx")):
            return _signal(path, column)
        with warnings.catch_warnings(action="ignore"):
            if head.startswith(_NPY):
                return Picture(mapped := np.load(path, "r"), axes_of(mapped), {})
            if head.startswith(_TIFF):
                from tifffile import TiffFileError

                from structtest.io.parsing.tiffs import read_tiff

                damage += (TiffFileError,)  # which is no ValueError before 2025
                return Picture(*read_tiff(path))
            return _by_pillow(path, head)
    except damage as error:
        raise ValueError(f"cannot read {path.name} as an image or signal: {error}") from None


def _signal(path: Path, column: str | None) -> Picture:
    rows = (table := read_table(path)).text
    if headless := pd.to_numeric(pd.Series(table.heading), errors="coerce").notna().all():
        table.text = rows = table.with_header_row()
    if rows.empty:
        raise ValueError("it has no rows")
    if len(blank := np.flatnonzero(np.diff(rows.index) > 1)) > 0 and np.diff(rows.index).min() == 1:
        raise ValueError(f"row {rows.index[blank[0]] + 1} is blank, and a signal can have no gap")
    if rows.index[0] > 2 and not table.notes:
        table.notes += guess(f"The signal starts in row {rows.index[0]}, after a gap", doubt=True)
    numbers = {x: own for x in rows if (own := table.lenient_numbers(x)).count()}
    steps = {x: np.diff(own.dropna()) for x, own in numbers.items()}
    varying = [x for x, own in steps.items() if (own > 0).any() and (own < 0).any()]
    if varying[1:] and not column:
        raise ValueError(f"{examples(varying)} could each be the signal; use {option('column')}")
    name = table.column(column) if column else [*rows, *numbers, *varying][-1]
    if (gaps := (values := table.numbers(name)).isna()).any():
        raise table.error(name, gaps, "is missing")
    if numbers.keys() - {name} and not column:
        why = "no other goes up and down"
        table.notes += guess(f"The signal is {name!r}", why, option("column"))
    shown = rows.set_axis([""] * rows.shape[1], axis=1) if headless else rows
    return Picture(values.to_numpy(), "X", {}, None, shown, list(rows).index(name), (*table.notes,))


def _by_pillow(path: Path, head: bytes) -> Picture:
    from PIL import Image, ImageOps

    with Image.open(path) as file:
        check_size(file.size[::-1])
        if getattr(file, "n_frames", 1) > 1 and file.format != "MPO":
            raise ValueError("it holds several frames; save the one to use by itself")
        netpbm = re.match(rb"P[36]\s+\d+\s+\d+\s+(\d+)", re.sub(rb"#.*", b"", head))
        deep = any(";16" in str(tile[3]) for tile in file.tile) or (netpbm and int(netpbm[1]) > 255)
        if deep and file.mode[0] != "I":
            raise ValueError("its 16-bit colour would lose 8 bits; save it as TIFF")
        image = ImageOps.exif_transpose(file)
    values = as_array(image)
    if image.mode == "I" and 0 <= values.min() <= values.max() < 2**16:
        values = values.astype(np.uint16)
    see_through = image.has_transparency_data and values.dtype == np.uint8
    if see_through:
        values = np.dstack([values, np.asarray(image.convert("RGBA"))[..., 3]])
    profile = None if image.mode == "CMYK" else image.info.get("icc_profile")
    dpi = [float(x) for x in image.info.get("dpi", ())]
    calibration = {"resolution": dpi, "unit": _INCH} if dpi and min(dpi) > 0 else {}
    return Picture(values, "YXS"[: values.ndim], calibration, profile)


def check_format(like: Picture, path: Path) -> list[str]:
    """Refuse, before any work, a format that cannot hold the picture. Say what it would lose."""
    if path.suffix.lower() in (".tif", ".tiff") and like.axes != "X":
        return []
    corner = like.channels[(slice(16),) * like.channels.ndim]
    write_picture(like._replace(channels=corner, table=None), path, io.BytesIO())
    lost = [x for k, x in _ONLY_IN_TIFF.items() if k in like.calibration]
    return warn(f"{path.name} cannot keep the {' or '.join(lost)}; a .tif would." if lost else None)


def write_picture(picture: Picture, path: Path, file: IO[bytes]) -> None:
    if (suffix := path.suffix.lower()) == ".npy":
        np.save(file, picture.channels)
    elif picture.axes == "X":
        file.write(_signal_bytes(picture, path))
    elif suffix in (".tif", ".tiff"):
        from structtest.io.parsing.tiffs import write_tiff

        write_tiff(file, *picture[:4])
    elif picture.axes in ("YX", "YXS"):
        _save_by_pillow(picture, path, file)
    else:
        raise ValueError(f"{path.name} cannot hold the axes {picture.axes}; use .tif or .npy")


def _signal_bytes(signal: Picture, path: Path) -> bytes:
    if path.suffix.lower() not in (*_TABLES, ".gz", ".xlsx", ""):
        raise ValueError(f"cannot write a signal as {path.name}; use .csv or .npy")
    table = pd.DataFrame({"value": signal.values}) if signal.table is None else signal.table.copy()
    table.isetitem(signal.column % table.shape[1], signal.values)
    return table_bytes(table, path)


def _save_by_pillow(picture: Picture, path: Path, buffer: IO[bytes]) -> None:
    from PIL import Image

    array, kind = picture.channels, Image.registered_extensions().get(path.suffix.lower())
    if kind not in Image.SAVE:
        raise ValueError(f"cannot write {path.name}: give it an image suffix, such as .png")
    deep_grey = array.dtype.kind == "u" and array.itemsize == 2 and array.ndim == 2
    if array.dtype not in (np.uint8, bool) and not (deep_grey and kind in _DEEP_GREY):
        able = ".png or .tif" if deep_grey else ".tif or .npy"
        raise ValueError(f"{path.name} cannot hold its {array.dtype.name} values; use {able}")
    unit = {_INCH: 1, _CENTIMETRE: 2.54}.get(picture.calibration.get("unit", 0))
    dpi = unit and tuple(unit * x for x in picture.calibration["resolution"])
    extras = {"icc_profile": picture.profile, "dpi": dpi, **_FAITHFUL.get(str(kind), {})}
    try:
        image = Image.fromarray(array.astype(array.dtype.newbyteorder("=")))
        image.save(buffer, kind, **{name: x for name, x in extras.items() if x})
    except OSError as error:
        raise ValueError(f"cannot write {path.name}: {error}; use .png or .tif") from None
