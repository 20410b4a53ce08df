import numpy as np
import pytest
from cases import binary_tree, signals_first

import structtest as st
from structtest.methods import METHODS, apply

TREE = binary_tree(127)
P = signals_first(np.random.default_rng(0), 127)
LEAVES = np.where(TREE.topology.is_leaf, P, np.nan)


@pytest.mark.parametrize("name", METHODS)
def test_a_record_agrees_with_its_functions_guarantee(name):
    method = METHODS[name]
    side = {"covariates": np.arange(127)} if name == "ihw" else {}
    claim = apply(name, P, TREE, **side).claim
    assert getattr(st, name) is method.function
    assert claim.any_dependence == (method.dependence == "any")
    assert method.rate.removeprefix("m") in claim.rate


def test_after_aggregation_the_results_own_guarantee_decides():
    with pytest.raises(ValueError, match="depend on each other"):
        st.run(LEAVES, TREE, method="focused_bh", aggregate="bonferroni")
    diamond = st.DAG.from_edges([(0, 1), (0, 2), (1, 3), (2, 3)])  # where it is reshaped by default
    assert st.run({3: 1e-5}, diamond, method="focused_bh", aggregate="bonferroni").discoveries == [
        3
    ]


def test_a_result_is_amended_by_copy():
    result = st.holm({"a": 0.001, "b": 0.5})
    claim = result.claim.amend("A remark.", assumptions=("it rains",), basis="approximate")
    amended = result.amend(claim=claim, notes=["First."], columns={"size": [3, 4]})
    assert amended.guarantee.endswith("under any dependence, if it rains. A remark.")
    assert (amended.notes[0], amended.nodes()["size"].tolist()) == ("First.", [3, 4])
    assert (result.claim.basis, list(result.nodes())) == (
        "proved",
        ["pvalue", "status", "adjusted"],
    )
