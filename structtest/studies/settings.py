"""Simulated settings with known truth.

Most are those of three papers, which the docstrings call by their methods' names: STAR (Lei, Ramdas
and Fithian 2021), i-FWER (Duan, Ramdas and Wasserman 2020) and ForwardStop (G'Sell, Wager,
Chouldechova and Tibshirani 2016).
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, Protocol, get_args

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from structtest.core.hypotheses import Covariates, PValues, read_numbers
from structtest.regression.paths import covariance_test, spacing_test
from structures import DAG, Cluster, ConvexRegion, Order, Structure, Tree, as_structure
from structures.arrays import Bools, Floats, WrongType, check_choice, examples

TreeLayout = Literal["bfs", "dfs"]
DagShape = Literal["shallow", "deep", "triangle"]
RegionShape = Literal["centre", "corner", "ellipse"]
Difficulty = Literal["easy", "medium", "hard"]


class Draw(NamedTuple):
    """One simulated data set. Each array follows the order of the structure's labels."""

    p: Floats
    non_null: Bools
    statistics: Floats | None = None  # for tail_stop


class Simulation(Protocol):
    """What `simulate` needs of a setting."""

    @property
    def structure(self) -> Structure:
        """The hypotheses, which are the same in every draw."""

    @property
    def covariates(self) -> Covariates | None:
        """Side information for the methods that take it."""

    def draw(self, rng: np.random.Generator) -> Draw:
        """Return one set of p-values, and which nulls are false."""


@dataclass(frozen=True, eq=False)
class Setting:
    """A structure with assumed signals: z ~ N(mean, 1) and p = 1 - Phi(z).

    Parameters
    ----------
    structure : Structure
        The hypotheses.
    means : array or mapping
        In the order of the labels, or by label with absent labels null. 0 is a null and NaN is
        untested. In a one-sided test a negative mean is a conservative null.
    covariates : array, Series or DataFrame, optional
        Side information, independent of the null p-values.
    two_sided : bool
        Whether p = 2 Phi(-|z|) instead.
    correlation : float
        Between every pair of z-values; at least -1 / (n - 1).
    spike : float
        The share of nulls whose p-value is exactly 1.
    noise : callable, optional
        Given a NumPy `Generator`, it returns the noise in each z, in the order of the labels. That
        takes the place of standard normal noise, to try dependence or heavy tails of your own.

    See Also
    --------
    simulate : Measure the error rates and power of methods in a setting.

    Examples
    --------
    >>> setting = st.Setting(st.Order(4), {0: 10})
    >>> bool(setting.draw(np.random.default_rng(0)).p[0] < 1e-6)
    True
    """

    structure: Structure
    means: PValues
    covariates: Covariates | None = None
    two_sided: bool = False
    correlation: float = 0.0
    spike: float = 0.0
    noise: Callable[[np.random.Generator], ArrayLike] | None = None
    _node_means: Floats = field(init=False, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "structure", as_structure(self.structure))
        object.__setattr__(self, "_node_means", _means_by_node(self.means, self.structure))

        if not -1 / max(len(self.structure) - 1, 1) <= self.correlation <= 1:
            raise ValueError(f"correlation must lie in [-1 / (n - 1), 1]; got {self.correlation}")
        if not 0 <= self.spike <= 1:
            raise ValueError(f"spike must lie in [0, 1]; got {self.spike}")
        if self.noise is not None and not callable(self.noise):
            raise WrongType(f"noise must be a function of a Generator; got {self.noise!r}")
        if self.noise is not None and self.correlation:
            raise ValueError(
                "give noise or correlation, not both; put the correlation in your noise"
            )

    def draw(self, rng: np.random.Generator) -> Draw:
        """Return one set of p-values, and which nulls are false.

        Parameters
        ----------
        rng : Generator
            The source of the noise.

        Returns
        -------
        Draw
            A named tuple whose arrays `p` and `non_null` follow the order of the labels.

        Examples
        --------
        >>> st.Setting(st.Order(3), [2, 0, -1]).draw(np.random.default_rng(0)).non_null.tolist()
        [True, False, False]
        """
        z = self._draw_z(rng)
        if self.two_sided:
            p = 2 * special.ndtr(-np.abs(z))
            non_null = np.abs(self._node_means) > 0
        else:
            p = special.ndtr(-z)
            non_null = self._node_means > 0

        is_spiked = rng.random(len(p)) < self.spike
        p[is_spiked & ~non_null & ~np.isnan(p)] = 1
        return Draw(p=p, non_null=non_null)

    def _draw_z(self, rng: np.random.Generator) -> Floats:
        """Return one z for each node: its mean plus noise."""
        n = len(self._node_means)
        if self.noise is not None:
            noise = np.asarray(self.noise(rng), float)
            if noise.shape != (n,) or np.isnan(noise).any():
                raise ValueError(
                    f"noise must return {n} numbers and no NaN; got shape {noise.shape}"
                )
            return np.asarray(self._node_means + noise)

        # The equicorrelation matrix has two eigenvalues: one for the mean of the noise, and one for
        # every contrast. Each part of independent noise is scaled by the root of its own.
        independent = rng.normal(size=n)
        contrast_scale = math.sqrt(1 - self.correlation)
        mean_scale = math.sqrt(max(1 + (n - 1) * self.correlation, 0))
        shared = (mean_scale - contrast_scale) * independent.mean()
        return np.asarray(self._node_means + contrast_scale * independent + shared)


