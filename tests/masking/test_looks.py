"""The default of STAR and AdaPT: folds that nest, looks with no total, and the split rule."""

import functools
import itertools

import numpy as np
import pytest
from cases import binary_tree, false_share, signals_first
from scipy.stats import binom

import structtest as st
from structtest.engines import start
from structtest.masking.folds import Fold
from structtest.masking.rules import SplitStar, Star

UNIFORM = np.random.default_rng(0).random(2000)


def fold(low, shape="railway", cells=8):
    return Fold(low, (low, 1.0), shape, cells)


@pytest.mark.parametrize("shape", ["railway", "tent"])
def test_a_wider_fold_determines_each_narrower_one(shape):
    for narrow, wide in itertools.combinations([fold(2.0**-k, shape, 16) for k in (4, 3, 2, 1)], 2):
        again = narrow.conceal(wide.conceal(UNIFORM))
        np.testing.assert_allclose(again, narrow.conceal(UNIFORM), atol=1e-7)


@pytest.mark.parametrize("shape", ["railway", "tent"])
@pytest.mark.parametrize("low", [0.5, 0.25, 0.125])
def test_a_mirror_is_high_and_has_the_same_masked_value(shape, low):
    mask, masked = fold(low, shape), UNIFORM * low
    assert mask.is_high(mask.mirror(masked)).all()
    np.testing.assert_allclose(mask.conceal(mask.mirror(masked)), masked, rtol=1e-6)
    assert (mask.odds(masked) == (1 - low) / low).all()


def test_a_fold_that_does_not_lay_whole_cells_on_each_other_is_refused():
    with pytest.raises(ValueError, match="whole cells"):
        fold(3 / 8)


@pytest.mark.parametrize("low", [0.5, 0.125])
def test_a_pvalue_on_a_crease_is_visible_under_every_fold(low):
    p = np.array([0.125, 0.25, 0.5, 1 - 2e-16, 1])
    mask = fold(low)
    assert not mask.hides(p).any()
    assert (mask.h(p) == mask.ceiling).all()
    assert mask.is_low(np.array([0, 1e-300])).all()


def test_the_split_of_the_paper_gives_its_rule():
    mask = fold(0.25)
    highs, sizes = np.array([(a, n) for n in range(1, 120) for a in range(n + 1)], float).T
    for alpha in (0.0513, 0.1077, 0.21):
        papers = Star(mask, alpha).estimate(highs, sizes) <= alpha
        ours = SplitStar(mask, alpha, mask.z / (1 + mask.z)).estimate(highs, sizes) <= alpha
        assert np.array_equal(papers, ours)


def worst_fdr(rule, nulls, signals, visible, chance_high):
    """The FDR of the best analyst, who knows the nulls and sees the total of their highs.

    She may peel a hidden null, a signal or a visible null, and stop wherever the rule allows.
    """

    @functools.cache
    def worst(lows, highs, signals, visible):
        size = lows + highs + signals + visible
        estimate = rule.estimate(np.array([1.0 * highs + visible]), np.array([1.0 * size]))[0]
        options = [(size - signals) / size if size and estimate <= rule.alpha else 0.0]
        if hidden := lows + highs:
            if_low = lows and lows * worst(lows - 1, highs, signals, visible)
            if_high = highs and highs * worst(lows, highs - 1, signals, visible)
            options.append((if_low + if_high) / hidden)
        if signals:
            options.append(worst(lows, highs, signals - 1, visible))
        if visible:
            options.append(worst(lows, highs, signals, visible - 1))
        return max(options)

    chances = binom.pmf(np.arange(nulls + 1), nulls, chance_high)
    return sum(x * worst(nulls - k, k, signals, visible) for k, x in enumerate(chances))


@pytest.mark.parametrize("low", [0.5, 0.125])
@pytest.mark.parametrize("split", [1 / 256, 0.3, 0.8])
@pytest.mark.parametrize("conservative", [0, 0.3])
def test_no_analyst_can_push_the_split_rule_past_its_level(low, split, conservative):
    rule = SplitStar(fold(low), 0.25, split)
    rate = worst_fdr(rule, 16, 18, 2, 1 - low * (1 - conservative))
    assert 0 < rate <= 0.25 + 1e-12


def test_the_worst_analyst_catches_a_rule_that_is_too_bold():
    class Bold(SplitStar):
        def estimate(self, cost, gain):
            return 0.7 * super().estimate(cost, gain)

    assert worst_fdr(Bold(fold(0.5), 0.25, 0.3), 16, 10, 2, 0.5) > 0.25


