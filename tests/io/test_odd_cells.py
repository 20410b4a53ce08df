"""A placeholder is no name, one cell does not decide a reading, and a refusal names its cause."""

import warnings

import numpy as np
import pandas as pd
import pytest

import structtest as st
from structtest.core.annotations import as_pairs
from structtest.genomics.normalise.kinds import recognise
from structtest.io.guessing.labels import tidy_labels
from structtest.io.guessing.levels import with_orders
from structtest.io.guessing.missing import without_codes, without_placeholder_groups
from structtest.io.study_tables import match_samples

pytestmark = pytest.mark.filterwarnings("ignore::structtest.AssumptionWarning")

RNG = np.random.default_rng(0)
COUNTS = RNG.poisson(RNG.lognormal(3, 1.5, (60, 1)), (60, 8)).astype(float)
KINDS = {
    "counts": COUNTS,
    "high counts": RNG.poisson(200, (60, 8)).astype(float),
    "intensities": RNG.lognormal(14, 1, (60, 8)),
    "logarithms": RNG.normal(20, 2, (60, 8)),
    "logged counts": np.log2(COUNTS + 1),
    "shares": COUNTS / COUNTS.sum(axis=0),
}
SHEET = pd.DataFrame({"group": ["a", "b"] * 4}, index=[f"s{k}" for k in range(8)])


