"""TIFF files as their tags describe them, with ImageJ's and OME's calibration.

Axes have tifffile's letters: Y and X span a plane, S holds the colours of a pixel, C holds other
channels, and Q is an axis of unknown meaning.
"""

import math
import re
import struct
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
import tifffile
from numpy.typing import NDArray
from tifffile import PHOTOMETRIC

from structtest.core.pixels import check_size

# How a file begins: TIFF and BigTIFF, in each byte order.
TIFF_STARTS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")

# What ImageJ counts is made anew on writing, and the rest is kept: units, calibration and labels.
_IMAGEJ_KEPT = re.compile(
    r"[xyztv]?(unit|origin)|spacing|finterval|fps|mode|Labels|Info|c[f\d]|min|max|LUTs|Ranges"
)
_IMAGEJ_AXES = re.compile("T?Z?C?YXS?")  # its format holds no others
_OME_KEPT = re.compile("(PhysicalSize[XYZ]|TimeIncrement)(Unit)?")
_OME_PLANE_KEPT = re.compile("(DeltaT|ExposureTime|Position[XYZ])(Unit)?")

# The codes of GeoTIFF's and GDAL's tags. The last holds a satellite's RPC coefficients.
_GEO_TAGS = (33550, 33922, 34264, 34735, 34736, 34737, 42112, 50844)
_NODATA_TAG = 42113

# The values of other tags, as the TIFF standard numbers them.
_ASCII = 2
_MASK_SUBFILE = 4
_STRAIGHT_OPACITY = 2
_JPEG_COMPRESSIONS = (6, 7)
_AT_MOST_OPACITY: tuple[list[int], ...] = ([], [1], [2])  # extra samples: none, or one of alpha
_LAST_UNTRANSPOSED = 4  # the orientations after this have rows and columns swapped
_FLIPPED_IN_Y = (3, 4, 7, 8)
_FLIPPED_IN_X = (2, 3, 6, 7)

_MOST_BYTES_IN_MEMORY = 2**26  # a larger stack is mapped from the disk
_MOST_BYTES_IN_TIFF = 2**32 - 2**25  # offsets have 32 bits, and the tags need some room


class Tiff(NamedTuple):
    """The content of a TIFF file."""

    values: NDArray[Any]  # upright, with any colours last
    axes: str  # a letter for each axis of the values
    calibration: dict[str, Any]  # as the .stw format keeps it
    profile: bytes | None  # ICC
    mask: NDArray[np.bool_] | None  # (Y, X), true where a pixel has data


def read_tiff(path: Path) -> Tiff:
    """Read a TIFF file that holds one image or stack, besides any thumbnails and a mask."""
    with tifffile.TiffFile(path) as file:
        full_sized = [series for series in file.series if not series.keyframe.is_reduced]
        masks = [series for series in full_sized if series.keyframe.is_mask]
        images = [series for series in full_sized if not series.keyframe.is_mask]
        if len(images) != 1:
            raise ValueError(f"it holds {len(images)} series of images; save the one to use alone")
        series = images[0]
        page = series.keyframe
        check_size((page.imagelength, page.imagewidth))
        if _lacks_planes(file, series):
            raise ValueError("it is cut short or damaged, and some of its planes are missing")

        values, axes = _read_series(series)
        values, axes = _as_seen(values, axes, page, file.is_imagej)
        calibration = _calibration(file, series)

        orientation = int(page.tags.valueof("Orientation", 1))
        values = _upright(values, axes, orientation)
        if orientation > _LAST_UNTRANSPOSED and "resolution" in calibration:
            calibration["resolution"].reverse()

        mask = None
        if masks:
            if len(masks) > 1 or masks[0].shape != (page.imagelength, page.imagewidth):
                raise ValueError("it has a mask for each band or of another size; save it with one")
            mask = _upright(masks[0].asarray() != 0, "YX", orientation)

        # Tifffile tags a stack of three or four planes as colours, unless it is told the axes.
        has_colour_planes = series.axes.endswith("SYX") and axes[-1] == "S"
        if has_colour_planes and file.is_shaped and "axes" not in file.shaped_metadata[0]:
            calibration["planar"] = True

        # A profile for CMYK does not describe the RGB that it became.
        profile = None if page.photometric == PHOTOMETRIC.SEPARATED else page.iccprofile
        return Tiff(values=values, axes=axes, calibration=calibration, profile=profile, mask=mask)


