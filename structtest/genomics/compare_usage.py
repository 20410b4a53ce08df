"""Which genes change their use of transcripts, and which transcripts?"""

from collections import Counter
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from structtest.core.doubts import Empty, guess, warn
from structtest.core.guarantee import Guarantee
from structtest.core.hypotheses import join
from structtest.core.parallel import one_thread
from structtest.core.wording import counted
from structtest.genomics.model import diagnostics
from structtest.genomics.model.units import by_unit
from structtest.genomics.normalise.kinds import recognise
from structtest.genomics.normalise.shares import Shares, as_shares
from structtest.genomics.options import Names, Question, Resampling, Scaling, records
from structtest.genomics.preparation import Designed, designed, tested
from structtest.genomics.results import claims
from structtest.genomics.results.table import feature_columns, group_means
from structtest.genomics.results.usage import Usage
from structtest.genomics.selection.lists import select
from structtest.genomics.selection.stages import by_gene, confirmed
from structtest.genomics.study import REASON, Study
from structtest.io.genes import with_genes
from structures.arrays import Floats, check_fraction

# The genes pool theirs. One error is added to them, as to a permutation p-value: without it,
# alleles that a few people share have given 0.08 for 0.05.
_RESAMPLES = 49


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
    values, samples, group
        As for `compare`, with a count for each transcript.
    genes : Series, mapping, DataFrame, column or path
        Each transcript's gene: as a column of `values`, in two columns, or in a GTF or GFF3 file.
    alpha : float
        The share of the selected genes that may hold a false claim, of the gene or a transcript.
    **options
        Those of `compare` for the design, the input and the resampling. With the default of 49
        `permutations`, a lone gene needs an alpha of 0.02.

    Returns
    -------
    Usage
        A row per transcript, or per transcript and contrast, and `genes`.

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
    question, scaling, resampling = records(group=group, **options)
    alpha = check_fraction("alpha", alpha)
    if question.min_effect or scaling != Scaling(layer=scaling.layer, missing=scaling.missing):
        raise ValueError(
            "shares of a gene take no transform, scale, rank, least prevalence or least effect"
        )

    matched, gene = with_genes(values, samples, genes, scaling.layer, scaling.missing)
    data = designed(matched, None, question, scaling)
    gene = gene.set_axis(data.about.index)
    data.notes.extend(_check_counts(data))

    gene_codes = pd.factorize(gene)[0][data.rows]
    shares = as_shares(data.raw, gene_codes, data.design)
    data.notes.extend(_check_untested(shares.reasons, gene))

    with one_thread():
        study = _tested_shares(data, shares, question, resampling)
        is_tested = np.isin(data.rows, study.rows)
        return _selected(study, gene, shares.observed[is_tested], alpha)


def _check_counts(data: Designed) -> list[str]:
    """Refuse logarithms, and return the notes on values that are blank or may not be reads."""
    kind = recognise(data.raw, False)
    if np.nanmin(data.raw) < 0 or kind.transform == "centre":
        raise ValueError("these look like logarithms, and shares need the counts")

    # No sample is scaled by its total, and the weights already discount a shallow library.
    transcripts = data.about.index[data.rows]
    notes = diagnostics.of_counts(data.raw, transcripts, data.sheet.index, absolute=True)
    if "not counts" in kind.name:
        notes += guess(f"These look like {kind.name}, but were taken for reads", doubt=True)
    return notes


def _check_untested(reasons: list[str], gene: pd.Series) -> list[str]:
    """Return the notes that count the untested transcripts, or raise if no other is left."""
    counts = Counter(reason for reason in reasons if reason)
    tally = ", ".join(f"{reason} ({count:,})" for reason, count in counts.items())
    if all(reasons):
        raise ValueError(f"no gene has two transcripts that can be tested: {tally}")

    notes = [f"Untested transcripts: {tally}."] if tally else []
    if orphans := gene.isna().sum():
        notes += warn(f"{counted(orphans, 'transcript')} with no gene went untested.")
    return notes


