import functools
import os
import signal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cases import binary_tree, signals_first
from PIL import Image
from scipy import special

import structtest as st
from structtest.studies.catalogue import SIMULATED

SETTING = st.Setting(binary_tree(60), dict.fromkeys(range(25), 2.5))
JOB = {
    "setting": SETTING,
    "methods": ["star", "dagger"],
    "alphas": [0.1, 0.2],
    "reps": 30,
    "rng": 1,
}


def test_the_summary_matches_closed_forms():
    def each_alone(p, structure, alpha):
        return (p <= alpha).to_numpy()

    setting = st.Setting(st.Unconstrained(5), [2, 2, 0, 0, 0])
    row = st.simulate(setting, each_alone, reps=2000, rng=0).iloc[0]
    fwer, power = 1 - 0.9**3, special.ndtr(2 + special.ndtri(0.1))
    assert row["fwer"] == pytest.approx(fwer, abs=3 * row["fwer_se"])
    assert row["power"] == pytest.approx(power, abs=3 * row["power_se"])
    assert row["power_se"] == pytest.approx(np.sqrt(power * (1 - power) / 4000), rel=0.1)


def test_every_method_sees_the_same_draws_however_it_is_named():
    methods = {
        "name": "by",
        "function": st.by,
        "pair": ("dagger", {"reshape": "by"}),
        "partial": functools.partial(st.dagger, reshape="by"),
    }
    flat = st.Setting(st.Tree.from_parents([-1] * 30), np.repeat([3, 0], 15))
    table = st.simulate(flat, methods, reps=20, alphas=[0.1, 0.3], rng=0)
    assert len(table.drop(columns="method").drop_duplicates()) == 2


def test_correlated_noise_has_the_stated_correlation():
    rng = np.random.default_rng(0)
    for rho in (0.5, -0.3):
        setting = st.Setting(st.Unconstrained(3), [0, 0, 0], correlation=rho)
        z = special.ndtri([setting.draw(rng).p for _ in range(4000)])
        np.testing.assert_allclose(np.cov(z.T), rho + (1 - rho) * np.eye(3), atol=0.07)


def test_results_do_not_depend_on_the_number_of_workers():
    pd.testing.assert_frame_equal(st.simulate(**JOB), st.simulate(**JOB, n_jobs=2))


def test_an_interrupted_study_resumes(tmp_path):
    def interrupt(done, total):
        raise KeyboardInterrupt

    path, seen = tmp_path / "study.jsonl", []
    with pytest.raises(KeyboardInterrupt):
        st.simulate(**JOB, checkpoint=path, progress=interrupt)
    path.write_text(path.read_text() + '{"torn')
    resumed = st.simulate(**JOB, checkpoint=path, progress=lambda done, _: seen.append(done))
    assert seen == [20, 30]
    pd.testing.assert_frame_equal(resumed, st.simulate(**JOB))
    for change in (
        {"rng": 2},
        {"alphas": [0.1, 0.3]},
        {"setting": st.Setting(binary_tree(60), {})},
    ):
        with pytest.raises(ValueError, match="belongs to other"):
            st.simulate(**JOB | change, checkpoint=path)


def test_a_version_1_checkpoint_opens(tmp_path, monkeypatch):
    """This text stands for users' stored files: never regenerate it."""
    # The call has no seed, so that it takes the file's. This stands in for fresh entropy.
    default_rng = np.random.default_rng
    monkeypatch.setattr(np.random, "default_rng", lambda seed: default_rng(seed or 0))

    (tmp_path / "old").write_text(
        '{"format":"structtest-study","version":1,"entropy":5,'
        '"study":"5fd599fb29afeeff7f6a90c6bd959bbf3ade0619fdda2d6ff71b7ebfeac02e3d"}\n'
        '{"setting":"setting 1","draws":[0,1],"counts":[[[[1,3,4]]],[[[0,1,4]]]]}\n'
    )
    setting = st.Setting(st.Order(5), [3, 3, 3, 3, 0])
    row = st.simulate(setting, "bh", reps=2, checkpoint=tmp_path / "old").iloc[0]
    assert row[["fdr", "fwer", "power"]].tolist() == [0.125, 0.5, 0.5]


