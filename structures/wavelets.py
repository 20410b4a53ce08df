"""The detail coefficients of a wavelet transform, as a forest."""

import functools
import math
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from structures.arrays import Floats, Ints, check_count, frozen
from structures.base import BuiltIn, Particulars
from structures.graphs import Tree
from structures.topology import Topology

_MODE = "periodization"  # the one PyWavelets mode with no redundant coefficients


class WaveletQuadtree(Tree):
    """Detail coefficients of an image (quadtrees) or a signal (binary trees).

    Parameters
    ----------
    shape : tuple of int
        Of the image or signal.
    wavelet : str
        An orthogonal wavelet of PyWavelets.
    levels : int, optional
        By default PyWavelets' maximum.
    orthogonal : bool
        False allows bior and rbio too, for uses that claim no error rate. Their coefficients are
        scaled so that each stands for a wavelet of norm 1.

    Notes
    -----
    Nodes are numbered as in `pywt.wavedec2(image, wavelet, "periodization", levels)`: coarsest
    level first, then horizontal, vertical and diagonal bands, row by row. `band` gives each node's
    orientation. The approximation is not tested.

    Examples
    --------
    >>> len(st.WaveletQuadtree((8, 8), "haar"))
    63
    """

    def __init__(
        self,
        shape: int | Sequence[int],
        wavelet: str = "sym4",
        levels: int | None = None,
        *,
        orthogonal: bool = True,
    ) -> None:
        import pywt

        self.shape = tuple(check_count("shape", side, 2) for side in np.atleast_1d(shape).tolist())
        if len(self.shape) not in (1, 2):
            raise ValueError(f"shape must be that of a signal or a grey image; got {self.shape}")
        if wavelet not in pywt.wavelist(kind="discrete"):
            raise ValueError(f"unknown wavelet {wavelet!r}; try 'haar', 'db4', 'sym4' or 'coif2'")
        self.orthogonal = _is_orthogonal(pywt.Wavelet(wavelet))
        if not self.orthogonal and (orthogonal or not wavelet.startswith(("bior", "rbio"))):
            raise ValueError(
                f"wavelet {wavelet!r} is not orthogonal, so noise in its coefficients is "
                "correlated and the guarantee would fail; use haar, db, sym or coif, or for "
                "bior and rbio a threshold or a set size"
            )
        self.wavelet = wavelet
        default = max(pywt.dwtn_max_level(self.shape, wavelet), 1)
        self.levels = default if levels is None else check_count("levels", levels)
        if self.levels > (most := math.ceil(math.log2(min(self.shape)))):
            raise ValueError(f"levels is {levels}, but shape {self.shape} allows at most {most}")
        self._bands = ("d",) if len(self.shape) == 1 else ("da", "ad", "dd")
        self._grids = [tuple(-(-n // 2**k) for n in self.shape) for k in range(self.levels, 0, -1)]
        sizes = np.repeat([math.prod(grid) for grid in self._grids], len(self._bands))
        self._ends = np.cumsum(sizes)
        bands = np.arange(len(sizes), dtype=np.int8) % len(self._bands)
        self.band: Ints = frozen(np.repeat(bands, sizes))
        # The graph takes ten times the image's memory, so it is built only for those who ask.
        BuiltIn.__init__(self, pd.RangeIndex(len(self.band)))
        self.heredity, self.names, self.aliases = "strong", {}, {}
        self.notes = self.ranks = ()
        self._source = None

    @functools.cached_property
    def topology(self) -> Topology:  # type: ignore[override]
        """The edges, built on first use as large images need none."""
        return Topology.from_parents(self._from_above(np.arange(len(self)), -1, inherit=False))

    def _particulars(self) -> Particulars:
        return Particulars(constraint="the tree", figure="wavelets", drawn=self)

    def subtrees(self, most: int) -> Iterator[tuple[Ints, Tree]]:
        """The forest in pieces of whole trees, each of about `most` nodes, with their numbers."""
        n, roots = len(self), self._ends[len(self._bands) - 1]
        parent = self._from_above(np.arange(n, dtype=np.int32), -1, inherit=False)
        pieces = min(-(-n // most), roots)
        of_roots = np.arange(roots) * pieces // roots
        piece = self._from_above(np.zeros(n, np.int16), of_roots, inherit=True)
        for k in range(pieces):
            nodes = np.flatnonzero(piece == k)
            above = parent[nodes]
            yield nodes, Tree.from_parents(np.where(above < 0, -1, np.searchsorted(nodes, above)))

    def _from_above(self, values: Any, at_roots: Any, inherit: bool) -> Any:
        """Each node's parent's value. With `inherit`, the roots' own pass all the way down."""
        result = values if inherit else values.copy()
        result[: self._ends[len(self._bands) - 1]] = at_roots
        finer = self.blocks(result)[len(self._bands) :]
        for block, above in zip(finer, self.blocks(values), strict=False):
            block[...] = above[np.ix_(*(np.arange(side) // 2 for side in block.shape))]
        return result

    def decompose(self, data: ArrayLike) -> tuple[Floats, Floats]:
        """The approximation, and one detail coefficient per node."""
        import pywt

        values = np.asarray(data, float)
        if values.shape != self.shape:
            raise ValueError(f"data has shape {values.shape}, but the tree is for {self.shape}")
        with warnings.catch_warnings():  # wrapping round the edges keeps deep levels orthogonal
            warnings.filterwarnings("ignore", "Level value of")
            approximation, *details = pywt.wavedecn(values, self.wavelet, _MODE, self.levels)
        flat = [level[band].ravel() for level in details for band in self._bands]
        coarse, fine = self._norms(self.wavelet)
        return approximation * coarse, np.concatenate(flat) * fine

    def reconstruct(self, approximation: Floats, details: Floats) -> Floats:
        """The inverse of `decompose`."""
        import pywt

        coarse, fine = self._norms(self.wavelet)
        nested = self._nested(approximation / coarse, details / fine)
        data = pywt.waverecn(nested, self.wavelet, _MODE)
        return np.asarray(data[tuple(slice(side) for side in self.shape)])

    def _norms(self, wavelet: str) -> tuple[float, Floats | float]:
        """Of the functions that the approximation and each detail stand for."""
        import pywt

        if self.orthogonal:
            return 1.0, 1.0
        norms = [
            {x: float(np.linalg.norm(pywt.upcoef(x, [1.0], wavelet, level))) for x in "ad"}
            for level in range(self.levels, 0, -1)
        ]
        bands = [math.prod(own[x] for x in band) for own in norms for band in self._bands]
        return norms[0]["a"] ** len(self.shape), np.repeat(bands, np.diff(self._ends, prepend=0))

    def noise_scale(self) -> Floats:
        """Each coefficient's standard deviation under white noise of unit variance.

        It is 1 except where an odd side was padded, by repeating its last sample.
        """
        if not self.orthogonal:  # and then only away from any padding
            dual = ("rbio" if self.wavelet.startswith("bior") else "bior") + self.wavelet[4:]
            return np.asarray(self._norms(self.wavelet)[1] * self._norms(dual)[1])
        by_axis = [_variances(side, self.wavelet, self.levels)[::-1] for side in self.shape]
        blocks = [
            functools.reduce(np.multiply.outer, (x[k] for x, k in zip(level, band, strict=True)))
            for level in zip(*by_axis, strict=True)
            for band in self._bands
        ]
        variances: Floats = np.concatenate([block.ravel() for block in blocks])
        return np.asarray(np.sqrt(variances.clip(0).round(10)))

    def mosaic(self, values: Floats) -> Floats:
        """One value per node, laid out as the usual picture of a transform; NaN elsewhere."""
        import pywt

        nested = self._nested(np.full(self._grids[0], np.nan), values)
        return np.asarray(pywt.coeffs_to_array(nested, padding=np.nan)[0])

    def blocks(self, values: Any) -> list[Any]:
        """One value per node as views in the shape of each band, coarsest first."""
        pieces = np.split(values, self._ends[:-1])
        return [x.reshape(self._grids[k // len(self._bands)]) for k, x in enumerate(pieces)]

    def _nested(self, approximation: Floats, details: Floats) -> list[Any]:
        blocks = iter(self.blocks(details))
        return [approximation, *({band: next(blocks) for band in self._bands} for _ in self._grids)]


def _is_orthogonal(wavelet: Any) -> bool:
    """By its numbers: PyWavelets also marks dmey, a finite approximation, as orthogonal."""
    low = np.array(wavelet.dec_lo)
    overlaps = np.correlate(low, low, "full")[len(low) - 1 :: 2]
    overlaps[0] -= 1
    return bool(wavelet.orthogonal and max(*np.abs(overlaps), abs(sum(wavelet.dec_hi))) < 1e-8)


def _variances(n: int, wavelet: str, levels: int) -> list[dict[str, Floats]]:
    """From the finest level on, the noise variances of the approximation "a" and the details "d".

    The covariance is the identity plus a few terms sign * u u', as each padding adds two.
    """
    import pywt

    terms, signs, found = np.zeros((1, n)), np.zeros(1), []
    for _ in range(levels):
        if terms.shape[1] % 2:
            twins = np.zeros((2, terms.shape[1] + 1))
            twins[:, -2:] = np.array([[1, 1], [1, -1]]) / np.sqrt(2)
            terms = np.vstack([np.hstack([terms, terms[:, -1:]]), twins])
            signs = np.append(signs, [1, -1])
        terms, details = pywt.dwt(terms, wavelet, _MODE)
        found.append({"a": 1 + signs @ terms**2, "d": 1 + signs @ details**2})
    return found
