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
    """Return the fold that lays every p-value above `low` on those below it."""
    return Fold(low, (low, 1.0), shape, cells)


@pytest.mark.parametrize("shape", ["railway", "tent"])
def test_a_wider_fold_determines_each_narrower_one(shape):
    folds = [fold(low, shape, cells=16) for low in (1 / 16, 1 / 8, 1 / 4, 1 / 2)]

    for narrow, wide in itertools.combinations(folds, 2):
        through_wide = narrow.conceal(wide.conceal(UNIFORM))
        np.testing.assert_allclose(through_wide, narrow.conceal(UNIFORM), atol=1e-7)


@pytest.mark.parametrize("shape", ["railway", "tent"])
@pytest.mark.parametrize("low", [0.5, 0.25, 0.125])
def test_a_mirror_is_high_and_has_the_same_masked_value(shape, low):
    mask = fold(low, shape)
    masked = UNIFORM * low

    mirrored = mask.mirror(masked)

    assert mask.is_high(mirrored).all()
    np.testing.assert_allclose(mask.conceal(mirrored), masked, rtol=1e-6)
    assert (mask.odds(masked) == (1 - low) / low).all()  # the widths of the two intervals


def test_a_fold_that_does_not_lay_whole_cells_on_each_other_is_refused():
    with pytest.raises(ValueError, match="whole cells"):
        fold(3 / 8)


@pytest.mark.parametrize("low", [0.5, 0.125])
def test_a_pvalue_on_a_crease_is_visible_under_every_fold(low):
    on_creases = np.array([0.125, 0.25, 0.5, 1 - 2e-16, 1])
    mask = fold(low)

    assert not mask.hides(on_creases).any()
    assert (mask.h(on_creases) == mask.ceiling).all()
    assert mask.is_low(np.array([0, 1e-300])).all()  # zero is no crease


def test_the_split_of_the_paper_gives_its_rule():
    mask = fold(0.25)
    papers_split = mask.z / (1 + mask.z)
    every_state = [(highs, size) for size in range(1, 120) for highs in range(size + 1)]
    highs, sizes = np.array(every_state, float).T

    for alpha in (0.0513, 0.1077, 0.21):
        paper_stops = Star(mask, alpha).estimate(highs, sizes) <= alpha
        split_stops = SplitStar(mask, alpha, papers_split).estimate(highs, sizes) <= alpha
        assert np.array_equal(paper_stops, split_stops)


def worst_fdr(rule, nulls, signals, visible, chance_high):
    """Return the FDR of the worst analyst, who knows the nulls and sees the total of their highs.

    She may peel a hidden null, a signal or a visible null, and stop wherever the rule allows.
    There are `nulls` hidden nulls, each high with the chance `chance_high`.
    """

    @functools.cache
    def worst(lows, highs, signals, visible):
        """Return the largest expected share of false discoveries that she can reach from here."""
        hidden = lows + highs
        size = hidden + signals + visible
        estimate = rule.estimate(np.array([highs + visible], float), np.array([size], float))[0]

        outcomes = [0.0]
        if size and estimate <= rule.alpha:
            outcomes.append((size - signals) / size)
        if hidden:
            # She cannot tell whether the hidden null that she peels is low or high.
            if_low = worst(lows - 1, highs, signals, visible) if lows else 0
            if_high = worst(lows, highs - 1, signals, visible) if highs else 0
            outcomes.append((lows * if_low + highs * if_high) / hidden)
        if signals:
            outcomes.append(worst(lows, highs, signals - 1, visible))
        if visible:
            outcomes.append(worst(lows, highs, signals, visible - 1))
        return max(outcomes)

    chances = binom.pmf(np.arange(nulls + 1), nulls, chance_high)
    return sum(
        chance * worst(nulls - highs, highs, signals, visible)
        for highs, chance in enumerate(chances)
    )


@pytest.mark.parametrize("low", [0.5, 0.125])
@pytest.mark.parametrize("split", [1 / 256, 0.3, 0.8])
@pytest.mark.parametrize("conservative", [0, 0.3])
def test_no_analyst_can_push_the_split_rule_past_its_level(low, split, conservative):
    rule = SplitStar(fold(low), 0.25, split)
    chance_low = low * (1 - conservative)

    fdr = worst_fdr(rule, nulls=16, signals=18, visible=2, chance_high=1 - chance_low)

    assert 0 < fdr <= 0.25 + 1e-12


def test_the_worst_analyst_catches_a_rule_that_is_too_bold():
    class Bold(SplitStar):
        def estimate(self, cost, gain):
            return 0.7 * super().estimate(cost, gain)

    rule = Bold(fold(0.5), 0.25, 0.3)

    assert worst_fdr(rule, nulls=16, signals=10, visible=2, chance_high=0.5) > 0.25


