"""From counts of transcripts to the genes that change their use of them."""

from collections import Counter
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from structtest.core.doubts import guess, warn
from structtest.core.parallel import one_thread
from structtest.core.wording import counted
from structtest.genomics.model import diagnostics
from structtest.genomics.normalise.kinds import name_cells, recognise
from structtest.genomics.normalise.shares import Shares, as_shares
from structtest.genomics.options import Names, Resampling, Scaling, records
from structtest.genomics.preparation import (
    Designed,
    design_study,
    fit_and_test,
    note_nested_subjects,
)
from structtest.genomics.results.answers import as_usage
from structtest.genomics.results.usage import Usage
from structtest.genomics.selection.stages import select_in_stages
from structtest.genomics.study import REASON, Study
from structtest.io.genes import with_genes
from structures.arrays import check_fraction


def compare_usage(
    values: Any,
    samples: pd.DataFrame | None,
    group: Names,
    genes: Any,
    *,
    alpha: float = 0.05,
    **options: Any,
) -> Usage:
    """Find the genes whose transcripts change their shares, and those transcripts.

    Exons in genes and peptides in proteins are the same job. Only shares count: a gene's total
    sets their precision, and a gene with too few reads in a group is not compared there. Effects
    are differences of shares, so an interaction is a difference between two such differences.

    Parameters
    ----------
    values : DataFrame or AnnData
        Counts, by transcript and sample, either way round.
    samples : DataFrame
        Indexed by sample. For an AnnData, None takes its `obs`.
    group : label or list
        The column of `samples` to test, as for `compare`.
    genes : Series, mapping, DataFrame, column or path
        Each transcript's gene: as a column of `values`, in a table, or in a GTF or GFF3 file.
        A transcript whose gene is missing, or a placeholder such as ".", is not tested.
    alpha : float
        The share of the selected genes that may hold a false claim, of the gene or a transcript.
    **options
        Those of `compare` for the design, the input and the resampling. With the default of 49
        `permutations`, a lone gene needs an alpha of 0.02.

    Returns
    -------
    Usage
        A row per transcript, or per transcript and contrast, and `genes`.

    See Also
    --------
    compare : Test the amounts of genes or transcripts, and not their shares.

    References
    ----------
    Simes (1986). An improved Bonferroni procedure for multiple tests of significance. Biometrika
    73.

    Storey and Tibshirani (2003). Statistical significance for genomewide studies. PNAS 100.

    Van den Berge, Soneson, Robinson and Clement (2017). stageR: a general stage-wise method for
    controlling the gene-level false discovery rate in differential expression and differential
    transcript usage. Genome Biology.

    Examples
    --------
    >>> samples = pd.DataFrame({"diet": ["control", "rich"] * 6}, index=list("abcdefghijkl"))
    >>> means = np.full((40, 12), 200)
    >>> means[0, 1::2] = 600
    >>> counts = pd.DataFrame(np.random.default_rng(0).poisson(means), columns=samples.index)
    >>> usage = st.compare_usage(counts, samples, "diet", {k: k // 2 for k in range(40)})
    >>> usage.genes.query("status == 'rejected'").index.tolist(), usage.discoveries
    ([0], [0, 1])
    """
    transcripts = read_transcripts(values, samples, group, genes, alpha=alpha, **options)

    with one_thread():
        study = _test_shares(transcripts)
        selected = select_in_stages(study, transcripts.genes)

        is_tested = np.isin(transcripts.designed.rows, study.rows)
        shares = transcripts.shares.observed[is_tested]
        return as_usage(study, selected, transcripts.genes, shares, transcripts.alpha)


class Transcripts(NamedTuple):
    """The input of `compare_usage`, checked and ready to be tested."""

    designed: Designed
    genes: pd.Series  # of each of the user's transcripts
    shares: Shares
    resampling: Resampling
    alpha: float


def read_transcripts(
    values: Any,
    samples: pd.DataFrame | None,
    group: Names,
    genes: Any,
    *,
    alpha: float,
    **options: Any,
) -> Transcripts:
    """Check the arguments of `compare_usage`, build the design, and turn the counts into shares.

    A dry run goes no further than this.
    """
    question, scaling, resampling = records(group=group, **options)
    alpha = check_fraction("alpha", alpha)
    if question.min_effect or scaling != Scaling(layer=scaling.layer, missing=scaling.missing):
        raise ValueError(
            "shares of a gene take no transform, scale, rank, least prevalence or least effect"
        )

    matched, gene_of = with_genes(values, samples, genes, scaling.layer, scaling.missing)
    designed = design_study(matched, None, question, scaling)
    gene_of = gene_of.set_axis(designed.about.index)
    designed.notes.extend(_check_counts(designed))

    gene_codes, _ = pd.factorize(gene_of)
    shares = as_shares(designed.raw, gene_codes[designed.rows], designed.design)
    designed.notes.extend(_check_untested(shares.reasons, gene_of))
    with one_thread():
        note_nested_subjects(designed, shares.scaled)

    return Transcripts(
        designed=designed, genes=gene_of, shares=shares, resampling=resampling, alpha=alpha
    )


def _check_counts(designed: Designed) -> list[str]:
    """Refuse logarithms, and return the notes on values that are blank or may not be reads."""
    kind = recognise(designed.raw, False)
    if kind.transform == "centre":
        raise ValueError("these look like logarithms, and shares need the counts")
    if np.nanmin(designed.raw) < 0:
        cells = name_cells(designed.raw, designed.raw < 0, designed.features, designed.samples)
        raise ValueError(f"a count cannot be negative, but the table holds {cells}")

    # No sample is scaled by its total, and the weights already discount a shallow library.
    notes = diagnostics.of_counts(designed.raw, designed.features, designed.samples, absolute=True)
    if "not counts" in kind.name:
        notes += guess(f"These look like {kind.name}, but were taken for reads", doubt=True)
    return notes


def _check_untested(reasons: list[str], genes: pd.Series) -> list[str]:
    """Return the notes that count the untested transcripts, or raise if no other is left."""
    counts = Counter(reason for reason in reasons if reason)
    tally = ", ".join(f"{reason} ({count:,})" for reason, count in counts.items())
    if all(reasons):
        raise ValueError(f"no gene has two transcripts that can be tested: {tally}")

    notes = []
    if tally:
        notes.append(f"Untested transcripts: {tally}.")
    if n_without_gene := genes.isna().sum():
        notes += warn(f"{counted(n_without_gene, 'transcript')} with no gene went untested.")
    return notes


def _test_shares(transcripts: Transcripts) -> Study:
    """Return the study with a test of each transcript's share, or the reason why it has none."""
    designed = transcripts.designed
    study = fit_and_test(designed, transcripts.shares.scaled, transcripts.resampling)

    # `compare` takes a feature's absence from a group as evidence. Here it means that the gene has
    # too few reads there, which says nothing of its shares, so only the model's test may stand.
    tests = study.model.test(study.design.tested)
    if np.isnan(tests.p).all():
        raise ValueError("no gene has enough reads in the groups that are compared")

    # The filter on shares knows best why it left a transcript out, so its reason comes first.
    reasons = study.about[REASON].replace("seen too seldom", "too few values")
    reasons = reasons.to_numpy(object, copy=True)
    of_filter = np.array(transcripts.shares.reasons, object)
    reasons[designed.rows] = np.where(of_filter == "", reasons[designed.rows], of_filter)
    return replace(study, tests=tests, about=study.about.assign(**{REASON: reasons}))
