"""Lower bounds on the number of features that differ, for all sets at once."""

from collections.abc import Hashable, Iterable

import pandas as pd

from structtest.baselines.permutation import lower_bounds
from structtest.core.doubts import warn
from structtest.core.result import Result
from structtest.genomics.results import claims
from structtest.genomics.results.types import Comparison, SetTests, resample_again
from structtest.genomics.study import Study
from structures.arrays import check_fraction, examples


def at_least(result: Result, labels: Iterable[Hashable], confidence: float = 0.9) -> int:
    """How many of these features truly differ, at the least.

    Parameters
    ----------
    result : Result
        From `compare` or `compare_sets`.
    labels : iterable
        Any features, even ones chosen after looking at the result. With several contrasts,
        each feature counts once for each.
    confidence : float
        The chance that the bounds for all sets of features are right at once.

    Returns
    -------
    int
        The bound.

    Notes
    -----
    The thresholds come from permuting the samples, so the features may be correlated in any way
    (Blanchard, Neuvial and Roquain 2020). The confidence is approximate where covariates or hidden
    factors are adjusted for. The first call resamples, and later ones are quick. It uses the
    result's cluster, or this machine if that has closed.

    Examples
    --------
    >>> samples = pd.DataFrame({"diet": ["control", "rich"] * 6}, index=list("abcdefghijkl"))
    >>> values = pd.DataFrame(np.random.default_rng(0).normal(size=(50, 12)), columns=samples.index)
    >>> values.iloc[:4, 1::2] += 8
    >>> st.at_least(st.compare(values, samples, "diet"), range(10))
    4
    """
    if not isinstance(result, Comparison | SetTests):
        raise ValueError("at_least needs the result of compare or compare_sets")
    study, confidence = result._study, check_fraction("confidence", confidence)
    wanted = pd.Index([labels] if isinstance(labels, str) else list(labels), tupleize_cols=False)
    tests = study.test_labels(study.labels[study.rows])
    if len(unknown := wanted.difference([*study.labels, *study.test_labels(study.labels)], False)):
        raise ValueError(f"labels has {examples(unknown)}, which are not among the features")
    members = tests.isin(wanted) | study.labels[study.rows].isin(wanted).repeat(study.design.tests)
    level = 1 - confidence + 1e-12

    def bound(source: Study) -> int:
        if cause := claims.of_permuting(source, level):
            warn(f"The confidence does not hold, as {cause}.")
        permuted, _ = source.permuted_z(level)
        return int(lower_bounds(1.0 * members[None], permuted, level)[0])

    return resample_again(study, bound)