@pytest.mark.parametrize("engine", [st.star, st.adapt])
@pytest.mark.parametrize("signals", [2, 5])
def test_the_whole_default_by_exact_enumeration(engine, signals):
    """Given the first look, each null lies in one of eight cells: sum over all their cells."""
    alpha = 0.3
    tree = binary_tree(signals + 2)
    is_signal = ~np.isin(np.arange(signals + 2), [1, 2])
    signal_p = np.geomspace(1.2345678912e-5, 0.0234567891, signals)
    masked_nulls = np.array([1e-4, 3e-3])  # so that the nulls look as good as signals
    cells = np.arange(8)
    cell_chances = {"uniform": np.full(8, 1 / 8), "conservative": (2 * cells + 9) / 128}

    fdr = dict.fromkeys(cell_chances, 0.0)
    masks = set()
    for pair in itertools.product(cells, repeat=2):
        # STAR's railway rises in every cell. AdaPT's tent rises and falls in turn.
        null_cells = np.array(pair)
        rises = (engine is st.star) | (null_cells % 2 == 0)
        null_p = np.where(rises, null_cells / 8 + masked_nulls, (null_cells + 1) / 8 - masked_nulls)
        p = np.insert(signal_p, 1, null_p * (1 + 1e-9))

        result = engine(p, tree, alpha=alpha)

        masks.add(result.details["mask"])
        for name, chances in cell_chances.items():
            fdr[name] += chances[null_cells].prod() * false_share(result.rejected, is_signal)

    assert {mask.cells for mask in masks} == {8}
    assert 0 < fdr["conservative"] <= fdr["uniform"] <= alpha


@pytest.mark.parametrize("method", ["star", "adapt"])
def test_each_look_is_a_view_with_no_estimate_and_ignores_a_hidden_bit(method, monkeypatch):
    likely_signals = start.likely_signals

    def begin(p):
        """Return a new analysis, and a list of the looks that it takes to choose its mask."""
        looks = []

        def recording(view):
            looks.append(view)
            return likely_signals(view)

        monkeypatch.setattr(start, "likely_signals", recording)
        return st.Analysis(p, binary_tree(400), method=method), looks

    p = signals_first(np.random.default_rng(1), 400, share=0.03, mean=3.5)
    p[5] = 2.0**-12
    first, first_looks = begin(p)

    assert len(first_looks) > 1
    for look in first_looks:
        assert isinstance(look, st.View)
        assert look.estimate is None

    p[5] = first.view.mask.mirror(p)[5]
    second, second_looks = begin(p)

    assert first.view.mask == second.view.mask
    for first_look, second_look in zip(first_looks, second_looks, strict=True):
        np.testing.assert_array_equal(first_look.values, second_look.values)
        np.testing.assert_array_equal(first_look.hidden, second_look.hidden)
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

    result = engine(p, alpha=0.05)

    assert result.rejected[:6].all()


def test_the_journal_holds_the_choice_and_a_replay_makes_none(tmp_path, monkeypatch):
    p = signals_first(np.random.default_rng(2), 200, share=0.06, mean=4)
    tree = binary_tree(200)
    journal = tmp_path / "j.jsonl"
    begun = st.Analysis(p, tree, journal=journal).run(steps=20)
    monkeypatch.delattr(start, "chosen_rule")  # so that choosing again would fail

    resumed = st.Analysis.resume(journal, p, tree, expect={})

    assert resumed.view.mask == begun.view.mask
    assert resumed.view.estimate == begun.view.estimate
    with pytest.raises(ValueError, match="same options"):
        st.Analysis.resume(journal, p, tree, expect={"mask": st.Mask.railway()})


def test_an_old_checkpoint_goes_on_with_the_mask_that_it_began_with(tmp_path):
    setting = st.Setting(binary_tree(100), dict.fromkeys(range(8), 6.0))
    checkpoint = tmp_path / "study.jsonl"
    options = {"reps": 3, "rng": 0, "checkpoint": checkpoint}

    current = st.simulate(setting, "star", **options)
    assert current["power"].item() == 1

    # Cut the checkpoint back to its header, and mark it as of the first version.
    header = checkpoint.read_text().splitlines()[0]
    checkpoint.write_text(header.replace('"version":2', '"version":1') + "\n")
    with pytest.warns(st.AssumptionWarning, match="keep the fixed masks"):
        resumed = st.simulate(setting, "star", **options)

    assert resumed["power"].item() == 0  # eight signals are under that mask's floor of 19
