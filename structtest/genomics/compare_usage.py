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
from structtest.genomics.model.units import by_unit
from structtest.genomics.normalise.kinds import recognise
from structtest.genomics.normalise.shares import as_shares
from structtest.genomics.options import Names, Scaling, records
from structtest.genomics.preparation import designed, tested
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

    Exons in genes and peptides in proteins are the same job.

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
        raise ValueError("shares of a gene take no transform, scale, rank or least effect")
    matched, gene = with_genes(values, samples, genes, scaling.layer, scaling.missing)
    data = designed(matched, None, question, scaling)
    if np.nanmin(data.raw) < 0 or (kind := recognise(data.raw, False)).transform == "centre":
        raise ValueError("these look like logarithms, and shares need the counts")
    gene, notes = gene.set_axis(data.about.index), data.notes
    if "not counts" in kind.name:
        notes += guess(f"These look like {kind.name}, but were taken for reads", doubt=True)
    angles, shares, reasons = as_shares(data.raw, pd.factorize(gene)[0][data.rows], data.design)
    lost = ", ".join(f"{x} ({n:,})" for x, n in Counter(filter(None, reasons)).items())
    if all(reasons):
        raise ValueError(f"no gene has two transcripts that can be tested: {lost}")
    notes += [f"Untested transcripts: {lost}."] * bool(lost)
    if orphans := gene.isna().sum():
        notes += warn(f"{counted(orphans, 'transcript')} with no gene went untested.")
    with one_thread():
        study = tested(data, angles, question, resampling, limma=False)
        reason = study.about[REASON].to_numpy(object, copy=True)
        reason[data.rows] = [
            own or x.replace("seen too seldom", "too few values")
            for own, x in zip(reasons, reason[data.rows], strict=True)
        ]
        study = replace(study, about=study.about.assign(**{REASON: reason}))
        return _selected(study, gene, shares[np.isin(data.rows, study.rows)], alpha)


def _selected(study: Study, gene: pd.Series, shares: Floats, alpha: float) -> Usage:
    design, live, moves = study.design, ~np.isnan(study.tests.p.ravel()), study.moves(_RESAMPLES)
    z, places = study.tests.z.ravel()[live], study.places[live]
    codes, names = pd.factorize(gene.iloc[places // design.tests])
    ranking = by_gene(z, codes)
    found = select(z, ranking, partial(study.resample, moves=moves, among=live), False, extra=1)
    table = feature_columns(study).filter(["direction", "statistic", "df", "reason"])
    p, adjusted = np.full((2, len(table)), np.nan)
    p[places], adjusted[places] = study.tests.p.ravel()[live], confirmed(z, codes, found.levels)
    change = by_unit(shares, design).fit(design.tested).coefficients @ design.contrasts.T
    if design.asked.joint:  # the largest difference stands for them all
        change = np.take_along_axis(change, np.abs(change).argmax(axis=1)[:, None], axis=1)
    own = {k: x.repeat(design.tests) for k, x in group_means("share", shares, design).items()}
    own |= {"change": np.where(live, change.ravel(), np.nan)}
    columns = pd.DataFrame(own, study.places).reindex(range(len(table))).set_axis(table.index)
    table = pd.concat([columns, table], axis=1).assign(gene=gene.to_numpy().repeat(design.tests))
    genes = pd.DataFrame({"pvalue": ranking.scores, "adjusted": found.levels}, names)
    family, told = f"the {counted(len(names), 'tested gene')}", ranking.told
    claim = Guarantee("FDR", alpha, family, claims.assumptions(study), basis="calibrated").amend(
        "A gene counts as false if any claim about it or its transcripts is. The level is "
        f"calibrated, not proved, by {moves}."
    )
    empty = Empty(claims.why_empty(found.overall, alpha, least := found.levels.min(), sets=False))
    data = replace(join(pd.Series(p, table.index), None), notes=())
    result = data.result("compare_usage", alpha, adjusted <= alpha, claim, adjusted=adjusted).amend(
        notes=[*study.notes, *[empty] * bool(least > alpha)],
        columns={name: column.to_numpy() for name, column in table.items()},
        details={"study": study, "genes": genes, "resamples": str(moves), "selection": told},
    )
    return Usage._extending(claims.unless(result, claims.too_few(study)), _study=study)
