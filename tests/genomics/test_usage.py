"""Transcripts within genes."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from simulated import said, study
from statsmodels.stats.multitest import multipletests

import structtest as st
from structtest.genomics.selection.stages import by_gene, confirmed


def isoforms(n=12, genes=100):
    """Ten genes swap their first two of four transcripts, and ten others triple as a whole."""
    rng, sheet = np.random.default_rng(0), study(n)[1]
    means = np.tile(np.array([200.0, 60, 80, 100])[:, None], (genes, 1, n))
    means[:10, :2, 1::2] = means[:10, 1::-1, 1::2]
    means[10:20, :, 1::2] *= 3
    ids = pd.Index([f"ENST{k:011}.{k % 3 + 1}" for k in range(4 * genes)], name="Name")
    counts = pd.DataFrame(rng.poisson(rng.gamma(40, means / 40)).reshape(-1, n), ids, sheet.index)
    return counts, sheet, pd.Series([f"G{k // 4}" for k in range(4 * genes)], ids)


COUNTS, SHEET, GENES = isoforms()
SWITCHED = [f"G{k}" for k in range(10)]


def found(usage):
    return usage.genes.query("status == 'rejected'").index.tolist()


def test_switches_are_found_and_genes_that_move_as_a_whole_are_not():
    usage = st.compare_usage(COUNTS, SHEET, "group", GENES, alpha=0.01)
    assert found(usage) == SWITCHED and usage.discoveries == [
        x for k, x in enumerate(GENES.index[:40]) if k % 4 < 2
    ]
    row, shares = usage.to_frame().iloc[0], COUNTS.iloc[0] / COUNTS.iloc[:4].sum()
    assert row["share_treated"] == pytest.approx(shares[1::2].mean())
    assert row["change"] == pytest.approx(shares[1::2].mean() - shares[::2].mean())
    assert "Largest switches: G" in said(usage) and "stageR" in usage.describe()
    labels = [x.get_text() for x in usage.plot_gene("G50").get_yticklabels()]
    assert sorted(labels) == [f"G50: {x}" for x in GENES.index[200:204]]


def test_the_two_stages_are_simes_with_bh_and_holm_at_the_share_selected():
    rng = np.random.default_rng(0)
    genes = rng.permutation(np.repeat(np.arange(30), rng.integers(2, 7, 30)))
    p = pd.Series(2 * stats.norm.sf(np.abs(z := rng.normal(size=len(genes)) * (1 + genes % 3))))
    simes = p.groupby(genes).agg(lambda x: stats.false_discovery_control(x).min())
    q = by_gene(z, genes).nominal
    np.testing.assert_allclose(q, stats.false_discovery_control(simes))
    levels = confirmed(z, genes, q)
    for alpha in (0.001, 0.01, 0.05, 0.2):
        expected = np.zeros(len(p), bool)
        for gene in np.flatnonzero(q <= alpha):
            own, level = p[genes == gene].sort_values(), alpha * np.mean(q <= alpha)
            holm = multipletests(own, level, "holm")[0]
            for rank, row in enumerate(own.index):
                if own[row] * min(len(own) - rank, len(own) - 2) > level:
                    break
                expected[row] = True
            assert expected[own.index][holm].all()
        np.testing.assert_array_equal(levels <= alpha, expected)


def test_resampling_cuts_a_list_that_other_groupings_give_too():
    counts, sheet, genes = isoforms(n=8, genes=1000)
    rng = np.random.default_rng(1)
    for gene in range(20, 720):  # an allele that half of the people have
        counts.iloc[4 * gene, rng.permutation(8)[:4]] *= 8
    usage = st.compare_usage(counts, sheet, "group", genes)
    assert st.bh(usage.genes["pvalue"], alpha=0.05).rejected.sum() > 20 and len(found(usage)) <= 1


@pytest.mark.parametrize(
    "options",
    [
        {"subject": "pair"},
        {"adjust": "age"},
        {"group": "dose"},
        {"group": "three"},
        {"group": "three", "contrast": "each"},
    ],
)
def test_the_designs_of_compare(options):
    counts, sheet, genes = isoforms(n=24)
    treated, k = np.arange(24) % 2, np.arange(24)
    sheet = sheet.assign(
        pair=k // 2,
        age=k + 20.5,
        dose=treated + k / 99,
        three=np.where(treated, np.where(k % 4 == 1, "b", "c"), "a"),
    )
    usage = st.compare_usage(
        counts, sheet, genes=genes, alpha=0.005, **{"group": "group"} | options
    )
    assert found(usage) == SWITCHED and "Shares by sample" in usage.to_html()


def test_three_a_side_gets_a_warning_and_no_guarantee():
    with pytest.warns(st.AssumptionWarning, match="too few"):
        assert st.compare_usage(COUNTS, SHEET[:6], "group", GENES).claim.basis == "none"


def test_what_cannot_be_tested_has_its_reason_and_is_counted():
    counts, genes = COUNTS.copy(), GENES.iloc[1:].copy()
    genes.iloc[3], counts.iloc[8:11] = "lone", 1
    with pytest.warns(st.AssumptionWarning, match="1 transcript with no gene"):
        usage = st.compare_usage(counts, SHEET, "group", genes)
    assert usage.to_frame()["reason"].dropna().tolist() == [
        "no gene",
        "alone in its gene",
        *["too rare"] * 3,
        "its gene's others are too rare",
    ]
    assert "too rare (3)" in said(usage) and usage.genes["status"]["G2"] == "untested"


@pytest.mark.parametrize(
    ("values", "genes", "options", "cause"),
    [
        (COUNTS, GENES.index.to_series(), {}, r"no gene has two.*alone in its gene \(400"),
        (COUNTS, {"x": "y"}, {}, "no transcript, like 'ENST"),
        (COUNTS, pd.concat([GENES, GENES[:1] + "b"]), {}, "several genes"),
        (COUNTS, "symbol", {}, "'symbol' is no file"),
        (np.log2(COUNTS), GENES, {}, "logarithms"),
        (COUNTS, GENES, {"transform": "log"}, "no transform"),
    ],
)
def test_bad_input(values, genes, options, cause):
    with pytest.raises(ValueError, match=cause):
        st.compare_usage(values, SHEET, "group", genes, **options)


BARE = {x.partition(".")[0]: gene for x, gene in GENES.items()}
FILES = {
    "g.gtf": "".join(
        f'1\tx\t{kind}\t1\t9\t.\t+\t.\tgene_id "{g}"; transcript_id "{t}";\n'
        for t, g in BARE.items()
        for kind in ("transcript", "exon")
    ),
    "g.gff3": "".join(
        f"1\tx\tmRNA\t1\t9\t.\t+\t.\tID=transcript:{t};Parent=gene:{g}\n" for t, g in BARE.items()
    ),
    "headless.tsv": "".join(f"{t}\t{g}\n" for t, g in GENES.items()),
    "turned.csv": "GENEID,TXNAME\n" + "".join(f"{g},{t}\n" for t, g in BARE.items()),
    "from_r.csv": '"","TXNAME","GENEID"\n'
    + "".join(f"{k + 1},{t},{g}\n" for k, (t, g) in enumerate(BARE.items())),
    "gene": None,
}


@pytest.mark.parametrize("name", FILES)
def test_the_genes_come_from_any_source_and_the_command_agrees(cli, name):
    COUNTS.assign(**({} if FILES[name] else {"gene": GENES})).to_csv("quant.tsv", sep="\t")
    SHEET.to_csv("s.csv", index_label="sample")
    if FILES[name]:
        Path(name).write_text(FILES[name])
    outcome = cli(
        "usage",
        "quant.tsv",
        "--samples",
        "s.csv",
        "--group",
        "group",
        "--genes",
        name,
        "-o",
        "t.csv",
        "--by-gene",
        "g.csv",
    )
    assert outcome.status == 0 and "Warning" not in outcome.said
    usage = st.compare_usage(COUNTS, SHEET, "group", GENES)
    np.testing.assert_allclose(pd.read_csv("t.csv")["adjusted"], usage.adjusted)
    assert pd.read_csv("g.csv")["gene"].tolist() == GENES.unique().tolist()


def test_a_genes_weakest_transcript_needs_what_the_stronger_ones_do():
    """Holm's multipliers for four shares are 2, 2, 2 and 1, and his levels never fall."""
    p = np.array([1e-6, 0.02, 0.03, 0.04, 0.7, 0.8, 0.9, 0.95])
    levels = confirmed(stats.norm.isf(p / 2), np.repeat([0, 1], 4), np.array([1e-3, 0.95]))
    assert levels[1:] == pytest.approx([0.08, 0.12, 0.12, 1, 1, 1, 1])