def _tested_shares(
    data: Designed, shares: Shares, question: Question, resampling: Resampling
) -> Study:
    """Return the study with a test of each transcript's share, or the reason why it has none."""
    study = tested(data, shares.scaled, question, resampling, limma=False)

    # `compare` takes a feature's absence from a group as evidence. Here it means that the gene has
    # too few reads there, which says nothing of its shares, so only the model's test may stand.
    tests = study.model.test(study.design.tested)
    if np.isnan(tests.p).all():
        raise ValueError("no gene has enough reads in the groups that are compared")

    reasons = study.about[REASON].replace("seen too seldom", "too few values")
    reasons = reasons.to_numpy(object, copy=True)
    filtered = np.array(shares.reasons, object)
    reasons[data.rows] = np.where(filtered == "", reasons[data.rows], filtered)
    return replace(study, tests=tests, about=study.about.assign(**{REASON: reasons}))


def _selected(study: Study, gene: pd.Series, shares: Floats, alpha: float) -> Usage:
    """Select the genes, and confirm the transcripts within them."""
    has_test = ~np.isnan(study.tests.p.ravel())
    z = study.tests.z.ravel()[has_test]
    places = study.places[has_test]
    gene_codes, gene_names = pd.factorize(gene.iloc[places // study.design.tests])

    moves = study.moves(_RESAMPLES)
    ranking = by_gene(z, gene_codes)
    resample = partial(study.resample, moves=moves, among=has_test)
    selection = select(z, ranking, resample, any_error=False, extra=1)
    genes = pd.DataFrame({"pvalue": ranking.scores, "adjusted": selection.levels}, gene_names)

    table = _transcript_columns(study, gene, shares)
    pvalues, adjusted = np.full((2, len(table)), np.nan)
    pvalues[places] = study.tests.p.ravel()[has_test]
    adjusted[places] = confirmed(z, gene_codes, selection.levels)

    family = f"the {counted(len(genes), 'tested gene')}"
    claim = Guarantee("FDR", alpha, family, claims.assumptions(study), basis="calibrated").amend(
        "A gene counts as false if any claim about it or its transcripts is. The level is "
        f"calibrated, not proved, by {moves}."
    )
    notes = list(study.notes)
    if (least := selection.levels.min()) > alpha:
        notes.append(Empty(claims.why_empty(selection.overall, alpha, least, sets=False)))

    hypotheses = replace(join(pd.Series(pvalues, table.index), None), notes=())
    result = hypotheses.result("compare_usage", alpha, adjusted <= alpha, claim, adjusted=adjusted)
    result = result.amend(
        notes=notes,
        columns={name: column.to_numpy() for name, column in table.items()},
        details={
            "study": study,
            "genes": genes,
            "shares": shares,
            "resamples": str(moves),
            "selection": ranking.told,
        },
    )
    return Usage._extending(claims.unless(result, claims.too_few(study)), _study=study)


def _transcript_columns(study: Study, gene: pd.Series, shares: Floats) -> pd.DataFrame:
    """Return the table's columns, with a row for each test of each of the user's transcripts."""
    design = study.design
    change = by_unit(shares, design).fit(design.tested).coefficients @ design.contrasts.T
    if design.asked.joint:  # the largest difference stands for them all
        largest = np.abs(change).argmax(axis=1)[:, None]
        change = np.take_along_axis(change, largest, axis=1)

    means = group_means("share", shares, design)
    columns = {name: mean.repeat(design.tests) for name, mean in means.items()}
    columns["change"] = np.where(np.isnan(study.tests.p), np.nan, change).ravel()

    of_tests = feature_columns(study).filter(["direction", "statistic", "df", "reason"])
    of_shares = pd.DataFrame(columns, study.places).reindex(range(len(of_tests)))
    table = pd.concat([of_shares.set_axis(of_tests.index), of_tests], axis=1)
    return table.assign(gene=gene.to_numpy().repeat(design.tests))