def _means_by_node(means: PValues, structure: Structure) -> Floats:
    """Return the user's means in the order of the structure's labels, with 0 for an absent one."""
    labels, values = read_numbers(means, "means")
    if labels is not None:
        unknown = labels[~labels.isin(structure.labels)]
        if len(unknown):
            raise ValueError(f"means names {examples(unknown)}, not in the structure")
        values = pd.Series(values, labels).reindex(structure.labels, fill_value=0.0).to_numpy()

    if len(values) != len(structure):
        raise ValueError(
            f"means has {len(values)} values but the structure has {len(structure)} nodes"
        )
    return values


@dataclass(frozen=True, eq=False)
class Generated:
    """A setting whose signals are drawn anew each time."""

    structure: Structure
    draw: Callable[[np.random.Generator], Draw]
    covariates: None = None


# The means of the first and the last 25 signals of a tree, in each of the paper's cases.
_TREE_MEANS = {1: (2, 2), 2: (2.5, 1.5), 3: (1.5, 2.5)}


def tree(layout: TreeLayout, case: int) -> Setting:
    """Return a binary tree of 1,000 nodes with 50 signals (STAR, appendix D.3).

    The signals are the first nodes that a breadth-first or a depth-first search reaches.
    """
    n_nodes = 1000
    signals: list[int] = []
    waiting = [0]
    while len(signals) < 50:
        node = waiting.pop(0 if layout == "bfs" else -1)
        signals.append(node)
        children = [child for child in (2 * node + 1, 2 * node + 2) if child < n_nodes]
        waiting.extend(children if layout == "bfs" else reversed(children))

    means = np.zeros(n_nodes)
    means[sorted(signals)] = np.repeat(_TREE_MEANS[case], 25)
    parents = (np.arange(n_nodes) - 1) // 2
    return Setting(Tree.from_parents(parents), means)


class _Layers(NamedTuple):
    widths: list[int]
    non_null_roots: int


_DAG_LAYERS = {
    "shallow": _Layers(widths=[250] * 4, non_null_roots=16),
    "deep": _Layers(widths=[100] * 10, non_null_roots=14),
    "triangle": _Layers(widths=[50, 100, 200, 300, 350], non_null_roots=9),
}


def dag(shape: DagShape, mu: float = 3.0) -> Setting:
    """Return a layered DAG of 1,000 nodes, with signals under strong heredity (STAR, section 5.2).

    Each node below the roots has three parents. The paper's text gives the signals' mean as
    `mu` = 2, and its figures were made with 3.
    """
    widths = _DAG_LAYERS[shape].widths
    starts = np.cumsum([0, *widths]).tolist()
    signals = set(range(_DAG_LAYERS[shape].non_null_roots))
    edges: list[tuple[int, int]] = []
    for layer in range(1, len(widths)):
        above = layer - 1
        for position in range(widths[layer]):
            node = starts[layer] + position
            parents = {starts[above] + (position + step) % widths[above] for step in range(3)}
            edges.extend((parent, node) for parent in parents)
            if len(signals) < 50 and parents <= signals:
                signals.add(node)
    return Setting(DAG.from_edges(edges), dict.fromkeys(signals, mu))


def _lattice(axis: Floats) -> Floats:
    """Return the points of a square lattice with these coordinates along each side, as rows."""
    return np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)


def convex(shape: RegionShape) -> Setting:
    """Return a lattice of 50 x 50 with signals in a disc or an ellipse (STAR, section 4.3)."""
    points = _lattice(np.linspace(-100, 100, 50))
    x, y = points.T
    is_inside = {
        "centre": np.hypot(x, y) < 30,
        "corner": np.hypot(x - 65, y - 65) < 30,
        "ellipse": (x + y) ** 2 / 20000 + (y - x) ** 2 / 450 < 1,
    }
    return Setting(ConvexRegion(points), 2.0 * is_inside[shape])


def grid(mu: float = 3.0, null_mean: float = 0.0, side: int = 30) -> Setting:
    """Return a square grid with a disc of 21 signals of mean `mu` (i-FWER, section 3.2)."""
    points = _lattice(np.arange(float(side)))
    centre = side // 2 - 1
    is_inside = ((points - centre) ** 2).sum(axis=1) <= 5
    return Setting(Cluster(points), np.where(is_inside, mu, null_mean))


