"""Images and signals in and out, at their own depth."""

import io
import math
import re
import struct
import tempfile
import warnings
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import DTypeLike, NDArray

from structtest.core.doubts import guess, warn
from structtest.core.pixels import as_array, axes_of, check_size, to_depth, without_opacity
from structtest.core.wording import option
from structtest.io.guessing.missing import is_void_code
from structtest.io.signals import read_signal
from structtest.io.writing import table_bytes
from structures.arrays import check_choice
from structures.readers.text import FilePath

if TYPE_CHECKING:
    from PIL.ImageFile import ImageFile

SAMPLES = ("camera", "ascent", "aero")  # the pictures that come with PyWavelets

_NPY_START = b"\x93NUMPY"
_JPEG2000_START = b"\xff\x4f\xff\x51"  # of the codestream, whose first segment gives the depth

_TIFF_SUFFIXES = (".tif", ".tiff")
_TEXT_SUFFIXES = (".csv", ".tsv", ".txt")

_MOST_VALUES_IN_MEMORY = 2**25

# TIFF's codes for the units of a resolution, and how many of each make an inch.
_INCH = 2
_CENTIMETRE = 3
_PER_INCH = {_INCH: 1, _CENTIMETRE: 2.54}

# The parts of a calibration that other formats lose, each as a message names it.
_ONLY_IN_TIFF = {
    "ome": "calibration",
    "imagej": "calibration",
    "geo": "georeferencing",
    "nodata": "no-data value",
}

_DEEP_GREY_FORMATS = ("PNG", "PPM", "JPEG2000")  # Pillow writes these with 16 bits

# Pillow's own defaults would blur a restored picture.
_FAITHFUL_OPTIONS: dict[str, dict[str, Any]] = {
    "JPEG": {"quality": 95},
    "AVIF": {"quality": 95},
    "WEBP": {"lossless": True},
}


class Picture(NamedTuple):
    """An image, a stack or a signal, with all that a faithful copy of its file needs."""

    channels: NDArray[Any]  # with any opacity
    axes: str  # a letter for each axis, such as "YXS" for colours, or "X" for a signal
    calibration: dict[str, Any]  # as the .stw format keeps it
    profile: bytes | None = None  # ICC
    table: pd.DataFrame | None = None  # the text of a signal's file
    column: int = -1  # the signal's position in that table
    notes: tuple[str, ...] = ()
    mask: NDArray[np.bool_] | None = None  # (Y, X), true where a GeoTIFF's pixel has data
    path: Path | None = None  # of the image file that it came from

    @property
    def values(self) -> NDArray[Any]:
        """A view of the channels without any opacity."""
        return without_opacity(self.channels) if self.axes[-1] == "S" else self.channels

    @property
    def nodata(self) -> float | None:
        """The value that marks a pixel with no data, if there is one."""
        return float(self.calibration["nodata"]) if "nodata" in self.calibration else None

    def with_values(self, values: NDArray[Any]) -> "Picture":
        """Return a copy with other values, which are rounded and clipped to this one's depth."""
        copy = self._replace(channels=self.channels.copy())
        copy.values[...] = to_depth(values, self.channels.dtype)
        return copy


