"""How deeply each sample was read, and what its logarithms would be at a lower depth.

Arrays of counts and of logarithms have a row per feature and a column per sample.
"""

import numpy as np

from structtest.genomics.design.units import Design, averaging
from structures.arrays import Floats

PSEUDOCOUNT = 0.5
DISPERSION = 0.1  # usual between replicates; features with over 10 reads then count alike
_ROUNDS = 10  # of fitting the features' means and the samples' sizes in turn

# The integral in `thinned_logs` is a sum over these nodes, which are evenly spaced in their log.
_LOG_SPACING = 0.5
_NODES = np.exp(np.arange(-25, 5, _LOG_SPACING))


def size_factors(counts: Floats) -> Floats:
    """Return the samples' effects in a negative binomial fit of feature times sample.

    No feature weighs much, so no bloom can sway them; and zeros do not bias them, as they do a
    median of ratios. Their geometric mean is 1.
    """
    is_seen = 1.0 * ~np.isnan(counts)
    counts = np.nan_to_num(counts)

    sizes = counts.sum(axis=0).clip(PSEUDOCOUNT)
    for _ in range(_ROUNDS):
        sizes /= np.exp(np.log(sizes).mean())
        means = counts @ (1 / sizes) / is_seen.sum(axis=1)
        weights = 1 / (1 + DISPERSION * means)  # a count's mean over its variance
        observed = weights @ counts
        expected = means * weights @ is_seen
        sizes = observed.clip(1e-3 * observed.mean()) / expected.clip(1e-9)
    return np.asarray(sizes / np.exp(np.log(sizes).mean()))


def along_comparison(levels: Floats, design: Design) -> Floats:
    """Fit a number per sample by the tested columns, and return each fit less the lowest.

    For groups, that is how far each sample's group lies above the lowest group.
    """
    fitted = design.tested @ (design.tested.T @ averaging(design.units) @ levels)
    return np.asarray((fitted - fitted.min())[design.units].round(9))


def centred(logs: Floats, design: Design) -> Floats:
    """Subtract each sample's mean, but for the part of that which goes with the comparison."""
    means = np.nanmean(logs - np.nanmean(logs, axis=1, keepdims=True), axis=0)
    return np.asarray(logs - means + along_comparison(means, design))


def thinned_logs(counts: Floats, kept: Floats) -> Floats:
    """Return the mean of log2(x + 0.5), where x keeps each read with its sample's chance `kept`.

    That is rarefying, averaged over every draw. With c the pseudocount, Frullani's integral is
    log(1 + x / c) = integral of (1 - exp(-t x / c)) exp(-t) dt / t, and the mean of
    exp(-t x / c) is the binomial's generating function.
    """
    logs = np.log2(counts + PSEUDOCOUNT)
    rates = _NODES / PSEUDOCOUNT
    for sample in np.flatnonzero(kept < 1):
        distinct, places = np.unique(counts[:, sample], return_inverse=True)
        log_generating = distinct[:, None] * np.log1p(kept[sample] * np.expm1(-rates))
        integral = -np.expm1(log_generating) @ np.exp(-_NODES) * _LOG_SPACING
        logs[:, sample] = (np.log2(PSEUDOCOUNT) + integral / np.log(2))[places]
    return np.asarray(logs)


def counting_variance(means: Floats) -> Floats:
    """Return the variance of the log2 of Poisson counts with these means, by the delta method."""
    # The 1 keeps it low where there are next to no reads.
    return np.asarray(means / ((means + 1) * np.log(2)) ** 2)
