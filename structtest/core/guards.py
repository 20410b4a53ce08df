"""Checks for p-values that break a guarantee's assumptions.

A guard reads unmasked p-values, so it runs only once a procedure has finished, and changes nothing.
"""

import math

import numpy as np
import pandas as pd
from scipy import special

from structtest.core.doubts import SeriousDoubt, warn, watching
from structtest.core.hypotheses import Hypotheses
from structures import DAG, Order, WaveletQuadtree
from structures.arrays import Floats, Ints

_NULL_LOOKING = 0.05
_MOST_FAMILIES = 5000


def masking_doubts(data: Hypotheses, covariates: pd.DataFrame | None) -> list[str]:
    if not watching():
        return []
    notes = warn(aggregated(data), SeriousDoubt) + table_doubts(data.given) + warn(coarse(data.p))
    if isinstance(data.structure, Order):
        notes += warn(leaking(data.p, np.arange(len(data.p)), "The order"))
    for name, column in () if covariates is None else covariates.items():
        if column.dtype.kind in "iuf":
            values = column.to_numpy(float, na_value=np.nan)
            notes += warn(leaking(data.p, values, f"The covariate {name!r}"))
    return notes


def table_doubts(p: Floats) -> list[str]:
    p = np.sort(p[~np.isnan(p)])
    if len(p) < 20:
        return []
    return warn(_cut_off(p) or _adjusted(p), SeriousDoubt) + warn(_rounded_to_zero(p))


def _rounded_to_zero(p: Floats) -> str | None:
    zeros = int(np.searchsorted(p, 0, "right"))
    if not 0 < zeros < len(p) or p[zeros] < 1e-4 or not np.allclose(p, p.round(4), 0, 1e-12):
        return None
    return (
        f"{zeros:,} p-values are exactly 0 and the next is {p[zeros]:g}, as if they were rounded "
        "or counted from permutations. A false 0 is always rejected. Export more digits, or add 1 "
        "to both counts of a permutation test."
    )


def _cut_off(p: Floats) -> str | None:
    if p[-1] > (0.1 if len(p) < 100 else 0.25 if len(p) < 300 else 0.5):
        return None
    return (
        f"The table looks cut off: the largest of {len(p):,} p-values is {p[-1]:.3g}. No error "
        "rate holds for rows that were kept because they are significant. Export every test made "
        "(for example, with the p-value cutoff set to 1)."
    )


def _adjusted(p: Floats) -> str | None:
    ones = np.count_nonzero(p == 1)
    if ones > 2 / 3 * len(p):
        sign = f"{ones:,} of {len(p):,} equal 1"
    elif _has_plateaus(p):
        sign = "they form the plateaus that the Benjamini-Hochberg adjustment leaves"
    else:
        return None
    return f"The p-values look already adjusted: {sign}. Use the raw p-values."