def scratch(shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    """Return an empty array, which for a large stack lies on the disk."""
    if math.prod(shape) < _MOST_VALUES_IN_MEMORY:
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
    axes : str, optional
        A letter for each axis, as for `restore`, if the file misleads.
    column : str, optional
        The column of a table that holds the signal, if it is not found.

    Returns
    -------
    ndarray
        In the file's own dtype, upright, with any palette looked up and opacity left out. If it
        has a no-data value or a mask, the array is masked there.

    See Also
    --------
    restore : Remove the noise from an image or a signal.

    Examples
    --------
    >>> from PIL import Image
    >>> Image.fromarray(np.full((2, 3), 40000, np.uint16)).save("deep.png")
    >>> st.read_image("deep.png")[0]
    array([40000, 40000, 40000], dtype=uint16)
    """
    picture = open_picture(Path(path), axes=axes, column=column)
    values = np.array(picture.values)  # a copy, since the file may be mapped
    is_void = np.zeros(values.shape, bool)
    if picture.nodata is not None:
        with np.errstate(over="ignore"):  # the no-data value may not fit the dtype
            is_void |= np.isnan(values) if math.isnan(picture.nodata) else values == picture.nodata
    if picture.mask is not None:
        other_axes = [
            k for k, letter in enumerate(picture.axes[: values.ndim]) if letter not in "YX"
        ]
        is_void |= np.expand_dims(~picture.mask, other_axes)
    return np.ma.array(values, mask=is_void) if is_void.any() else values


def open_sample(name: str | None) -> Picture:
    """Return one of the `SAMPLES`."""
    import pywt.data

    check_choice(option("sample"), name, SAMPLES)
    load = getattr(pywt.data, str(name))
    return Picture(channels=load(), axes="YX", calibration={})


def files_in(folder: Path) -> list[Path]:
    """Return the files in a folder, sorted and without the hidden ones, or raise if none."""
    paths = [path for path in folder.iterdir() if path.is_file() and not path.name.startswith(".")]
    if not paths:
        raise ValueError(f"{folder} holds no image")
    return sorted(paths)


def open_picture(
    path: Path, axes: str | None = None, nodata: str | None = None, column: str | None = None
) -> Picture:
    """Read an image or a signal, and settle its axes and its no-data value.

    The options overrule what the file says, or what is guessed. `nodata` may be "none".
    """
    picture = _read_file(path, column)
    picture = _with_axes(picture, axes, path.name)
    return _with_nodata(picture, nodata)


def _with_axes(picture: Picture, given: str | None, name: str) -> Picture:
    """Return a picture with the `given` axes, or else with a note on those that were taken."""
    values = picture.channels
    axes = picture.axes
    calibration = dict(picture.calibration)

    # Real opacity is mostly flat. One that changes from pixel to pixel may be a measurement.
    has_opacity = axes[-1] == "S" and values.shape[-1] in (2, 4)
    is_grainy = has_opacity and np.mean(values[..., 1:, -1] != values[..., :-1, -1]) > 0.5

    # A stack that was saved with tifffile's defaults is tagged as colours, plane by plane.
    is_planar = calibration.get("planar")
    is_stack = given.upper().endswith("X") if given else is_grainy
    if is_planar and is_stack:
        values = np.moveaxis(values, -1, -3)
        axes = axes[:-3] + "QYX"
        del calibration["planar"]
    axes = axes_of(values, given or axes)

    notes = list(picture.notes)
    if not given and axes != "X":
        taken = f"{name} is {' x '.join(map(str, values.shape))}, with the axes {axes}"
        if has_opacity and axes[-1] == "S":
            taken += ". Its last channel is opacity, and is left as it is"

        # A last axis of this length could hold channels, or be a narrow side of a plane.
        is_unclear = values.ndim > 2 and not calibration and 5 <= values.shape[-1] <= 32
        is_doubtful = bool(is_grainy or is_planar or is_unclear)
        notes += guess(taken, overrule=option("axes"), doubt=is_doubtful)
    return picture._replace(channels=values, axes=axes, calibration=calibration, notes=tuple(notes))


def _with_nodata(picture: Picture, given: str | None) -> Picture:
    """Return a picture with the `given` no-data value, or the file's, or one that is guessed."""
    values = picture.channels
    calibration = dict(picture.calibration)
    notes = list(picture.notes)

    if given is not None:
        calibration.pop("nodata", None)
        if given.lower() != "none":
            calibration["nodata"] = repr(float(given))
    elif "nodata" in calibration:
        taken = f"{calibration['nodata']} marks a void"
        notes += guess(taken, why="the file says so", overrule=option("nodata"))
    elif values.dtype.kind in "if":
        least = np.nanmin(values)
        if is_void_code(least, values):
            calibration["nodata"] = repr(float(least))
            notes += guess(
                f"{least:g} marks a void",
                why="it lies far below the rest",
                overrule=option("nodata", "none"),
                doubt=True,
            )
    return picture._replace(calibration=calibration, notes=tuple(notes))


def _read_file(path: Path, column: str | None) -> Picture:
    """Read a file as it describes itself. A table is known by its name, an image by its start."""
    from PIL import Image

    from structtest.io.parsing.tiffs import TIFF_STARTS

    with path.open("rb") as file:
        head = file.read(len(_NPY_START))
    name = re.sub(r"\.(gz|bz2|xz|zip)$", "", path.name.lower())

    # The libraries raise any of these for a damaged file.
    damage = (
        OSError,
        ValueError,
        SyntaxError,
        EOFError,
        RuntimeError,
        IndexError,
        struct.error,
        Image.DecompressionBombError,
    )
    try:
        if name.endswith((*_TEXT_SUFFIXES, ".dat", ".xlsx")):
            return _from_table(path, column)
        with warnings.catch_warnings(action="ignore"):
            if head.startswith(_NPY_START):
                mapped = np.load(path, mmap_mode="r")
                return Picture(channels=mapped, axes=axes_of(mapped), calibration={})
            if head.startswith(TIFF_STARTS):
                return _from_tiff(path)
            return _from_pillow(path)
    except damage as error:
        raise ValueError(f"cannot read {path.name} as an image or signal: {error}") from None


def _from_table(path: Path, column: str | None) -> Picture:
    """Read a signal from one column of a table."""
    signal = read_signal(path, column)
    return Picture(
        channels=signal.values,
        axes="X",
        calibration={},
        table=signal.table,
        column=signal.position,
        notes=tuple(signal.notes),
    )


def _from_tiff(path: Path) -> Picture:
    """Read a TIFF file, with its axes and calibration."""
    from tifffile import TiffFileError

    from structtest.io.parsing.tiffs import read_tiff

    try:
        tiff = read_tiff(path)
    except TiffFileError as error:  # which is no ValueError before 2025
        raise ValueError(str(error)) from None
    return Picture(
        channels=tiff.values,
        axes=tiff.axes,
        calibration=tiff.calibration,
        profile=tiff.profile,
        mask=tiff.mask,
        path=path,
    )


def _from_pillow(path: Path) -> Picture:
    """Read a single image through Pillow, unless that would lose frames or bits."""
    from PIL import Image, ImageOps

    with Image.open(path) as file:
        check_size((file.height, file.width))
        is_photograph = file.format == "MPO"  # whose later frames are previews or other views
        if getattr(file, "n_frames", 1) > 1 and not is_photograph:
            raise ValueError("it holds several frames; save the one to use by itself")
        if file.format == "FITS" and _misreads_fits(file):
            kind = "16-bit" if file.mode == "I;16" else "32- or 64-bit"
            raise ValueError(f"its {kind} FITS values would be misread; save it as TIFF")
        least, greatest = _stored_range(file, path)
        is_deep = greatest - least > 255
        if is_deep and not file.mode.startswith("I"):
            bits = (greatest - least).bit_length()
            kind = "grey" if file.mode in ("L", "LA") else "colour"
            raise ValueError(f"its {bits}-bit {kind} would lose {bits - 8} bits; save it as TIFF")
        image_format = file.format
        image = ImageOps.exif_transpose(file)

    values = as_array(image)
    if image.mode == "I" and 0 <= values.min() <= values.max() < 2**16:
        values = values.astype(np.uint16)  # Pillow widens some 16-bit greys to 32

    # Pillow stretches deep greys to 16 bits: Netpbm's by a factor, and JPEG 2000's by a shift.
    notes = []
    if is_deep and (least, greatest) != (0, 2**16 - 1):
        is_netpbm = image_format == "PPM"
        stretch = (2**16 - 1) / greatest if is_netpbm else 2**16 / (greatest - least + 1)
        values = (np.rint(values / stretch) + least).astype(np.int16 if least else np.uint16)
        notes.append(
            f"{path.name} holds values from {least:,} to {greatest:,}. They keep that scale, and "
            "an output has 16 bits, so a viewer may show it darker."
        )
    if image.has_transparency_data and values.dtype == np.uint8:
        opacity = np.asarray(image.convert("RGBA"))[..., 3]
        values = np.dstack([values, opacity])

    dpi = [float(dots) for dots in image.info.get("dpi", ())]
    calibration = {"resolution": dpi, "unit": _INCH} if dpi and min(dpi) > 0 else {}

    # A profile for CMYK does not describe the RGB that it became.
    profile = None if image.mode == "CMYK" else image.info.get("icc_profile")
    axes = "YXS"[: values.ndim]
    return Picture(
        channels=values,
        axes=axes,
        calibration=calibration,
        profile=profile,
        notes=tuple(notes),
        path=path,
    )


def _misreads_fits(file: "ImageFile") -> bool:
    """Return whether Pillow would give other values than a FITS file stores.

    It ignores the sign of 16-bit values. Older versions also ignore that FITS is big-endian.
    """
    if file.mode == "L":
        return False
    _, _, _, arguments = file.tile[0]
    return file.mode == "I;16" or not re.search(r";\d+B", str(arguments))


def _stored_range(file: "ImageFile", path: Path) -> tuple[int, int]:
    """Return the least and greatest value that a file can store, which Pillow's mode may hide.

    It is (0, 255) also for a file of fewer bits, or of floats.
    """
    if file.format == "JPEG2000":
        content = path.read_bytes()
        depth = content[content.index(_JPEG2000_START) + 42]  # Ssiz, in ISO 15444-1, A.5.1
        levels = 2 ** ((depth & 0x7F) + 1)
        least = -levels // 2 if depth & 0x80 else 0
        if levels > 2**16 or (least and levels <= 2**8):
            raise ValueError("JPEG 2000 of this depth would be misread; save it as TIFF")
        return least, least + levels - 1

    if file.format == "AVIF":
        content = path.read_bytes()
        flags = content[content.index(b"av1C") + 6]  # high_bitdepth and twelve_bit, in that box
        bits = 12 if flags & 0x20 else 10 if flags & 0x40 else 8
        return 0, 2**bits - 1

    for decoder, _, _, arguments in file.tile:
        if decoder in ("ppm", "ppm_plain") and isinstance(arguments, tuple):
            return 0, int(arguments[-1])
        # A raw mode of 16 bits a sample has a byte order. Without one, a whole pixel has 16.
        if decoder == "SGI16" or re.search(";16[BLN]", str(arguments)):
            return 0, 2**16 - 1
    return 0, 255


def check_format(like: Picture, path: Path) -> list[str]:
    """Refuse, before any work, a format that cannot hold a picture, and warn of what it loses."""
    lost = lost_in_copy(like, path)
    notes = []

    only_in_tiff = [name for part, name in _ONLY_IN_TIFF.items() if part in like.calibration]
    if only_in_tiff and path.suffix.lower() not in _TIFF_SUFFIXES:
        notes += warn(f"{path.name} cannot keep the {' or '.join(only_in_tiff)}; a .tif would.")
    if lost:
        notes += warn(f"Not carried over to {path.name}: {', '.join(lost)}.")
    return notes


def lost_in_copy(picture: Picture, path: Path) -> list[str]:
    """Return the names of what a picture's own file holds, and a copy called `path` would not.

    A corner of each plane is written in memory, which raises whatever writing the whole would.
    """
    from structtest.io.parsing.metadata import lost_metadata

    side = slice(16)
    corner = tuple(side if letter in "YX" else slice(None) for letter in picture.axes)
    mask = None if picture.mask is None else picture.mask[side, side]
    copy = io.BytesIO()
    write_picture(
        picture._replace(channels=picture.channels[corner], mask=mask, table=None), path, copy
    )

    if picture.path is None:
        return []
    with picture.path.open("rb") as original:
        return lost_metadata(original, copy)


def write_picture(picture: Picture, path: Path, file: IO[bytes]) -> None:
    """Write a picture to an open file, in the format that `path` promises."""
    suffix = path.suffix.lower()
    if suffix == ".npy":
        np.save(file, picture.channels)
    elif picture.axes == "X":
        file.write(_signal_bytes(picture, path))
    elif suffix in _TIFF_SUFFIXES:
        from structtest.io.parsing.tiffs import write_tiff

        write_tiff(
            file, picture.channels, picture.axes, picture.calibration, picture.profile, picture.mask
        )
    elif picture.axes in ("YX", "YXS"):
        _write_by_pillow(picture, path, file)
    else:
        raise ValueError(f"{path.name} cannot hold the axes {picture.axes}; use .tif or .npy")


def _signal_bytes(signal: Picture, path: Path) -> bytes:
    """Return a signal as a table: in its old column, if it came from one."""
    if path.suffix.lower() not in (*_TEXT_SUFFIXES, ".gz", ".xlsx", ""):
        raise ValueError(f"cannot write a signal as {path.name}; use .csv or .npy")
    if signal.table is None:
        return table_bytes(pd.DataFrame({"value": signal.values}), path)

    table = signal.table.copy()
    table.isetitem(signal.column % table.shape[1], signal.values)
    return table_bytes(table, path)


def _write_by_pillow(picture: Picture, path: Path, file: IO[bytes]) -> None:
    """Write a picture in the format of its suffix, or raise if that cannot hold its values."""
    from PIL import Image

    image_format = Image.registered_extensions().get(path.suffix.lower(), "")
    if image_format not in Image.SAVE:
        raise ValueError(f"cannot write {path.name}: give it an image suffix, such as .png")

    array = picture.channels
    is_deep_grey = array.dtype.kind == "u" and array.itemsize == 2 and array.ndim == 2
    fits = array.dtype in (np.uint8, bool) or (is_deep_grey and image_format in _DEEP_GREY_FORMATS)
    if not fits:
        able = ".png or .tif" if is_deep_grey else ".tif or .npy"
        raise ValueError(f"{path.name} cannot hold its {array.dtype.name} values; use {able}")

    options = dict(_FAITHFUL_OPTIONS.get(image_format, {}))
    if picture.profile:
        options["icc_profile"] = picture.profile
    if per_inch := _PER_INCH.get(picture.calibration.get("unit", 0)):
        options["dpi"] = tuple(per_inch * dots for dots in picture.calibration["resolution"])

    try:
        in_native_order = array.astype(array.dtype.newbyteorder("="))
        Image.fromarray(in_native_order).save(file, image_format, **options)
    except OSError as error:
        raise ValueError(f"cannot write {path.name}: {error}; use .png or .tif") from None
