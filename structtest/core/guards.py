"""Guards on how p-values relate to a structure, an order or covariates.

A guard reads unmasked p-values, so it runs only once a procedure has finished, and changes nothing.
Most return the text of a warning, or None.
"""

import math
import re

import numpy as np
import pandas as pd
from scipy import special

from structtest.core.anonymity import is_sorted
from structtest.core.distribution import NULL_LOOKING, check_table, coarse, thinning
from structtest.core.doubts import Doubts
from structtest.core.hypotheses import Hypotheses
from structtest.core.result import Result
from structtest.core.wording import counted, option, spelt
from structures import offer
from structures.arrays import Floats, Ints

# Samples of these sizes settle the question.
_MOST_FAMILIES = 5000
_MOST_ROWS = 20_000

# Below these, a child may equal its parent by rounding.
_FEWEST_REPEATS = 3
_REPEATED_SHARE = 0.02

_TRACKING = 0.35  # null-looking parents and their combined children correlate far above this
_TRACKING_Z = 3.3  # a one-sided chance of 1 in 2,000
_LEAKING = 0.9  # neighbours this alike have p-values that are nearly a function of the covariate
_SORTED_BY_CHANCE = 6  # fewer null-looking values are in order more than once in 1,000 tables


def masking_doubts(
    data: Hypotheses, covariates: pd.DataFrame | None, counts_ones: bool = True
) -> Doubts:
    """Run the guards that a masking procedure needs, and return the doubts that they raised.

    `counts_ones` says whether the mask counts a p-value of exactly 1 as a high one.
    """
    doubts = Doubts()
    if not data.origin.is_guarded:
        return doubts

    doubts.warn_seriously(aggregated(data))
    check_table(data.ascending, doubts)
    if not doubts.is_serious:  # each of those faults also thins the large p-values
        doubts.warn_seriously(thinning(data.p, counts_ones))
    doubts.warn(coarse(data.p))

    if offer(data.structure).particulars.is_order:
        check_order(data.p[data.tested], doubts)

    if covariates is not None:
        for name, column in covariates.items():
            if column.dtype.kind in "iuf":
                values = column.to_numpy(float, na_value=np.nan)
                doubts.warn(leaking(data.p, values, f"The covariate {name!r}"))
    return doubts


def same_samples(data: Hypotheses, covariates: pd.DataFrame | None) -> list[str]:
    """Return a note if the columns' names suggest genes or taxa. A name never changes a claim."""
    has_abundance = covariates is not None and any(map(is_abundance, covariates.columns))
    if not data.origin.is_guarded or not (data.origin.same_samples or has_abundance):
        return []

    remedy = spelt("structtest.compare", "structtest compare")
    return [
        "The columns' names suggest features measured on the same samples. If so, their p-values "
        "are not independent, as the guarantee assumes, and masking can exceed its level. Given "
        f"the samples, {remedy} allows for that."
    ]


def is_abundance(heading: object) -> bool:
    """Return whether a heading is a usual name for a feature's mean expression or abundance."""
    letters = re.sub(r"[\W_]", "", str(heading).casefold())
    return bool(re.search("basemean|aveexpr|logcpm|logcount|meanexpr|abundance", letters))


def sorted_rows(p: Floats) -> str | None:
    """Return a warning for one who steered, if the order of the rows showed the hidden bits."""
    if not _is_too_long_to_sort_by_chance(p):
        return None
    if not (is_sorted(p) or is_sorted(p[::-1])):
        return None
    return (
        "The rows are sorted by p-value, so a position in the view shows the hidden bit. The "
        "guarantee does not hold if your moves or your score used positions. Shuffle the rows "
        "before you steer."
    )


def check_order(p: Floats, doubts: Doubts) -> None:
    """Raise a doubt if the order of the hypotheses seems to come from their p-values."""
    if not is_sorted(p) or len(np.unique(p)) < 3:
        doubts.warn(leaking(p, np.arange(len(p)), "The order"))
        return

    doubt = (
        "The order looks like a function of the p-value: the rows are sorted by it. An order "
        "voids the guarantee unless it was fixed before the p-values were seen. Give such an "
        f"order, or use {option('method', 'bh')}, which needs none."
    )
    if _is_too_long_to_sort_by_chance(p):
        doubts.warn_seriously(doubt)
    else:
        doubts.warn(doubt)


def _is_too_long_to_sort_by_chance(p: Floats) -> bool:
    """Return whether there are so many null-looking values that chance would not sort them."""
    return len(np.unique(p[p > NULL_LOOKING])) >= _SORTED_BY_CHANCE


