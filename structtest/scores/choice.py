"""From the `score` argument to a score: which model suits a structure, and what if it fails."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from typing import NamedTuple

import numpy as np

from structtest.core.parallel import one_thread
from structtest.masking.view import View
from structtest.scores.base import Findings, FitFailure, Score, ScoreLike, Supplied
from structtest.scores.covariates import CovariateModel
from structtest.scores.graph_prior import GraphPrior, depth_groups
from structtest.scores.mixture import Mixture, Steps
from structtest.scores.neighbours import nearest_nodes, nearest_points
from structtest.scores.papers import GaussianMixture, OneGroupBeta, OneGroupGaussian
from structtest.scores.priors import MOST_NEIGHBOURS, NeighbourhoodPrior, Prior, Tilted
from structtest.scores.regression import additive_design, side_information
from structtest.scores.signals import NormalShifts
from structtest.scores.stacking import Stacked
from structures import Structure, offer
from structures.arrays import Bools, Floats, Ints, WrongType, check_choice
from structures.base import scrambled

_THREADLESS = 1500  # fits of fewer nodes start no BLAS thread
_FAILURES = (FitFailure, ArithmeticError, np.linalg.LinAlgError)

_COVARIATE_DF = 4  # of the spline by which each covariate tilts a structure's prior
_LARGE_GRAPH = 100_000  # nodes, above which a hierarchy gets fewer EM steps
_GRAPH_STEPS = Steps(first=8, refit=2)
_LARGE_GRAPH_STEPS = Steps(first=4, refit=1)
_NEIGHBOURHOOD_STEPS = Steps(first=12, refit=3)


class _Recipe(NamedTuple):
    """The part of a working model that a structure's geometry decides."""

    prior: Prior
    group: Ints  # nodes of one group share a distribution of signal strengths
    name: str
    steps: Steps


def automatic(view: View) -> Mixture | CovariateModel:
    """Return the working model that suits the structure's geometry and the covariates."""
    tested = ~np.isnan(view.values)
    recipe = _recipe_for(view.structure, tested)
    if recipe is None:
        return CovariateModel(view)

    signal = NormalShifts(recipe.group)
    covariates = side_information(view)
    if not covariates.shape[1]:
        return Mixture(recipe.prior, signal, recipe.name, recipe.steps)

    prior = Tilted(recipe.prior, additive_design(covariates, _COVARIATE_DF), tested)
    steps = Steps(first=2 * recipe.steps.first, refit=recipe.steps.refit)
    return Mixture(prior, signal, f"{recipe.name} with covariates", steps)


def _recipe_for(structure: Structure, tested: Bools) -> _Recipe | None:
    """Return the prior for a hierarchy, for points or for a network, and otherwise None."""
    offered = offer(structure)
    hierarchy = offered.hierarchy
    if hierarchy is not None:
        inherited = GraphPrior(hierarchy.topology, weak=hierarchy.heredity == "weak")
        return _Recipe(
            prior=Stacked(inherited, tested),
            group=depth_groups(hierarchy.topology),
            name="a hidden-state model of the graph",
            steps=_GRAPH_STEPS if len(tested) <= _LARGE_GRAPH else _LARGE_GRAPH_STEPS,
        )

    if offered.standard_points is not None:
        tie_order = scrambled(structure.labels)
        nearest = nearest_points(offered.standard_points, tested, tie_order, MOST_NEIGHBOURS)
        name = "a smooth spatial model"
    elif offered.network is not None:
        tie_order = scrambled(structure.labels)
        nearest = nearest_nodes(offered.network.edges, tested, tie_order, MOST_NEIGHBOURS)
        name = "a model of each node's neighbours in the graph"
    else:
        return None
    return _Recipe(
        prior=NeighbourhoodPrior(nearest, tested),
        group=np.zeros(len(tested), np.intp),
        name=name,
        steps=_NEIGHBOURHOOD_STEPS,
    )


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
    """Keep a fit to one thread, and silence NumPy's warnings of overflow and the like."""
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
        """Return the model's scores, or the canonical ones once it has failed."""
        try:
            with _fitting(view):
                if self._model is None:
                    self._model = self.build(view)
                scores = self._model(view)
            is_usable = np.isfinite(scores) | np.isnan(view.values)
            if not is_usable.all():
                raise FloatingPointError("its scores are not finite")
        except _FAILURES as error:
            self._model = Score()
            self._model.notes = (
                f"The model failed ({error}), so the run fell back to "
                "the canonical score. The guarantee is unaffected.",
            )
            scores = self._model(view)

        self.notes = self._model.notes
        return scores

    def batch(self, remaining: int, total: int) -> int:
        """Return the size of batch that the score in force asks for."""
        return (self._model or Score()).batch(remaining, total)

    def findings(self, final: View) -> Findings:
        """Return the findings of the score in force."""
        return (self._model or Score()).findings(final)


_MODELS: dict[str, Callable[[View], Score]] = {
    "auto": automatic,
    "one_group_beta": OneGroupBeta,
    "one_group_gaussian": OneGroupGaussian,
    "gaussian_mixture": GaussianMixture,
}
SCORE_NAMES = ("canonical", *_MODELS)


def make_score(score: ScoreLike) -> Score:
    """Return a score with fresh state, for one run, from a name or a function of the view."""
    if isinstance(score, Guarded):
        return Guarded(score.build)
    if callable(score):
        return Supplied(score)
    if not isinstance(score, str):
        raise WrongType(f"score must be a name or a function of a View; got {type(score).__name__}")
    check_choice("score", score, SCORE_NAMES)
    return Score() if score == "canonical" else Guarded(_MODELS[score])