def test_a_lone_gene_is_no_surer_than_a_permutation_p_value():
    usage = st.compare_usage(COUNTS.iloc[36:], SHEET, "group", GENES)
    assert usage.genes["adjusted"]["G9"] == pytest.approx(1 / 50)


INTERACTION = "(treated.m - control.m) - (treated.f - control.f)"


def two_transcripts(depth, spread=60):
    """Return counts and genes, where each gene's expected shares are the same in every sample.

    `depth` has the expected reads by gene and sample. A greater `spread` makes samples more alike.
    """
    rng = np.random.default_rng(3)
    mean_share = rng.uniform(0.15, 0.3, (len(depth), 1))
    shares = rng.beta(spread * mean_share, spread * (1 - mean_share), depth.shape)
    reads = rng.poisson(depth)
    minor = rng.binomial(reads, shares)
    counts = pd.DataFrame(np.vstack([minor, reads - minor]))
    return counts, pd.Series(counts.index % len(depth))


def null_pvalues(counts, sheet, genes, **options):
    """Return one p-value for each tested gene of `two_transcripts`."""
    usage = st.compare_usage(counts, sheet, genes=genes, permutations=1, **options)
    return usage.genes["pvalue"].dropna()


def crossed_sheet(n=80):
    order = np.arange(n)
    return pd.DataFrame(
        {
            "arm": np.where(order % 2, "treated", "control"),
            "sex": np.where(order % 4 < 2, "f", "m"),
            "rare": np.where(order % 8 == 7, "yes", "no"),
            "pair": order // 2,
            "dose": order / n,
        }
    )


