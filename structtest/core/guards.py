"""Guards on how p-values relate to a structure, an order or covariates.

A guard reads unmasked p-values, so it runs only once a procedure has finished, and changes nothing.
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

_MOST_FAMILIES, _MOST_ROWS = 5000, 20_000  # samples of this size settle the question
_FEWEST_REPEATS, _REPEATED_SHARE = 3, 0.02  # below these, a child may equal its parent by rounding
_TRACKING = 0.35  # null-looking parents and their combined children correlate far above this
_TRACKING_Z = 3.3  # a one-sided chance of 1 in 2,000
_LEAKING = 0.9  # neighbours this alike have p-values that are nearly a function of the covariate
_SORTED_BY_CHANCE = 6  # fewer null-looking values are in order more than once in 1,000 tables


def masking_doubts(
    data: Hypotheses, covariates: pd.DataFrame | None, counts_ones: bool = True
) -> Doubts:
    """Run the guards that a masking procedure needs, and return what they said."""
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
    for name, column in () if covariates is None else covariates.items():
        if column.dtype.kind in "iuf":
            values = column.to_numpy(float, na_value=np.nan)
            doubts.warn(leaking(data.p, values, f"The covariate {name!r}"))
    return doubts


def same_samples(data: Hypotheses, covariates: pd.DataFrame | None) -> list[str]:
    """Return a note if the columns' names suggest genes or taxa. A name never changes a claim."""
    named = covariates is not None and any(map(is_abundance, covariates.columns))
    if not data.origin.is_guarded or not (data.origin.same_samples or named):
        return []
    remedy = spelt("structtest.compare", "structtest compare")
    return [
        "The columns' names suggest features measured on the same samples. If so, their p-values "
        "are not independent, as the guarantee assumes, and masking can exceed its level. Given "
        f"the samples, {remedy} allows for that."
    ]


def sorted_rows(p: Floats) -> str | None:
    """Return a warning for one who steered, if the order of the rows showed the hidden bits."""
    null_looking = len(np.unique(p[p > NULL_LOOKING]))
    if null_looking < _SORTED_BY_CHANCE or not (is_sorted(p) or is_sorted(p[::-1])):
        return None
    return (
        "The rows are sorted by p-value, so a position in the view shows the hidden bit. The "
        "guarantee does not hold if your moves or your score used positions. Shuffle the rows "
        "before you steer."
    )


def is_abundance(heading: object) -> bool:
    """Whether a heading is what programs for expression or abundance call a feature's mean."""
    letters = re.sub(r"[\W_]", "", str(heading).casefold())
    return bool(re.search("basemean|aveexpr|logcpm|logcount|meanexpr|abundance", letters))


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
    if len(np.unique(p[p > NULL_LOOKING])) >= _SORTED_BY_CHANCE:
        doubts.warn_seriously(doubt)
    else:
        doubts.warn(doubt)


def aggregated(data: Hypotheses) -> str | None:
    offered = offer(data.structure)
    # A wavelet's coefficient is no combination of its children's, though their sizes go together.
    if offered.hierarchy is None or offered.particulars.figure == "wavelets":
        return None
    graph, p = offered.hierarchy.topology.contract(data.tested), data.p[data.tested]
    # Signals make relatives alike, so only parents that look null are evidence.
    chosen = (p > NULL_LOOKING) & (p < 0.999) & ~graph.is_leaf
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
    if repeats < max(_FEWEST_REPEATS, _REPEATED_SHARE * len(above)):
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
    if r < _TRACKING or math.atanh(min(r, 0.999)) * math.sqrt(len(parent) - 3) < _TRACKING_Z:
        return None
    return f"null-looking parents follow their children (rank correlation {r:.2f})"


def _rank_correlation(x: Floats, y: Floats) -> float:
    if len(x) < 8 or np.ptp(x) == 0 or np.ptp(y) == 0:
        return 0.0
    return float(np.corrcoef(pd.Series(x).rank(), pd.Series(y).rank())[0, 1])


def leaking(p: Floats, covariate: Floats | Ints, name: str) -> str | None:
    """Whether neighbours in the covariate have nearly the same null-looking p-value."""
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
    """An only child often has its parent's data, and then the two are one hypothesis."""
    if (hierarchy := offer(result.structure).hierarchy) is None:
        return None
    graph, nodes = hierarchy.topology, result.nodes()
    p, found = nodes["pvalue"].to_numpy(), np.asarray(nodes["status"] == "rejected")
    above, own = p[graph.tails], p[graph.heads]
    same = (graph.n_children[graph.tails] == 1) & (above == own) & (own < 1)
    repeats, tested = np.unique(graph.heads[same]), np.count_nonzero(~np.isnan(p))
    if len(repeats) < max(_FEWEST_REPEATS, _REPEATED_SHARE * tested):
        return None

    note = (
        f"{len(repeats):,} rows repeat their parent's test. There are {tested - len(repeats):,} "
        "distinct hypotheses"
    )
    found_again = len(np.unique(graph.heads[same & found[graph.tails] & found[graph.heads]]))
    if not found_again:
        return f"{note}."
    findings = counted(found.sum() - found_again, "finding")
    return f"{note}, and the {found.sum():,} discoveries are {findings}."
