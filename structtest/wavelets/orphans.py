"""Noticing plain detail that STAR drops, because it keeps a coefficient only with its parent.

An edge shows at every scale, so its coefficients form a subtree. A tone, a grating or a lone spike
shows at fine scales only, below ancestors that hold nothing. What is found here is reported, and
changes nothing that is kept.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from structtest.baselines.steps import bh_adjusted
from structtest.core.wording import option
from structures import WaveletQuadtree
from structures.arrays import Bools, Floats

# A coefficient is plain if BH keeps it at this share of alpha. So few of those are false that their
# energy is the scene's.
_PLAIN_SHARE_OF_ALPHA = 0.05

_FEWEST_ORPHANS = 5  # pure noise gives one or two by chance
_ADDED_ERROR = 0.2  # of the noise's variance; at alpha 0.2, photographs have given up to 0.015
_SHARE_OF_DETAIL = 0.5  # a short tone in a long silence adds little error, but is all the detail


class Orphans(NamedTuple):
    """The plain coefficients of a plane that were dropped below an ancestor that is not plain.

    An energy is a sum of squares, in units of the noise's variance.
    """

    n_orphans: int
    energy: float
    plain_energy: float  # of all the plain coefficients, kept or not
    n_coefficients: int


def find_orphans(
    sizes: Floats, pvalues: Floats, is_kept: Bools, tree: WaveletQuadtree, alpha: float
) -> Orphans:
    """Measure a plane's orphans. `sizes` are its absolute coefficients, over its sigma."""
    # Only a p-value below the level can pass BH, so the others count but need not be sorted.
    level = _PLAIN_SHARE_OF_ALPHA * alpha
    is_small = pvalues <= level
    is_plain = np.zeros(len(tree), bool)
    is_plain[is_small] = bh_adjusted(pvalues[is_small]) <= level * is_small.mean()

    is_orphan = is_plain & ~_with_all_ancestors(is_plain | is_kept, tree)
    return Orphans(
        n_orphans=int(is_orphan.sum()),
        energy=float(np.sum(sizes[is_orphan] ** 2)),
        plain_energy=float(np.sum(sizes[is_plain] ** 2)),
        n_coefficients=len(tree),
    )


def _with_all_ancestors(is_member: Bools, tree: WaveletQuadtree) -> Bools:
    """Return the members of a set whose ancestors are all members too."""
    is_rooted = is_member.copy()
    blocks = tree.blocks(is_rooted)  # a view for each band, coarsest first
    n_bands = len(blocks) // tree.levels
    for parents, children in zip(blocks, blocks[n_bands:], strict=False):
        halved = [np.arange(side) // 2 for side in children.shape]
        children &= parents[np.ix_(*halved)]
    return is_rooted


def orphan_doubt(planes: Sequence[Orphans]) -> str | None:
    """Return a doubt if the orphans of a picture's planes hold much of it."""
    if sum(plane.n_orphans for plane in planes) < _FEWEST_ORPHANS:
        return None

    energy = sum(plane.energy for plane in planes)
    added_error = energy / sum(plane.n_coefficients for plane in planes)
    share_of_detail = energy / sum(plane.plain_energy for plane in planes)
    if added_error < _ADDED_ERROR and share_of_detail < _SHARE_OF_DETAIL:
        return None

    # It has no figures, so that the pictures of a stack share one warning.
    return (
        "STAR erased detail that stands well above the noise. It keeps a wavelet coefficient only "
        "with its coarser parents, and those of a tone, a grating or a spike hold nothing. "
        f"Use {option('method', 'bh')}, which needs no parents."
    )