def fwer_tree(mu: float = 3.0) -> Setting:
    """Return a tree of 801 nodes with 7 signals of mean `mu` (i-FWER, section 3.3).

    The root has 20 children, and each other inner node has 3.
    """
    parents = np.concatenate([[-1], np.zeros(20, int), 1 + np.arange(780) // 3])
    signals = [0, 1, 21, 22, 81, 82, 261]
    return Setting(Tree.from_parents(parents), dict.fromkeys(signals, mu))


def clades() -> Generated:
    """Return a 4-ary tree tested at its 1,024 leaves, with signals in four clades of 16."""
    n_inner = 341
    n_leaves = 1024
    structure = Tree.from_parents((np.arange(n_inner + n_leaves) - 1) // 4)

    def draw(rng: np.random.Generator) -> Draw:
        is_active_clade = rng.permutation(n_leaves // 16) < 4
        is_signal = np.repeat(is_active_clade, 16) & (rng.random(n_leaves) < 0.8)
        means = np.append(np.full(n_inner, np.nan), 2.0 * is_signal)
        return Setting(structure, means).draw(rng)

    return Generated(structure, draw)


def ordered(difficulty: Difficulty) -> Generated:
    """Return 20 signals among 100, more or less towards the front (ForwardStop, section 3).

    Position i is chosen as a null with the weight i ** gamma, and a signal's p-value is Beta(1, b).
    In the easy setting all the signals come first.
    """
    n = 100
    n_signals = 20
    gamma = {"easy": None, "medium": 8, "hard": 4}[difficulty]
    b = {"easy": 23, "medium": 14, "hard": 8}[difficulty]

    def draw(rng: np.random.Generator) -> Draw:
        if gamma is None:
            non_null = np.arange(n) < n_signals
        else:
            weights = np.arange(1.0, n + 1) ** gamma
            nulls = rng.choice(n, n - n_signals, replace=False, p=weights / weights.sum())
            non_null = ~np.isin(np.arange(n), nulls)
        return Draw(p=np.where(non_null, rng.beta(1, b, n), rng.random(n)), non_null=non_null)

    return Generated(Order(n), draw)


def regression(gamma: float, orthogonal: bool) -> Generated:
    """Return the tests along a path of 100 columns, ten with a signal (ForwardStop, section 5).

    The columns have unit length, and `gamma` scales their coefficients. An orthogonal design gets
    covariance tests along the lasso, and any other spacing tests along least-angle regression.
    """
    n_rows = 200
    n_columns = 100
    signals = gamma * np.linspace(2, math.sqrt(2 * math.log(n_columns)), 10)
    beta = np.append(signals, np.zeros(n_columns - len(signals)))
    test = covariance_test if orthogonal else spacing_test

    def draw(rng: np.random.Generator) -> Draw:
        design = rng.normal(size=(n_rows, n_columns))
        design -= design.mean(axis=0)
        if orthogonal:
            design, _ = np.linalg.qr(design)
        else:
            design /= np.linalg.norm(design, axis=0)

        response = design @ beta + rng.normal(size=n_rows)
        path = test(design, response, sigma=1.0)
        return Draw(
            p=path["pvalue"].to_numpy(),
            non_null=beta[path.index] > 0,
            statistics=path["statistic"].to_numpy() if orthogonal else None,
        )

    return Generated(Order(n_columns), draw)


def decaying(constant: float, n: int = 20_000) -> Generated:
    """Return an order in which signals thin out (STAR, appendix I.4).

    Hypothesis i has mean 3 with the chance `constant / sqrt(i)`.
    """
    structure = Order(n)

    def draw(rng: np.random.Generator) -> Draw:
        non_null = rng.random(n) < constant / np.sqrt(np.arange(1, n + 1))
        return Setting(structure, 3.0 * non_null).draw(rng)

    return Generated(structure, draw)


# Each setting that can be asked for by name, as a function that builds it.
BUILT_IN: dict[str, Callable[[], Simulation]] = {
    **{
        f"tree-{layout}{case}": functools.partial(tree, layout, case)
        for layout in get_args(TreeLayout)
        for case in _TREE_MEANS
    },
    **{f"dag-{shape}": functools.partial(dag, shape) for shape in get_args(DagShape)},
    **{f"dag-{shape}-mu2": functools.partial(dag, shape, mu=2.0) for shape in get_args(DagShape)},
    **{f"convex-{shape}": functools.partial(convex, shape) for shape in get_args(RegionShape)},
    **{f"ordered-{level}": functools.partial(ordered, level) for level in get_args(Difficulty)},
    "grid": grid,
    "fwer-tree": fwer_tree,
    "clades": clades,
}


def built_in(name: str) -> Simulation:
    """Return the built-in setting of this name."""
    check_choice("setting", name, BUILT_IN)
    return BUILT_IN[name]()
