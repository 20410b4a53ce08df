"""Images and signals in and out, at their own depth."""

import io
import re
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from structtest.core.pixels import as_array, check_size, to_depth
from structtest.core.wording import option
from structtest.io.tables import read_table
from structtest.io.writing import table_bytes
from structures.arrays import check_choice, examples
from structures.readers.text import FilePath

SAMPLES = ("camera", "ascent", "aero")
_TIFF, _NPY = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"), b"\x93NUMPY"
_TABLES = (".csv", ".tsv", ".txt")
_DEEP_GREY = ("PNG", "PPM", "JPEG2000")  # Pillow writes these with 16 bits
_FAITHFUL: dict[str, dict[str, Any]] = {
    "WEBP": {"lossless": True},
    "JPEG": {"quality": 95},
    "AVIF": {"quality": 95},
}


class Picture(NamedTuple):
    values: NDArray[Any]
    opacity: NDArray[Any] | None = None
    profile: bytes | None = None  # ICC
    dpi: tuple[float, float] | None = None
    table: pd.DataFrame | None = None  # a signal's file; the last column is the signal

    @property
    def channels(self) -> NDArray[Any]:
        return self.values if self.opacity is None else np.dstack([self.values, self.opacity])

    @classmethod
    def of_channels(cls, array: NDArray[Any]) -> "Picture":
        count = array.shape[2] if array.ndim == 3 else 0
        if not 0 < count <= 4:
            return cls(array)
        return cls(
            array[..., :3] if count > 2 else array[..., 0], None if count % 2 else array[..., -1]
        )


def read_image(path: FilePath) -> NDArray[Any]:
    """Read an image or a signal.

    Parameters
    ----------
    path : path
        TIFF of any depth, anything that Pillow reads without loss, .npy, or a column of numbers.

    Returns
    -------
    ndarray
        In the file's own dtype, upright, with any palette looked up and opacity left out.

    Examples
    --------
    >>> from PIL import Image
    >>> Image.fromarray(np.full((2, 3), 40000, np.uint16)).save("deep.png")
    >>> st.read_image("deep.png")[0]
    array([40000, 40000, 40000], dtype=uint16)
    """
    return open_picture(Path(path)).values


def open_sample(name: str | None) -> Picture:
    import pywt.data

    check_choice(option("sample"), name, SAMPLES)
    return Picture(getattr(pywt.data, str(name))())


def open_picture(path: Path) -> Picture:
    from PIL import Image

    with path.open("rb") as file:
        head = file.read(200)
    try:
        with warnings.catch_warnings(action="ignore"):
            if head.startswith(_NPY):
                check_size((mapped := np.load(path, "r")).shape)
                return Picture.of_channels(np.array(mapped))
            if head.startswith(_TIFF) and (picture := _deep_tiff(path)):
                return picture
            if not {x.lower() for x in path.suffixes}.isdisjoint((*_TABLES, ".dat", ".xlsx")):
                return _signal(path)
            return _by_pillow(path, head)
    except (OSError, ValueError, SyntaxError, EOFError, Image.DecompressionBombError) as error:
        raise ValueError(f"cannot read {path.name} as an image or signal: {error}") from None


def _signal(path: Path) -> Picture:
    table = read_table(path)
    rows = table.text
    if pd.to_numeric(pd.Series(table.heading), errors="coerce").notna().all():  # it has no header
        table.text = rows = pd.concat([pd.DataFrame([table.heading], [1], rows.columns), rows])
    if rows.empty:
        raise ValueError("it has no rows")
    *others, name = rows.columns
    if others and not table.lenient_numbers(name).count():  # remarks, after the signal
        *others, name = [x for x in others if table.lenient_numbers(x).count()] or [name]
        table.text = rows = rows[[*rows.columns.drop(name), name]]
    if len(blank := np.flatnonzero(np.diff(rows.index) > 1)) > 0 and np.diff(rows.index).min() == 1:
        raise ValueError(f"row {rows.index[blank[0]] + 1} is blank, and a signal can have no gap")
    numbers = table.frame(others).select_dtypes("number")
    if rivals := [x for x in numbers if not numbers[x].is_monotonic_increasing]:
        raise ValueError(f"{examples([*rivals, name])} could each be the signal; keep one")
    if (gaps := (values := table.numbers(name)).isna()).any():
        raise table.error(name, gaps, "is missing")
    headless = rows.iloc[0].tolist() == table.heading
    return Picture(
        values.to_numpy(), table=rows.set_axis([""] * rows.shape[1], axis=1) if headless else rows
    )