def aggregated(data: Hypotheses) -> str | None:
    """Warn if the parents' p-values seem to have been computed from their children's."""
    offered = offer(data.structure)
    # A wavelet's coefficient is no combination of its children's, though their sizes go together.
    if offered.hierarchy is None or offered.particulars.figure == "wavelets":
        return None
    graph = offered.hierarchy.topology.contract(data.tested)
    p = data.p[data.tested]

    # Signals make relatives alike, so only parents that look null are evidence.
    looks_null = (p > NULL_LOOKING) & (p < 0.999)
    parents = np.flatnonzero(looks_null & ~graph.is_leaf)
    parents = parents[:: len(parents) // _MOST_FAMILIES + 1]
    if not len(parents):
        return None

    # List their edges, family by family. That of `parents[k]` begins at `starts[k]`.
    sizes = graph.n_children[parents]
    starts = np.cumsum(sizes) - sizes
    edges = np.repeat(graph.child_start[parents] - starts, sizes) + np.arange(sizes.sum())
    child_p = p[graph.heads[edges]]

    evidence = _children_repeat_parents(p[graph.tails[edges]], child_p)
    if evidence is None:
        evidence = _parents_follow_children(p[parents], child_p, starts, sizes)
    if evidence is None:
        return None
    return (
        f"The p-values look aggregated up the graph: {evidence}. They are then not independent, "
        "and the stated error rate does not hold. Run adapt or ifwer on the leaves' p-values "
        "alone, or use a method that allows dependence: dagger with reshape 'by', inheritance, "
        "treebh on the leaves, or focused_bh for enrichment tests."
    )


def _children_repeat_parents(parent_p: Floats, child_p: Floats) -> str | None:
    """Return a clause if too many children equal their parents. Both arrays follow the edges."""
    repeats = np.count_nonzero(parent_p == child_p)
    if repeats < max(_FEWEST_REPEATS, _REPEATED_SHARE * len(parent_p)):
        return None

    # Discrete p-values tie anyway. Count the ties expected if children were dealt out at random.
    pool = np.sort(child_p)
    matches = np.searchsorted(pool, parent_p, "right") - np.searchsorted(pool, parent_p)
    expected = matches.sum() / len(pool)
    poisson_tail = special.gammainc(repeats, expected)
    if repeats < 2 * expected or poisson_tail > 1e-4:
        return None

    share = repeats / len(parent_p)
    return f"{share:.0%} of the children of null-looking nodes repeat their parent"


def _parents_follow_children(
    parent_p: Floats, child_p: Floats, starts: Ints, sizes: Ints
) -> str | None:
    """Return a clause if parents correlate with a combination of their children's p-values.

    The children of parent k are the `sizes[k]` entries of `child_p` from `starts[k]` on.
    """
    child_z = special.ndtri(np.clip(child_p, 1e-6, 1 - 1e-6))
    stouffer = np.add.reduceat(child_z, starts) / np.sqrt(sizes)
    tippett = 1 - (1 - np.minimum.reduceat(child_p, starts)) ** sizes
    correlation = max(_rank_correlation(parent_p, stouffer), _rank_correlation(parent_p, tippett))
    if correlation < _TRACKING:
        return None

    fisher_z = math.atanh(min(correlation, 0.999)) * math.sqrt(len(parent_p) - 3)
    if fisher_z < _TRACKING_Z:
        return None
    return f"null-looking parents follow their children (rank correlation {correlation:.2f})"


def _rank_correlation(x: Floats, y: Floats) -> float:
    """Return Spearman's correlation, or 0 if there are too few values or they are constant."""
    if len(x) < 8 or np.ptp(x) == 0 or np.ptp(y) == 0:
        return 0.0
    return float(np.corrcoef(pd.Series(x).rank(), pd.Series(y).rank())[0, 1])


def leaking(p: Floats, covariate: Floats | Ints, name: str) -> str | None:
    """Warn if neighbours in the covariate have nearly the same null-looking p-value.

    `name` begins the warning, as in "The covariate 'stat'".
    """
    usable = np.flatnonzero((p > 0.2) & (p < 1) & ~np.isnan(covariate))
    usable = usable[:: len(usable) // _MOST_ROWS + 1]
    if len(usable) < 20 or len(np.unique(covariate[usable])) < 5:
        return None

    # Rows that tie in the covariate are shuffled, as the table may be sorted by p-value.
    usable = np.random.default_rng(0).permutation(usable)
    along = p[usable[np.argsort(covariate[usable], kind="stable")]]
    if _rank_correlation(along[1:], along[:-1]) < _LEAKING:
        return None
    return (
        f"{name} looks like a function of the p-value, which voids the guarantee. Use side "
        "information that is independent of the null p-values, such as mean expression, and not "
        "a test statistic, a fold change or a rank by significance."
    )


def repeated_tests(result: Result) -> str | None:
    """Return a note if many nodes repeat their parent's test, and count the distinct ones.

    An only child often has its parent's data, and then the two are one hypothesis.
    """
    hierarchy = offer(result.structure).hierarchy
    if hierarchy is None:
        return None
    nodes = result.nodes()
    p = nodes["pvalue"].to_numpy()
    is_found = np.asarray(nodes["status"] == "rejected")

    graph = hierarchy.topology
    parents = graph.tails
    children = graph.heads
    is_only_child = graph.n_children[parents] == 1
    is_repeat = is_only_child & (p[parents] == p[children]) & (p[children] < 1)
    n_repeats = len(np.unique(children[is_repeat]))
    n_tested = np.count_nonzero(~np.isnan(p))
    if n_repeats < max(_FEWEST_REPEATS, _REPEATED_SHARE * n_tested):
        return None

    note = (
        f"{n_repeats:,} rows repeat their parent's test. There are {n_tested - n_repeats:,} "
        "distinct hypotheses"
    )
    n_found_twice = len(np.unique(children[is_repeat & is_found[parents] & is_found[children]]))
    if not n_found_twice:
        return f"{note}."
    findings = counted(is_found.sum() - n_found_twice, "finding")
    return f"{note}, and the {is_found.sum():,} discoveries are {findings}."
