"""The version that a paper cites is the one that ran."""

from pathlib import Path

import structtest as st


def test_the_citation_and_the_methods_paragraph_give_one_version():
    citation = (Path(__file__).parent.parent / "CITATION.cff").read_text("utf-8")

    assert f"version: {st.__version__}" in citation.splitlines()
    assert f"structtest {st.__version__}" in st.bh([0.01]).describe()
