"""A format is told by the file's content, and a damaged file is refused by its name."""

import numpy as np
import pandas as pd
import pytest
import tifffile
from PIL import Image

import structtest as st
from structtest.io.parsing import limits
from structtest.io.parsing.matrices import read_annotated_samples


@pytest.fixture
def file(tmp_path):
    def write(text):
        (tmp_path / "given").write_text(text)
        return tmp_path / "given"

    return write


@pytest.mark.parametrize("text", ["((a,b)x,c)r", "(\n(a,b)x,\nc\n)r\n;\n", "[&R] ((a,b)x,c)r\n;"])
def test_a_tree_is_known_wherever_its_semicolon_is(file, text):
    assert sorted(st.read_structure(file(text)).labels) == list("abcrx")


def test_names_in_brackets_make_no_tree(file):
    assert sorted(st.read_structure(file("(all),a\n(all),b\n")).labels) == ["(all)", "a", "b"]


@pytest.mark.parametrize("text", ["((a,b),(c,d", "(a,\n(b,", "[Term]\nid: a\nis_", '{"graphs": ['])
def test_a_hierarchy_that_is_cut_short_is_refused_by_name(file, text):
    with pytest.raises(ValueError, match=r"^given: "):
        st.read_structure(file(text))


def test_a_relation_is_known_by_its_cross_reference(file):
    terms = "[Term]\nid: a\n[Term]\nid: b\nrelationship: regulates a\n"
    ontology = file(terms + "[Typedef]\nid: regulates\nxref: RO:0002211\n")
    assert st.read_structure(ontology, relations="RO:0002211").topology.parent.tolist() == [-1, 0]


def test_a_table_may_reach_its_limits(file, monkeypatch):
    monkeypatch.setattr(limits, "MOST_ROWS", 2)
    monkeypatch.setattr(limits, "MOST_COLUMNS", 2)
    monkeypatch.setattr(limits, "MOST_CELLS", 4)
    text = "id,s,t\na,1,2\nb,3,4\n"
    assert st.read_values(file(text)).shape == (2, 2)
    with pytest.raises(ValueError, match="limit of 2 rows"):
        st.read_values(file(text + "c,5,6"))


def test_only_the_last_suffix_makes_a_signal(tmp_path):
    Image.new("L", (3, 2)).save(tmp_path / "scan.dat.png")
    assert st.read_image(tmp_path / "scan.dat.png").shape == (2, 3)


def test_nan_may_be_the_value_for_no_data(tmp_path):
    gdal_nodata = (42113, "s", 0, "nan")
    tifffile.imwrite(tmp_path / "a.tif", np.array([[1, np.nan]], "f4"), extratags=[gdal_nodata])
    assert st.read_image(tmp_path / "a.tif").mask.tolist() == [[False, True]]


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_half_floats_are_read_without_an_overflow(tmp_path):
    np.save(tmp_path / "a.npy", np.eye(2, dtype="f2"))
    assert st.read_image(tmp_path / "a.npy").dtype == np.float16


def test_an_anndata_holds_its_sheet_under_any_name(tmp_path):
    anndata = pytest.importorskip("anndata")
    with pd.option_context("future.infer_string", False):  # as every anndata can write
        sheet = pd.DataFrame({"dose": [1, 2]}, index=["a", "b"])
        anndata.AnnData(np.eye(2), obs=sheet).write_h5ad(tmp_path / "cells.h5")
    assert read_annotated_samples(tmp_path / "cells.h5")["dose"].tolist() == [1, 2]


@pytest.mark.parametrize(("bits", "dtype"), [(16, ">i2"), (32, ">i4"), (-32, ">f4")])
def test_fits_is_read_rightly_or_refused(tmp_path, bits, dtype):
    cards = {"SIMPLE": "T", "BITPIX": bits, "NAXIS": 2, "NAXIS1": 2, "NAXIS2": 1}
    header = "".join(f"{name:8}= {value:>20}".ljust(80) for name, value in cards.items()) + "END"
    pixels = np.array([-1, 100], dtype).tobytes()
    (tmp_path / "a.fits").write_bytes(header.ljust(2880).encode() + pixels.ljust(2880, b"\0"))

    # Which depths are refused depends on the version of Pillow.
    try:
        outcome = st.read_image(tmp_path / "a.fits").tolist()
    except ValueError as error:
        outcome = str(error)
    assert outcome == [[-1, 100]] or "would be misread" in outcome
