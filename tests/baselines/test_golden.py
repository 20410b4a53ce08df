"""Stored outputs of the original implementations."""

import json

import numpy as np
import pytest

import structtest as st

FILES = {
    "accumulation_test": [f"accumulation_{h}" for h in ("forwardstop", "hingeexp", "seqstep")],
    "dag_fwer": ["dag_fwer_all_parents", "dag_fwer_any_parent"],
    "dagger": ["dagger", "dagger_reshaped"],
    "inheritance": ["inheritance", "inheritance_shaffer"],
    "meinshausen": ["meinshausen", "meinshausen_shaffer"],
    "lynch_guo": [f"lynch_guo_{b}{d}" for b in ("", "block_") for d in ("positive", "arbitrary")],
    "sabha": ["sabha_grouped", "sabha_ordered", "sabha_step"],
} | {
    name: [name]
    for name in (
        *("adaptive_seqstep", "selective_seqstep", "bh_dag", "scr_dag"),
        *("structured_holm", "treebh", "yekutieli"),
    )
}
RENAMED = {"lambda": "lam", "structure": "weights"}


def test_every_file_is_covered(shared):
    stored = {path.stem for path in (shared / "golden").glob("*.json")}
    assert stored == {name for names in FILES.values() for name in names}


@pytest.mark.parametrize(("method", "file"), [(m, f) for m, files in FILES.items() for f in files])
def test_golden(shared, method, file):
    for case in json.loads((shared / "golden" / f"{file}.json").read_text())["cases"]:
        options = {RENAMED.get(key, key): value for key, value in case["options"].items()}
        graph = [st.DAG.from_edges(case["edges"], range(case["n"]))] if "edges" in case else []
        p = np.array(case["p"], float)
        result = getattr(st, method)(p, *graph, alpha=case["alpha"], **options)
        assert np.flatnonzero(result.rejected).tolist() == case["rejected"]
        if "adjusted" in case and method != "yekutieli":  # whose stored values are within-family
            np.testing.assert_allclose(result.adjusted, case["adjusted"], rtol=1e-9)
