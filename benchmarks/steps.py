"""What each step of `compare` is worth: it is switched off, and the studies are analysed again.

`python benchmarks/steps.py [STEP ...]`. Power is that of the shared `scoreboard.py`, over the
default's. The level is the FDR at 0.1 in a scene that the step is there for.
"""

import functools
import importlib
import sys
from typing import NamedTuple
from unittest import mock

import joblib
import numpy as np
import pandas as pd
from common import DATA, JOBS, SEED, heading, quiet, row
from planted import Draw, draw

import structtest as st
from structtest.genomics.model import testing
from structtest.genomics.normalise import counts, recipe
from structtest.genomics.selection import features, lists, rankings
from structtest.scores import clades

RESAMPLES = 39
DRAWS = 100
PLANTED_SCENES = {"tree": ("gevers", "planted"), "rising": ("vandeputte", "counts, rising")}
ORIGINAL_AT = recipe.Normalised.at  # kept here, as its stand-in calls it


class Step(NamedTuple):
    """How a step is switched off: an attribute of a module or class is replaced by a stand-in."""

    owner: object  # where the name is looked up when it is used, which may not be its home
    attribute: str
    stand_in: object
    scene: str | None = None  # in which the level should need the step


class Power(NamedTuple):
    """The scoreboard's means over the studies of one kind."""

    confirmed: float  # discoveries
    ranking: float  # confirmed among the first of the ranking
    opposite: float  # the share of discoveries that other evidence contradicts


def total_reads(reads):
    """Return the library sizes, in place of size factors."""
    return np.nansum(reads, axis=0)


def scaled_logs(reads, kept):
    """Return the logarithms of scaled counts, in place of those expected after rarefying."""
    return np.log2(reads * kept + 0.5)


def ignoring_prevalence(normalised, rows):
    """Select rows as `Normalised.at` does, but let every feature follow the depth in full."""
    return ORIGINAL_AT(normalised, rows)._replace(follows=np.ones(rows.sum()))


def always_pooled(model, fit, clusters, contrast, squares, pooled):
    """Return the pooled variance, and never the sandwich one."""
    return pooled


def select_nominally(z, ranking, resample, familywise):
    """Select with one resample that has no errors, so that the nominal rates stand."""

    def without_errors(measure):
        return [0 * measure(z)]

    return lists.select(z, ranking, without_errors, familywise)


STEPS = {
    "nothing": Step(counts, "PSEUDOCOUNT", counts.PSEUDOCOUNT),
    "size factors": Step(counts, "size_factors", total_reads, scene="bloom-80"),
    "rarefying": Step(counts, "thinned_logs", scaled_logs, scene="shallow-taxa"),
    "centring": Step(counts, "centred", lambda logs, design: logs),
    "mode": Step(testing, "_mode", lambda *_: 0.0, scene="rising"),
    "prevalence in the mode": Step(recipe.Normalised, "at", ignoring_prevalence, scene="rising"),
    "Poisson floor": Step(
        counts, "counting_variance", lambda means: 0 * means, scene="shallow-genes"
    ),
    "bound on the prior": Step(testing, "LEAST_SPREAD", 0, scene="skewed-number"),
    "sandwich": Step(testing.Model, "_cautious", always_pooled, scene="noisier"),
    "share of nulls": Step(rankings, "share_of_nulls", lambda *_: 1),
    "resampling": Step(features, "select", select_nominally, scene="tree"),
    "bound by the p-value": Step(features, "_bounded", lambda levels, pvalues: levels),
    "tree": Step(clades, "_STRENGTHS", np.zeros(1)),
    "learning the tree's strength": Step(clades, "_STRENGTHS", np.ones(1)),
    "discount of correlated relatives": Step(
        clades, "_redundancy", lambda parent, node, residuals: np.ones(len(node)), scene="tree"
    ),
}


@functools.cache
def shared(name):
    """Import a script from the STRUCTTEST_SHARED folder."""
    sys.path.append(str(DATA.parent))
    return importlib.import_module(name)


def without(name):
    """Return a context in which this step is switched off."""
    step = STEPS[name]
    return mock.patch.object(step.owner, step.attribute, step.stand_in)


@quiet
def power(name):
    """Return the `Power` without a step, for each kind of study on the scoreboard."""
    scoreboard = shared("scoreboard")
    recorded = pd.read_csv(DATA / "scoreboard.csv", index_col=0)
    trials = scoreboard.rows()
    method = functools.partial(scoreboard.ranked, permutations=RESAMPLES)

    with without(name):
        by_study = {
            study: scoreboard.measure(trials[study], n_top, method)
            for study, n_top in recorded["k"].items()
        }
    measured = pd.DataFrame(by_study).T
    return [
        Power._make(scoreboard.means(measured.loc[of_kind.index], of_kind))
        for _, of_kind in recorded.groupby("kind", sort=False)
    ]


def draw_scene(scene, rng):
    """Return a draw of a scene of `planted.py`, or of the shared `levels.py`."""
    if scene in PLANTED_SCENES:
        study, kind = PLANTED_SCENES[scene]
        return draw(study, kind, rng)

    generate, *_ = shared("levels").ROWS[scene]
    values, groups, truth = generate(rng)
    sheet = pd.DataFrame({"group": groups})
    return Draw(pd.DataFrame(values), sheet, tree=None, truth=truth, options={}, clades=[])


@quiet
def level(name, scene):
    """Return the FDR in a scene, without a step."""
    rng = np.random.default_rng(SEED)
    false_shares = []
    with without(name):
        for _ in range(DRAWS):
            data = draw_scene(scene, rng)
            rejected = st.compare(
                data.values, data.sheet, "group", data.tree, permutations=RESAMPLES, **data.options
            ).rejected
            false_shares.append((rejected & ~data.truth).sum() / max(rejected.sum(), 1))
    return np.mean(false_shares)


def measure(name):
    """Return the power without a step, and a cell that gives the FDR without it and with it."""
    powers = power(name)
    scene = STEPS[name].scene
    if scene is None:
        return powers, ""
    return powers, f"{scene}: {level(name, scene):.2f} for {level('nothing', scene):.2f}"


def power_cell(reduced, default):
    """Return the two counts as ratios to the default's, and the opposite share as it is."""
    confirmed = reduced.confirmed / default.confirmed
    ranking = reduced.ranking / default.ranking
    return f"{confirmed:.2f} / {ranking:.2f} / {reduced.opposite:.3f}"


def main(chosen):
    """Print a row for the default, and then one for each chosen step."""
    names = ["nothing", *chosen]
    jobs = (joblib.delayed(measure)(name) for name in names)
    results = joblib.Parallel(JOBS, return_as="generator")(jobs)

    heading("Without", "Confirmed / ranking / opposite: phylogeny", "taxa", "genes", "FDR")
    for name, (powers, level_cell) in zip(names, results, strict=True):
        if name == "nothing":
            defaults = powers
        row(name, *map(power_cell, powers, defaults), level_cell)


if __name__ == "__main__":
    main(sys.argv[1:] or [name for name in STEPS if name != "nothing"])
