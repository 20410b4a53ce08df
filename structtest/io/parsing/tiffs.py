"""TIFF files as their tags describe them, with ImageJ's and OME's calibration."""

import re
import struct
from pathlib import Path
from typing import IO, Any

import numpy as np
import tifffile
from numpy.typing import NDArray

from structtest.core.pixels import check_size

# What ImageJ counts is made anew on writing, and the rest is kept: units, calibration and labels.
_IMAGEJ = re.compile(r"[xyztv]?(unit|origin)|spacing|finterval|fps|mode|Labels|Info|c[f\d]|min|max")
_OME = re.compile("(PhysicalSize[XYZ]|TimeIncrement)(Unit)?")
_GEO, _NODATA = (33550, 33922, 34264, 34735, 34736, 34737, 42112), 42113  # GeoTIFF's and GDAL's
_IN_MEMORY = 2**26  # bytes; a larger stack is mapped from the disk
_Kind = tifffile.PHOTOMETRIC


def read_tiff(path: Path) -> tuple[NDArray[Any], str, dict[str, Any], bytes | None]:
    """The upright values, their axes, their calibration and any ICC profile."""
    with tifffile.TiffFile(path) as file:
        if len(series := [x for x in file.series if not x.keyframe.is_reduced]) != 1:
            raise ValueError(f"it holds {len(series)} series of images; save the one to use alone")
        page, axes = series[0].keyframe, series[0].axes
        check_size((page.imagelength, page.imagewidth))
        if _is_short(file, series[0]):
            raise ValueError("it is cut short or damaged, and some of its planes are missing")
        mapped = series[0].nbytes > _IN_MEMORY and series[0].size > page.size
        values, planar = series[0].asarray(out="memmap" if mapped else None), axes.endswith("SYX")
        for letter in (x for x in "YX" if x not in axes):  # a side of 1 was squeezed out
            values, axes = values[None], letter + axes
        if "S" in axes:
            values, axes = np.moveaxis(values, axes.index("S"), -1), axes.replace("S", "") + "S"
        values, axes = _as_seen(values, axes, page, file.is_imagej)
        calibration = _calibration(file, page)
        turn, (y, x) = int(page.tags.valueof("Orientation", 1)), map(axes.index, "YX")
        if turn > 4:
            values = values.swapaxes(y, x)
            calibration.get("resolution", []).reverse()
        values = np.flip(values, (y,) * (turn in (3, 4, 7, 8)) + (x,) * (turn in (2, 3, 6, 7)))
        if planar and axes[-1] == "S" and file.is_shaped and "axes" not in file.shaped_metadata[0]:
            calibration["planar"] = True
        profile = None if page.photometric == _Kind.SEPARATED else page.iccprofile
        return values, axes, calibration, profile


def _is_short(file: Any, series: Any) -> bool:
    """Tifffile only logs this, and gives fewer planes or zeros."""
    file.filehandle.seek((first := file.pages.first).offset)
    tags = struct.unpack(file.tiff.tagnoformat, file.filehandle.read(file.tiff.tagnosize))[0]
    file.filehandle.seek(file.pages.next_page_offset)
    broken = any(file.filehandle.read(file.tiff.offsetsize))  # the last page points to another
    promised = (file.imagej_metadata or {}).get("images", 0) * series.keyframe.size
    lost = file.is_ome and any(page is None for page in series.pages)
    planes = series.size // series.keyframe.size
    lost = lost or (1 < len(file.pages) < planes and not series.is_multifile)
    lost = lost or (tags > len(first.tags) and not first.description and len(file.pages) > 1)
    return bool(broken or lost or promised > series.size)


