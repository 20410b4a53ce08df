"""Finding the sheet's samples among a table's names."""

import numpy as np
import pandas as pd
import pytest

import structtest as st
from structtest.io.guessing.matching import best_match, feature_columns, match, not_features


def test_leading_zeros_and_rs_prefix_do_not_count():
    assert match(["007", "0", "12-3"], ["X12.03", "7", "00"], []) == {"007": 1, "0": 2, "12-3": 0}


def test_within_a_path_the_longest_id_wins():
    names = ["bam/S1_b.bam", "bam/S1.bam", "bam/S2.bam"]
    assert match(["S1", "S1_b", "S2"], names, []) == {"S1_b": 0, "S1": 1, "S2": 2}


def test_ids_that_are_spelt_alike_are_not_matched_by_guess():
    assert match(["a-1", "a.1", "b", "c"], ["A_1", "b", "c"], []) == {"b": 1, "c": 2}
    assert match(["a-1", "b", "c"], ["A_1", "a.1", "b", "c"], []) == {"b": 2, "c": 3}


def test_several_columns_for_a_sample_are_named_by_the_first_sample():
    with pytest.raises(ValueError, match="such as 'a red', 'a green'; use columns"):
        match(["a", "b"], ["a red", "b red", "a green", "b green"], [])


def test_columns_that_describe_the_samples_are_named_and_a_numeric_one_is_a_doubt():
    values = pd.DataFrame({"id": ["a", "b"], "age": [3, 4], "x": [1, 2], "y": ["1", "?"]})
    chosen = feature_columns(values, pd.DataFrame(columns=["age"]), "id", notes := [])
    assert list(values.columns[chosen]) == ["x", "y"]
    assert "not features: 'age'" in notes[0] and notes[0].doubt and "columns" in notes[0].overrule


def test_only_whole_numbers_lose_their_zeros():
    assert match(["7.0", "0a", "10", "b"], ["7", "a", "1", "b"], []) == {"7.0": 0, "b": 3}
    assert match(["s-0", "b", "c"], ["S_00", "s_1", "b", "c"], []) == {"s-0": 0, "b": 2, "c": 3}


def test_a_name_that_is_matched_exactly_is_no_other_samples():
    assert match(["a-1", "A.1", "b"], ["a-1", "b"], []) == {"a-1": 0, "b": 1}


def test_names_are_searched_for_ids_only_if_under_half_match_outright():
    names = ["a", "b", "run/c.bam", "run/d.bam", "run/e.bam"]
    assert match(list("abcd"), names, []) == {"a": 0, "b": 1}
    assert match(list("abcde"), names, []) == dict(zip("abcde", range(5), strict=True))


def test_ids_that_are_spelt_alike_are_not_found_inside_a_name():
    assert match(["a-1", "a.1", "b"], ["x/a_1.bam", "x/b.bam"], []) == {"b": 1}


def test_of_several_columns_the_amounts_are_taken_and_that_is_a_doubt():
    names = [f"{kind} {x}" for kind in ("Peptides", "LFQ intensity") for x in "abcd"]
    found = match(list("abcd"), names, notes := [])
    assert found == {"a": 4, "b": 5, "c": 6, "d": 7}
    (note,) = notes
    assert "like 'LFQ intensity a'" in note and note.doubt and "columns" in note.overrule


def test_a_kind_of_column_counts_if_half_of_the_samples_have_it():
    names = ["a red", "b red", "c red", "d red", "e red", "a green", "b green"]
    assert len(match(list("abcde"), names, [])) == 5
    with pytest.raises(ValueError, match="several columns"):
        match(list("abcd"), names, [])


def sheet(**columns):
    return pd.DataFrame(columns, [f"row{k}" for k in range(6)])


def test_the_first_column_of_which_over_half_match_names_the_samples():
    values = pd.DataFrame(columns=list("abcdef"))
    half, most = ["a", "b", "c", "x", "y", "z"], ["a", "b", "c", "d", "y", "z"]
    assert best_match(values, sheet(half=half, most=most, every=list(values))).ids.name == "most"
    assert best_match(values, sheet(few=[*"abuxyz"], half=half)).ids.name == "half"


def test_a_column_of_groups_names_no_samples_and_one_match_is_none():
    values = pd.DataFrame(columns=list("abc"))
    assert len(best_match(values, sheet(twice=[*"aabbcc"])).positions) == 3
    assert len(best_match(values, sheet(two=[*"abwxyz"])).positions) == 2
    for column in ("aaabbb", "avwxyz"):
        with pytest.raises(ValueError, match="no samples match"):
            best_match(values, sheet(own=list(column)))


