"""Testing one plane's wavelet coefficients (Lei, Ramdas and Fithian 2021, appendix E)."""

from typing import Any

import numpy as np
from scipy import special

from structtest.core.doubts import Technical
from structtest.core.guarantee import Guarantee
from structtest.core.hypotheses import Unguarded, join
from structtest.core.progress import Progress
from structtest.core.result import Result
from structtest.engines.autopilot import Autopilot
from structtest.engines.outcome import allow_for_ties
from structtest.engines.start import Procedure, begin
from structtest.masking.defaults import fixed_mask
from structtest.masking.peeling import Peeling
from structtest.methods import METHODS, apply
from structtest.scores.choice import make_score
from structtest.wavelets.noise import Noise
from structures import Unconstrained, WaveletQuadtree
from structures.arrays import Floats, Ints
from structures.base import Plan

_NORMAL_DF = 10_000  # from here on, the t and normal tails agree wherever it matters

# A forest with more nodes than this is scored in pieces, to save memory.
_LARGEST_WHOLE = 2**19
_PIECE_SIZE = 2**17


def two_sided_pvalues(sizes: Floats, noise: Noise) -> Floats:
    """Return the p-values of coefficients, from their absolute values in standard deviations."""
    tail = special.ndtr(-sizes) if noise.df > _NORMAL_DF else special.stdtr(noise.df, -sizes)
    return np.asarray(2 * tail)


def run_tests(
    pvalues: Floats,
    noise: Noise,
    tree: WaveletQuadtree,
    *,
    method: str,
    alpha: float,
    options: dict[str, Any],
    progress: Progress | None,
) -> Result:
    """Apply STAR or BH to a plane's p-values, with a guarantee that says what it needs of noise."""
    if not METHODS[method].masks:
        result = apply(method, Unguarded(pvalues), tree, alpha=alpha, **options)
    elif len(pvalues) > _LARGEST_WHOLE and not options:
        result = _star_in_pieces(pvalues, tree, alpha, progress)
    else:
        # A picture has thousands of signals, so a look to choose the mask would only cost time.
        mask = options.get("mask") or fixed_mask(method, tree, n=len(pvalues), alpha=alpha, k=1)
        options = options | {"mask": mask, "progress": progress}
        result = apply(method, Unguarded(pvalues), tree, alpha=alpha, **options)
    return result.amend(claim=_qualified(result.claim, noise, tree), structure=tree)


def _qualified(claim: Guarantee, noise: Noise, tree: WaveletQuadtree) -> Guarantee:
    """Restate a guarantee in terms of the noise, with each reason why it is not exact."""
    claim = claim.amend(assumptions=(f"the noise is Gaussian and {noise}",))

    if not noise.is_white:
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
        claim = claim.voided("the noise is not as it assumes (see the warning)")
    return claim


def _star_in_pieces(
    pvalues: Floats, tree: WaveletQuadtree, alpha: float, progress: Progress | None
) -> Result:
    """Run STAR with a model for each piece of the forest, and one stopping rule for them all.

    The next peel is always that of the piece whose view gives it the lowest score. A piece's path
    depends on no other's, so the paths can be made one by one and merged afterwards.
    """
    mask = fixed_mask("star", tree, n=len(pvalues), alpha=alpha, k=1)
    procedure = Procedure("star", alpha, mask)
    # Each piece's path obeys the tree, so the whole need not check it again.
    whole = begin(procedure, pvalues, Unconstrained(len(pvalues)), whole_path=True)
    path = _merged_path(whole, tree, progress)
    for start in range(0, len(path), _PIECE_SIZE):
        whole.peel(Plan.singly(path[start : start + _PIECE_SIZE]))
    levels = np.where(np.isnan(pvalues), np.nan, whole.levels())

    rule = whole.rule
    data = join(pvalues, tree)
    claim = rule.guarantee(int(data.tested.sum())).amend(obeys="the tree")
    note = Technical(f"Masked with {rule.mask}, and peeled by a model of each piece of the forest.")
    result = data.result(rule.name, alpha, levels <= alpha, claim, adjusted=levels, notes=[note])
    return allow_for_ties(result, whole.unrounded(), advise=False)


def _merged_path(whole: Peeling, tree: WaveletQuadtree, progress: Progress | None) -> Ints:
    """Return every node in the order of peeling."""
    path = np.empty(len(tree), np.int32)
    scores = np.empty(len(tree), np.float32)
    done = 0
    for nodes, piece in tree.subtrees(_PIECE_SIZE):
        order, piece_scores = _path_of_piece(whole.over(piece, nodes))
        place = slice(done, done + len(order))
        path[place] = nodes[order]
        scores[place] = piece_scores
        done += len(order)
        if progress:
            progress(done, len(tree))
    return path[:done][np.argsort(scores[:done], kind="stable")]


def _path_of_piece(peeling: Peeling) -> tuple[Ints, Floats]:
    """Return a piece's nodes in the order of peeling, and the highest score so far at each."""
    order: list[Ints] = [np.empty(0, np.intp)]
    scores: list[Floats] = [np.empty(0)]
    pilot = Autopilot(peeling, make_score("auto"))

    def record(plan: Plan) -> None:
        order.append(plan.nodes)
        scores.append(pilot.scores()[plan.nodes])

    peeling.on_move = record
    pilot.run()
    peeling.on_move = lambda plan: None  # so that nothing waits for the garbage collector

    # Sorting by the running maximum merges the pieces, and keeps the order within each.
    highest = np.maximum.accumulate(np.nan_to_num(np.concatenate(scores), nan=-np.inf))
    return np.concatenate(order), highest
