import json

import numpy as np
import pytest
from cases import Interval, binary_tree, signals_first, structures

import structtest as st

P = signals_first(np.random.default_rng(7), 120)
TREE = binary_tree(120)


@pytest.fixture
def journal(tmp_path):
    return tmp_path / "run.jsonl"


@pytest.mark.parametrize("method", ["star", "ifwer", "adapt"])
@pytest.mark.parametrize("name", ["tree", "weak", "convex", "mixed box", "custom"])
def test_steps_pauses_and_a_replay_all_give_the_one_call_result(method, name, journal):
    structure, p = structures()[name], np.where(np.arange(120) % 17 == 5, np.nan, P)
    analysis = st.Analysis(p, structure, method=method, alpha=0.2, journal=journal)
    while not analysis.done:
        analysis.run(steps=7)
    expected = getattr(st, method)(p, structure, alpha=0.2).discoveries
    assert analysis.result().discoveries == expected
    assert st.Analysis.resume(journal, p, structure).result().discoveries == expected


def test_a_peel_reveals_its_pvalues_and_no_others():
    analysis = st.Analysis(P, TREE)
    assert analysis.preview([59, 119]) == [59, 119]
    analysis.peel([59, 119])
    assert np.flatnonzero(~analysis.view.hidden).tolist() == [59, 119]
    assert analysis.view.values[[59, 119]].tolist() == P[[59, 119]].tolist()
    assert analysis.view.values[analysis.view.hidden].max() <= 0.5


@pytest.mark.parametrize(
    ("labels", "message"),
    [(59, "would then exclude 119"), ([118, "x"], "unknown"), ([], "at least")],
)
def test_an_illegal_move_changes_nothing(labels, message, journal):
    analysis = st.Analysis(P, TREE, journal=journal)
    before = journal.read_bytes()
    with pytest.raises(ValueError, match=message):
        analysis.peel(labels)
    assert analysis.view.active.all()
    assert journal.read_bytes() == before


def test_there_is_no_result_before_the_stop_and_no_move_after():
    analysis = st.Analysis(P, TREE)
    with pytest.raises(ValueError, match="not stopped"):
        analysis.result()
    with pytest.raises(ValueError, match="has stopped"):
        analysis.run().peel(0)


@pytest.mark.parametrize("name", ["order", "weak", "convex", "cluster", "mixed box"])
def test_a_new_constraint_binds_the_result_and_is_replayed(name, journal):
    other = structures()[name]
    analysis = st.Analysis(P, alpha=0.5, mask=st.Mask.tent(0.2), journal=journal).run(
        "canonical", steps=20
    )
    analysis.restructure(other)
    result = analysis.run(steps=5).run().result()
    assert result.rejected.sum() >= 10
    assert other.admits(result.rejected)
    assert st.Analysis.resume(journal, P).result().discoveries == result.discoveries


def test_a_change_to_a_users_class_needs_it_again_on_resuming(journal):
    analysis = st.Analysis(P, journal=journal)
    analysis.restructure(Interval(120))
    analysis.peel(119)
    with pytest.raises(ValueError, match="restructured="):
        st.Analysis.resume(journal, P)
    assert st.Analysis.resume(journal, P, restructured=[Interval(120)]).candidates() == [[0], [118]]


def test_a_torn_last_line_loses_that_move_only(journal):
    analysis = st.Analysis(P, TREE, journal=journal)
    analysis.peel(119)
    analysis.peel(118)
    journal.write_bytes(journal.read_bytes()[:-6])
    st.Analysis.resume(journal, P, TREE).peel(117)
    assert np.flatnonzero(~st.Analysis.resume(journal, P, TREE).view.active).tolist() == [117, 119]


def test_a_journal_is_never_overwritten_shared_or_used_on_other_data(journal):
    first = st.Analysis(P, TREE, journal=journal)
    with pytest.raises(ValueError, match="already exists"):
        st.Analysis(P, TREE, journal=journal)
    with pytest.raises(ValueError, match="differ"):
        st.Analysis.resume(journal, 1 - P, TREE)
    st.Analysis.resume(journal, P, TREE).peel(119)
    with pytest.raises(ValueError, match="changed elsewhere"):
        first.peel(118)
    assert first.view.active.all()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version":2', '"version":9', "version 9"),
        ("[119]", "[0]", "line 2"),
        ("[119]", "[", "line 2"),
    ],
)
def test_a_damaged_journal_is_refused(old, new, message, journal):
    st.Analysis(P, TREE, journal=journal).peel(119)
    journal.write_text(journal.read_text().replace(old, new))
    with pytest.raises(ValueError, match=message):
        st.Analysis.resume(journal, P, TREE)