def _lacks_planes(file: Any, series: Any) -> bool:
    """Return whether a file is cut short. Tifffile only logs that, and gives fewer planes or 0."""
    handle = file.filehandle
    first_page = file.pages.first
    handle.seek(first_page.offset)
    (n_tags,) = struct.unpack(file.tiff.tagnoformat, handle.read(file.tiff.tagnosize))

    handle.seek(file.pages.next_page_offset)
    last_page_points_on = any(handle.read(file.tiff.offsetsize))
    if last_page_points_on:
        return True

    if file.is_ome and any(page is None for page in series.pages):
        return True

    n_planes = series.size // series.keyframe.size
    if 1 < len(file.pages) < n_planes and not series.is_multifile:
        return True

    # The description says how the pages form a stack, and may lie at the very end of the file.
    lost_description = n_tags > len(first_page.tags) and not first_page.description
    if lost_description and len(file.pages) > 1:
        return True

    n_promised = (file.imagej_metadata or {}).get("images", 0)
    return bool(n_promised * series.keyframe.size > series.size)


def _read_series(series: Any) -> tuple[NDArray[Any], str]:
    """Return the stored values and their axes, which include Y and X, and have any S last."""
    is_large_stack = series.nbytes > _MOST_BYTES_IN_MEMORY and series.size > series.keyframe.size
    values = series.asarray(out="memmap" if is_large_stack else None)
    axes = series.axes

    for letter in "YX":
        if letter not in axes:  # a side of 1 was squeezed out
            values = values[np.newaxis]
            axes = letter + axes
    if "S" in axes:
        values = np.moveaxis(values, axes.index("S"), -1)
        axes = axes.replace("S", "") + "S"
    return values, axes


def _upright(values: NDArray[Any], axes: str, orientation: int) -> NDArray[Any]:
    """Return a view of the values, turned as the tag Orientation asks."""
    y_axis = axes.index("Y")
    x_axis = axes.index("X")
    if orientation > _LAST_UNTRANSPOSED:
        values = values.swapaxes(y_axis, x_axis)
    if orientation in _FLIPPED_IN_Y:
        values = np.flip(values, y_axis)
    if orientation in _FLIPPED_IN_X:
        values = np.flip(values, x_axis)
    return values


def _as_seen(
    values: NDArray[Any], axes: str, page: Any, is_imagej: bool
) -> tuple[NDArray[Any], str]:
    """Return the values as grey or RGB, in which more is brighter, and their axes.

    The samples of a pixel stay colours (S) only where the tags say so, and else become channels.
    """
    photometric = page.photometric
    extra_samples = [int(kind) for kind in page.extrasamples]
    is_unsigned = values.dtype.kind in "ub"
    white = 2**page.bitspersample - 1 if is_unsigned else 1

    if photometric == PHOTOMETRIC.PALETTE and not is_imagej:  # ImageJ's only tint an intensity
        return _looked_up(values, axes, page)

    is_cmyk = photometric == PHOTOMETRIC.SEPARATED and values.shape[-1] == 4
    if is_cmyk and not extra_samples:
        inks = values[..., :3].astype(float)
        black = values[..., 3:]
        light = (white - inks) * (white - black) / white
        return (light.round() if is_unsigned else light).astype(values.dtype), axes

    known = (PHOTOMETRIC.MINISWHITE, PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.RGB, PHOTOMETRIC.PALETTE)
    is_decoded_to_rgb = photometric == PHOTOMETRIC.YCBCR and page.compression in _JPEG_COMPRESSIONS
    if photometric not in known and not is_decoded_to_rgb:
        name = getattr(photometric, "name", photometric)
        raise ValueError(f"its colours are {name}; save it as RGB or grey")

    if photometric == PHOTOMETRIC.MINISWHITE:
        values = ~values if values.dtype.kind in "bi" else white - values
    if is_unsigned and 1 < page.bitspersample < 8:
        values = (values * (255 / white)).round().astype(np.uint8)

    is_grey = page.samplesperpixel - len(extra_samples) == 1
    is_rgb = photometric in (PHOTOMETRIC.RGB, PHOTOMETRIC.YCBCR)
    if (is_grey or is_rgb) and extra_samples in _AT_MOST_OPACITY:
        return values, axes
    return values, axes.replace("S", "Q" if "C" in axes else "C")