def _as_seen(
    values: NDArray[Any], axes: str, page: Any, is_imagej: bool
) -> tuple[NDArray[Any], str]:
    """Samples become colours (S) only where the tags say so, and otherwise channels (C)."""
    kind, extra = page.photometric, [int(x) for x in page.extrasamples]
    whole = values.dtype.kind in "ub"
    top = 2**page.bitspersample - 1 if whole else 1
    if kind == _Kind.PALETTE and not is_imagej:  # ImageJ's tables only tint an intensity
        table = page.colormap.T
        if page.bitspersample <= 8:
            table = (table >> 8 * (table.max() > 255)).astype(np.uint8)
        grey = (table == table[:, :1]).all()
        return (table[:, 0] if grey else table)[values.astype(np.intp)], axes + "S" * (not grey)
    if kind == _Kind.SEPARATED and values.shape[-1] == 4 and not extra:
        light = (top - values[..., :3].astype(float)) * (top - values[..., 3:]) / top
        return (light.round() if whole else light).astype(values.dtype), axes
    decoded = kind == _Kind.YCBCR and page.compression in (6, 7)  # JPEG's decoder gives RGB
    if kind not in (_Kind.MINISWHITE, _Kind.MINISBLACK, _Kind.RGB, _Kind.PALETTE) and not decoded:
        raise ValueError(f"its colours are {getattr(kind, 'name', kind)}; save it as RGB or grey")
    if kind == _Kind.MINISWHITE:
        values = ~values if values.dtype.kind in "bi" else top - values
    if whole and 1 < page.bitspersample < 8:
        values = (values * (255 / top)).round().astype(np.uint8)
    own = page.samplesperpixel - len(extra)
    colours = extra in ([], [1], [2]) and (own == 1 or kind in (_Kind.RGB, _Kind.YCBCR))
    return values, axes if colours else axes.replace("S", "Q" if "C" in axes else "C")


def _calibration(file: Any, page: Any) -> dict[str, Any]:
    found: dict[str, Any] = {}
    if tuple(page.resolution) != (1, 1) and min(page.resolution) > 0:
        found = {"resolution": list(map(float, page.resolution)), "unit": int(page.resolutionunit)}
    if file.is_ome:
        image = tifffile.xml2dict(file.ome_metadata)["OME"]["Image"]
        pixels = (image[0] if isinstance(image, list) else image)["Pixels"]
        channels = pixels.get("Channel", [])
        names = [x.get("Name") for x in (channels if isinstance(channels, list) else [channels])]
        found["ome"] = {k: x for k, x in pixels.items() if _OME.fullmatch(k)}
        if names and None not in names:
            found["ome"]["Channel"] = {"Name": [str(x) for x in names]}
    elif file.is_imagej:
        found["imagej"] = {k: x for k, x in file.imagej_metadata.items() if _IMAGEJ.fullmatch(k)}
    if geo := [[x.code, int(x.dtype), x.count, x.value] for x in page.tags if x.code in _GEO]:
        found["geo"] = geo
    if _NODATA in page.tags:
        found["nodata"] = repr(float(page.tags[_NODATA].value))
    return found


def write_tiff(
    file: IO[bytes],
    values: NDArray[Any],
    axes: str,
    calibration: dict[str, Any],
    profile: bytes | None,
) -> None:
    samples = values.shape[-1] if axes[-1] != "X" else 1
    colours, metadata = axes[-1] == "S", {"axes": axes}
    options: dict[str, Any] = {"photometric": "rgb" if colours and samples > 2 else "minisblack"}
    if samples > 1:
        options["planarconfig"] = "separate" if calibration.get("planar") else "contig"
        options["extrasamples"] = ["unassalpha"] if colours and samples % 2 == 0 else None
    if "resolution" in calibration:
        options["resolution"] = tuple(calibration["resolution"])
        options["resolutionunit"] = calibration.get("unit")
    if kind := next((x for x in ("ome", "imagej") if x in calibration), None):
        options[kind], metadata = True, {**calibration[kind], "axes": axes}
    for name, text in metadata.items() if kind == "imagej" else ():
        if name.endswith("unit"):  # as ImageJ escapes them, for the tag is ASCII
            metadata[name] = re.sub(r"[^\0-~]", lambda x: f"\\u{ord(x[0]):04X}", str(text))
    tags = [x for x in calibration.get("geo", ()) if x[0] in _GEO]
    tags += [(_NODATA, 2, 0, calibration["nodata"])] if "nodata" in calibration else []
    options |= {"extratags": [(*x, True) for x in tags], "iccprofile": profile}
    options["metadata"] = metadata if kind or axes not in ("YX", "YXS") else None
    options["bigtiff"] = values.nbytes > 2**32 - 2**25 and kind != "imagej"
    pages = values.shape[: axes.index("Y")]
    if calibration.get("planar"):
        values, options["metadata"] = np.moveaxis(values, -1, -3), {}
    data = (np.ascontiguousarray(values[x]) for x in np.ndindex(pages)) if pages else values
    tifffile.imwrite(file, data, shape=values.shape, dtype=values.dtype, **options)
