"""The rule, extended down the search's ranking as far as simulating the design allows."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from structtest.core.progress import Progress
from structtest.factorial.design.matrix import ModelMatrix
from structtest.factorial.design.spans import residuals_from
from structtest.factorial.read.runs import Runs
from structtest.factorial.select.calibration import calibration_for
from structtest.factorial.select.evidence import weigh
from structtest.factorial.select.space import Responses, SearchSpace, make_space
from structtest.factorial.test.least_squares import EXACT
from structures.arrays import Floats, Ints

_MOST_EFFECTS = 330  # 25 factors with their pairs
_RESOLVED = 0.8  # of an alias group's probability must lie with one member


class Searched(NamedTuple):
    """What the search and the rule say of the real response. Arrays have an entry per effect.

    Attributes
    ----------
    adjusted : ndarray
        The least alpha that selects each effect. It is NaN but for one member of each alias
        group, its representative.
    by_rule : ndarray
        The same from the p-values alone.
    probabilities : ndarray
        The posterior probability that some member of the effect's group is active.
    rivals : list of list of int
        Each effect, and then the members of its group that the data leave open, likeliest first.
    overall_pvalue : float
        For "nothing is active".
    has_t_tests : bool
        Whether least squares had a say.
    """

    adjusted: Floats
    by_rule: Floats
    probabilities: Floats
    rivals: list[list[int]]
    overall_pvalue: float
    has_t_tests: bool


def is_searchable(model: ModelMatrix, runs: Runs) -> bool:
    """Return whether the search applies: one column for each effect, and one normal error."""
    if not model.one_column_each or runs.has_strata or runs.are_counts:
        return False
    df = len(runs.y) - model.fixed.shape[1]
    return bool(model.effects) and df > 1 and len(model.graph) <= _MOST_EFFECTS


def search_effects(
    model: ModelMatrix, y: Floats, n_jobs: int, progress: Progress | None
) -> Searched:
    """Return the least alpha at which the rule or the calibrated search selects each effect."""
    graph = model.graph
    space, response = _reduce(model, y)
    evidence = weigh(space, graph, response)
    calibration = calibration_for(space, graph, n_jobs, progress)

    # The evidence has a row per data set, and here there is one.
    scores = evidence.scores[0]
    by_rule = evidence.by_rule[0]
    overall_pvalue = float(calibration.overall_test.pvalues(evidence)[0])

    # As in the rule, an effect needs a p-value within the level: its own, or a descendant's.
    # If there are no t tests at all, none is asked for.
    pvalues = np.nan_to_num(evidence.pvalues[0], nan=1.0 if space.has_t_tests else 0.0)
    least_pvalues = -graph.topology.max_below(-pvalues)
    by_search = np.maximum(calibration.least_alphas(scores), least_pvalues)

    adjusted = np.maximum(np.minimum(by_search, by_rule), overall_pvalue)
    adjusted[np.isnan(scores)] = np.nan

    probabilities = evidence.posterior.groups[0, space.group]
    shares_of_group = evidence.posterior.effects[0] / np.maximum(probabilities, 1e-300)
    return Searched(
        adjusted=adjusted,
        by_rule=by_rule,
        probabilities=probabilities,
        rivals=_rivals(shares_of_group, space.group),
        overall_pvalue=overall_pvalue,
        has_t_tests=space.has_t_tests,
    )


def _reduce(model: ModelMatrix, y: Floats) -> tuple[SearchSpace, Responses]:
    """Return the design and the response as the search sees them, free of the nuisance terms."""
    fixed = model.fixed
    x = np.hstack([model.columns[label] for label in model.graph.labels])

    order = np.lexsort([y, *fixed.T, *x.T])  # so that the order of the runs decides no tie
    fixed_basis = linalg.orth(fixed[order])
    x = residuals_from(fixed_basis, x[order])
    y = residuals_from(fixed_basis, y[order])

    lengths = np.linalg.norm(x, axis=0)
    x /= np.where(lengths > 1e-8, lengths, np.inf)  # a confounded column becomes 0
    are_aliases = (np.abs(x.T @ x) > 1 - 1e-9) | np.eye(len(model.graph), dtype=bool)

    basis = _basis_in_order(x)
    space = make_space(
        directions=np.ascontiguousarray(x.T @ basis),
        df=len(y) - fixed_basis.shape[1],
        group=np.argmax(are_aliases, axis=1),
        graph=model.graph,
    )

    coordinates = y @ basis
    residual_squares = max(y @ y - coordinates @ coordinates, EXACT * y @ y)
    response = Responses(
        coordinates=coordinates[None], residual_squares=np.array([residual_squares])
    )
    return space, response


def _basis_in_order(x: Floats) -> Floats:
    """Return the orthonormal basis that Gram-Schmidt makes of the columns, less any redundant ones.

    The calibration draws its noise in this basis, so it must be unique. Singular vectors are not:
    rounding picks them in an orthogonal design, and the answer would vary with the processor.
    """
    basis = x[:, :0]
    for column in x.T:
        added = residuals_from(basis, residuals_from(basis, column))  # twice, against rounding
        length = np.linalg.norm(added)
        if length > 1e-8:
            basis = np.column_stack([basis, added / length])
    return basis


def _rivals(shares_of_group: Floats, group: Ints) -> list[list[int]]:
    """Return `Searched.rivals`, from each effect's probability given that its group is active."""
    likeliest_first = np.argsort(-shares_of_group, kind="stable").tolist()
    left_open = [effect for effect in likeliest_first if shares_of_group[effect] > 1 - _RESOLVED]

    rivals = []
    for effect in range(len(group)):
        others = [other for other in left_open if other != effect and group[other] == group[effect]]
        rivals.append([effect, *others])
    return rivals