def _looked_up(indices: NDArray[Any], axes: str, page: Any) -> tuple[NDArray[Any], str]:
    """Return the greys or colours that a palette gives these indices, and their axes."""
    palette = page.colormap.T  # (entries, 3)
    if page.bitspersample <= 8:
        if palette.max() > 255:  # a palette should have 16 bits, but some have 8
            palette = palette >> 8
        palette = palette.astype(np.uint8)

    indices = indices.astype(np.intp)
    is_grey = (palette == palette[:, :1]).all()
    if is_grey:
        return palette[:, 0][indices], axes
    return palette[indices], axes + "S"


def _calibration(file: Any, series: Any) -> dict[str, Any]:
    """Return what a copy of the image should keep: its scale, its place and its no-data value."""
    page = series.keyframe
    calibration: dict[str, Any] = {}
    if tuple(page.resolution) != (1, 1) and min(page.resolution) > 0:
        calibration["resolution"] = list(map(float, page.resolution))
        calibration["unit"] = int(page.resolutionunit)

    if file.is_ome:
        calibration["ome"] = _ome_calibration(file.ome_metadata, series)
    elif file.is_imagej:
        calibration["imagej"] = _matching(file.imagej_metadata, _IMAGEJ_KEPT)

    # Extra samples are written as straight opacity, or as greys, unless this says otherwise.
    extra_samples = [int(kind) for kind in page.extrasamples]
    if extra_samples and extra_samples != [_STRAIGHT_OPACITY]:
        is_rgb = page.photometric == PHOTOMETRIC.RGB
        if is_rgb or any(extra_samples):
            calibration["samples"] = {"colours": 3 if is_rgb else 1, "extra": extra_samples}

    geo_tags = [tag for tag in page.tags if tag.code in _GEO_TAGS]
    if geo_tags:
        calibration["geo"] = [
            [tag.code, int(tag.dtype), tag.count, _plain(tag.value)] for tag in geo_tags
        ]
    if _NODATA_TAG in page.tags:
        calibration["nodata"] = repr(float(page.tags[_NODATA_TAG].value))
    return calibration


def _plain(value: Any) -> Any:
    """Return a value as JSON can hold it. Tifffile gives arrays for long tags and for tables."""
    if isinstance(value, np.ndarray):
        return value.tolist()
    if isinstance(value, list):
        return [_plain(part) for part in value]
    return value.decode("latin-1") if isinstance(value, bytes) else value


def _ome_calibration(xml: str, series: Any) -> dict[str, Any]:
    """Return the physical sizes of the first image in OME-XML, and its channels and planes."""
    images = _as_list(tifffile.xml2dict(xml)["OME"]["Image"])
    pixels = images[0]["Pixels"]
    calibration = _matching(pixels, _OME_KEPT)

    names = [channel.get("Name") for channel in _as_list(pixels.get("Channel", []))]
    if names and None not in names:
        calibration["Channel"] = {"Name": [str(name) for name in names]}

    # The XML lists the planes in any order, and tifffile writes them in that of the array.
    stack_axes = series.axes.partition("Y")[0].replace("S", "")
    planes = {
        tuple(plane.get(f"The{letter}") for letter in stack_axes): _matching(plane, _OME_PLANE_KEPT)
        for plane in _as_list(pixels.get("Plane", []))
    }
    places = np.ndindex(series.shape[: len(stack_axes)])
    in_order = [planes.get(place, {}) for place in places]
    if any(in_order):
        calibration["Plane"] = in_order
    return calibration


def _as_list(elements: Any) -> list[Any]:
    """Return XML elements as a list, which `xml2dict` does only if there are several."""
    return elements if isinstance(elements, list) else [elements]


def _matching(metadata: dict[str, Any], pattern: re.Pattern[str]) -> dict[str, Any]:
    """Return the entries whose whole name matches the pattern."""
    return {name: _plain(value) for name, value in metadata.items() if pattern.fullmatch(name)}