def heard(function, *arguments, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        return function(*arguments, **options), " ".join(str(x.message) for x in caught)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("cell", [-999, -0.01, 0, 0.5, 5, 49, 1e6, np.nan])
def test_no_cell_changes_the_kind_of_values(kind, cell):
    values = KINDS[kind].copy()
    values[3, 2] = cell
    assert recognise(values, False).transform == recognise(KINDS[kind], False).transform


@pytest.mark.parametrize(
    ("least", "zero_share", "transform", "rival"),
    [
        (45, 0.1, "logcpm", "log"),  # 45 is close to the next value, 60
        (5, 0.1, "log", "logcpm"),  # 5 stands apart
        (55, 0.1, "log", "logcpm"),
        (55, 0.7, "clr", "log"),  # as sparse as taxa
    ],
)
def test_whole_numbers_that_jump_from_zero_are_in_doubt(least, zero_share, transform, rival):
    is_seen = np.random.default_rng(2).random((60, 8)) > zero_share
    values = np.geomspace(60, 1e7, 480).round().reshape(60, 8) * is_seen
    values[0, :2] = least, 60

    kind = recognise(values, False)

    assert (kind.transform, kind.rival) == (transform, rival)


def test_a_negative_count_is_named_and_not_measured():
    values = pd.DataFrame(COUNTS, columns=SHEET.index).rename(index="g{}".format)
    values.loc["g3", "s2"] = -0.5
    result, said = heard(st.compare, values, SHEET, "group", method="bh")
    assert "-0.5 (feature 'g3', sample 's2')" in said

    blanked = st.compare(values.mask(values < 0), SHEET, "group", method="bh")
    assert np.allclose(result.to_frame()["pvalue"], blanked.to_frame()["pvalue"], equal_nan=True)
    with pytest.raises(ValueError, match="feature 'g3', sample 's2'"):
        st.compare(values, SHEET, "group", transform="logcpm")


def test_one_wild_value_does_not_hide_a_missing_code():
    values = pd.DataFrame(KINDS["logarithms"].copy())
    values.iloc[:10, 0] = 0
    values.iloc[20, 1] = 5000
    assert without_codes(values, None, []).isna().sum().sum() == 10


@pytest.mark.parametrize("turned", [False, True])
@pytest.mark.parametrize("select", [slice(None), list(range(8))])
def test_numbered_samples_are_found_among_numbered_features(turned, select):
    values = pd.DataFrame(COUNTS).loc[:, select]
    matched = match_samples(values.T if turned else values, SHEET.reset_index(drop=True))
    assert np.array_equal(matched.values, COUNTS)


def test_row_numbers_do_not_beat_a_column_of_ids():
    matched = match_samples(pd.DataFrame(COUNTS, columns=SHEET.index), SHEET.reset_index())
    assert np.array_equal(matched.values, COUNTS)


@pytest.mark.parametrize("filler", ["mirror", "zero", "own"])
def test_a_matrix_of_pairs_counts_each_test_once(table, filler):
    p = np.random.default_rng(1).uniform(size=(5, 5))
    upper = np.triu(p, 1)
    matrix = {"mirror": upper + upper.T, "zero": upper, "own": p}[filler]
    rows = [f"v{i},v{j},{matrix[i, j]}" for i, j in np.ndindex(5, 5)]
    tested = st.read_pvalues(table("a,b,p", *rows))["pvalue"].dropna()
    expected = p.ravel() if filler == "own" else upper[upper > 0]
    assert sorted(tested) == pytest.approx(sorted(expected))


def test_rows_without_ids_stay_tests_whose_labels_hide_their_order(table):
    rows = ["rs1,0.1", ".,0.2", "rs2,0.3", ".,0.4", "NA,0.5"]
    frame = st.read_pvalues(table("id,p", *rows))
    assert len(frame) == 5
    assert "NA" in frame.index
    assert "'.' means no id (2 rows" in " ".join(frame.attrs["notes"])
    backwards = st.read_pvalues(table("id,p", *rows[::-1]))
    assert frame["pvalue"].to_dict() == backwards["pvalue"].to_dict()


def test_features_without_ids_are_kept_and_counted():
    values = pd.DataFrame(COUNTS[:3], index=["-", "g", "-"], columns=SHEET.index)
    matched = match_samples(values, SHEET)
    assert matched.values.index.tolist() == ["row 1", "g", "row 3"]
    assert "(2 rows" in " ".join(matched.notes)


def test_a_placeholder_is_no_term_and_no_gene():
    frame = pd.DataFrame({"gene": ["a", "b", "c", "-"], "term": ["x", ".", ".", "x"]})
    notes = []
    pairs = as_pairs(frame, pd.Index(["a", "b", "c"]), notes)
    assert pairs.to_numpy().tolist() == [["a", "x"]]
    assert "(3 cells)" in notes[0]


@pytest.mark.parametrize(
    ("labels", "n_missing"), [("a b - -", 2), ("+ - ++ -", 0), ("dox - dox -", 0)]
)
def test_a_dash_in_a_sheet_is_missing_unless_it_is_a_level(labels, n_missing):
    column = pd.Series(labels.split(), name="group")
    assert tidy_labels(column, [], dashes_are_levels=False).isna().sum() == n_missing
    assert tidy_labels(column, []).notna().all()


def test_a_strand_is_a_group_and_a_dot_is_not():
    groups = without_placeholder_groups(pd.Series(["+", "-", "."], name="strand"), [])
    assert groups.isna().tolist() == [False, False, True]


def test_one_cell_does_not_turn_counts_into_decimals(table):
    rows = [f"g{k};1.{200 + k};{k + 1}" for k in range(30)]
    values, said = heard(st.read_values, table("id;a;b", *rows, "odd;0.125;7"))
    assert values["a"].tolist() == [*range(1200, 1230), 0.125]
    assert "row 32, column 'a': '0.125'" in said


def test_one_comma_does_not_turn_decimals_into_thousands(table):
    rows = [f"g{k}\t23.{200 + k}" for k in range(30)]
    assert st.read_values(table("id\ta", *rows, "odd\t23,4"))["a"].max() == 23.4


def test_one_repeat_does_not_make_row_numbers_the_ids(table):
    rows = [f"{k},g{min(k, 28)},5" for k in range(30)]
    values, said = heard(st.read_values, table("n,gene,a", *rows))
    assert values.index[0] == "g0"
    assert "row 31, column 'gene': 'g28'" in said


def test_a_value_that_is_a_usual_heading_is_no_header(table):
    sheet = st.read_samples(table("animal,arm", "a,P", "b,T", "c,P", "d,T"))
    assert sheet["arm"].tolist() == ["P", "T", "P", "T"]


def test_a_label_that_spoils_an_order_is_named():
    frame = pd.DataFrame({"age": ["<18", "18-64", "65+", "refused"]})
    assert "'refused' is no range" in heard(with_orders, frame, {})[1]


def test_one_small_effect_does_not_hide_a_filter(table):
    rows = [f"g{k},{1 + k / 100},{(k + 1) / 61}" for k in range(60)]
    _, said = heard(st.read_pvalues, table("id,logFC,p", *rows, "odd,0.01,0.5"))
    assert "but for row 62" in said


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        (["id,a_pval,b_pval", "x,5,7"], "are named like p-values"),
        (["id,a_log10p,b_log10p", "x,5,7"], "could each be the logarithms"),
        (["id,intercept_pval", "x,0.5"], "only for an intercept"),
        (["id,log10p", "x,-5", "y,-2", "z,1"], "'1' is positive"),
        (["p", *["0,25"] * 30, "oops"], "'oops' is not a number"),
        (["id,p", *[f"g{k},0.5," for k in range(30)], "z,0.5,x"], "rows 32 have more fields"),
    ],
)
def test_a_refusal_names_its_cause(table, lines, cause):
    with pytest.raises(ValueError, match=cause):
        st.read_pvalues(table(*lines))


