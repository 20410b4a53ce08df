"""From bytes to text, and from tables to bytes."""

import pandas as pd
import pytest

import structtest as st
from structtest.io.writing import table_bytes


@pytest.mark.parametrize(
    ("encoding", "word"),
    [
        ("cp1252", "größe"),
        ("cp1252", "µg"),
        ("cp1251", "Зимбабве"),
        ("cp1253", "Μπελίζ"),
        ("cp932", "たんぱく質"),
        ("euc_jp", "無効な折り返しサイズ"),
        ("gb18030", "墨西哥合众国"),
        ("big5", "布吉納法索"),
    ],
)
@pytest.mark.parametrize("n_above", [0, 10_000])
def test_a_legacy_encoding_is_read_with_a_warning(tmp_path, encoding, word, n_above):
    above = "".join(f"gene{k},0.5\n" for k in range(n_above))
    (tmp_path / "t.csv").write_bytes(f"id,p\n{above}{word},0.01\n".encode(encoding))
    with pytest.warns(st.AssumptionWarning, match=f"giving '{word}'.*encoding"):
        table = st.read_pvalues(tmp_path / "t.csv")
    assert table.index[-1] == word


def test_many_words_tell_a_script_whose_bytes_others_share(tmp_path):
    words = ["πρωτεΐνη", "γονίδιο", "κύτταρο", "ένζυμο", "μεμβράνη", "πυρήνας", "ορμόνη"]
    ids = [f"{word}{k}" for k in range(6) for word in words]
    (tmp_path / "t.csv").write_bytes(("id,p\n" + ",0.5\n".join([*ids, ""])).encode("cp1253"))
    with pytest.warns(st.AssumptionWarning, match="cp1253"):
        assert st.read_pvalues(tmp_path / "t.csv").index.tolist() == ids


@pytest.mark.parametrize("directed", [True, False])
def test_graphml_in_a_legacy_encoding_says_so(tmp_path, directed):
    graph = '<graph edgedefault="directed"><edge source="café" target="b"/></graph>'
    text = f'<graphml xmlns="http://graphml.graphdrawing.org/xmlns">{graph}</graphml>'
    (tmp_path / "g").write_bytes(text.encode("cp1252"))
    assert "giving 'café'" in st.read_structure(tmp_path / "g", directed=directed).notes[0]


def test_a_nul_byte_is_located(tmp_path):
    (tmp_path / "t.csv").write_bytes(b"id,p\r\na,0.1\r\nb\0,0.2\r\n")
    with pytest.raises(ValueError, match="line 3 has a NUL"):
        st.read_pvalues(tmp_path / "t.csv")


@pytest.mark.parametrize("suffix", ["", ".gz", ".bz2", ".xz", ".zip"])
def test_a_table_is_compressed_as_its_name_says(tmp_path, suffix):
    table = pd.DataFrame({"id": ["=é", "b"], "n": pd.array([1, None]), "p": [0.1 + 0.2, 1e-300]})
    path = tmp_path / f"out.tsv{suffix}"
    path.write_bytes(table_bytes(table, path))
    written = pd.read_csv(path, sep="\t", dtype=str, keep_default_na=False)
    assert written.to_numpy().tolist() == [["'=é", "1", "0.30000000000000004"], ["b", "", "1e-300"]]