@pytest.mark.parametrize("engine", [st.star, st.adapt])
@pytest.mark.parametrize("signals", [2, 5])
def test_the_whole_default_by_exact_enumeration(engine, signals):
    """Given the first look, each null lies in one of eight cells: sum over all their cells."""
    alpha, cells = 0.3, np.arange(8)
    places = np.array([1e-4, 3e-3])  # so that the nulls look as good as signals
    rising = engine is st.star
    densities = {"uniform": np.full(8, 1 / 8), "conservative": (2 * cells + 9) / 128}
    tree = binary_tree(signals + 2)
    rates, masks = dict.fromkeys(densities, 0.0), set()
    for own in map(np.array, itertools.product(cells, repeat=2)):
        nulls = np.where(rising | (own % 2 == 0), own / 8 + places, (own + 1) / 8 - places)
        p = np.insert(np.geomspace(1.2345678912e-5, 0.0234567891, signals), 1, nulls * (1 + 1e-9))
        result = engine(p, tree, alpha=alpha)
        masks.add(result.details["mask"])
        is_signal = ~np.isin(np.arange(len(p)), [1, 2])
        for name, density in densities.items():
            rates[name] += density[own].prod() * false_share(result.rejected, is_signal)
    assert {mask.cells for mask in masks} == {8}
    assert 0 < rates["conservative"] <= rates["uniform"] <= alpha


@pytest.mark.parametrize("method", ["star", "adapt"])
def test_each_look_is_a_view_with_no_estimate_and_ignores_a_hidden_bit(method, monkeypatch):
    looks = []

    def recorded(view, count=start.likely_signals):
        looks.append(view)
        return count(view)

    monkeypatch.setattr(start, "likely_signals", recorded)
    p = signals_first(np.random.default_rng(1), 400, share=0.03, mean=3.5)
    p[5] = 2.0**-12
    first = st.Analysis(p, binary_tree(400), method=method)
    seen, looks[:] = looks[:], []
    assert len(seen) > 1
    assert all(isinstance(view, st.View) and view.estimate is None for view in seen)

    p[5] = first.view.mask.mirror(p)[5]
    second = st.Analysis(p, binary_tree(400), method=method)
    assert first.view.mask == second.view.mask
    for ours, theirs in zip(seen, looks, strict=True):
        np.testing.assert_array_equal(ours.values, theirs.values)
        np.testing.assert_array_equal(ours.hidden, theirs.hidden)
    assert first.run().result().details["split"] == second.run().result().details["split"]


@pytest.mark.parametrize("engine", [st.star, st.adapt])
@pytest.mark.parametrize(("signals", "alpha"), [(2, 0.1), (3, 0.05), (5, 0.01), (15, 0.05)])
def test_a_few_overwhelming_signals_are_found(engine, signals, alpha):
    p = np.append(np.geomspace(1e-14, 1e-10, signals), UNIFORM[:500])
    result = engine(p, binary_tree(len(p)), alpha=alpha)
    assert result.rejected[:signals].all()
    assert np.array_equal(result.rejected, result.adjusted <= alpha)
    assert str(result.details["mask"]) in result.describe()
    assert "chosen from a first" in str(result)


@pytest.mark.parametrize("engine", [st.star, st.adapt])
def test_ones_do_not_pass_for_signals(engine):
    p = np.concatenate([np.geomspace(1e-9, 1e-7, 6), np.ones(40), UNIFORM[:900]])
    assert engine(p, alpha=0.05).rejected[:6].all()


def test_the_journal_holds_the_choice_and_a_replay_makes_none(tmp_path, monkeypatch):
    p, tree = signals_first(np.random.default_rng(2), 200, share=0.06, mean=4), binary_tree(200)
    begun = st.Analysis(p, tree, journal=tmp_path / "j.jsonl").run(steps=20)
    monkeypatch.delattr(start, "chosen_rule")
    resumed = st.Analysis.resume(tmp_path / "j.jsonl", p, tree, expect={})
    assert resumed.view.mask == begun.view.mask
    assert resumed.view.estimate == begun.view.estimate
    with pytest.raises(ValueError, match="same options"):
        st.Analysis.resume(tmp_path / "j.jsonl", p, tree, expect={"mask": st.Mask.railway()})


def test_an_old_checkpoint_goes_on_with_the_mask_that_it_began_with(tmp_path):
    setting = st.Setting(binary_tree(100), dict.fromkeys(range(8), 6.0))
    path = tmp_path / "study.jsonl"
    options = {"rng": 0, "checkpoint": path}
    assert st.simulate(setting, "star", reps=3, **options)["power"].item() == 1
    header = path.read_text().splitlines()[0]
    path.write_text(header.replace('"version":2', '"version":1') + "\n")
    with pytest.warns(st.AssumptionWarning, match="keep the fixed masks"):
        table = st.simulate(setting, "star", reps=3, **options)
    assert table["power"].item() == 0  # eight signals are under that mask's floor of 19
