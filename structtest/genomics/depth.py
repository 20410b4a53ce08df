"""How deeply each sample was read, and what its logarithms would be at a lower depth."""

import numpy as np
import pandas as pd

from structtest.genomics.design import Design, averaging
from structtest.genomics.model import FEWEST_FOR_A_BULK, by_unit, fit_features
from structures.arrays import Floats

PSEUDOCOUNT = 0.5
_STEADY_SHARE = 0.25  # of the features must have no zero for the median of ratios
_DEPTH_P = 0.1  # a difference in depth this clear is undone; LinDA draws the same line
_STEP = 0.5
_NODES = np.exp(np.arange(-25, 5, _STEP))  # of the integral in `thinned_logs`
# In log2, of the bulk against the totals. Farther off, it holds so few of one group's reads that it
# has more likely been replaced than stayed put.
_FARTHEST = 4
_SHIFTS = np.linspace(-_FARTHEST, _FARTHEST, 161)
# Related taxa often fall together in earnest, which looks like a shift. So one is believed only if
# it accounts for this share of the differences, or half that if the size factors differ too. At a
# third, dense changes broke the FDR.
_ACCOUNTED = 0.2


def is_sparse(counts: Floats) -> bool:
    return bool((counts > 0).all(axis=1).mean() < _STEADY_SHARE)


def median_deviation(logs: Floats) -> Floats:
    frame = pd.DataFrame(logs)
    return np.asarray(frame.sub(frame.mean(axis=1), axis=0).median().fillna(0))


def size_factors(counts: Floats) -> Floats:
    """Each sample's depth, in a way that a few abundant features cannot sway."""
    if is_sparse(counts):
        # A weighted total, as a median of ratios is biased by zeros. Common features count alike.
        known = np.nan_to_num(counts)
        means = (known / known.sum(axis=0).clip(1e-9)).mean(axis=1)
        weights = 1 / np.maximum(means, np.median(means[means > 0]))
        logs = np.log((weights @ known).clip(1e-9))
    else:
        logs = median_deviation(np.log(counts[(counts > 0).all(axis=1)]))
    return np.asarray(np.exp(logs - logs.mean()))


def along_comparison(levels: Floats, design: Design) -> Floats:
    """How far each sample's group lies above the lowest."""
    expected = design.tested @ (design.tested.T @ averaging(design.units) @ levels)
    return np.asarray((expected - expected.min())[design.units].round(9))


def beyond_chance(levels: Floats, design: Design) -> Floats:
    """`along_comparison`, or 0 if chance accounts for it."""
    differs = pvalues_of(levels, design).min() < _DEPTH_P
    return np.asarray(along_comparison(levels, design) * differs)


def pvalues_of(levels: Floats, design: Design) -> Floats:
    """One for each test, of something that was measured once in each sample."""
    means = (averaging(design.units) @ levels)[None]
    with np.errstate(all="ignore"):
        return np.asarray(fit_features(means, None, design, design.nuisance, np.ones((1, 1))).p[0])


def find_bulk(counts: Floats, totals: Floats, start: Floats, design: Design) -> Floats | None:
    """The shift from the totals that leaves the most features unchanged, if there is a bulk.

    A zero stays a zero, so a feature follows a shift only as far as it is present. The mode of the
    estimates lies among the rare features, and would miss most of it. That rule is good only for
    small steps, so the search sets out from the depths in `start`.
    """
    prevalence = np.mean(counts > 0, axis=1)
    directions = (design.tested @ np.linalg.pinv(design.contrasts))[design.units]
    spans, common = np.ptp(directions, axis=0), prevalence > 0.5

    def scores(shift: Floats) -> tuple[Floats, Floats]:
        """By feature and contrast: t, and how it follows a further shift."""
        logs = per_depth(counts, totals + shift, along_comparison(totals + shift, design))[0]
        with np.errstate(all="ignore"):
            trend = np.vander(prevalence, 3)
            tests = fit_features(*by_unit(logs, design), design, design.nuisance, trend)
            return tests.estimate / tests.error, prevalence[:, None] / spans / tests.error

    shift = along_comparison(start - totals, design)
    t, slope = scores(shift)
    if common.sum() >= FEWEST_FOR_A_BULK and _profile(t[common], slope[common]).min(0).max() > 0.5:
        return None
    steps = _SHIFTS[(profile := _profile(t, slope)).argmin(axis=0)] / spans
    # Contrasts may overlap, as all pairs do; the directions share the steps out.
    shift, unshifted = shift + directions @ steps, _differing(scores(0 * shift)[0]).mean()
    accounted = _ACCOUNTED / (2 if beyond_chance(start, design).any() else 1)
    if unshifted - profile.min(axis=0).mean() <= accounted * max(unshifted, 0):
        return np.zeros(len(totals))
    return shift if np.ptp(shift) <= _FARTHEST else None


def _profile(t: Floats, slope: Floats) -> Floats:
    return np.array([_differing(t - shift * slope) for shift in _SHIFTS])


def _differing(t: Floats) -> Floats:
    """By contrast, the share of features that differ. For a null, the kernel has the mean 1."""
    known = np.isfinite(t)
    return np.asarray(
        1 - np.sqrt(2) * np.exp(-(t**2) / 2).sum(0, where=known) / known.sum(0).clip(1)
    )


def per_depth(counts: Floats, depth: Floats, excess: Floats) -> tuple[Floats, Floats]:
    """Logs of counts per million, at `depth` less `excess`; and each sample's pseudocount."""
    sizes = 2 ** (depth - excess - np.mean(depth - excess))
    logs = evened_logs(counts, 2**-excess, added := PSEUDOCOUNT * sizes) - np.log2(sizes)
    return logs + np.log2(1e6 / np.mean(np.nansum(counts, axis=0) * 2**-excess / sizes)), added


def evened_logs(counts: Floats, kept: Floats, added: Floats) -> Floats:
    """What is far steadier than sampled reads can be, such as an array's floor, is only scaled."""
    steady = np.nanvar(counts, axis=1, keepdims=True) < np.nanmean(counts, 1, keepdims=True) / 2
    return np.where(steady, np.log2(counts * kept + added), thinned_logs(counts, kept, added))


def thinned_logs(counts: Floats, kept: Floats, added: Floats) -> Floats:
    """The mean of log2(x + added), where x keeps each read with a sample's chance `kept`.

    That is rarefying, averaged over every draw. Frullani's integral for the logarithm turns it into
    one over the binomial's generating function.
    """
    logs = np.log2(counts + added)
    for j in np.flatnonzero(kept < 1):
        distinct, which = np.unique(counts[:, j], return_inverse=True)
        nodes = _NODES / added[j]
        lost = -np.expm1(distinct[:, None] * np.log1p(kept[j] * np.expm1(-nodes)))
        logs[:, j] = (np.log2(added[j]) + lost @ np.exp(-_NODES) * _STEP / np.log(2))[which]
    return np.asarray(logs)


def thinning_variance(counts: Floats, kept: Floats, added: Floats) -> Floats:
    """The binomial's, times the squared step that one more read makes in the logarithm."""
    return np.asarray(counts * kept * (1 - kept) * np.log2(1 + 1 / (counts * kept + added)) ** 2)
