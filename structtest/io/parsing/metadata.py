"""What an image file holds besides its pixels, so that a copy can be compared with it."""

import warnings
from collections.abc import Iterator
from typing import IO, Any
from xml.etree import ElementTree

import numpy as np
import tifffile
from PIL import ExifTags, Image

from structtest.io.parsing.tiffs import TIFF_STARTS

# A name and a value. The value is None where formats spell the same thing differently.
_Item = tuple[str, object]

# These say how the pixels are stored, or by which program, and so are made anew in a copy.
_STORAGE_TAGS = frozenset(
    """
    NewSubfileType SubfileType ImageWidth ImageLength BitsPerSample Compression Predictor FillOrder
    PhotometricInterpretation SamplesPerPixel ExtraSamples SampleFormat PlanarConfiguration
    StripOffsets StripByteCounts RowsPerStrip TileWidth TileLength TileOffsets TileByteCounts
    JPEGTables YCbCrSubSampling YCbCrPositioning ReferenceBlackWhite Orientation Software
    XResolution YResolution ResolutionUnit PageNumber IJMetadata IJMetadataByteCounts
    """.split()  # noqa: SIM905
)
_STORAGE_IN_IMAGEJ = ("ImageJ", "images", "channels", "slices", "frames", "hyperstack")
_STORAGE_IN_OME = frozenset(
    """
    OME TiffData UUID ID DimensionOrder Type SizeX SizeY SizeZ SizeC SizeT SamplesPerPixel
    BigEndian Interleaved TheZ TheC TheT
    """.split()  # noqa: SIM905
)
_STORAGE_IN_PILLOW = frozenset(
    """
    jfif jfif_version jfif_unit jfif_density adobe adobe_transform progressive progression
    compression interlace version background loop duration timestamp orientation Software
    """.split()  # noqa: SIM905
)

# What has one name in all formats.
_COMMON_NAMES = {
    "InterColorProfile": "colour profile",
    "icc_profile": "colour profile",
    "ColorMap": "palette",
    "dpi": "resolution",
    "transparency": "opacity",
    "ExifTag": "EXIF",
    "ExifOffset": "EXIF",
    "GPSTag": "GPS position",
    "GPSInfo": "GPS position",
    "GDAL_NODATA": "no-data value",
}


def lost_metadata(original: IO[bytes], copy: IO[bytes]) -> list[str]:
    """Return the names of what an image file holds, and its copy lacks or has changed."""
    kept = {(name, _spelled(value)) for name, value in _items(copy)}
    lost = [name for name, value in _items(original) if (name, _spelled(value)) not in kept]
    return list(dict.fromkeys(lost))


def _spelled(value: object) -> str:
    """Spell a value in full, and a number in one way, be it text, an integer or a float."""
    if isinstance(value, np.ndarray | list | tuple):
        return " ".join(_spelled(part) for part in value)
    try:
        return repr(float(str(value)))
    except ValueError:
        return str(value)


def _items(file: IO[bytes]) -> list[_Item]:
    """Return the metadata of an image file. Any other file has none."""
    file.seek(0)
    is_tiff = file.read(4) in TIFF_STARTS
    file.seek(0)

    with warnings.catch_warnings(action="ignore"):
        if is_tiff:
            with tifffile.TiffFile(file) as tiff:
                return list(_tiff_items(tiff))
        try:
            return list(_pillow_items(Image.open(file)))
        except OSError:  # such as .npy, or a PDF, which Pillow only writes
            return []


def _named(name: str, value: object) -> _Item:
    """Return an item under its common name, if it has one."""
    return (_COMMON_NAMES[name], None) if name in _COMMON_NAMES else (name, value)


def _pillow_items(image: Image.Image) -> Iterator[_Item]:
    """Yield the metadata that Pillow finds."""
    image.load()  # a PNG's text may follow its pixels
    for name, value in image.info.items():
        if name not in _STORAGE_IN_PILLOW and name != "exif" and value not in (None, b"", (0, 0)):
            yield _named(str(name), value)
    for code, value in image.getexif().items():
        name = ExifTags.TAGS.get(code, f"tag {code}")
        if name not in _STORAGE_TAGS:
            yield _named(name, value)

    if image.has_transparency_data:
        yield "opacity", None
    if image.mode == "CMYK":
        yield "CMYK inks", None
    if image.mode in ("P", "PA"):
        yield "palette", None
    if getattr(image, "n_frames", 1) > 1:
        yield "further views", None


def _tiff_items(file: Any) -> Iterator[_Item]:
    """Yield the tags of a TIFF's image, and each entry of the descriptions that tifffile parses."""
    page = next(
        series.keyframe
        for series in file.series
        if not (series.keyframe.is_reduced or series.keyframe.is_mask)
    )
    is_described = file.is_ome or file.is_imagej or file.is_shaped
    for tag in page.tags:
        is_parsed = is_described and tag.name == "ImageDescription" and tag is page.tags[tag.code]
        if tag.name not in _STORAGE_TAGS and not is_parsed:
            yield _named(f"tag {tag.code}" if tag.name.isdigit() else tag.name, tag.value)

    if tuple(page.resolution) != (1, 1) and min(page.resolution) > 0:
        yield "resolution", None
    if page.photometric == tifffile.PHOTOMETRIC.SEPARATED:
        yield "CMYK inks", None
    if tifffile.EXTRASAMPLE.ASSOCALPHA in page.extrasamples:
        yield "premultiplied opacity", None
    if tifffile.EXTRASAMPLE.UNASSALPHA in page.extrasamples:
        yield "opacity", None

    for series in file.series:
        if series.keyframe.is_mask:
            yield "mask", None
        if series.keyframe.is_reduced or len(series.levels) > 1:
            yield "overviews", None

    if file.is_ome:
        yield from _ome_items(file.ome_metadata)
    elif file.is_imagej:
        for name, value in file.imagej_metadata.items():
            if name not in _STORAGE_IN_IMAGEJ:
                # A unit's characters are escaped on writing.
                yield f"ImageJ's {name}", None if name.endswith("unit") else value
    elif file.is_shaped:
        for name, value in file.shaped_metadata[0].items():
            if name not in ("shape", "axes", "truncated"):
                yield name, value


def _ome_items(xml: str) -> Iterator[_Item]:
    """Yield each attribute and text in OME-XML."""
    for element in ElementTree.fromstring(xml).iter():
        kind = element.tag.rpartition("}")[2]  # without the namespace
        if kind in _STORAGE_IN_OME:
            continue
        for name, value in element.attrib.items():
            if name not in _STORAGE_IN_OME:
                yield f"OME's {kind} {name}", value
        if element.text and element.text.strip():
            yield f"OME's {kind}", element.text.strip()
