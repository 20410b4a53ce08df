"""A score from any scikit-learn-style estimator."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from structtest.masking.view import View
from structtest.scores.base import FitFailure, Score
from structtest.scores.choice import Guarded
from structtest.scores.mixture import Mixture, Steps
from structtest.scores.priors import Pointwise
from structtest.scores.regression import features
from structtest.scores.signals import NormalShifts
from structures import offer
from structures.arrays import Floats, Ints, WrongType
from structures.base import scrambled

_STEPS = Steps(first=5, refit=1)
_FIRST_CHANCE = 0.1  # where EM starts: signals are a minority
_CHANCE_RANGE = (0.005, 0.995)  # a regressor may predict anything, and no prior may be certain
_GOLDEN_RATIO = 0.6180339887  # less 1; its multiples fill the unit interval evenly


def estimator_score(estimator: Any) -> Callable[[View], ArrayLike]:
    """Make a score of a regressor or classifier, to pass as `score=`.

    Inside EM, a copy of the estimator learns each hypothesis's chance of being non-null from the
    covariates, the coordinates and the depth in a graph. It sees nothing but the view. Fix its
    random state for a repeatable run.

    Parameters
    ----------
    estimator : scikit-learn estimator
        With `fit`, and `predict` or `predict_proba`.

    Returns
    -------
    callable
        The score.

    See Also
    --------
    adapt, star, ifwer : The procedures that take a score.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> tree = st.Tree.from_parents((np.arange(300) - 1) // 2)
    >>> p = np.append(rng.random(40) / 1e5, rng.random(260))
    >>> from sklearn.linear_model import Ridge
    >>> bool(st.adapt(p, tree, score=st.estimator_score(Ridge())).rejected[:40].all())
    True
    """
    predicts = hasattr(estimator, "predict") or hasattr(estimator, "predict_proba")
    if not (hasattr(estimator, "fit") and predicts):
        raise WrongType(f"estimator needs fit, and predict or predict_proba; got {estimator!r}")

    def build(view: View) -> Score:
        signal = NormalShifts(np.zeros(len(view.values), np.intp))
        name = f"a mixture around {type(estimator).__name__}"
        return Mixture(_EstimatorPrior(estimator, view), signal, name, _STEPS)

    return Guarded(build)


class _EstimatorPrior(Pointwise):
    """A prior chance for each node, predicted by the user's estimator.

    Each half of the nodes is predicted from the other, so a flexible learner cannot confirm itself.
    """

    def __init__(self, estimator: Any, view: View) -> None:
        self._estimator = copy.deepcopy(estimator)
        self._predictors = _predictors(view)
        self.chance = np.full(len(self._predictors), _FIRST_CHANCE)

        order = scrambled(view.structure.labels)
        tested = order[~np.isnan(view.values[order])]
        self._halves = (tested[::2], tested[1::2])

    def learn(self, posterior: Floats) -> None:
        """Fit the estimator to the posterior of each half, and predict the other half."""
        try:
            for train, test in (self._halves, self._halves[::-1]):
                predicted = self._predict(posterior, train, test)
                self.chance[test] = np.clip(predicted, *_CHANCE_RANGE)
        except Exception as error:  # the user's estimator may raise anything
            raise FitFailure(f"{type(error).__name__}: {error}") from error

    def _predict(self, posterior: Floats, train: Ints, test: Ints) -> Floats:
        """Return the chances at the nodes `test`, as learnt from the nodes `train`."""
        if not hasattr(self._estimator, "predict_proba"):
            self._estimator.fit(self._predictors[train], posterior[train])
            return np.asarray(self._estimator.predict(self._predictors[test]))

        # Evenly spread cut-offs turn chances into class labels without randomness.
        cutoffs = np.arange(len(train)) * _GOLDEN_RATIO % 1
        is_signal = posterior[train] > cutoffs
        self._estimator.fit(self._predictors[train], is_signal.astype(int))
        return np.asarray(1 - self._estimator.predict_proba(self._predictors[test])[:, 0])


def _predictors(view: View) -> Floats:
    """Return the covariates, coordinates and depth as a matrix of numbers with none missing."""
    frame = features(view)
    hierarchy = offer(view.structure).hierarchy
    if hierarchy is not None:
        frame["depth"] = hierarchy.topology.depth

    numbers = pd.get_dummies(frame, dtype=float).astype(float)
    return np.asarray(numbers.fillna(numbers.median()).fillna(0))
