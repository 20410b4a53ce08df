import numpy as np
import pandas as pd
import pytest
import shapely
from cases import one_sided, seeds
from hypothesis import given
from hypothesis import strategies as hs
from scipy.optimize import linprog

import structtest as st
from structures.base import plan_peels


def in_hull(points, other):
    system = np.vstack([points.T, np.ones(len(points))])
    return linprog(np.zeros(len(points)), A_eq=system, b_eq=[*other, 1]).status == 0


@given(hs.integers(1, 5), hs.integers(1, 14), hs.booleans(), seeds)
def test_no_peeled_point_lies_in_or_on_the_hull(dimensions, n, collinear, rng):
    points = 1.0 * rng.integers(3, size=(n, dimensions))  # a grid, with duplicates
    points = points[:, :1] * np.arange(1, dimensions + 1) if collinear else points
    region, active = st.ConvexRegion(points), np.ones(n, bool)
    plan = plan_peels(region, active, rng.random(n), n // 2)
    active[plan.nodes] = False
    assert region.admits(active)
    assert not active.any() or not any(in_hull(points[active], x) for x in points[~active])
    subset = rng.random(n) < 0.6
    if subset.any():
        assert region.admits(subset) == (
            not any(in_hull(points[subset], x) for x in points[~subset])
        )


@pytest.mark.parametrize("kind", [st.ConvexRegion, st.Cluster, st.Box])
def test_units_do_not_matter(kind):
    rng = np.random.default_rng(0)
    points = rng.random((400, 2))
    p = one_sided(rng, 3.0 * (np.hypot(*(points - 0.5).T) < 0.25))
    plain, scaled = (st.star(p, kind(x)) for x in (points, points * [1e-6, 1e5] + [3, -1e6]))
    assert plain.rejected.sum() > 50
    assert plain.discoveries == scaled.discoveries


def test_the_region_in_the_plane_covers_exactly_the_discoveries():
    points = np.indices((20, 20)).reshape(2, -1).T
    p = one_sided(np.random.default_rng(0), 3.0 * (np.hypot(*(points - 8).T) < 5))
    result = st.star(p, st.ConvexRegion(points))
    assert result.rejected.any()
    assert np.array_equal(shapely.intersects_xy(result.region, *points.T), result.rejected)


@given(seeds)
def test_a_rule_describes_exactly_its_box(rng):
    frame = pd.DataFrame(
        {
            "number": np.where(rng.random(40) < 0.2, np.nan, rng.integers(9, size=40)),
            "size": pd.Categorical(rng.choice(["S", "M", "L", None], 40), ["S", "M", "L"], True),
            "colour": rng.choice(["red", "green", "blue", None], 40),
        }
    )
    box, active = st.Box(frame), np.ones(40, bool)
    active[plan_peels(box, active, rng.random(40), rng.integers(40)).nodes] = False
    assert box.admits(active)
    assert np.array_equal(box.region(active).contains(frame), active)


def test_a_rule_reads_well_and_applies_to_new_rows():
    frame = pd.DataFrame({"age": [20, 30, 40, 30], "job": ["a", "a", "a", "b"]})
    rule = st.Box(frame).region(np.array([False, True, True, False]))
    assert str(rule) == "age >= 30 and job in {a}"
    new = pd.DataFrame({"age": [99, 99, np.nan], "job": ["a", "c", "a"]})
    assert rule.contains(new).tolist() == [True, False, False]


def test_a_split_separates_two_clusters():
    rng = np.random.default_rng(0)
    points = np.vstack([rng.normal(-6, 1, (50, 2)), rng.normal(6, 1, (50, 2))])
    halves = st.Cluster(points).split(np.ones(100, bool))
    assert len({*halves.groups[:50]}) == len({*halves.groups[50:]}) == 1 != len({*halves.groups})
    assert all(len({*halves.groups[rim]}) == 1 for rim in halves.candidates(np.ones(100, bool)))


def test_a_bump_is_found_and_an_offset_beyond_it_finds_nothing():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.random(1500), "kind": rng.choice(["a", "b"], 1500)})
    inside = ((frame["x"] > 0.6) & (frame["kind"] == "a")).to_numpy()
    frame["y"] = rng.normal(3.0 * inside)
    result = st.hunt_bump(frame, "y", rng=1, repeats=2)
    assert result.rejected[inside].mean() > 0.9 > 0.1 > result.rejected[~inside].mean()
    assert np.array_equal(result.region.contains(frame), result.rejected)
    assert result.to_frame()["stability"][inside].mean() > 0.9
    assert not st.hunt_bump(frame, "y", rng=1, repeats=1, offset=6).discoveries
