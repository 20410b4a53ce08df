"""`min_prevalence`, and what the methods paragraph says of depth."""

import numpy as np
import pandas as pd
import pytest

import structtest as st

SAMPLES = 100
SHEET = pd.DataFrame({"group": ["control", "treated"] * 50}, [f"s{k}" for k in range(SAMPLES)])


def counts():
    """Feature k is seen in the first k samples, for k under 20, and the rest in all."""
    values = 1 + np.random.default_rng(0).poisson(30, (60, SAMPLES))
    for feature in range(20):
        values[feature, feature:] = 0
    return pd.DataFrame(values, [f"g{k}" for k in range(60)], SHEET.index)


def too_rare(result):
    table = result.to_frame().query("status == 'untested' and reason == 'seen too seldom'")
    return table.index.tolist()


def first(count):
    return [f"g{k}" for k in range(count)]


@pytest.mark.parametrize(("share", "needed"), [(0, 3), (0.07, 7), (0.071, 8), (1, 100)])
def test_a_feature_needs_that_share_of_the_samples_and_never_fewer_than_three(share, needed):
    result = st.compare(counts(), SHEET, "group", method="bh", min_prevalence=share)
    dropped = min(needed, 20)
    assert too_rare(result) == first(dropped)
    for text in (" ".join(result.notes), result.describe()):
        assert f"seen in fewer than {needed} " in text
        assert f"were not tested ({dropped})" in text


def test_the_default_is_one_sample_in_twenty_whatever_the_groups():
    in_blocks = SHEET.assign(group=sorted(SHEET["group"]))
    for sheet in (SHEET, in_blocks):
        assert too_rare(st.compare(counts(), sheet, "group", method="bh")) == first(5)


@pytest.mark.parametrize("transform", ["log", "none"])
def test_a_measurement_is_seen_where_it_is_not_missing(transform):
    values = counts().replace(0, np.nan).iloc[1:]
    options = {"method": "bh", "transform": transform, "min_prevalence": 0.1}
    result = st.compare(values, SHEET, "group", **options)
    assert too_rare(result) == first(10)[1:]
    assert "were not tested (9)" in result.describe()


def test_zero_is_a_value_where_values_are_used_as_given():
    options = {"method": "bh", "transform": "none", "missing": "none", "min_prevalence": 0.5}
    assert too_rare(st.compare(counts(), SHEET, "group", **options)) == []


@pytest.mark.parametrize("share", [-0.1, 10, np.nan, "0.1", True, None])
def test_anything_but_a_share_is_refused(share):
    with pytest.raises(ValueError, match="min_prevalence must be a share"):
        st.compare(counts(), SHEET, "group", min_prevalence=share)


def test_a_share_that_no_feature_reaches_is_named():
    in_a_quarter = counts().iloc[20:] * np.tile(np.eye(4, dtype=int), (10, 25))
    with pytest.raises(ValueError, match=r"no feature is seen in 50 .*min_prevalence=0\.5"):
        st.compare(in_a_quarter, SHEET, "group", transform="clr", min_prevalence=0.5)


def test_sets_take_it_and_usage_refuses_it():
    sets = {"rare": first(30), "common": ["g40", "g41", "g42"]}
    result = st.compare_sets(counts(), SHEET, "group", annotations=sets, min_prevalence=0.1)
    assert "were not tested (10)" in " ".join(result.notes)

    genes = {f"g{k}": k // 2 for k in range(60)}
    with pytest.raises(ValueError, match="shares of a gene take no"):
        st.compare_usage(counts(), SHEET, "group", genes, min_prevalence=0.1)


def test_the_command_takes_it(cli, tmp_path):
    values, sheet, output = (tmp_path / name for name in ("values.csv", "sheet.csv", "out.csv"))
    counts().to_csv(values, index_label="gene")
    SHEET.to_csv(sheet, index_label="sample")
    arguments = ["compare", values, "--samples", sheet, "--group", "group", "-o", output]
    arguments += ["--method", "bh", "--min-prevalence", "0.1"]

    assert cli(*arguments).status == 0
    assert pd.read_csv(output)["reason"].eq("seen too seldom").sum() == 10


@pytest.mark.parametrize(
    ("depth", "said"), [(1000, "Total reads were even"), (3000, "Depth differed 3-fold")]
)
def test_depth_is_said_to_differ_only_where_the_totals_do(depth, said):
    """One feature takes a third of the treated samples' reads, so their size factors are small."""
    rng = np.random.default_rng(0)
    values = np.empty((50, SAMPLES), int)
    values[:, ::2] = rng.multinomial(1000, np.full(50, 1 / 50), 50).T
    values[:, 1::2] = rng.multinomial(depth, [1 / 3] + [2 / 147] * 49, 50).T

    result = st.compare(pd.DataFrame(values, columns=SHEET.index), SHEET, "group", method="bh")
    for text in (result.describe(), " ".join(result.notes)):
        assert said in text
        assert ("Depth differed" in text) == (depth != 1000)
