"""A row, the summary, the plots and the report all say the same thing."""

import re

import numpy as np
import pandas as pd
import pytest
from simulated import said

import structtest as st
from structtest.genomics.design.formulas import Formula
from structtest.genomics.results.findings import about_sets
from structtest.reporting.report import figure_of

ABSOLUTE = {"method": "bh", "scale": "none", "transform": "logcpm"}
SHEET = pd.DataFrame({"group": ["control", "treated"] * 60})


def steady_counts(features=60, samples=120):
    return pd.DataFrame(np.random.default_rng(0).poisson(100, (features, samples)))


@pytest.fixture(scope="module")
def swayed():
    """Features 0 to 3 are four times as high in the typical treated sample."""
    counts = steady_counts()
    counts.iloc[:4, 1::2] *= 4
    counts.iloc[0, :24:2] = 5000  # the controls' mean is 1,080, against 400
    counts.iloc[1, 0] = 12_000  # one sample holds most of the controls' reads
    counts.iloc[2, :12:2] = 2500  # their mean is 340
    lineages = pd.Series([f"k__B; g__G{k if k < 4 else 4 + k % 4}" for k in range(60)])
    return st.compare(counts, SHEET, "group", taxonomy=lineages, **ABSOLUTE)


def test_a_ratio_that_contradicts_its_row_is_left_out_and_the_row_says_why(swayed):
    table = swayed.to_frame()[:4]
    assert (table["direction"] == "up").all() and (table["status"] == "rejected").all()
    assert table.loc[0, ["log2_ratio", "ratio_lower", "ratio_upper"]].isna().all()
    assert "other way" in table["ratio_note"][0]
    assert "too few samples" in table["ratio_note"][1]
    assert "limits include no change" in table["ratio_note"][2]
    assert table["log2_ratio"][2] == pytest.approx(np.log2(400 / 340), abs=0.05)
    assert table["log2_ratio"][3] == pytest.approx(2, abs=0.1) and pd.isna(table["ratio_note"][3])
    assert "up (no ratio: the largest counts" in said(swayed)
    assert "ratio_note" in swayed.table()


def test_rows_that_claim_nothing_keep_their_ratios(swayed):
    assert swayed.to_frame().query("pvalue > 0.1")["log2_ratio"].notna().all()


def test_the_volcano_has_each_rise_on_the_right(swayed):
    ax = figure_of(swayed, "volcano").axes[0]
    rises = next(x for x in ax.collections if x.get_label() == "up").get_offsets()
    assert len(rises) >= 4 and (rises[:, 0] > 0).all()


def test_a_sets_ratio_follows_the_same_rule(swayed):
    sets = st.compare_sets(swayed)
    row = sets.table(ranked=True).set_index("name").loc["G0"]
    assert row["direction"] == "up" and np.isnan(row["log2_ratio"])
    assert "other way" in row["ratio_note"]
    ax = figure_of(sets, "terms").axes[0]
    assert "up, with no size to quote" in [x.get_text() for x in ax.texts]
    assert "up" in [x.get_text() for x in ax.get_legend().texts]


@pytest.mark.parametrize("unit", [1e-9, 1, 1e6])
@pytest.mark.parametrize("group", ["dose", "group:dose"])
def test_a_slope_is_quoted_over_its_range_in_any_unit(unit, group):
    share = np.linspace(0, 1, 60).repeat(2)
    means = np.full((30, 120), 5000.0)
    responds = (SHEET["group"] == "treated") | (group == "dose")
    means[0] *= 3 ** (share * responds)
    counts = pd.DataFrame(np.random.default_rng(0).poisson(means))
    result = st.compare(counts, SHEET.assign(dose=share * unit), group, **ABSOLUTE)
    assert "0 up 3.0-fold over the range of dose" in said(result)
    assert result.to_frame()["log2_ratio"][0] * unit == pytest.approx(np.log2(3), abs=0.03)


@pytest.mark.parametrize(
    ("ranks", "top", "word"),
    [
        (["lineage", "class"], "Lymphoid", "features"),
        (["phylum", "genus"], "P", "taxa"),
        (["Rank1", "Rank2"], "Bacteria", "taxa"),
    ],
)
def test_only_organisms_are_called_taxa(ranks, top, word):
    counts = steady_counts(12).rename(index="type {}".format)
    lineages = pd.DataFrame([[top, f"T{k % 3}"] for k in range(12)], counts.index, ranks)
    result = st.compare(counts, SHEET, "group", taxonomy=lineages, method="bh")
    assert f"of 12 {word}" in said(result) and f"12 {word}" in result.describe()


