"""Files as AnnData, openpyxl, Pillow and tifffile really give them."""

import json
import warnings
import zipfile

import imagecodecs
import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.sparse
import tifffile
from PIL import Image, PngImagePlugin

import structtest as st
from structtest.io.images import lost_in_copy, open_picture, write_picture
from structtest.io.parsing.matrices import from_anndata
from structtest.io.parsing.workbooks import workbook_rows

GREY = np.add.outer(np.arange(20), 3 * np.arange(24)).astype(np.uint8)
DEEP = GREY.astype(np.uint16) * 11


def copied(path):
    """Copy a TIFF, with its calibration passed through JSON as in an .stw file."""
    picture = open_picture(path)
    target = path.with_name("copy.tif")
    assert lost_in_copy(picture, target) == []
    with target.open("wb") as file:
        calibration = json.loads(json.dumps(picture.calibration))
        write_picture(picture._replace(calibration=calibration), target, file)
    return tifffile.TiffFile(target)


def test_long_tags_utf8_and_a_mask_are_kept(tmp_path):
    ties = tuple(np.arange(1200.0))
    tags = [(33922, 12, 1200, ties, True), (42112, 2, 0, "<a>µg</a>".encode(), True)]
    with tifffile.TiffWriter(tmp_path / "a.tif") as file:
        file.write(np.dstack([GREY] * 3), extratags=tags, metadata=None)
        file.write(GREY > 9, subfiletype=4, photometric="mask", metadata=None)

    with copied(tmp_path / "a.tif") as copy:
        assert tuple(copy.pages[0].tags[33922].value) == ties
        assert copy.pages[0].tags[42112].value == "<a>µg</a>"
    assert np.array_equal(st.read_image(tmp_path / "copy.tif").mask[..., 1], GREY <= 9)


def test_planes_and_lookup_tables_are_kept(tmp_path):
    stack = np.tile(GREY, (3, 2, 1, 1))
    times = [0.0, 0.5, 4.0, 4.5, 9.0, 9.5]
    planes = {"axes": "TCYX", "Plane": {"DeltaT": times}}
    tifffile.imwrite(tmp_path / "a.tif", stack, ome=True, metadata=planes)
    with copied(tmp_path / "a.tif") as copy:
        pixels = tifffile.xml2dict(copy.ome_metadata)["OME"]["Image"]["Pixels"]
        assert [plane["DeltaT"] for plane in pixels["Plane"]] == times

    tables = list(np.random.default_rng(0).integers(256, size=(2, 3, 256), dtype=np.uint8))
    display = {"axes": "TCYX", "LUTs": tables, "Ranges": (0.0, 9.0, 1.0, 8.0)}
    tifffile.imwrite(tmp_path / "b.tif", stack, imagej=True, metadata=display)
    with copied(tmp_path / "b.tif") as copy:
        assert np.array_equal(copy.imagej_metadata["LUTs"], tables)


@pytest.mark.parametrize("extra", [(1,), (0,), (0, 2)])
def test_extra_samples_keep_their_meaning(tmp_path, extra):
    values = np.dstack([GREY] * (3 + len(extra)))
    tifffile.imwrite(tmp_path / "a.tif", values, photometric="rgb", extrasamples=extra)
    with copied(tmp_path / "a.tif") as copy:
        assert copy.pages[0].photometric == tifffile.PHOTOMETRIC.RGB
        assert copy.pages[0].extrasamples == extra


def test_what_is_not_carried_over_is_named(tmp_path):
    def lost(name, target):
        return set(lost_in_copy(open_picture(tmp_path / name), tmp_path / target))

    with tifffile.TiffWriter(tmp_path / "a.tif") as file:
        tags = [(315, 2, 0, "Ada", True), (65001, 3, 1, 7, True)]
        file.write(GREY, extratags=tags, description="slide 4", metadata=None)
        file.write(GREY[::2, ::2], subfiletype=1, metadata=None)
    assert lost("a.tif", "b.tif") == {"Artist", "tag 65001", "ImageDescription", "overviews"}

    channels = {"axes": "YX", "Channel": {"Name": ["DAPI"], "EmissionWavelength": [461.0]}}
    tifffile.imwrite(tmp_path / "c.tif", GREY, ome=True, metadata=channels)
    assert lost("c.tif", "b.tif") == {"OME's Channel EmissionWavelength"}

    text = PngImagePlugin.PngInfo()
    text.add_text("Author", "Ada")
    Image.fromarray(np.dstack([GREY] * 4)).save(tmp_path / "a.png", pnginfo=text, dpi=(300, 300))
    assert lost("a.png", "b.tif") == {"Author"}
    assert lost("a.png", "b.ppm") == {"Author", "opacity", "resolution"}


