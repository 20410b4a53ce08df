"""From values and a sample sheet to the features that differ, in five stages."""

from collections.abc import Hashable, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd

from structtest.core.hypotheses import Covariates, Unmatched
from structtest.core.progress import Progress
from structtest.genomics.options import (
    MIN_PREVALENCE,
    Control,
    Latent,
    Names,
    Question,
    Resampling,
    Scaling,
    Transform,
    records,
)
from structtest.genomics.preparation import design_study, fit_and_test, normalise_study
from structtest.genomics.results.answers import as_comparison
from structtest.genomics.results.comparison import Comparison
from structtest.genomics.selection.features import Selector, select_features
from structtest.io.guessing.missing import MissingCodes
from structtest.io.study_tables import match_samples
from structures import Structure, Tree, as_structure


def compare(
    values: Any,
    samples: pd.DataFrame | None,
    group: Names,
    structure: Structure | None = None,
    *,
    alpha: float = 0.1,
    control: Control = "fdr",
    method: str = "auto",
    reference: Hashable | None = None,
    adjust: Names = None,
    subject: Hashable | None = None,
    contrast: str | Sequence[str] | None = None,
    levels: Names = None,
    min_effect: float = 0,
    transform: Transform = "auto",
    scale: Names = "auto",
    taxonomy: Tree | pd.Series | pd.DataFrame | None = None,
    rank: str | None = None,
    latent: Latent = "auto",
    covariates: Covariates | Literal["auto"] | None = "auto",
    permutations: int | None = None,
    rng: int | np.random.Generator | None = 0,
    n_jobs: int = 1,
    scheduler: str | None = None,
    unmatched: Unmatched = "error",
    progress: Progress | None = None,
    slopes: Names = None,
    layer: str | None = None,
    missing: MissingCodes = None,
    log_base: float | str | None = None,
    min_prevalence: float = MIN_PREVALENCE,
) -> Comparison:
    """Find the features that differ between groups of samples.

    Each feature gets a moderated t or F test that allows for unequal variances. The list is that of
    Storey's q-values, and resampling may cut it. A tree weights the p-values, as far as relatives
    are found to predict one another; a note gives that strength.

    Parameters
    ----------
    values : DataFrame or AnnData
        Counts or measurements, by feature and sample, either way round.
    samples : DataFrame
        Indexed by sample. For an AnnData, None takes its `obs`.
    group : label or list
        The column of `samples` to test: two groups, several, or a number for a slope. "a:b" tests
        an interaction. A list makes the columns' combinations the groups, such as "wt.15".
    structure : Tree, optional
        With the features at its tips. It tells the procedure where to look.
    alpha : float
        The error rate to control.
    control : {"fdr", "fwer"}
        Which error rate `method="auto"` controls. For the FWER, Holm replaces the q-values.
    method : str
        "auto" and the masking engines are resampled. Any other runs plainly on the p-values,
        which with `transform="none"` are limma's.
    reference : label, optional
        The group against which the estimates are taken.
    adjust : label, list or formula, optional
        Columns of `samples` to adjust for, or a formula such as "~ age + C(run)".
    subject : label, optional
        The unit of replication, such as a person or a cage, if it gave several samples.
        "arm:mouse" names mice that are numbered within arms.
    contrast : str or list, optional
        Arithmetic on the groups, such as "(a + b) / 2 - c", with backticks around awkward names;
        "each", against the reference; or "pairs". Several give a row per feature and contrast.
    levels, slopes : label or list, optional
        Columns that are categories as they are written, and ones that are numbers.
    min_effect : float
        Test whether the difference exceeds this, in log2 (McCarthy and Smyth 2009).
    transform : {"auto", "logcpm", "clr", "log", "centre", "none"}
        How to take logarithms. "centre" is for values that have them. The notes say what was done.
    scale : "auto", "none", label or list
        What stays put: the typical feature; nothing, as the values are absolute; a column of
        `samples` with each one's total load; or these features.
    taxonomy : Tree, Series or DataFrame, optional
        The features' lineages, to name them.
    rank : str, optional
        Sum the counts to this rank, such as "genus", and test there.
    latent : "auto", "remove" or int
        "auto" removes no hidden factor, and names strong ones. Removing them, or this many, gains
        power if few features differ and not along the factors. Otherwise it loses real differences,
        and can invent others.
    covariates : "auto", None or DataFrame
        Side information by feature. "auto" gives the mean abundance to a `method` that takes
        covariates, and none to the default, whose ranking it would make worse.
    permutations : int, optional
        The most resamples: by default 199.
    rng : int or Generator
        The source of all randomness.
    n_jobs, scheduler
        Cores to use (-1 for all), or the address of a Dask cluster. They do not change the answer.
    unmatched : {"error", "drop"}
        What to do with features that are not in the structure.
    progress : callable, optional
        Called with the resamples done and their number.
    layer : str, optional
        Of an AnnData, in place of its `X`; or "raw".
    missing : value, list or "none", optional
        What stands for "not measured", such as 0 or "ND". By default such codes are looked for.
    log_base : {2, "e", 10}, optional
        Of values that are logarithms. Differences are then in log2.
    min_prevalence : float
        The least share of all samples in which a feature must be seen, whatever their groups.
        Counts also need three samples, or two if a group has no more. The rest are `untested`.
        A count or an intensity is seen if it is above 0, and any other value if it is not missing.

    Returns
    -------
    Comparison
        A row per feature, or per feature and contrast.

    See Also
    --------
    compare_sets : Test clades, terms or other sets of the features.
    compare_usage : Test the shares of transcripts within their genes.
    at_least : Bound the number of features that differ, in any set.

    Notes
    -----
    The error rate is calibrated, not proved. `describe()` gives each step and its source.
    Where the samples are too few for it to hold, a warning and the guarantee say so.

    References
    ----------
    McCarthy and Smyth (2009). Testing significance relative to a fold-change threshold is a TREAT.
    Bioinformatics 25.

    Smyth (2004). Linear models and empirical Bayes methods for assessing differential expression in
    microarray experiments. Statistical Applications in Genetics and Molecular Biology.

    Storey (2002). A direct approach to false discovery rates. JRSS B 64.

    Storey and Tibshirani (2003). Statistical significance for genomewide studies. PNAS 100.

    Winkler and others (2014). Permutation inference for the general linear model. NeuroImage 92.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> samples = pd.DataFrame({"diet": ["control", "rich"] * 6}, index=list("abcdefghijkl"))
    >>> means = np.full((200, 12), 50)
    >>> means[:3, 1::2] = 200
    >>> counts = pd.DataFrame(rng.poisson(means), columns=samples.index)
    >>> st.compare(counts, samples, "diet", alpha=0.01).discoveries
    [0, 1, 2]
    """
    structure = as_structure(structure)
    selector = Selector.checked(
        alpha=alpha,
        control=control,
        method=method,
        covariates=covariates,
        unmatched=unmatched,
        permutations=permutations,
    )
    question = Question(
        group=group,
        reference=reference,
        adjust=adjust,
        subject=subject,
        contrast=contrast,
        levels=levels,
        slopes=slopes,
        min_effect=min_effect,
        latent=latent,
    )
    scaling = Scaling(
        transform=transform,
        scale=scale,
        taxonomy=taxonomy,
        rank=rank,
        layer=layer,
        missing=missing,
        log_base=log_base,
        min_prevalence=min_prevalence,
    )
    resampling = Resampling(
        permutations=permutations, rng=rng, n_jobs=n_jobs, scheduler=scheduler, progress=progress
    )
    matched = match_samples(values, samples, layer, missing)

    # 1. Design: which samples are units, what is tested, and what may be exchanged.
    designed = design_study(matched, structure, question, scaling)

    # 2. Normalise: from counts or intensities to logarithms on a common reference.
    normalised = normalise_study(designed, scaling)

    # 3. Test: a moderated t or F for each feature.
    as_limma = transform == "none" and not selector.resamples
    study = fit_and_test(designed, normalised, resampling, limma=as_limma)

    # 4. Select: rank the tests, and let resampling cut the list.
    selected = select_features(study, structure, selector, scaling)

    # 5. Answer: the table, the guarantee and any doubt about it.
    return as_comparison(study, selected, selector)


def notes_before_testing(
    values: Any,
    samples: pd.DataFrame | None,
    structure: Structure | None,
    *,
    alpha: float,
    control: Control,
    method: str,
    unmatched: Unmatched,
    **options: Any,
) -> list[str]:
    """Run the checks and the first two stages of `compare`, and return their notes.

    This is a dry run. The arguments are those of `compare`.
    """
    Selector.checked(
        alpha=alpha,
        control=control,
        method=method,
        covariates="auto",
        unmatched=unmatched,
        permutations=options.get("permutations"),
    )
    question, scaling, _ = records(**options)
    matched = match_samples(values, samples, scaling.layer, scaling.missing)

    designed = design_study(matched, structure, question, scaling)
    normalise_study(designed, scaling)
    return designed.notes