def test_the_report_holds_every_set_and_says_what_each_rate_covers():
    counts = steady_counts()
    counts.iloc[:10, 1::2] *= 2
    counts.iloc[20:25, 1::2] *= 2
    counts.iloc[25:30, ::2] *= 2
    lineages = pd.Series([f"k__B; p__P{k // 20}; g__G{k // 10}" for k in range(60)])
    result = st.compare(counts, SHEET, "group", taxonomy=lineages, **ABSOLUTE)
    sets = st.compare_sets(result)
    assert len(sets.short_list) < len(sets.discoveries)
    assert not any("nodes" in note for note in sets.notes)

    page = result.amend(details={"sets": sets}).to_html()
    section = page.partition("<h2>All sets</h2>")[2].partition("</section>")[0]
    assert sorted(re.findall("<tr><td>(.*?)</td>", section)) == sorted(sets.to_frame()["name"])
    assert "<option>mixed" in section
    assert f"any of the {len(sets.discoveries)} sets found is false" in page
    assert f"among the {len(result.discoveries)} taxa found is" in page

    mixed = sets.to_frame().query("name == 'G2'").astype({"size": int, "up": int, "down": int})
    line = "G2: members move both ways, 5 of 10 taxa up and 5 down"
    assert about_sets(result._study, mixed, "Sets") == [("Sets mixed", line)]


@pytest.mark.parametrize("kind", ["leading", "samples"])
@pytest.mark.parametrize("groups", [6, 20])
def test_the_legend_of_many_groups_is_whole(kind, groups):
    names = [f"high fat diet with antibiotic {k}" for k in range(groups)]
    sheet = pd.DataFrame({"group": names * 3})
    counts = steady_counts(20, len(sheet)).rename(index="a rather long name of gene {}".format)
    figure = figure_of(st.compare(counts, sheet, "group", method="bh"), kind)
    figure.draw_without_rendering()
    legend = figure.axes[0].get_legend()
    assert {x.get_text() for x in legend.texts} == set(names)
    assert all(figure.bbox.contains(*corner) for corner in legend.get_window_extent().corners())


def test_a_result_outlives_its_cluster(monkeypatch):
    distributed = pytest.importorskip("distributed")
    counts = steady_counts(20)
    counts.iloc[:4, 1::2] *= 2
    local = {"host": "127.0.0.1", "dashboard_address": None, "processes": False}
    local["protocol"] = "tcp://"
    with distributed.LocalCluster(1, **local) as cluster:
        address = cluster.scheduler_address
        result = st.compare(counts, SHEET, "group", permutations=39, scheduler=address)

    # The closed cluster is really called, but not waited for as long.
    client = distributed.Client
    monkeypatch.setattr(
        distributed, "Client", lambda to, **options: client(to, **options | {"timeout": 0.2})
    )
    alone = st.compare(counts, SHEET, "group", permutations=39)
    assert st.at_least(result, range(8)) == st.at_least(alone, range(8)) >= 4
    sets = {"risen": range(4), "others": range(10, 20)}
    assert st.compare_sets(result, annotations=sets).discoveries == ["risen"]


PEOPLE = pd.DataFrame({"age": [20, 30, 50, 70], "a^b": [1.0, 4, 2, 3], "sex": ["^", ".", "^", "."]})
AGE = PEOPLE["age"].to_numpy(float)


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("~ I(age^2)", [AGE**2]),
        ("~ I(age^-1)", [1 / AGE]),
        ("~ I(age ^ .5)", [AGE**0.5]),
        ("~ I(age^12)", [AGE**12]),
        ("~ log(1 + age^2)", [np.log(1 + AGE**2)]),
        ("~ (age + `a^b`)^2", [AGE, PEOPLE["a^b"], AGE * PEOPLE["a^b"]]),
        ("~ I(1 * (sex == '^')) + I(2 * (sex == '.'))", [[1, 0, 1, 0], [0, 2, 0, 2]]),
    ],
)
def test_a_caret_is_as_in_r(text, columns):
    terms = Formula(text, PEOPLE).terms(PEOPLE)
    np.testing.assert_allclose(np.hstack(list(terms.values())).T, columns)


@pytest.mark.parametrize("text", ["~ .", "~.", "~ . - age", "~ .^2", "~ age + (.)"])
def test_a_dot_is_refused(text):
    with pytest.raises(ValueError, match="Name each one"):
        Formula(text, PEOPLE)