@pytest.mark.parametrize("name", ["a.pgm", "a.jp2", "signed.jp2"])
def test_deep_greys_keep_their_values(tmp_path, name):
    values = DEEP.astype(np.int16) - 500 if name == "signed.jp2" else DEEP
    if name == "a.pgm":
        content = b"P5 24 20 1000\n" + values.astype(">u2").tobytes()
    else:
        content = imagecodecs.jpeg2k_encode(values, reversible=True, bitspersample=10)
    (tmp_path / name).write_bytes(content)
    assert np.array_equal(st.read_image(tmp_path / name), values)


def test_deep_colour_is_refused(tmp_path):
    content = imagecodecs.jpeg2k_encode(np.dstack([DEEP] * 3), bitspersample=10)
    (tmp_path / "a.jp2").write_bytes(content)
    with pytest.raises(ValueError, match="10-bit colour"):
        st.read_image(tmp_path / "a.jp2")


def test_merged_cells_escapes_and_strict_workbooks(tmp_path):
    book = openpyxl.Workbook()
    for row in (["id", "diet"], ["t_x0001_y", "a_x000D_b"], ["u"], ["v"]):
        book.active.append(row)
    book.active.merge_cells("B2:B3")
    path = tmp_path / "a.xlsx"
    book.save(path)

    notes = []
    rows = workbook_rows(path.read_bytes(), "a.xlsx", notes, None)
    assert [row.cells for row in rows[1:]] == [["t_x0001_y", "a\rb"], ["u", "a\rb"], ["v", ""]]
    assert "B2:B3" in notes[0]

    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("xl/_rels/workbook.xml.rels", "http://purl.oclc.org/ooxml/officeDocument")
    with pytest.raises(ValueError, match="Strict"):
        workbook_rows(path.read_bytes(), "a.xlsx", notes, None)


@pytest.mark.parametrize("kind", [np.array, scipy.sparse.csr_matrix, scipy.sparse.csc_matrix])
def test_backed_anndata_and_the_base_of_each_layer(tmp_path, kind):
    anndata = pytest.importorskip("anndata")
    logs = np.log1p(GREY.astype(float))
    layers = {"same": kind(logs), "log2": kind(logs / np.log(2))}
    with warnings.catch_warnings(action="ignore"):
        sheet = pd.DataFrame(index=pd.Index([f"s{k}" for k in range(20)], dtype=object))
        genes = pd.DataFrame(index=pd.Index([f"g{k}" for k in range(24)], dtype=object))
        data = anndata.AnnData(kind(logs), sheet, genes, layers=layers, uns={"log1p": {}})
        data.raw = data
        data.write_h5ad(tmp_path / "a.h5ad")
        backed = anndata.read_h5ad(tmp_path / "a.h5ad", backed="r")

    for layer in ("X", "raw", "same"):
        frame = from_anndata(backed, layer)
        assert np.array_equal(frame, logs.T)
        assert frame.attrs["log_base"] == "e"
    assert from_anndata(backed, "log2").attrs["log_base"] is None
    backed.file.close()


def test_signed_fits_is_refused(tmp_path):
    cards = ["SIMPLE  = T", "BITPIX  = 16", "NAXIS   = 2", "NAXIS1  = 2", "NAXIS2  = 1", "END"]
    header = "".join(card.ljust(80) for card in cards).ljust(2880).encode()
    (tmp_path / "a.fits").write_bytes(header + np.array([-5, 3], ">i2").tobytes().ljust(2880))
    with pytest.raises(ValueError, match="16-bit FITS"):
        st.read_image(tmp_path / "a.fits")