def test_a_word_among_values_is_blamed_and_not_the_placeholder_above_it(table):
    with pytest.raises(ValueError, match="'oops'"):
        st.read_values(table("id,s0,s1", "a,-,1", "b,oops,2"), SHEET)


def test_a_sample_that_matches_is_not_denied():
    with pytest.raises(ValueError, match="match except 's0'"):
        match_samples(pd.DataFrame({"s0": [1], "x": [2]}, index=["g"]), SHEET)


def test_a_placeholder_is_no_parent_and_no_taxon(table):
    forest = st.read_structure(table("parent,child", "-,a", ".,b", "a,c"))
    assert sorted(forest.labels) == ["a", "b", "c"]
    assert "(2 cells)" in " ".join(forest.notes)

    taxonomy = st.read_structure(table("id,family,genus", "x,F,-", "y,F,-"))
    assert sorted(taxonomy.labels) == ["F", "x", "y"]


def test_features_that_end_in_a_placeholder_are_no_clade(table):
    taxonomy = st.read_structure(table("id,taxonomy", "x,B;F;-", "y,B;F;-", "z,B;None;N/A"))
    assert sorted(taxonomy.labels) == ["B", "B;F", "x", "y", "z"]
    assert "means no name (4)" in " ".join(taxonomy.notes)


def test_enrich_counts_placeholders_and_keeps_a_gene_called_na():
    frame = pd.DataFrame({"gene": ["NA", "a", "b", "c"], "term": ["x", "---", "None", "NA"]})
    result = st.enrich({"NA": 0.01, "a": 0.2, "b": 0.5, "c": 0.7}, frame)
    assert result.to_frame()["n_genes"].to_dict() == {"x": 1}
    assert "means no name (3 cells)" in " ".join(result.notes)


@pytest.mark.parametrize(
    ("pvalue", "term", "cause"), [(0.5, "-", "give no gene a term"), (np.nan, "x", "no gene was")]
)
def test_enrich_says_which_side_is_empty(pvalue, term, cause):
    with pytest.raises(ValueError, match=cause):
        st.enrich({"a": pvalue}, pd.DataFrame({"gene": ["a"], "term": [term]}))


@pytest.mark.parametrize("total", ["0.52", "1.3", ""])
def test_a_total_is_no_gene(cli, tmp_path, total):
    (tmp_path / "p.csv").write_text(
        f"kind,probe,p\nUNKNOWN,a,0.02\nUNKNOWN,b,0.5\nUNKNOWN,Total,{total}\n"
    )
    (tmp_path / "a.csv").write_text("gene,term\na,x\nb,y\n")
    outcome = cli("enrich", "p.csv", "--annotations", "a.csv", "--dry-run")
    assert "1 row of tallies, decoys or contaminants: 'Total'" in outcome.said
    assert "2 of 2 tested genes" in outcome.said


def test_a_feature_with_a_blank_id_is_named_by_its_row(table):
    values = st.read_values(table("id,s0,s1", "a,1,2", ",3,4"), SHEET[:2])
    assert values.index.tolist() == ["a", "row 2"]
