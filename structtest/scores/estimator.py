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
from structtest.scores.mixture import Mixture
from structtest.scores.priors import Pointwise
from structtest.scores.regression import features
from structtest.scores.signals import NormalShifts
from structures import offer
from structures.arrays import Floats, WrongType
from structures.base import scrambled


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
        return Mixture(_EstimatorPrior(estimator, view), signal, name, steps=(5, 1))

    return Guarded(build)


class _EstimatorPrior(Pointwise):
    """Each half is predicted from the other, so a flexible learner cannot confirm itself."""

    def __init__(self, estimator: Any, view: View) -> None:
        frame = features(view)
        if (hierarchy := offer(view.structure).hierarchy) is not None:
            frame["depth"] = hierarchy.topology.depth
        numbers = pd.get_dummies(frame, dtype=float).astype(float)
        self._x = numbers.fillna(numbers.median()).fillna(0).to_numpy()
        self._estimator = copy.deepcopy(estimator)
        order = scrambled(view.structure.labels)
        order = order[~np.isnan(view.values[order])]
        self._halves = order[::2], order[1::2]
        self.chance = np.full(len(frame), 0.1)

    def learn(self, posterior: Floats) -> None:
        try:
            self._cross_fit(posterior)
        except Exception as error:  # the user's estimator may raise anything
            raise FitFailure(f"{type(error).__name__}: {error}") from error

    def _cross_fit(self, posterior: Floats) -> None:
        for train, test in (self._halves, self._halves[::-1]):
            if hasattr(self._estimator, "predict_proba"):
                # Evenly spread cut-offs turn chances into class labels without randomness.
                labels = posterior[train] > np.arange(len(train)) * 0.6180339887 % 1
                self._estimator.fit(self._x[train], labels.astype(int))
                predicted = 1 - self._estimator.predict_proba(self._x[test])[:, 0]
            else:
                self._estimator.fit(self._x[train], posterior[train])
                predicted = self._estimator.predict(self._x[test])
            self.chance[test] = np.clip(predicted, 0.005, 0.995)
