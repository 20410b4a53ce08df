"""Real studies, against limma and against what their authors found."""

import numpy as np
import pandas as pd
import pytest

import structtest as st

PLAIN = {"method": "bh", "transform": "none", "latent": 0}
CELLS = {"group": ["strain", "minute"]}
FISSION = {
    "interaction_F": {"group": "strain:minute", "levels": "minute"},
    "interaction_2x2_0_15": {"group": "strain:minute", "reference": "wt"},
    "interaction_15min_all_samples": CELLS | {"contrast": "(mut.15 - mut.0) - (wt.15 - wt.0)"},
    "wt_15_vs_0_all_samples": CELLS | {"contrast": "wt.15 - wt.0"},
    "wt_15_vs_0_treat_lfc1": CELLS | {"contrast": "wt.15 - wt.0", "min_effect": 1},
    "wt_mean15_30_less_mean120_180": CELLS
    | {"contrast": "(wt.15 + wt.30) / 2 - (wt.120 + wt.180) / 2"},
    "strain_adjusted_for_time_factor": {
        "group": "strain",
        "reference": "wt",
        "adjust": "~ C(minute)",
    },
}


def test_two_groups_give_limmas_pvalues(data):
    values = st.read_values(data / "expression/golub_values.csv.gz")
    sheet = st.read_samples(data / "expression/golub_samples.csv")
    limma = pd.read_csv(data / "expression/golub_limma.csv.gz", index_col=0)
    result = st.compare(values, sheet, "group", **PLAIN)
    np.testing.assert_allclose(result.pvalues, limma["pvalue"], 1e-3)


@pytest.mark.parametrize("name", FISSION)
def test_contrasts_and_interactions_give_limmas(data, name):
    folder = data / "expression/fission_limma"
    values, limma = (pd.read_csv(folder / f"{x}.csv", index_col=0) for x in ("logvalues_200", name))
    sheet = st.read_samples(data / "expression/fission_samples.csv")
    sheet = sheet[sheet["minute"] <= 15] if "2x2" in name else sheet
    table = st.compare(values, sheet, **FISSION[name], **PLAIN).to_frame()
    np.testing.assert_allclose(table["pvalue"], limma["P.Value"], 1e-5)
    if "logFC" in limma:
        np.testing.assert_allclose(table["estimate"], limma["logFC"], atol=1e-6)
    np.testing.assert_allclose(table["statistic"], limma.iloc[:, -2], atol=1e-5, rtol=1e-5)


def test_competitive_sets_are_cameras_and_random_ones_are_not_found(data):
    folder = data / "expression"
    sheet = st.read_samples(folder / "yeast_samples.csv").query("bad_replicate == 'no'")
    sheet, counts = sheet.groupby("group").head(6), st.read_values(folder / "yeast_counts.csv.gz")
    camera, pairs = (pd.read_csv(folder / f"yeast_{x}") for x in ("camera.csv", "go.csv.gz"))
    options = {"reference": "WT", "alpha": 0.1, "test": "competitive"}
    table = st.compare_sets(counts, sheet, "group", annotations=pairs, **options).to_frame()
    first = table.loc[camera["term"][:20]]
    found = (first["status"] == "rejected") & (first["direction"] == list(camera["direction"][:20]))
    assert found.sum() >= 15
    rng = np.random.default_rng(0)
    random = {k: rng.choice(counts.index, n, replace=False) for k, n in enumerate(camera["size"])}
    assert (
        st.compare_sets(counts, sheet, "group", annotations=random, **options).rejected.sum() <= 2
    )


def test_cell_counts_show_that_most_taxa_fall_in_crohns_disease(data):
    counts = st.read_values(data / "microbiome/vandeputte_counts.csv.gz")
    sheet = st.read_samples(data / "microbiome/vandeputte_samples.csv")
    absolute = counts / counts.sum() * sheet["cells_per_g"]
    for values, scale in ((counts, "cells_per_g"), (absolute, "none")):
        table = st.compare(values, sheet, "status", reference="Healthy", scale=scale).to_frame()
        changes = table["estimate"][table["status"] == "rejected"]
        assert (changes < 0).sum() > max(4 * (changes > 0).sum(), 50)
    assert "totals differ" in " ".join(st.compare(absolute, sheet, "status", method="bh").notes)