def _has_plateaus(p: Floats) -> bool:
    """Ties at every level, in values that are neither rounded nor from an exact discrete test."""
    rises = np.diff(p)
    tied = rises == 0
    if not 0.98 < p[-1] < 1 or tied.mean() < 0.4 or tied[: len(p) // 2].mean() < 0.25:
        return False
    values, counts = np.unique(p, return_counts=True)
    longest = counts.max()
    # Enrichment tests tie too, but most of all among small terms, in the middle of the range.
    if values[counts.argmax()] < 0.85 and longest < len(p) / 4:
        return False
    gaps = rises[~tied & (p[:-1] > 0.1)]
    multiples = gaps / gaps.min(initial=1)
    rounded = np.allclose(multiples, multiples.round(), rtol=0, atol=0.01)
    return bool(longest >= math.sqrt(len(p)) / 2 and not rounded)


def aggregated(data: Hypotheses) -> str | None:
    structure = data.structure
    if not isinstance(structure, DAG) or isinstance(structure, WaveletQuadtree):
        return None
    graph, p = structure.topology.contract(data.tested), data.p[data.tested]
    # Signals make relatives alike, so only parents that look null are evidence.
    chosen = (p > _NULL_LOOKING) & (p < 0.999) & ~graph.is_leaf
    parents = np.flatnonzero(chosen)
    parents = parents[:: len(parents) // _MOST_FAMILIES + 1]
    if not len(parents):
        return None
    sizes = graph.n_children[parents]
    starts = np.cumsum(sizes) - sizes
    edges = np.repeat(graph.child_start[parents] - starts, sizes) + np.arange(sizes.sum())
    sign = _repeats(p[graph.tails[edges]], p[graph.heads[edges]])
    sign = sign or _tracks(p[parents], p[graph.heads[edges]], starts, sizes)
    return sign and (
        f"The p-values look aggregated up the graph: {sign}. They are then not independent, and "
        "the stated error rate does not hold. Run adapt or ifwer on the leaves' p-values alone, or "
        "use a method that allows dependence: dagger with reshape 'by', inheritance, treebh on the "
        "leaves, or focused_bh for enrichment tests."
    )


def _repeats(above: Floats, below: Floats) -> str | None:
    repeats = np.count_nonzero(above == below)
    if repeats < max(3, 0.02 * len(above)):
        return None
    pool = np.sort(below)
    matches = np.searchsorted(pool, above, "right") - np.searchsorted(pool, above)
    by_chance = matches.sum() / len(pool)
    if repeats < 2 * by_chance or special.gammainc(repeats, by_chance) > 1e-4:
        return None
    return f"{repeats / len(above):.0%} of the children of null-looking nodes repeat their parent"


def _tracks(parent: Floats, children: Floats, starts: Ints, sizes: Ints) -> str | None:
    z = special.ndtri(np.clip(children, 1e-6, 1 - 1e-6))
    stouffer = np.add.reduceat(z, starts) / np.sqrt(sizes)
    tippett = 1 - (1 - np.minimum.reduceat(children, starts)) ** sizes
    r = max(_rank_correlation(parent, stouffer), _rank_correlation(parent, tippett))
    if r < 0.35 or math.atanh(min(r, 0.999)) * math.sqrt(len(parent) - 3) < 3.3:
        return None
    return f"null-looking parents follow their children (rank correlation {r:.2f})"


def _rank_correlation(x: Floats, y: Floats) -> float:
    if len(x) < 8 or np.ptp(x) == 0 or np.ptp(y) == 0:
        return 0.0

    def ranks(values: Floats) -> Floats:
        pool = np.sort(values)
        twice = np.searchsorted(pool, values) + np.searchsorted(pool, values, "right")
        return np.asarray(twice - len(values), float)

    a, b = ranks(x), ranks(y)
    return float(a @ b / math.sqrt((a @ a) * (b @ b)))


def coarse(p: Floats) -> str | None:
    p = p[:: len(p) // 50_000 + 1]
    counts = np.unique(p[(p > _NULL_LOOKING) & (p < 1)], return_counts=True)[1]
    n = counts.sum()
    if n < 20 or len(counts) > 0.6 * n or (counts * (counts - 1)).sum() < n * (n - 1) / 200:
        return None
    return (
        f"The p-values are coarse: {n:,} of them take only {len(counts):,} values. Masking needs "
        "smooth null p-values, so the true error rate can be far above alpha. Make them "
        "continuous with structtest.randomize, or use bh or holm, which allow discrete tests."
    )


def leaking(p: Floats, covariate: Floats | Ints, name: str) -> str | None:
    """Whether neighbours in the covariate have nearly the same null-looking p-value."""
    usable = np.flatnonzero((p > 0.2) & (p < 1) & ~np.isnan(covariate))
    usable = usable[:: len(usable) // 20_000 + 1]
    if len(usable) < 20 or len(np.unique(covariate[usable])) < 5:
        return None
    # Rows that tie in the covariate are shuffled, as the table may be sorted by p-value.
    usable = np.random.default_rng(0).permutation(usable)
    along = p[usable[np.argsort(covariate[usable], kind="stable")]]
    if _rank_correlation(along[1:], along[:-1]) < 0.9:
        return None
    return (
        f"{name} looks like a function of the p-value, which voids the guarantee. Use side "
        "information that is independent of the null p-values, such as mean expression, and not "
        "a test statistic, a fold change or a rank by significance."
    )
