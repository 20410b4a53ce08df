"""The detail coefficients of a wavelet transform, as a forest."""

import functools
import math
import warnings
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from structures.arrays import Floats, Ints, check_count, frozen
from structures.base import BuiltIn, Particulars
from structures.graphs import Tree
from structures.topology import Topology

_MODE = "periodization"  # the one PyWavelets mode with no redundant coefficients


class _Norms(NamedTuple):
    """The norms of the functions that the coefficients stand for."""

    approximation: float
    details: Floats | float  # by node, or one for all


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

    See Also
    --------
    denoise : Tests an image's coefficients on this tree.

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
        sides = np.atleast_1d(shape).tolist()
        self.shape = tuple(check_count("shape", side, least=2) for side in sides)
        if len(self.shape) not in (1, 2):
            raise ValueError(f"shape must be that of a signal or a grey image; got {self.shape}")
        self.orthogonal = _checked_orthogonality(wavelet, is_required=orthogonal)
        self.wavelet = wavelet
        self.levels = _checked_levels(levels, self.shape, wavelet)

        # PyWavelets names a band by a letter for each axis: "a" for approximation, "d" for detail.
        self._bands = ("d",) if len(self.shape) == 1 else ("da", "ad", "dd")
        # Each level's bands have half the sides of the next finer level's, rounded up.
        self._grids = [
            tuple(-(-side // 2**level) for side in self.shape)
            for level in range(self.levels, 0, -1)
        ]

        # A block is one band of one level. The nodes are the blocks laid end to end.
        block_sizes = np.repeat([math.prod(grid) for grid in self._grids], len(self._bands))
        band_of_block = np.arange(len(block_sizes), dtype=np.int8) % len(self._bands)
        self._block_ends = np.cumsum(block_sizes)
        self._root_count = self._block_ends[len(self._bands) - 1]
        self.band: Ints = frozen(np.repeat(band_of_block, block_sizes))

        # The graph takes ten times the image's memory, so it is built only for those who ask.
        # `DAG.__init__` would need it, so that is skipped, and its attributes are set here.
        BuiltIn.__init__(self, pd.RangeIndex(len(self.band)))
        self.heredity = "strong"
        self.names = {}
        self.aliases = {}
        self.notes = ()
        self.ranks = ()
        self._source = None

    @functools.cached_property
    def topology(self) -> Topology:  # type: ignore[override]
        """The edges, built on first use as large images need none."""
        return Topology.from_parents(self._parents(np.intp))

    def _particulars(self) -> Particulars:
        """Return what scores, plots and claims need to know of this family."""
        return Particulars(constraint="the tree", figure="wavelets", drawn=self)

    def subtrees(self, most: int) -> Iterator[tuple[Ints, Tree]]:
        """Divide the forest into pieces of whole trees, so that each fits in memory.

        Parameters
        ----------
        most : int
            About how many nodes a piece should have. It has at least one whole tree.

        Yields
        ------
        nodes : array of int
            The piece's nodes, as this forest numbers them.
        piece : Tree
            The forest on those nodes, numbered from 0.

        Examples
        --------
        >>> [len(piece) for nodes, piece in st.WaveletQuadtree((8, 8), "haar").subtrees(21)]
        [21, 21, 21]
        """
        parent = self._parents(np.int32)
        piece_count = min(-(-len(self) // most), self._root_count)

        # The roots are shared out in order, and every other node follows its parent.
        piece_of = np.zeros(len(self), np.int16)
        piece_of[: self._root_count] = np.arange(self._root_count) * piece_count // self._root_count
        self._copy_to_children(source=piece_of, target=piece_of)

        for piece in range(piece_count):
            nodes = np.flatnonzero(piece_of == piece)
            above = parent[nodes]
            yield nodes, Tree.from_parents(np.where(above < 0, -1, np.searchsorted(nodes, above)))

    def _parents(self, dtype: type[np.signedinteger[Any]]) -> Ints:
        """Return each node's parent, and -1 for a root."""
        parent = np.full(len(self), -1, dtype)
        self._copy_to_children(source=np.arange(len(self), dtype=dtype), target=parent)
        return parent

    def _copy_to_children(self, source: Ints, target: Ints) -> None:
        """Set each child's entry of `target` to its parent's of `source`, from coarse to fine.

        A parent is in the same band of the next coarser level, at half the coordinates.
        """
        finer_blocks = self.blocks(target)[len(self._bands) :]
        for block, coarser in zip(finer_blocks, self.blocks(source), strict=False):
            halved = [np.arange(side) // 2 for side in block.shape]
            block[...] = coarser[np.ix_(*halved)]

    def decompose(self, data: ArrayLike) -> tuple[Floats, Floats]:
        """Take the wavelet transform of an image or signal.

        Parameters
        ----------
        data : array
            Of this tree's `shape`.

        Returns
        -------
        approximation : array
            The coarsest level's smooth part, which is not tested.
        details : array of shape (n,)
            A coefficient for each node.

        Examples
        --------
        >>> approximation, details = st.WaveletQuadtree((2, 2), "haar").decompose([[4, 4], [0, 0]])
        >>> details.round(6)
        array([4., 0., 0.])
        """
        import pywt

        values = np.asarray(data, float)
        if values.shape != self.shape:
            raise ValueError(f"data has shape {values.shape}, but the tree is for {self.shape}")

        with warnings.catch_warnings():  # wrapping round the edges keeps deep levels orthogonal
            warnings.filterwarnings("ignore", "Level value of")
            approximation, *details = pywt.wavedecn(values, self.wavelet, _MODE, self.levels)

        blocks = [level[band].ravel() for level in details for band in self._bands]
        norms = self._norms(self.wavelet)
        return approximation * norms.approximation, np.concatenate(blocks) * norms.details

    def reconstruct(self, approximation: Floats, details: Floats) -> Floats:
        """Invert `decompose`.

        Parameters
        ----------
        approximation : array
            As `decompose` gave it.
        details : array of shape (n,)
            A coefficient for each node.

        Returns
        -------
        array
            The image or signal, of this tree's `shape`.

        Examples
        --------
        >>> tree = st.WaveletQuadtree(4, "haar")
        >>> tree.reconstruct(*tree.decompose([1, 2, 3, 4])).round(6)
        array([1., 2., 3., 4.])
        """
        import pywt

        norms = self._norms(self.wavelet)
        nested = self._nested(approximation / norms.approximation, details / norms.details)
        padded = pywt.waverecn(nested, self.wavelet, _MODE)
        return np.asarray(padded[tuple(slice(side) for side in self.shape)])

    def _norms(self, wavelet: str) -> _Norms:
        """Return the norms of the functions that the approximation and each detail stand for."""
        import pywt

        if self.orthogonal:
            return _Norms(approximation=1.0, details=1.0)

        def norm(part: str, level: int) -> float:
            return float(np.linalg.norm(pywt.upcoef(part, [1.0], wavelet, level)))

        # A function of two axes is a product of one for each, and so is its norm.
        by_block: list[float] = []
        for level in range(self.levels, 0, -1):
            by_part = {part: norm(part, level) for part in "ad"}
            by_block.extend(math.prod(by_part[part] for part in band) for band in self._bands)

        return _Norms(
            approximation=norm("a", self.levels) ** len(self.shape),
            details=np.repeat(by_block, np.diff(self._block_ends, prepend=0)),
        )

    def noise_scale(self) -> Floats:
        """Return each coefficient's standard deviation under white noise of unit variance.

        Returns
        -------
        array of shape (n,)
            For an orthogonal wavelet it is 1, except where an odd side was padded by repeating its
            last sample. For another wavelet it holds only away from any padding.

        Examples
        --------
        >>> st.WaveletQuadtree(4, "haar").noise_scale()
        array([1., 1., 1.])
        """
        if not self.orthogonal:
            # The noise enters through the analysing wavelet, which is the dual's synthesising one.
            dual_family = "rbio" if self.wavelet.startswith("bior") else "bior"
            dual = dual_family + self.wavelet[len(dual_family) :]
            return np.asarray(self._norms(self.wavelet).details * self._norms(dual).details)

        # The transform acts on each axis apart, so a band's variances are an outer product.
        by_axis = [_variances(side, self.wavelet, self.levels)[::-1] for side in self.shape]
        blocks = []
        for level in zip(*by_axis, strict=True):
            for band in self._bands:
                factors = [axis[part] for axis, part in zip(level, band, strict=True)]
                blocks.append(functools.reduce(np.multiply.outer, factors).ravel())

        variances: Floats = np.concatenate(blocks)
        return np.asarray(np.sqrt(variances.clip(0).round(10)))

    def mosaic(self, values: Floats) -> Floats:
        """Lay a value for each node out as the usual picture of a transform.

        Parameters
        ----------
        values : array of shape (n,)
            In the order of the nodes.

        Returns
        -------
        array
            It has NaN in the approximation's corner, and in any gaps that odd sides leave.

        Examples
        --------
        >>> st.WaveletQuadtree(4, "haar").mosaic(np.array([1.0, 2.0, 3.0]))
        array([nan,  1.,  2.,  3.])
        """
        import pywt

        nested = self._nested(np.full(self._grids[0], np.nan), values)
        picture, _ = pywt.coeffs_to_array(nested, padding=np.nan)
        return np.asarray(picture)

    def blocks(self, values: NDArray[Any]) -> list[NDArray[Any]]:
        """Split a value for each node into the bands of each level.

        Parameters
        ----------
        values : array of shape (n,)
            In the order of the nodes.

        Returns
        -------
        list of arrays
            Views of `values` in the shape of each band, the coarsest level first.

        Examples
        --------
        >>> [block.shape for block in st.WaveletQuadtree((4, 4), "haar").blocks(np.zeros(15))]
        [(1, 1), (1, 1), (1, 1), (2, 2), (2, 2), (2, 2)]
        """
        pieces = np.split(values, self._block_ends[:-1])
        shapes = [grid for grid in self._grids for _ in self._bands]
        return [piece.reshape(shape) for piece, shape in zip(pieces, shapes, strict=True)]

    def _nested(self, approximation: Floats, details: Floats) -> list[Any]:
        """Return the coefficients as PyWavelets holds them: the approximation, then each level."""
        blocks = iter(self.blocks(details))
        levels = [{band: next(blocks) for band in self._bands} for _ in self._grids]
        return [approximation, *levels]


def _checked_orthogonality(wavelet: str, is_required: bool) -> bool:
    """Return whether the wavelet is orthogonal, and raise an error if it cannot be used."""
    import pywt

    if wavelet not in pywt.wavelist(kind="discrete"):
        raise ValueError(f"unknown wavelet {wavelet!r}; try 'haar', 'db4', 'sym4' or 'coif2'")
    if _is_orthogonal(pywt.Wavelet(wavelet)):
        return True
    if is_required or not wavelet.startswith(("bior", "rbio")):
        raise ValueError(
            f"wavelet {wavelet!r} is not orthogonal, so noise in its coefficients is "
            "correlated and the guarantee would fail; use haar, db, sym or coif, or for "
            "bior and rbio a threshold or a set size"
        )
    return False


def _checked_levels(levels: int | None, shape: tuple[int, ...], wavelet: str) -> int:
    """Return the number of levels: by default PyWavelets' maximum, and at least one."""
    import pywt

    default = max(int(pywt.dwtn_max_level(shape, wavelet)), 1)
    chosen = default if levels is None else check_count("levels", levels)
    most = math.ceil(math.log2(min(shape)))
    if chosen > most:
        raise ValueError(f"levels is {levels}, but shape {shape} allows at most {most}")
    return chosen


def _is_orthogonal(wavelet: Any) -> bool:
    """Return whether a PyWavelets wavelet is orthogonal, by its filters.

    The flag is not enough: PyWavelets also sets it on dmey, a finite approximation.
    """
    # The low-pass filter must have norm 1 and be orthogonal to its even shifts, and the high-pass
    # filter must sum to 0.
    low_pass = np.array(wavelet.dec_lo)
    errors = np.correlate(low_pass, low_pass, "full")[len(low_pass) - 1 :: 2]
    errors[0] -= 1
    largest_error = max(*np.abs(errors), abs(sum(wavelet.dec_hi)))
    return bool(wavelet.orthogonal and largest_error < 1e-8)


def _variances(n: int, wavelet: str, levels: int) -> list[dict[str, Floats]]:
    """Return the noise variances of the approximation "a" and the details "d" of n samples.

    The finest level is first. The covariance is the identity plus a few terms sign * u u'. An
    orthogonal transform keeps the identity, so only the vectors u need to be transformed.
    """
    import pywt

    vectors = np.zeros((1, n))
    signs = np.zeros(1)
    by_level = []
    for _ in range(levels):
        if vectors.shape[1] % 2:
            # Padding repeats the last sample. Two more terms give the pair a covariance of 1.
            padded = np.hstack([vectors, vectors[:, -1:]])
            pair = np.zeros((2, padded.shape[1]))
            pair[:, -2:] = np.array([[1, 1], [1, -1]]) / np.sqrt(2)
            vectors = np.vstack([padded, pair])
            signs = np.append(signs, [1, -1])

        vectors, details = pywt.dwt(vectors, wavelet, _MODE)
        by_level.append({"a": 1 + signs @ vectors**2, "d": 1 + signs @ details**2})
    return by_level
