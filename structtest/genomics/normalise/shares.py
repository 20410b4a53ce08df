"""From transcripts' counts to their shares of each gene, and the precision of each share.

A plain share has the same expectation at every depth. No curved function of it has, so on the
arcsine or logit scale a gene that only lost reads would seem to change. The depth therefore enters
through the weights alone. Arrays have a row per transcript and a column per sample.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from structtest.genomics.design.units import Design
from structtest.genomics.model.linear import totals
from structtest.genomics.normalise.recipe import Normalised
from structures.arrays import Bools, Floats, Ints

# The filter of Love, Soneson and Patro (2018).
_READS = 10
_SHARE = 0.1
_ENOUGH = 10  # samples that must pass it, however large the groups
_DEPTH = 30  # reads at which counting adds as much variance to a share as replicates usually do
# Reads of a gene that a group needs in all. A share of a tenth then expects five, which is the
# usual rule for taking a binomial count as normal.
_GROUP_READS = 50


class Shares(NamedTuple):
    """Each transcript's share of its gene, as it is reported and as it is tested."""

    observed: Floats  # NaN where a sample says nothing of the gene
    scaled: Normalised
    reasons: list[str]  # why each transcript is untested, or ""


def as_shares(counts: Floats, genes: Ints, design: Design) -> Shares:
    """Return each transcript's share of its gene's reads. A row of no gene has the code -1."""
    groups = design.asked.groups
    smallest_group = np.bincount(groups.codes).min() if groups else counts.shape[1] // 2
    fewest = int(np.clip(smallest_group, 2, _ENOUGH))

    reasons = _reasons_untested(counts, genes, fewest)
    depth = _usable_depth(counts, genes, reasons == "", design)
    shares = counts / depth

    # One divisor serves all of a transcript's samples, so it cannot make a difference between
    # them. It puts rare and common transcripts on one scale, for the variances' prior.
    weights = _weights(shares, depth)
    values = shares / np.sqrt(_variance_of_one_read(shares, weights))
    counting_variance = _mean(weights / depth, np.ones_like(depth)).ravel()

    description = [
        f"Transcripts were kept if they had {_READS} reads, and {_SHARE:.0%} of their gene's, in "
        f"{fewest} samples (after Love, Soneson and Patro 2018). Each one's share of its gene's "
        "kept reads was divided by the binomial standard deviation at its mean share, and weighted "
        "by its precision at that depth, allowing for extra-binomial variation (after Williams "
        "1982). No variance was taken to be below the binomial one."
    ]
    if groups:
        description.append(
            f"A group with under {_GROUP_READS} reads of a gene was left out for that gene."
        )
    scaled = Normalised(
        values=values,
        transform="shares",
        description=description,
        in_log2=False,
        floor=counting_variance,
        weights=weights,
    )
    return Shares(observed=shares, scaled=scaled, reasons=reasons.tolist())


def _of_gene(values: Floats | Bools, genes: Ints) -> Floats:
    """Return, for each row, the sum of the rows of its gene. A blank adds nothing."""
    return np.asarray(pd.DataFrame(values).groupby(genes).transform("sum"))


def _reasons_untested(counts: Floats, genes: Ints, fewest: int) -> np.ndarray:
    """Return why each transcript is untested, or "" if `fewest` samples pass the filter."""
    has_reads = counts >= _READS
    has_share = counts >= _SHARE * _of_gene(counts, genes).clip(_READS)
    is_kept = (has_reads.sum(axis=1) >= fewest) & (has_share.sum(axis=1) >= fewest)

    in_gene = _of_gene(np.ones(len(genes)), genes).ravel()
    kept_in_gene = _of_gene(is_kept, genes).ravel()
    return np.select(
        [genes < 0, in_gene < 2, ~is_kept, kept_in_gene < 2],
        ["no gene", "alone in its gene", "too rare", "its gene's others are too rare"],
        "",
    )


def _usable_depth(counts: Floats, genes: Ints, is_kept: Bools, design: Design) -> Floats:
    """Return the reads of each gene's kept transcripts, or NaN where they give no share."""
    kept_counts = np.where(is_kept[:, None], counts, 0)
    depth = _of_gene(kept_counts, genes)
    has_blank = _of_gene(np.isnan(kept_counts), genes) > 0

    # A shallow sample stays in, with a small weight: its share is noisy, but not biased.
    is_usable = is_kept[:, None] & ~has_blank & (depth >= 1)
    groups = design.asked.groups
    if groups:
        group_reads = totals(depth * is_usable, groups.codes)
        is_usable &= group_reads[:, groups.codes] >= _GROUP_READS
    return np.where(is_usable, depth, np.nan)


def _mean(values: Floats, weights: Floats) -> Floats:
    """Return each row's weighted mean as a column, leaving out NaN. An empty row gives 0."""
    weights = np.where(np.isnan(values), 0, weights)
    total = np.nansum(weights * values, axis=1, keepdims=True)
    return np.asarray(total / weights.sum(axis=1, keepdims=True).clip(1e-300))


def _variance_of_one_read(shares: Floats, weights: Floats) -> Floats:
    """Return p (1 - p) as a column, where p is each transcript's mean share in all samples."""
    mean_share = _mean(shares, weights)
    variance = mean_share * (1 - mean_share)
    return np.where(variance > 0, variance, 1)  # a share that is always 0 or 1 is not tested


def _weights(shares: Floats, depth: Floats) -> Floats:
    """Return weights that are proportional to each share's precision, within a transcript.

    A share of d reads has the variance p (1 - p) (1 / d + rho (1 - 1 / d)), where rho is the
    transcript's overdispersion (Williams 1982). That is estimated by moments without the design,
    so the same weights serve the data and each resample.
    """
    usual_weights = depth / (depth + _DEPTH)
    sample_count = np.sum(~np.isnan(depth), axis=1, keepdims=True)

    squares = (shares - _mean(shares, usual_weights)) ** 2
    squares *= sample_count / (sample_count - 1).clip(1)
    squares /= _variance_of_one_read(shares, usual_weights)
    excess = _mean(squares - 1 / depth, usual_weights)
    greatest_excess = _mean(1 - 1 / depth, usual_weights)
    rho = (excess / greatest_excess.clip(1e-9)).clip(0, 1)
    precision = 1 / (1 / depth + rho * (1 - 1 / depth))

    # Unscaled, these would bring every variance to 1, real differences included, and so leave the
    # prior nothing to learn. They take the usual weights' total, which depends on the depth alone.
    usual_total = np.nansum(usual_weights, axis=1, keepdims=True)
    total = np.nansum(precision, axis=1, keepdims=True)
    return np.asarray(precision * usual_total / total.clip(1e-300))