def test_a_journal_holds_no_pvalue(journal):
    st.Analysis(P, TREE, mask=st.Mask.tent(0.5), journal=journal).run()
    numbers = []
    for line in journal.read_text().splitlines():
        json.loads(line, parse_float=lambda text: numbers.append(float(text)))
    assert set(numbers) == {0.1, 0.5, 1.0}  # alpha and the mask


def test_a_version_1_journal_opens(journal):
    """This text stands for users' stored files: never regenerate it."""
    journal.write_text(
        '{"format":"structtest-journal","version":1,"method":"star","alpha":0.5,"k":1,'
        '"nested":false,"unmatched":"error","score":"auto","covariates":null,'
        '"mask":{"low":0.5,"high":[0.5,1.0],"shape":"tent"},'
        '"data":"c254d14f2248a9be7ce2876e7c512383cc06ae8745e7c5242454141a697fcdd7"}\n'
        '{"restructure":{"kind":"order","labels":["a","b","c","d"]}}\n'
        '{"peel":["d"],"ends":[1]}\n'
    )
    p = {"a": 0.01, "b": 0.02, "c": 0.03, "d": 0.9}
    tree = st.Tree.from_edges([("a", "b"), ("a", "c"), ("c", "d")])
    assert st.Analysis.resume(journal, p, tree).result().discoveries == ["a", "b", "c"]


def test_a_branch_is_all_that_hangs_on_its_labels():
    analysis = st.Analysis(P, TREE)
    assert sorted(analysis.branch(29)) == [29, 59, 60, 119]
    analysis.peel(119)
    assert sorted(analysis.branch(29)) == [29, 59, 60]


@pytest.mark.parametrize("change", [{"alpha": 0.2}, {"k": 2}, {"mask": st.Mask.tent(0.01)}])
def test_resuming_with_other_options_is_refused(journal, change):
    st.Analysis(P, TREE, method="ifwer", journal=journal).peel(119)
    assert not st.Analysis.resume(journal, P, TREE, expect={"method": "ifwer"}).view.active[119]
    with pytest.raises(ValueError, match="same options"):
        st.Analysis.resume(journal, P, TREE, expect={"method": "ifwer", **change})


TIED = np.array([0, 0, 0, 0, 0, 0, 1, 1, 2, 2, 3, 4, 4, 5, 5, 5, 6, 6, 7, 8, 8, 9, 9, 10, 10]) / 10


def stored_journal(version, peeled):
    """This text stands for users' stored files: never regenerate it."""
    return (
        f'{{"format":"structtest-journal","version":{version},"method":"adapt","alpha":0.3,"k":1,'
        '"nested":false,"unmatched":"error","score":"canonical","covariates":null,'
        '"mask":{"low":0.5,"high":[0.5,1.0],"shape":"tent"},'
        '"data":"644aba929c4615ece3f7cfa43ac08047444f4d4bd7d2ea50b1ee8e1641de398e"}\n'
        f'{{"peel":{peeled},"ends":[{len(peeled)}]}}\n'
    )


def test_a_version_1_journal_replays_on_the_tied_values_and_promises_nothing(journal):
    # Thirteen values are below 0.5. Two highs remain, so the estimate is 3 / 13.
    journal.write_text(stored_journal(1, list(range(13, 23))))
    analysis = st.Analysis.resume(journal, TIED)
    np.testing.assert_array_equal(analysis.view.values[13:23], TIED[13:23])
    with pytest.warns(st.AssumptionWarning, match="did not spread"):
        result = analysis.result()
    assert result.discoveries == list(range(13))
    assert result.claim.basis == "none"


def test_a_version_2_journal_replays_on_the_spread_values(journal):
    journal.write_text(stored_journal(2, list(range(13, 23))))
    result = st.Analysis.resume(journal, TIED).result()
    assert result.discoveries == list(range(13))
    assert result.claim.basis == "approximate"
