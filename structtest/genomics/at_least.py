"""Lower bounds on the number of true signals, for all sets at once."""

from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd

from structtest.baselines.permutation import lower_bounds
from structtest.core.bounds import SimesBounds, own_pvalues, why_no_bound
from structtest.core.doubts import warn
from structtest.core.result import Result
from structtest.genomics.results import claims
from structtest.genomics.results.comparison import Comparison
from structtest.genomics.results.set_tests import SetTests
from structtest.genomics.study import Study, resample_again
from structures.arrays import Bools, Floats, WrongType, check_fraction, examples

_ROUNDING = 1e-12  # in floating point 1 - 0.9 is a little under 0.1, which would cost a resample


def at_least(result: Result, labels: Iterable[Hashable], confidence: float = 0.9) -> int:
    """Return how many of these hypotheses are true signals, at the least.

    Parameters
    ----------
    result : Result
        Of any procedure. The bound depends on neither its method nor its level.
    labels : iterable
        Any hypotheses, discovered or not, even ones chosen after looking at the result. One with
        no p-value counts for nothing. With several contrasts, `compare`'s features count once
        for each.
    confidence : float
        The chance that the bounds for all sets are right at once.

    Returns
    -------
    int
        The bound. A bound of 0 is no evidence that the set holds no signal.

    See Also
    --------
    summarize_clades : The bounds of a tree's clades or groups, as a column.

    Notes
    -----
    The error rate is familywise, over all sets: the chance that any bound is too high is at most
    `1 - confidence`. It is apart from the result's own guarantee.

    From p-values, the bound is that of closed testing with Simes's test (Goeman and Solari 2011;
    Goeman, Meijer, Krebs and Solari 2019). The null p-values must be independent or positively
    dependent (PRDS), as for `bh`. The family is all the raw p-values that you gave. After
    `aggregate` or `treebh` it is the leaves', and an inner node counts for nothing.

    For `compare` and `compare_sets` the thresholds come from permuting the samples, so the features
    may be correlated in any way (Blanchard, Neuvial and Roquain 2020). The confidence is
    approximate where covariates or hidden factors are adjusted for. The first call resamples, and
    later ones are quick. It uses the result's cluster, or this machine if that has closed.

    References
    ----------
    Blanchard, Neuvial and Roquain (2020). Post hoc confidence bounds on false positives using
    reference families. Annals of Statistics 48.

    Goeman and Solari (2011). Multiple testing for exploratory research. Statistical Science 26.

    Goeman, Meijer, Krebs and Solari (2019). Simultaneous control of all false discovery proportions
    in large-scale multiple hypothesis testing. Biometrika 106.

    Examples
    --------
    >>> result = st.bh({"a": 0.06, "b": 0.065, "c": 0.7})
    >>> st.at_least(result, ["a"]), st.at_least(result, ["a", "b"])
    (0, 1)

    Neither "a" nor "b" stands alone at 90%, but one of the two is a signal.

    >>> samples = pd.DataFrame({"diet": ["control", "rich"] * 6}, index=list("abcdefghijkl"))
    >>> values = pd.DataFrame(np.random.default_rng(0).normal(size=(50, 12)), columns=samples.index)
    >>> values.iloc[:4, 1::2] += 8
    >>> st.at_least(st.compare(values, samples, "diet"), range(10))
    4
    """
    if not isinstance(result, Result):
        raise WrongType(f"result must be the Result of a procedure; got {type(result).__name__}")
    confidence = check_fraction("confidence", confidence)

    if isinstance(labels, str):
        labels = [labels]
    wanted = pd.Index(list(labels), tupleize_cols=False)
    if wanted.inferred_type == "boolean":
        raise WrongType("labels must be labels and not booleans; pass result.labels[mask]")

    if isinstance(result, Comparison | SetTests):
        return _by_resampling(result._study, wanted, confidence)
    return _by_closed_testing(result, wanted, confidence)


def _by_closed_testing(result: Result, wanted: pd.Index, confidence: float) -> int:
    """Return the bound of closed testing with Simes's test (Goeman and Solari 2011)."""
    nodes = result.structure.labels
    unknown = wanted[~wanted.isin(result.labels) & ~wanted.isin(nodes)]
    if len(unknown):
        raise ValueError(f"labels has {examples(unknown)}, which are not among the hypotheses")

    # A row may go by another label than its node does, as with an ontology's aliases.
    is_member = nodes.isin(wanted)
    nodes_of_rows = result._rows[result.labels.isin(wanted)]
    is_member[nodes_of_rows[nodes_of_rows >= 0]] = True

    if cause := why_no_bound(result):
        warn(f"The confidence does not hold, as {cause}.")
    pvalues = own_pvalues(result)
    _warn_of_groups(result, is_member, pvalues)
    return SimesBounds.of(pvalues, confidence).in_set(is_member)


def _warn_of_groups(result: Result, is_member: Bools, pvalues: Floats) -> None:
    """Warn if the user has named an inner node, and seems to mean the hypotheses below it."""
    hierarchy = result._offered.hierarchy
    if hierarchy is None:
        return

    has_pvalue = ~np.isnan(pvalues)
    is_above_one_left_out = hierarchy.topology.with_ancestors(has_pvalue & ~is_member)
    is_group = is_member & ~has_pvalue & is_above_one_left_out
    if is_group.any():
        warn(
            f"{examples(result.structure.labels[is_group])}: a group with no p-value of its own "
            "counts for nothing. Name its members, or see summarize_clades."
        )


def _by_resampling(study: Study, wanted: pd.Index, confidence: float) -> int:
    """Return the bound from permuted samples (Blanchard, Neuvial and Roquain 2020)."""
    known = [*study.labels, *study.test_labels(study.labels)]
    unknown = wanted.difference(known, sort=False)
    if len(unknown):
        raise ValueError(f"labels has {examples(unknown)}, which are not among the features")

    # A test is named by its (feature, contrast) pair, or along with the others of its feature.
    features = study.labels[study.rows]
    is_named = study.test_labels(features).isin(wanted)
    is_member = is_named | features.isin(wanted).repeat(study.design.tests)
    members = is_member[None].astype(float)  # one set, so one row
    level = 1 - confidence + _ROUNDING

    def bound(source: Study) -> int:
        if cause := claims.why_permuting_fails(source, level):
            warn(f"The confidence does not hold, as {cause}.")
        return int(lower_bounds(members, source.permuted_z(level).z, level)[0])

    return resample_again(study, bound)
