"""Genes first, and then the transcripts within them (Van den Berge and others 2017)."""

from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from structtest.baselines.steps import bh_adjusted
from structtest.genomics.design.moves import Moves
from structtest.genomics.selection.lists import select
from structtest.genomics.selection.rankings import Ranking
from structtest.genomics.study import Study
from structures.arrays import Floats, Ints

# The genes pool their resamples. One error is added to them, as to a permutation p-value: without
# it, alleles that a few people share have given 0.08 for 0.05.
_RESAMPLES = 49
_EXTRA_ERRORS = 1


class SelectedUsage(NamedTuple):
    """The least levels at which genes are selected, and their transcripts confirmed."""

    genes: pd.DataFrame  # the "pvalue" and the "adjusted" level of each tested gene
    pvalues: Floats  # by test of all the user's transcripts, and NaN where there is none
    adjusted: Floats  # likewise
    overall: float  # the p-value for "no gene changes"
    description: str  # words that complete "selected by"
    resamples: Moves


def select_in_stages(study: Study, genes: pd.Series) -> SelectedUsage:
    """Select the genes, and confirm the transcripts within them.

    `genes` has the gene of each of the user's transcripts.
    """
    per_transcript = study.design.tests
    is_tested = ~np.isnan(study.tests.p.ravel())
    z = study.tests.z.ravel()[is_tested]
    places = study.places[is_tested]
    gene_codes, gene_names = pd.factorize(genes.iloc[places // per_transcript])

    resamples = study.plan_resamples(_RESAMPLES)
    ranking = by_gene(z, gene_codes)
    resample = partial(study.resample, resamples=resamples, among=is_tested)
    selection = select(z, ranking, resample, familywise=False, extra_errors=_EXTRA_ERRORS)

    pvalues = np.full(len(genes) * per_transcript, np.nan)
    pvalues[places] = study.tests.p.ravel()[is_tested]
    adjusted = np.full(len(pvalues), np.nan)
    adjusted[places] = confirmed(z, gene_codes, selection.levels)

    return SelectedUsage(
        genes=pd.DataFrame({"pvalue": ranking.scores, "adjusted": selection.levels}, gene_names),
        pvalues=pvalues,
        adjusted=adjusted,
        overall=selection.overall,
        description=ranking.description,
        resamples=resamples,
    )


class _ByGene(NamedTuple):
    """The tests sorted by gene, and from the strongest within each."""

    order: Ints
    ranks: Ints  # along that order: each test's rank in its gene, from 1
    sizes: Ints  # along that order: the number of tests in its gene
    starts: Ints  # by gene: where its tests begin


def _sort_by_gene(z: Floats, genes: Ints) -> _ByGene:
    """Sort the tests. `genes` has each test's gene, as codes from 0 with no gaps."""
    # One key serves for both, as the weakness is at most 1 and only half of it is added.
    weakness = 1 / (1 + np.abs(z))
    order = np.argsort(genes + weakness / 2)

    sizes = np.bincount(genes)
    starts = np.cumsum(sizes) - sizes
    ranks = np.arange(len(z)) - starts.repeat(sizes) + 1
    return _ByGene(order=order, ranks=ranks, sizes=sizes.repeat(sizes), starts=starts)


def _simes(genes: Ints, z: Floats) -> Floats:
    """Return each gene's p-value by Simes (1986): the least of n * p / rank over its n tests."""
    tests = _sort_by_gene(z, genes)
    pvalues = 2 * special.ndtr(-np.abs(z[tests.order]))
    return np.asarray(np.minimum.reduceat(pvalues * tests.sizes / tests.ranks, tests.starts))


def by_gene(z: Floats, genes: Ints) -> Ranking:
    """Rank the genes by their Simes p-values, with BH's levels. `genes` has each test's code."""
    pvalues = _simes(genes, z)
    return Ranking(
        scores=pvalues,
        score=partial(_simes, genes),
        nominal=bh_adjusted(pvalues),
        description="BH (Benjamini and Hochberg 1995) on each gene's Simes (1986) p-value",
    )


def confirmed(z: Floats, genes: Ints, gene_levels: Floats) -> Floats:
    """Return the least alpha at which each test is confirmed.

    That needs its gene to be selected, and the test to pass Holm's procedure within the gene at
    alpha times the share of the genes that are selected. `gene_levels` has the least alpha at
    which each gene is.
    """
    n_genes = len(gene_levels)
    needed = _holm_within_genes(z, genes) * n_genes  # by alpha times the number of genes selected

    # That product rises with alpha: steadily between the genes' levels, and by a jump at each.
    # So a test passes either at the first jump that is high enough, or on the way up to it.
    ascending = np.sort(gene_levels)
    n_selected = np.searchsorted(ascending * np.arange(1, n_genes + 1), needed)
    at_the_jump = np.append(ascending, np.inf)[n_selected]
    on_the_way = needed / n_selected.clip(1e-300)
    least = np.minimum(at_the_jump, on_the_way)

    return np.asarray(np.maximum(least, gene_levels[genes]).clip(max=1))


def _holm_within_genes(z: Floats, genes: Ints) -> Floats:
    """Return each test's p-value, adjusted by Holm's (1979) procedure within its gene."""
    tests = _sort_by_gene(z, genes)

    # Shares add up to 1, so in a gene that changes at least two do, and count for no error.
    n_possible_nulls = np.minimum(tests.sizes - tests.ranks + 1, tests.sizes - 2)
    adjusted = 2 * special.ndtr(-np.abs(z[tests.order])) * n_possible_nulls

    # This is a running maximum within each gene, taken for all genes at once.
    gene_sizes = tests.sizes[tests.starts]
    for rank in range(2, tests.ranks.max() + 1):
        rows = tests.starts[gene_sizes >= rank] + rank - 1
        adjusted[rows] = np.maximum(adjusted[rows], adjusted[rows - 1])

    by_test = np.empty(len(z))
    by_test[tests.order] = adjusted
    return by_test
