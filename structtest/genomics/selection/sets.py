"""The selection of sets, by either of the two tests of `compare_sets`."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from structtest import methods
from structtest.baselines import permutation
from structtest.core.doubts import Empty
from structtest.core.guarantee import Guarantee
from structtest.core.hypotheses import Unguarded, join
from structtest.core.result import Result
from structtest.core.wording import option
from structtest.genomics.design.moves import Moves
from structtest.genomics.options import SetsTest
from structtest.genomics.selection.competitive import FEWEST_MEMBERS, Competition
from structtest.genomics.selection.membership import Membership
from structtest.genomics.study import RESAMPLES_FOR_SETS, Study
from structures import DAG
from structures.arrays import Bools, Floats

# Differences that go one way pull the mode after them: in simulations by up to three times the mean
# z that they leave, and by 0.6 of a standard error at most.
_PULL = 3
_MOST_PULL = 0.6


class TestedSets(NamedTuple):
    """The sets of a family that get a test."""

    family: Membership
    test: SetsTest
    is_tested: Bools  # by node of the family's graph
    features: sparse.csr_array  # the members, by tested set and feature
    members: sparse.csr_array  # the same by test of a set and test of a feature
    graph: DAG  # with a node for each contrast of each of the family's nodes
    labels: pd.Index  # of the sets' tests, in that graph


class SelectedSets(NamedTuple):
    """The verdicts on the sets."""

    result: Result  # on the graph of the tests
    z: Floats  # the strength of each set's test
    method: str  # as the user gave it
    alpha: float
    resamples: Moves | None  # those that gave the p-values; None for the competitive test


def sets_to_test(study: Study, family: Membership, test: SetsTest, alpha: float) -> TestedSets:
    """Return the sets that this test can judge, or raise if it can reject none."""
    is_tested = family.is_testable
    if test == "competitive":
        n_others = len(study.rows) - family.sizes
        is_tested = is_tested & (family.sizes >= FEWEST_MEMBERS) & (n_others >= FEWEST_MEMBERS)
        if not is_tested.any():
            raise ValueError(f"no set has {FEWEST_MEMBERS} tested members, and as many outside it")
    else:
        n_resamples = study.resampling.permutations or RESAMPLES_FOR_SETS
        if (n_resamples + 1) * alpha < 1:  # alpha is under the least possible p-value
            enough = option("permutations", int(5 / alpha))
            raise ValueError(f"alpha = {alpha:g} needs {enough} or so")

    # A set's test of one contrast holds its members' tests of that contrast.
    features = family.members[is_tested]
    same_contrast = sparse.eye_array(study.design.tests, dtype=np.float32)
    members = sparse.csr_array(sparse.kron(features, same_contrast, "csr"))
    members.eliminate_zeros()

    graph = family.graph_of_tests(study)
    return TestedSets(
        family=family,
        test=test,
        is_tested=is_tested,
        features=features,
        members=members,
        graph=graph,
        labels=graph.labels[is_tested.repeat(study.design.tests)],
    )


def select_any(study: Study, sets: TestedSets, method: str, alpha: float) -> SelectedSets:
    """Select the sets in which some member differs."""
    permuted = study.permuted_z(alpha)

    # Where the values are relative, the z are measured from a mode that may itself have moved.
    mean_z = 0 if study.model.follows is None else permuted.z[0].mean()
    possible_shift = -np.clip(_PULL * mean_z, -_MOST_PULL, _MOST_PULL)

    scores = permutation.set_scores(sets.members, permuted.z, study.signed, possible_shift)
    z = permutation.against_the_others(scores[0], len(scores))
    pvalues = pd.Series(permutation.set_pvalues(scores), sets.labels)

    if method == "permutation":
        result = _step_down(pvalues, scores, sets.graph, alpha)
    else:
        result = _by_method(pvalues, sets.graph, method, alpha)
    return SelectedSets(
        result=result, z=z, method=method, alpha=alpha, resamples=permuted.resamples
    )


def select_competitive(
    study: Study, sets: TestedSets, competition: Competition, method: str, alpha: float
) -> SelectedSets:
    """Select the sets that move more than the other features do."""
    pvalues = pd.Series(competition.p, sets.labels)
    result = _by_method(pvalues, sets.graph, method, alpha)
    z = np.abs(competition.z) if study.signed else competition.one_sided_z
    return SelectedSets(result=result, z=z, method=method, alpha=alpha, resamples=None)


def _step_down(pvalues: pd.Series, scores: Floats, graph: DAG, alpha: float) -> Result:
    """Control the FWER by stepping down through the scores (Westfall and Young 1993).

    `scores` has a column for each set, and a row for the data and then for each resample.
    """
    adjusted = pd.Series(permutation.step_down(scores), pvalues.index)

    notes = []
    least = adjusted.min()
    if least > alpha:
        notes.append(Empty(f"Nothing was rejected: the smallest adjusted p-value is {least:.3g}."))

    claim = Guarantee("FWER", alpha, family="")  # the answer names the family
    return _on_graph(pvalues, adjusted, graph, name="compare_sets", claim=claim, notes=notes)


def _by_method(pvalues: pd.Series, graph: DAG, name: str, alpha: float) -> Result:
    """Run a procedure on the sets' p-values. For "permutation", the default, that is BH."""
    is_default = name == "permutation"
    method = methods.method_named("bh" if is_default else name)

    can_reshape = "reshape" in method.options
    if method.dependence != "any" and not can_reshape and not is_default:
        raise ValueError(
            f"sets overlap, so their p-values are dependent, which {method.name} does not allow; "
            "use permutation, inheritance, dagger or by"
        )

    options = {"reshape": "by"} if can_reshape else {}
    result = methods.apply(method.name, Unguarded(pvalues), graph, alpha=alpha, **options)
    if method.needs_graph:
        return result

    return _on_graph(
        pvalues,
        pd.Series(result.adjusted, pvalues.index),
        graph,
        name="compare_sets" if is_default else method.name,
        claim=result.claim.amend(level=alpha),
        notes=result.notes,
    )


def _on_graph(
    pvalues: pd.Series,
    adjusted: pd.Series,
    graph: DAG,
    *,
    name: str,
    claim: Guarantee,
    notes: Sequence[str],
) -> Result:
    """Return adjusted p-values as a result on the graph, at the level of the claim."""
    by_node = adjusted.reindex(graph.labels).to_numpy()
    rejected = by_node <= claim.level
    hypotheses = join(pvalues, graph)
    return hypotheses.result(name, claim.level, rejected, claim, adjusted=by_node, notes=notes)