@pytest.mark.parametrize(
    ("options", "fallen"),
    [
        ({"group": "arm"}, "arm == 'treated'"),
        ({"group": "rare"}, "rare == 'yes'"),
        ({"group": "arm", "subject": "pair"}, "arm == 'treated'"),
        ({"group": "dose"}, "dose > 0.5"),
        ({"group": ["arm", "sex"], "contrast": INTERACTION}, "arm == 'treated' and sex == 'm'"),
    ],
)
def test_a_fall_in_a_genes_total_leaves_its_p_value_uniform(options, fallen):
    sheet = crossed_sheet()
    depth = np.tile(np.where(sheet.eval(fallen), 8, 160), (1000, 1))
    counts, genes = two_transcripts(depth)
    pvalues = null_pvalues(counts, sheet, genes, **options)

    assert len(pvalues) > 900
    for level in (0.05, 0.001):
        assert np.sum(pvalues < level) <= stats.binom.ppf(0.999, len(pvalues), level)


def test_a_gene_that_is_silent_or_nearly_so_in_one_group_is_untested():
    sheet = crossed_sheet(20)
    depth = np.full((100, 20), 300.0)
    depth[:5, 1::2] = 0
    depth[5:10, 1::2] = 2
    counts, genes = two_transcripts(depth, spread=1000)
    usage = st.compare_usage(counts, sheet, "arm", genes)

    assert set(usage.genes["status"].iloc[:10]) == {"untested"}
    assert set(usage.to_frame()["reason"].iloc[:10]) == {"too few values"}


def test_a_group_with_too_few_reads_of_every_gene_is_refused():
    counts, genes = two_transcripts(np.tile([300, 1], (50, 10)))
    with pytest.raises(ValueError, match="no gene has enough reads"):
        st.compare_usage(counts, crossed_sheet(20), "arm", genes)


@pytest.mark.parametrize("spread", [9, 199])
def test_weights_follow_the_beta_binomial_variance(spread):
    depth = np.tile([20, 400], (20, 200))
    counts, genes = two_transcripts(depth, spread)
    usage = st.compare_usage(counts, crossed_sheet(400), "arm", genes, permutations=1)
    study = usage.details["study"]
    weights = study.scaled.weights
    is_deep = study.samples.astype(int) % 2 == 1

    rho = 1 / (1 + spread)
    shallow_variance, deep_variance = (1 / d + rho * (1 - 1 / d) for d in (20, 400))
    ratio = weights[:, is_deep].mean() / weights[:, ~is_deep].mean()
    assert ratio == pytest.approx(shallow_variance / deep_variance, rel=0.15)


def test_shares_that_agree_by_luck_are_no_surer_than_their_reads():
    counts = pd.DataFrame([[20, 22] * 6, [80, 78] * 6])
    usage = st.compare_usage(counts, crossed_sheet(12), "arm", {0: "A", 1: "A"})

    binomial_error = np.sqrt(0.21 * 0.79 * 2 / 600)
    assert usage.to_frame()["statistic"].iloc[0] == pytest.approx(0.02 / binomial_error)


def test_a_blank_count_is_named_and_leaves_its_sample_out_of_the_gene():
    counts = COUNTS.astype(float)
    counts.iloc[1, 0] = np.nan
    with pytest.warns(st.AssumptionWarning, match=f"Blank counts.*{counts.index[1]} in s0"):
        usage = st.compare_usage(counts, SHEET, "group", GENES)

    shares = COUNTS.iloc[0] / COUNTS.iloc[:4].sum()
    assert usage.to_frame()["share_control"].iloc[0] == pytest.approx(shares.iloc[2::2].mean())


def test_the_plot_draws_the_observed_shares():
    ax = st.compare_usage(COUNTS, SHEET, "group", GENES).plot_gene("G0")
    drawn = np.concatenate([points.get_offsets()[:, 0] for points in ax.collections])

    percentages = (100 * COUNTS.iloc[:4] / COUNTS.iloc[:4].sum()).to_numpy().ravel()
    assert np.abs(percentages[:, None] - drawn).min(axis=1).max() < 1e-9