def test_a_dask_cluster_survives_a_killed_worker(tmp_path):
    from distributed import LocalCluster

    marker, parent = str(tmp_path / "killed"), os.getpid()

    def bh_that_once_kills_its_worker(p, structure, alpha):
        if os.getpid() != parent and p.iloc[-1] < 0.1 and not Path(marker).exists():
            Path(marker).touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return st.bh(p, alpha=alpha)

    job = JOB | {"methods": [bh_that_once_kills_its_worker], "reps": 80}
    where = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": tmp_path}
    with LocalCluster(n_workers=2, threads_per_worker=1, **where) as cluster:
        table = st.simulate(**job, scheduler=cluster.scheduler_address)
    assert Path(marker).exists()
    pd.testing.assert_frame_equal(table, st.simulate(**job))


@pytest.mark.parametrize("name", SIMULATED)
def test_each_simulated_study_writes_its_table_and_figure(cli, name):
    assert cli("study", name, "--reps", 1, "--jobs", 1).status == 0
    assert sorted(path.name for path in Path().iterdir()) == [
        f"study-{name}.csv",
        f"study-{name}.png",
    ]
    table = pd.read_csv(f"study-{name}.csv")
    assert set(table["method"]) == set(SIMULATED[name].methods)
    assert table["power"].max() > 0.5  # each study has a setting that some method solves
    assert ((table["power"] > 0) <= (table["discoveries"] > 0)).all()
    assert ((table["fdr"] > 0) == (table["fwer"] > 0)).all()


def test_the_studies_on_data(cli):
    rng = np.random.default_rng(0)
    p = signals_first(rng, 300)
    pd.DataFrame({"p": p, "rank": range(300)}).sample(frac=1, random_state=0).to_csv("t.csv")
    assert cli("study", "adapt", "t.csv", "--order", "rank", "-o", "a.csv").status == 0
    counts = pd.read_csv("a.csv").set_index(["method", "alpha"])["discoveries"]
    assert counts["ForwardStop", 0.1] == st.forward_stop(p).rejected.sum()
    Image.fromarray(np.uint8(np.tri(64) * 200)).save("one.png")
    Path("a.png").unlink()
    assert cli("study", "wavelets", ".", "-o", "w.csv").status == 0
    assert (pd.read_csv("w.csv")["snr"] > 0.5).all()


def test_a_users_procedure_is_scored_by_what_it_rejected_and_by_label():
    def unadjusted(p):
        return p < 0.3

    def as_result(p, structure, alpha):
        return st.bonferroni(p.sort_values() / len(p), alpha=0.3)

    methods = {
        "array": lambda p, structure, alpha: unadjusted(p).to_numpy(),
        "series": lambda p, structure, alpha: unadjusted(p.sort_values()),
        "result": as_result,
        "unlabelled": lambda p, structure, alpha: st.bonferroni(p.to_numpy() / len(p), alpha=0.3),
    }
    setting = st.Setting(st.Unconstrained(list("abcdefghij")), {"a": 9, "b": 9})
    table = st.simulate(setting, methods, reps=20, alphas=[0.01, 0.1], rng=0)
    assert table["fdr"].nunique() == 1
    assert table["discoveries"].iloc[0] == pytest.approx(2 + 8 * 0.3, abs=0.9)


def test_a_procedure_that_rejects_unknown_labels_is_refused():
    def renaming(p, structure, alpha):
        return st.bh({"A": 1e-9, "b": 0.9})

    setting = st.Setting(st.Unconstrained(list("ab")), {"a": 9})
    with pytest.raises(ValueError, match="rejected 'A', not in"):
        st.simulate(setting, renaming, reps=1, rng=0)


def test_a_users_procedure_gets_the_covariates_if_it_names_them():
    def by_covariate(p, structure, alpha, covariates):
        return np.asarray(covariates) > 0

    def passing_on(p, structure, **options):
        return st.bh(p, **options)

    setting = st.Setting(st.Unconstrained(6), {0: 9, 1: 9}, covariates=[1, 1, 1, 1, 0, 0])
    table = st.simulate(setting, [by_covariate, passing_on], reps=2, rng=0)
    assert table["fdr"].iloc[0] == 0.5


def test_a_setting_takes_the_users_noise():
    setting = st.Setting(st.Order(3), {0: 1.96}, noise=lambda rng: [0, 0, 1.96])
    np.testing.assert_allclose(setting.draw(np.random.default_rng(0)).p, [0.025, 0.5, 0.025], 1e-3)
    with pytest.raises(ValueError, match="noise must return 4 numbers"):
        st.Setting(st.Order(4), {}, noise=setting.noise).draw(np.random.default_rng(0))
