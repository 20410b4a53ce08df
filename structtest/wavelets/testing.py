"""Testing a channel's coefficients."""

from typing import Any

import numpy as np
from scipy import special

from structtest.core.doubts import Technical, unguarded
from structtest.core.hypotheses import join
from structtest.core.progress import Progress
from structtest.core.result import Result
from structtest.engines.autopilot import Autopilot
from structtest.masking.defaults import default_mask
from structtest.masking.peeling import Peeling
from structtest.masking.rules import Rule, make_rule
from structtest.methods import METHODS, apply
from structtest.scores.choice import make_score
from structtest.wavelets.noise import Noise
from structures import Tree, Unconstrained, WaveletQuadtree
from structures.arrays import Floats, Ints
from structures.base import Plan

_NORMAL_DF = 10_000  # from here on, the t and normal tails agree wherever it matters
_WHOLE, _PIECE = 2**19, 2**17  # a larger forest is scored in pieces, to save memory


def two_sided(sizes: Floats, noise: Noise) -> Floats:
    tail = special.ndtr(-sizes) if noise.df > _NORMAL_DF else special.stdtr(noise.df, -sizes)
    return np.asarray(2 * tail)


def judge(
    p: Floats,
    noise: Noise,
    tree: WaveletQuadtree,
    method: str,
    alpha: float,
    options: dict[str, Any],
    progress: Progress | None,
) -> Result:
    with unguarded():
        if not METHODS[method].masks:
            result = apply(method, p, tree, alpha=alpha, **options)
        elif len(p) > _WHOLE and not options:
            result = _star_in_pieces(p, tree, alpha, progress)
        else:
            result = apply(method, p, tree, alpha=alpha, progress=progress, **options)
    claim = result.claim.amend(assumptions=(f"the noise is Gaussian and {noise}",))
    if not noise.white:
        fitted = (
            "That model was fitted to the same picture, and such noise links the tests, so this "
            "is approximate."
        )
        claim = claim.amend(fitted, basis="approximate")
    elif noise.df < np.inf:
        estimated = "Sigma was estimated from the same data, which is allowed for approximately."
        claim = claim.amend(estimated, basis="approximate")
    if any(side % 2**tree.levels for side in tree.shape):
        padded = "Sides that do not halve are padded, so a few tests at the border are dependent."
        claim = claim.amend(padded, basis="approximate")
    if noise.doubt:
        claim = claim.amend(void="the noise is not as it assumes (see the warning)")
    return result.amend(claim=claim, structure=tree)


def _star_in_pieces(
    p: Floats, tree: WaveletQuadtree, alpha: float, progress: Progress | None
) -> Result:
    """Each piece has its own model, and one stopping rule serves them all.

    The next peel is always that of the piece whose view gives it the lowest score. A piece's path
    depends on no other's, so the paths can be made one by one and merged afterwards.
    """
    rule = make_rule("star", default_mask("star", tree, len(p), alpha, 1), alpha)
    levels = _levels(p, _merged_path(p, tree, rule, progress), rule)
    data = join(p, tree)
    claim = rule.guarantee(int(data.tested.sum())).amend(obeys="the tree")
    note = Technical(f"Masked with {rule.mask}, and peeled by a model of each piece of the forest.")
    return data.result(rule.name, alpha, levels <= alpha, claim, adjusted=levels, notes=[note])


def _merged_path(p: Floats, tree: WaveletQuadtree, rule: Rule, progress: Progress | None) -> Ints:
    path, scores, done = np.empty(len(p), np.int32), np.empty(len(p), np.float32), 0
    for nodes, piece in tree.subtrees(_PIECE):
        order, own = _path(p[nodes], piece, rule)
        place = slice(done, done := done + len(order))
        path[place], scores[place] = nodes[order], own
        if progress:
            progress(done, len(p))
    return path[:done][np.argsort(scores[:done], kind="stable")]


def _path(p: Floats, piece: Tree, rule: Rule) -> tuple[Ints, Floats]:
    """The nodes in the order of peeling, and the highest score so far at each."""
    peeling = Peeling(p, piece, rule, whole_path=True)
    order: list[Ints] = [np.empty(0, np.intp)]
    scores: list[Floats] = [np.empty(0)]
    pilot = Autopilot(peeling, make_score("auto"))

    def record(plan: Plan) -> None:
        order.append(plan.nodes)
        scores.append(pilot.scores()[plan.nodes])

    peeling.on_move = record
    pilot.run()
    peeling.on_move = lambda plan: None  # so that nothing waits for the garbage collector
    highest = np.maximum.accumulate(np.nan_to_num(np.concatenate(scores), nan=-np.inf))
    return np.concatenate(order), highest


def _levels(p: Floats, path: Ints, rule: Rule) -> Floats:
    peeling = Peeling(p, Unconstrained(len(p)), rule, whole_path=True)
    for start in range(0, len(path), _PIECE):
        peeling.peel(Plan.singly(path[start : start + _PIECE]))
    return np.where(np.isnan(p), np.nan, peeling.levels())