def write_tiff(
    file: IO[bytes],
    values: NDArray[Any],
    axes: str,
    calibration: dict[str, Any],
    profile: bytes | None,
    mask: NDArray[np.bool_] | None = None,
) -> None:
    """Write an image or a stack, given as `read_tiff` returns it."""
    is_planar = bool(calibration.get("planar"))
    options = _sample_options(values, axes, is_planar, calibration.get("samples"))
    options["extratags"] = _extra_tags(calibration)
    options["iccprofile"] = profile
    if "resolution" in calibration:
        options["resolution"] = tuple(calibration["resolution"])
        options["resolutionunit"] = calibration.get("unit")

    stack_shape = values.shape[: axes.index("Y")]
    is_ome = "ome" in calibration
    is_imagej = "imagej" in calibration and not is_ome and bool(_IMAGEJ_AXES.fullmatch(axes))
    if is_ome:
        options["metadata"] = {**calibration["ome"], "axes": axes}
        if len(calibration["ome"].get("Plane", ())) != math.prod(stack_shape):
            options["metadata"].pop("Plane", None)  # other axes were given
    elif is_imagej:
        options["metadata"] = {**_for_imagej(calibration["imagej"]), "axes": axes}
    else:
        options["metadata"] = None if axes in ("YX", "YXS") else {"axes": axes}

    if is_planar:  # as it came: colour by colour, and with no word of its axes
        values = np.moveaxis(values, -1, -3)
        options["metadata"] = {}

    # A stack goes page by page, since it may not fit in memory.
    pages = (np.ascontiguousarray(values[index]) for index in np.ndindex(stack_shape))
    data = pages if stack_shape else values
    is_big = values.nbytes > _MOST_BYTES_IN_TIFF and not is_imagej
    with tifffile.TiffWriter(file, bigtiff=is_big, ome=is_ome, imagej=is_imagej) as writer:
        writer.write(data, shape=values.shape, dtype=values.dtype, **options)
        if mask is not None and not (is_ome or is_imagej):  # these allow no further page
            described: dict[str, Any] | None = None if options["metadata"] is None else {}
            writer.write(mask, subfiletype=_MASK_SUBFILE, photometric="mask", metadata=described)


def _sample_options(
    values: NDArray[Any], axes: str, is_planar: bool, samples: dict[str, Any] | None
) -> dict[str, Any]:
    """Return tifffile's options that say what the samples of a pixel are."""
    n_samples = 1 if axes[-1] == "X" else values.shape[-1]
    are_colours = axes[-1] == "S"

    is_rgb = are_colours and n_samples > 2
    options: dict[str, Any] = {"photometric": "rgb" if is_rgb else "minisblack"}
    if n_samples > 1:
        has_opacity = are_colours and n_samples % 2 == 0
        options["planarconfig"] = "separate" if is_planar else "contig"
        options["extrasamples"] = ["unassalpha"] if has_opacity else None
    if samples and samples["colours"] + len(samples["extra"]) == n_samples:
        options["photometric"] = "rgb" if samples["colours"] == 3 else "minisblack"
        options["extrasamples"] = samples["extra"]
    return options


def _extra_tags(calibration: dict[str, Any]) -> list[tuple[Any, ...]]:
    """Return the georeferencing and the no-data value, as tifffile's `extratags`."""
    first_page_only = True

    # GDAL's text is UTF-8, which tifffile writes only if it is given bytes.
    tags = [
        (code, kind, count, value.encode() if isinstance(value, str) else value, first_page_only)
        for code, kind, count, value in calibration.get("geo", ())
        if code in _GEO_TAGS
    ]
    if "nodata" in calibration:
        tags.append((_NODATA_TAG, _ASCII, 0, calibration["nodata"], first_page_only))
    return tags


def _for_imagej(metadata: dict[str, Any]) -> dict[str, Any]:
    """Return ImageJ's metadata in the types that tifffile writes."""

    def escape(character: re.Match[str]) -> str:
        return f"\\u{ord(character[0]):04X}"

    # Units are escaped as ImageJ does, for the tag is ASCII.
    written = {
        name: re.sub(r"[^\0-~]", escape, str(value)) if name.endswith("unit") else value
        for name, value in metadata.items()
    }
    if "LUTs" in written:
        written["LUTs"] = list(np.array(written["LUTs"], np.uint8).reshape(-1, 3, 256))
    if "Ranges" in written:
        written["Ranges"] = tuple(written["Ranges"])
    return written