def test_a_column_is_a_feature_if_half_of_it_is_numbers():
    values = pd.DataFrame({"half": [*"123xyz"], "third": [*"12wxyz"]})
    assert feature_columns(values, pd.DataFrame(), "id", []).tolist() == [True, False]


@pytest.mark.parametrize("mark", ["+", "True", "TRUE", "true", True])
def test_marked_rows_tallies_and_higher_ranks_are_no_features(mark):
    labels = ["p1", "p2", "__no_feature", "k__A", "k__A|p__B", "k__A|p__B|c__C", "p1;p3"]
    values = pd.DataFrame({"a": 1.0}, labels)
    about = pd.DataFrame({"Reverse": [None, mark, *[None] * 5], "Note": mark}, labels)
    marked = not_features(values, about, notes := [])
    assert values.index[marked].tolist() == labels[1:5]
    assert "2 rows of tallies" in notes[0] and "2 rows of higher ranks" in notes[1]
    assert "'k__A', 'k__A|p__B'" in notes[1]
    not_features(values.mask(values > 0), about, notes := [])
    assert not notes  # rows with no values have been told of already


def measured(kind):
    """Return 40 features by 6 samples, and a sheet. Counts repeat, and intensities do not."""
    rng = np.random.default_rng(0)
    cells = rng.poisson(20, (40, 6)) if kind == "counts" else rng.lognormal(9, 1, (40, 6)).round(2)
    values = pd.DataFrame(cells, [f"g{k}" for k in range(40)], [f"s{k}" for k in range(6)])
    return values.astype(float), pd.DataFrame({"group": list("ababab")}, values.columns)


@pytest.mark.parametrize("kind", ["counts", "intensities"])
@pytest.mark.parametrize("layout", ["words", "numbers", "after a description", "turned"])
def test_the_ids_may_be_the_last_column(tmp_path, kind, layout):
    values, sheet = measured(kind)
    values.iloc[3, 0] = values.iloc[0, 3] = np.nan
    if layout == "numbers":
        values.index = [str(7000 + k) for k in range(40)]

    table = values.T if layout == "turned" else values
    if layout == "after a description":
        table = table.assign(about="the gene " + table.index)
    heading = "animal" if layout == "turned" else "Entrez ID"
    table.assign(**{heading: table.index}).to_csv(tmp_path / "v.csv", index=False, na_rep="NA")

    read = st.read_values(tmp_path / "v.csv", sheet)
    assert list(read.index) == list(values.index)
    np.testing.assert_array_equal(read, values)
    about_ids = [note for note in read.attrs["notes"] if "ids are in" in note]
    assert len(about_ids) == 1
    assert f"ids are in {heading!r}" in about_ids[0]


def test_counts_that_repeat_are_no_ids_even_without_a_sheet(tmp_path):
    values, _ = measured("counts")
    ids = [*values.index[:-2], ".", "."]
    values.assign(probe=ids).to_csv(tmp_path / "v.csv", index=False)
    assert list(st.read_values(tmp_path / "v.csv").index) == ids


def test_numbered_ids_stay_the_ids_beside_a_column_of_words(tmp_path):
    values, sheet = measured("counts")
    ids = [str(k**2) for k in range(40)]
    values.assign(symbol=values.index).set_axis(ids).to_csv(tmp_path / "v.csv", index_label="ncbi")
    assert list(st.read_values(tmp_path / "v.csv", sheet).index) == ids


def test_a_first_sample_that_is_set_aside_gives_no_ids(tmp_path):
    values, sheet = measured("intensities")
    values.assign(probe=values.index).to_csv(tmp_path / "v.csv", index=False)
    sheet = sheet[1:]
    sheet.attrs["set_aside"] = {"s0"}
    assert list(st.read_values(tmp_path / "v.csv", sheet).index) == list(values.index)


def test_a_first_sample_loses_its_thousands_separators_too(tmp_path):
    rows = [f"1.{200 + k};{k + 1};2.{300 + k};g{k}\n" for k in range(30)]
    (tmp_path / "v.csv").write_text("s0;s1;s2;probe\n" + "".join(rows))
    with pytest.warns(st.AssumptionWarning, match="is the count 1234"):
        read = st.read_values(tmp_path / "v.csv", measured("counts")[1][:3])
    assert read.loc["g0"].tolist() == [1200, 1, 2300]


@pytest.mark.parametrize(("heading", "step"), [("no", 1), ("cage_id", 7)])
def test_numbers_that_name_the_samples_are_no_feature(tmp_path, heading, step):
    values, sheet = measured("counts")
    table = values.T.assign(animal=sheet.index).set_axis(step * np.arange(6))
    table.to_csv(tmp_path / "v.csv", index_label=heading)
    assert list(st.read_values(tmp_path / "v.csv", sheet).index) == list(values.index)
