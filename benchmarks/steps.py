"""What each step of `compare` is worth: it is switched off, and the studies are analysed again.

`python benchmarks/steps.py [STEP ...]`. Power is that of the shared `scoreboard.py`, over the
default's. The level is the FDR at 0.1 in a scene that the step is there for.
"""

import functools
import sys
from unittest import mock

import joblib
import numpy as np
import pandas as pd
from common import DATA, JOBS, SEED, heading, quiet, row
from planted import draw

import structtest as st
from structtest.genomics.model import testing
from structtest.genomics.normalise import counts, recipe
from structtest.genomics.selection import features, lists, rankings
from structtest.scores import clades

RESAMPLES, DRAWS = 39, 100
_at, _select = recipe.Normalised.at, lists.select
STEPS = {  # what is replaced, by what, and the scene
    "nothing": (counts, "PSEUDOCOUNT", counts.PSEUDOCOUNT, None),
    "size factors": (counts, "size_factors", lambda x: np.nansum(x, axis=0), "bloom-80"),
    "rarefying": (counts, "thinned_logs", lambda x, kept: np.log2(x * kept + 0.5), "shallow-taxa"),
    "centring": (counts, "centred", lambda logs, design: logs, None),
    "mode": (testing, "_mode", lambda *_: 0.0, "rising"),
    "prevalence in the mode": (
        recipe.Normalised,
        "at",
        lambda self, rows: _at(self, rows)._replace(follows=np.ones(rows.sum())),
        "rising",
    ),
    "Poisson floor": (counts, "counting_variance", lambda x: 0 * x, "shallow-genes"),
    "bound on the prior": (testing, "LEAST_SPREAD", 0, "skewed-number"),
    "sandwich": (testing.Model, "_cautious", lambda *x: x[-1], "noisier"),
    "share of nulls": (rankings, "share_of_nulls", lambda *_: 1, None),
    "resampling": (
        features,
        "select",
        lambda z, ranking, _, familywise: _select(z, ranking, lambda f: [0 * f(z)], familywise),
        "tree",
    ),
    "bound by the p-value": (features, "_bounded", lambda levels, p: levels, None),
    "tree": (clades, "_STRENGTHS", np.zeros(1), None),
    "learning the tree's strength": (clades, "_STRENGTHS", np.ones(1), None),
    "discount of correlated relatives": (
        clades,
        "_redundancy",
        lambda _, x, __: np.ones(len(x)),
        "tree",
    ),
}


@functools.cache
def shared(name):
    sys.path.append(str(DATA.parent))
    return __import__(name)


def without(step):
    return mock.patch.object(*STEPS[step][:3])


@quiet
def power(step):
    board, past = shared("scoreboard"), pd.read_csv(DATA / "scoreboard.csv", index_col=0)
    trials, method = board.rows(), functools.partial(board.ranked, permutations=RESAMPLES)
    with without(step):
        now = pd.DataFrame({x: board.measure(trials[x], k, method) for x, k in past["k"].items()}).T
    return np.array([board.means(now.loc[x.index], x) for _, x in past.groupby("kind", sort=False)])


def scene(name, rng):
    """The arguments of `compare`, and which features differ."""
    if name in ("tree", "rising"):
        data = draw(
            *(("gevers", "planted") if name == "tree" else ("vandeputte", "counts, rising")), rng
        )
        return (data.values, data.sheet, "group", data.tree), data.options, data.truth
    values, group, truth = shared("levels").ROWS[name][0](rng)
    return (pd.DataFrame(values), pd.DataFrame({"group": group}), "group"), {}, truth


@quiet
def level(step, name):
    rng, errors = np.random.default_rng(SEED), []
    with without(step):
        for arguments, options, truth in (scene(name, rng) for _ in range(DRAWS)):
            found = st.compare(*arguments, permutations=RESAMPLES, **options).rejected
            errors.append((found & ~truth).sum() / max(found.sum(), 1))
    return np.mean(errors)


def both(step):
    name = STEPS[step][3]
    return power(step), name and f"{name}: {level(step, name):.2f} for {level('nothing', name):.2f}"


if __name__ == "__main__":
    steps = ["nothing", *(sys.argv[1:] or list(STEPS)[1:])]
    results = joblib.Parallel(JOBS, return_as="generator")(map(joblib.delayed(both), steps))
    heading("Without", "Confirmed / ranking / opposite: phylogeny", "taxa", "genes", "FDR")
    for step, (means, rate) in zip(steps, results, strict=True):
        if step == "nothing":
            default = means * [1, 1, 0] + [0, 0, 1]
        row(step, *("{:.2f} / {:.2f} / {:.3f}".format(*x) for x in means / default), rate or "")