def _deep_tiff(path: Path) -> Picture | None:
    """None for a TIFF of 8 bits or fewer, whose palettes and compressions Pillow knows better."""
    import tifffile

    with tifffile.TiffFile(path) as file:
        if not file.series:
            raise ValueError("it holds no image")
        page, series = file.pages.first, file.series[0]
        if page.bitspersample <= 8 and page.sampleformat == 1:
            return None
        check_size((page.imagelength, page.imagewidth))
        if series.size != page.size or page.samplesperpixel > 4:
            raise ValueError("it holds several frames; save the one to use by itself")
        if page.compression not in tifffile.TIFF.DECOMPRESSORS:
            if page.samplesperpixel == 1 and page.dtype in ("u2", "f4", "i4"):
                return None
            raise ValueError("its compression needs the imagecodecs package")
        array = page.asarray()
        array = np.moveaxis(array, 0, 2) if page.axes[0] == "S" else array
        turn = int(page.tags.valueof("Orientation", 1))
        array = array.swapaxes(0, 1) if turn > 4 else array
        array = array[:: -1 if turn in (3, 4, 7, 8) else 1, :: -1 if turn in (2, 3, 6, 7) else 1]
        if page.photometric == tifffile.PHOTOMETRIC.MINISWHITE and array.dtype.kind == "u":
            array = ~array
        dpi = page.get_resolution(tifffile.RESUNIT.INCH) if page.resolutionunit > 1 else None
        return Picture.of_channels(array)._replace(profile=page.iccprofile, dpi=dpi)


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
    if image.mode == "I" and file.format != "TIFF" and 0 <= values.min() <= values.max() < 2**16:
        values = values.astype(np.uint16)
    see_through = image.has_transparency_data and values.dtype == np.uint8
    opacity = np.asarray(image.convert("RGBA"))[..., 3] if see_through else None
    profile = None if image.mode == "CMYK" else image.info.get("icc_profile")
    return Picture(values, opacity, profile, image.info.get("dpi"))


def check_format(like: Picture, path: Path) -> None:
    """Refuse, before any work, a format that cannot hold this kind of picture."""
    corner = (slice(16),) * min(like.values.ndim, 2)
    opacity = None if like.opacity is None else like.opacity[corner]
    picture_bytes(like.values[corner], like._replace(opacity=opacity, table=None), path)


def picture_bytes(values: NDArray[Any], like: Picture, path: Path) -> bytes:
    """Rounded and clipped to the depth of `like`, and with its opacity, profile and resolution."""
    picture = like._replace(
        values=values if values.dtype == like.values.dtype else to_depth(values, like.values.dtype)
    )
    buffer, suffix = io.BytesIO(), path.suffix.lower()
    if suffix == ".npy":
        np.save(buffer, picture.channels)
    elif values.ndim == 1:
        return _signal_bytes(picture, path)
    elif suffix in (".tif", ".tiff"):
        import tifffile

        kind = "rgb" if values.ndim == 3 else "minisblack"
        extra = None if like.opacity is None else ["unassalpha"]
        tifffile.imwrite(
            buffer,
            picture.channels,
            photometric=kind,
            extrasamples=extra,
            iccprofile=like.profile,
            resolution=like.dpi and tuple(map(float, like.dpi)),
            metadata=None,
        )
    else:
        _save_by_pillow(picture, path, buffer)
    return buffer.getvalue()


def _signal_bytes(signal: Picture, path: Path) -> bytes:
    if path.suffix.lower() not in (*_TABLES, ".gz", ".xlsx", ""):
        raise ValueError(f"cannot write a signal as {path.name}; use .csv or .npy")
    table = pd.DataFrame({"value": signal.values}) if signal.table is None else signal.table.copy()
    table.isetitem(table.shape[1] - 1, signal.values)
    return table_bytes(table, path)


def _save_by_pillow(picture: Picture, path: Path, buffer: io.BytesIO) -> None:
    from PIL import Image

    array, kind = picture.channels, Image.registered_extensions().get(path.suffix.lower())
    if kind not in Image.SAVE:
        raise ValueError(f"cannot write {path.name}: give it an image suffix, such as .png")
    deep_grey = array.dtype.kind == "u" and array.itemsize == 2 and array.ndim == 2
    if array.dtype not in (np.uint8, bool) and not (deep_grey and kind in _DEEP_GREY):
        able = ".png or .tif" if deep_grey else ".tif or .npy"
        raise ValueError(
            f"{path.name} cannot hold this image's {array.dtype.name} values; use {able}"
        )
    extras = {"icc_profile": picture.profile, "dpi": picture.dpi, **_FAITHFUL.get(str(kind), {})}
    try:
        image = Image.fromarray(array.astype(array.dtype.newbyteorder("=")))
        image.save(buffer, kind, **{name: x for name, x in extras.items() if x})
    except OSError as error:
        raise ValueError(f"cannot write {path.name}: {error}; use .png or .tif") from None
