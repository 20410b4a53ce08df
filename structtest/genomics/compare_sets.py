"""Tests of clades, terms and other sets of features, by permuting the samples."""

from collections.abc import Sequence
from typing import Any, get_args

import pandas as pd

from structtest.baselines.family import graph_of
from structtest.core.annotations import Annotations
from structtest.core.hypotheses import Unmatched
from structtest.genomics.options import Names, SetsTest, records
from structtest.genomics.preparation import design_study, fit_and_test, normalise_study
from structtest.genomics.results.answers import as_set_tests
from structtest.genomics.results.comparison import Comparison
from structtest.genomics.results.set_table import set_columns
from structtest.genomics.results.set_tests import SetTests
from structtest.genomics.selection.competitive import compete
from structtest.genomics.selection.membership import family_of
from structtest.genomics.selection.sets import select_any, select_competitive, sets_to_test
from structtest.genomics.study import Study, resample_again
from structtest.io.study_tables import match_samples
from structures import DAG
from structures.arrays import Bools, check_choice, check_fraction


def compare_sets(
    values: Any,
    samples: pd.DataFrame | None = None,
    group: Names = None,
    structure: DAG | None = None,
    *,
    annotations: Annotations | None = None,
    alpha: float = 0.05,
    method: str = "permutation",
    test: SetsTest = "any",
    annotation_columns: Sequence[str] = (),
    unmatched: Unmatched = "error",
    **options: Any,
) -> SetTests:
    """Find the clades, terms or sets that differ.

    Parameters
    ----------
    values : DataFrame, AnnData or Comparison
        A `Comparison` brings its samples, its options and its discoveries. If its cluster has
        closed, this machine does the work.
    samples : DataFrame, optional
        The sample sheet, indexed by sample. A `Comparison` or an AnnData has its own.
    group : label or list, optional
        The column of `samples` to test, as for `compare`.
    structure : Tree or DAG, optional
        A phylogeny with the features at its tips, or an ontology for `annotations`. Of a taxonomy,
        given here or in `taxonomy`, the named taxa of every rank are tested, each once.
    annotations : DataFrame or mapping, optional
        The features of each term, as for `enrich`. With no structure they are plain sets.
    alpha : float
        The error rate to control.
    test : {"any", "competitive"}
        "any" asks whether some member differs, by the sum of the members' z and of their squares.
        "competitive" asks whether a set of five or more moves more than the other features do. In a
        strong experiment nearly every set passes the first, and only the second discriminates.
    method : str
        "permutation" controls the FWER of "any" by stepping down, and the FDR of "competitive" by
        BH. "meinshausen", "inheritance", "dagger" (reshaped) and other methods for any dependence
        use the sets' p-values.
    annotation_columns : sequence of str
        The columns of `annotations` to use, as for `enrich`.
    unmatched : {"error", "drop"}
        What to do with features that are not in the structure.
    **options
        Those of `compare` for the design, the scaling and the resampling. The default of
        `permutations` is 999, or 199 with hidden factors.

    Returns
    -------
    SetTests
        A row per set, or per set and contrast.

    See Also
    --------
    compare : Test the features themselves.
    enrich : Test terms from the features' p-values, where the samples are not at hand.

    Notes
    -----
    The FWER of "any" holds under any correlation between features (Westfall and Young 1993). The
    guarantee says what makes it approximate, if anything does. No adjusted p-value of that test can
    be below 1 / (permutations + 1).

    References
    ----------
    Blanchard, Neuvial and Roquain (2020). Post hoc confidence bounds on false positives using
    reference families. Annals of Statistics 48.

    Westfall and Young (1993). Resampling-Based Multiple Testing. Wiley.

    Wu and Smyth (2012). Camera: a competitive gene set test accounting for inter-gene correlation.
    Nucleic Acids Research 40.

    Examples
    --------
    >>> samples = pd.DataFrame({"diet": ["control", "rich"] * 6}, index=list("abcdefghijkl"))
    >>> values = pd.DataFrame(np.random.default_rng(0).normal(size=(90, 12)), columns=samples.index)
    >>> values.iloc[:10, 1::2] += 2
    >>> sets = {"first": range(10), "second": range(10, 30)}
    >>> st.compare_sets(values, samples, "diet", annotations=sets).discoveries
    ['first']
    """
    if structure is not None:
        structure = graph_of(structure)

    def judge_sets(study: Study, is_discovery: Bools) -> SetTests:
        """Select the sets, and answer. `is_discovery` marks the features' tests that rows count."""
        family = family_of(study, structure, annotations, annotation_columns, unmatched)
        level = check_fraction("alpha", alpha)
        check_choice("test", test, get_args(SetsTest))
        sets = sets_to_test(study, family, test, level)

        # Under either test, the competition orders the table and picks the short list.
        competition = compete(study, sets.features)
        table = set_columns(study, sets, competition, is_discovery)

        if test == "competitive":
            selected = select_competitive(study, sets, competition, method, level)
        else:
            selected = select_any(study, sets, method, level)
        return as_set_tests(study, sets, selected, competition, table)

    if isinstance(values, Comparison):
        if options or samples is not None:
            raise ValueError("a Comparison brings its own samples and options")
        is_discovery = values.rejected[values._study.places]
        return resample_again(values._study, lambda study: judge_sets(study, is_discovery))

    question, scaling, resampling = records(group=group, **options)
    matched = match_samples(values, samples, scaling.layer, scaling.missing)
    tree = structure if annotations is None else None  # an ontology has no features at its tips

    designed = design_study(matched, tree, question, scaling)
    normalised = normalise_study(designed, scaling)
    study = fit_and_test(designed, normalised, resampling)
    return judge_sets(study, study.changed_by_bh)
