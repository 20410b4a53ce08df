import pandas as pd
import pytest
from scipy.cluster.hierarchy import linkage

import structtest as st


def test_python_reads_what_the_command_reads_and_hears_of_no_flag(cli, tmp_path):
    (tmp_path / "t.csv").write_text("gene;mean;P.Value\n007;1,5;0,01\nb;2;NA\n")
    frame = st.read_pvalues("t.csv")
    assert frame.loc["007"].to_dict() == {"pvalue": 0.01, "mean": 1.5}
    assert "P.Value" in frame.attrs["notes"][0]
    (tmp_path / "t.csv").write_text("gene,p,pvalue\na,0.1,0.2\n")
    with pytest.raises(ValueError, match="p=") as caught:
        st.read_pvalues("t.csv")
    assert "--" not in str(caught.value)
    assert "--p" in cli("run", "t.csv").err


def test_trees_from_a_linkage_and_from_rank_columns():
    tree = st.Tree.from_linkage(linkage([[0], [10], [1]]))
    assert sorted(tree.to_networkx().edges) == [(3, 0), (3, 2), (4, 1), (4, 3)]
    ranks = pd.DataFrame({"phylum": ["F", "F"], "genus": ["g", None]}, index=[7, 8])
    assert set(st.Tree.from_taxonomy(ranks).to_networkx().edges) == {
        ("F", "F; g"),
        ("F; g", 7),
        ("F", 8),
    }


def test_ties_in_an_order_ignore_the_rows():
    values = pd.Series(0.0, [f"g{k}" for k in range(50)])
    assert st.Order.from_values(values).labels.equals(st.Order.from_values(values[::-1]).labels)
