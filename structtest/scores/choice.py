"""From the `score` argument to a score: which model suits a structure, and what if it fails."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext

import numpy as np

from structtest.core.parallel import one_thread
from structtest.masking.view import View
from structtest.scores.base import Findings, FitFailure, Score, ScoreLike, Supplied
from structtest.scores.covariates import CovariateModel
from structtest.scores.graph_prior import GraphPrior, depth_groups
from structtest.scores.mixture import Mixture
from structtest.scores.neighbours import nearest_nodes, nearest_points
from structtest.scores.papers import GaussianMixture, OneGroupBeta, OneGroupGaussian
from structtest.scores.priors import MOST_NEIGHBOURS, NeighbourhoodPrior, Prior, Tilted
from structtest.scores.regression import additive_design, side_information
from structtest.scores.signals import NormalShifts
from structtest.scores.stacking import Stacked
from structures import offer
from structures.arrays import Floats, Ints, WrongType, check_choice
from structures.base import scrambled

_THREADLESS = 1500  # fits of fewer nodes start no BLAS thread
_FAILURES = (FitFailure, ArithmeticError, np.linalg.LinAlgError)


def automatic(view: View) -> Mixture | CovariateModel:
    """Return the working model that suits the structure's geometry and the covariates."""
    structure, tested = view.structure, ~np.isnan(view.values)
    group: Ints = np.zeros(len(tested), np.intp)
    prior: Prior
    offered = offer(structure)
    if (hierarchy := offered.hierarchy) is not None:
        inherited = GraphPrior(hierarchy.topology, weak=hierarchy.heredity == "weak")
        prior = Stacked(inherited, tested)
        name, group = "a hidden-state model of the graph", depth_groups(hierarchy.topology)
        steps = (8, 2) if len(tested) <= 100_000 else (4, 1)
    elif (points := offered.standard_points) is not None:
        nearest = nearest_points(points, tested, scrambled(structure.labels), MOST_NEIGHBOURS)
        prior = NeighbourhoodPrior(nearest, tested)
        name, steps = "a smooth spatial model", (12, 3)
    elif (network := offered.network) is not None:
        nearest = nearest_nodes(network.edges, tested, scrambled(structure.labels), MOST_NEIGHBOURS)
        prior = NeighbourhoodPrior(nearest, tested)
        name, steps = "a model of each node's neighbours in the graph", (12, 3)
    else:
        return CovariateModel(view)
    if (side := side_information(view)).shape[1]:
        prior = Tilted(prior, additive_design(side, 4), tested)
        name, steps = f"{name} with covariates", (2 * steps[0], steps[1])
    return Mixture(prior, NormalShifts(group), name, steps)


def likely_signals(view: View) -> int:
    """Count the hypotheses that the automatic model finds more likely than not to be signals."""
    is_tested = ~np.isnan(view.values)
    if not is_tested.any():
        return 0
    try:
        with _fitting(view):
            local_fdr = automatic(view).local_fdr(view)
    except _FAILURES:
        return 0  # which keeps the narrowest mask
    return int(np.count_nonzero((local_fdr < 0.5) & is_tested))


@contextmanager
def _fitting(view: View) -> Iterator[None]:
    threads = one_thread if len(view.values) > _THREADLESS else nullcontext
    with np.errstate(all="ignore"), threads():
        yield


class Guarded(Score):
    """A model built from the first view. If it ever fails, the canonical score takes over."""

    def __init__(self, build: Callable[[View], Score]) -> None:
        self.build = build
        self._model: Score | None = None
        self.notes = ()

    def __call__(self, view: View) -> Floats:
        try:
            with _fitting(view):
                if self._model is None:
                    self._model = self.build(view)
                scores = self._model(view)
            if not (np.isfinite(scores) | np.isnan(view.values)).all():
                raise FloatingPointError("its scores are not finite")
        except _FAILURES as error:
            self._model = Score()
            self._model.notes = self.notes = (
                f"The model failed ({error}), so the run fell back to "
                "the canonical score. The guarantee is unaffected.",
            )
            return self._model(view)
        self.notes = self._model.notes
        return scores

    def batch(self, remaining: int, total: int) -> int:
        return (self._model or Score()).batch(remaining, total)

    def findings(self, final: View) -> Findings:
        return (self._model or Score()).findings(final)


_MODELS: dict[str, Callable[[View], Score]] = {
    "auto": automatic,
    "one_group_beta": OneGroupBeta,
    "one_group_gaussian": OneGroupGaussian,
    "gaussian_mixture": GaussianMixture,
}
SCORE_NAMES = ("canonical", *_MODELS)


def make_score(score: ScoreLike) -> Score:
    """A score with fresh state, for one run."""
    if isinstance(score, Guarded):
        return Guarded(score.build)
    if callable(score):
        return Supplied(score)
    if not isinstance(score, str):
        raise WrongType(f"score must be a name or a function of a View; got {type(score).__name__}")
    check_choice("score", score, SCORE_NAMES)
    return Score() if score == "canonical" else Guarded(_MODELS[score])
