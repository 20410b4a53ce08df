"""What a biologist reads: named taxa, the table, the figures and the report."""

import re

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from simulated import said, study

import structtest as st

LINEAGES = pd.Series(
    {
        f"g{k}": f"k__Bacteria; p__Phy{k // 30}; f__Fam{k // 10}"
        + (f"; g__Gen{k // 5}" if k < 55 else "")
        for k in range(60)
    }
)


@pytest.fixture(scope="module")
def data():
    counts, sheet = study(n=20, m=60, signals=10, shift=np.log(4))
    counts.iloc[-1] = 0
    return counts, sheet, "group"


@pytest.fixture(scope="module")
def result(data):
    return st.compare(*data, taxonomy=LINEAGES, alpha=0.02)


def test_a_rank_is_tested_on_its_sums_and_a_remainder_is_named(data):
    counts, sheet, _ = data
    table = st.compare(*data, taxonomy=LINEAGES, rank="genus", method="bh").to_frame()
    names = [f"Gen{k // 5}" if k < 55 else "unclassified Fam5" for k in range(60)]
    sums = st.compare(counts.groupby(names).sum(), sheet, "group", method="bh", transform="clr")
    np.testing.assert_allclose(table["pvalue"][sums.labels], sums.pvalues)
    assert table["family"]["Gen3"] == "Fam1"
    with pytest.raises(ValueError, match="'tribe' is not among"):
        st.compare(*data, taxonomy=LINEAGES, rank="tribe")
    with pytest.raises(ValueError, match="these are logarithms"):
        st.compare(np.log2(counts + 1), sheet, "group", taxonomy=LINEAGES, rank="genus", log_base=2)


def test_namesakes_stay_apart_and_odd_spaces_do_not_split_a_taxon(data):
    lineages = LINEAGES.str.replace("Gen1", "Gen 1")
    lineages["g0"] = lineages["g0"].replace("Phy0", "Phy9")
    lineages["g5"] = lineages["g5"].replace("Gen 1", "Gen\N{NO-BREAK SPACE}1")
    names = st.compare(*data, taxonomy=lineages, rank="genus", method="bh").labels
    assert len(names) == 13 and names.str.startswith("Gen0 (").sum() == 2


def test_each_named_taxon_is_tested_once(data):
    lineages = LINEAGES.str.replace("; f__Fam0", "; o__Only; f__Fam0")
    sets = st.compare_sets(*data, taxonomy=lineages)
    table = sets.to_frame().query("status != 'untested'")
    assert table["name"].is_unique and "Only" not in set(table["name"])
    assert {"Phy0", "Fam0", "Gen0", "unclassified Fam5"} < set(table["name"])
    assert table.set_index("name")["estimate"]["Fam0"] == pytest.approx(2, abs=0.2)


def test_the_summary_names_the_clade_with_its_fold_change(result):
    fold = re.search(r"Fam0: up ([\d.]+)-fold, 10 of 10 taxa", said(result))
    assert float(fold[1]) == pytest.approx(4, rel=0.15)


def test_the_table_has_no_empty_column_and_says_why_a_row_is_untested(result, data):
    table = result.to_frame().iloc[:60]
    assert table.notna().any().all() and table["reason"].dropna().to_dict() == {
        "g59": "seen too seldom"
    }
    np.testing.assert_allclose(
        table["mean_treated"] - table["mean_control"], table["estimate"], atol=1e-9
    )
    assert table["prevalence_control"]["g3"] == (data[0].iloc[3, ::2] > 0).mean()


@pytest.mark.parametrize("kind", ["volcano", "clades", "leading", "samples", "abundance"])
def test_each_plot_names_a_taxon_a_group_or_a_direction(result, kind):
    figure = result.plot(kind).figure
    figure.canvas.draw()
    assert re.search(r"Fam0|Gen0|treated|\bup\b", " ".join(map(str, figure.findobj(plt.Text))))
    plt.close(figure)


def test_the_report_starts_with_the_finding_and_its_methods_are_prose(result, tmp_path):
    result.to_html(tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text("utf-8").partition("</style>")[2]
    assert page.index("10 up and 0 down") < page.index("Fam0") < page.index("Guarantee")
    assert "Smyth 2004" in result.describe() and not re.search(r"--|\w=", result.describe())
