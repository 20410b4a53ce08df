"""Simulated settings with known truth."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from structtest.core.hypotheses import Covariates, PValues, read_numbers
from structtest.regression.paths import covariance_test, spacing_test
from structures import DAG, Cluster, ConvexRegion, Order, Structure, Tree, as_structure
from structures.arrays import Bools, Floats, WrongType, check_choice, examples


class Draw(NamedTuple):
    p: Floats
    non_null: Bools
    statistics: Floats | None = None  # for tail_stop


class Simulation(Protocol):
    @property
    def structure(self) -> Structure: ...

    @property
    def covariates(self) -> Covariates | None: ...

    def draw(self, rng: np.random.Generator) -> Draw: ...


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
    _mu: Floats = field(init=False, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "structure", as_structure(self.structure))
        labels, mu = read_numbers(self.means, "means")
        nodes, n = self.structure.labels, len(self.structure)
        if labels is not None:
            if not (known := labels.isin(nodes)).all():
                raise ValueError(f"means names {examples(labels[~known])}, not in the structure")
            mu = pd.Series(mu, labels).reindex(nodes, fill_value=0.0).to_numpy()
        if len(mu) != n:
            raise ValueError(f"means has {len(mu)} values but the structure has {n} nodes")
        if not -1 / max(n - 1, 1) <= self.correlation <= 1:
            raise ValueError(f"correlation must lie in [-1 / (n - 1), 1]; got {self.correlation}")
        if not 0 <= self.spike <= 1:
            raise ValueError(f"spike must lie in [0, 1]; got {self.spike}")
        if self.noise is not None and not callable(self.noise):
            raise WrongType(f"noise must be a function of a Generator; got {self.noise!r}")
        if self.noise is not None and self.correlation:
            raise ValueError(
                "give noise or correlation, not both; put the correlation in your noise"
            )
        object.__setattr__(self, "_mu", mu)

    def draw(self, rng: np.random.Generator) -> Draw:
        """One set of p-values, in the order of the labels, and which nulls are false."""
        mu = self._mu
        z = self._draw_z(rng)
        p = 2 * special.ndtr(-np.abs(z)) if self.two_sided else special.ndtr(-z)
        non_null = (np.abs(mu) if self.two_sided else mu) > 0
        p[(rng.random(len(p)) < self.spike) & ~non_null & ~np.isnan(p)] = 1
        return Draw(p, non_null)

    def _draw_z(self, rng: np.random.Generator) -> Floats:
        n = len(self._mu)
        if self.noise is not None:
            noise = np.asarray(self.noise(rng), float)
            if noise.shape != (n,) or np.isnan(noise).any():
                raise ValueError(
                    f"noise must return {n} numbers and no NaN; got shape {noise.shape}"
                )
            return np.asarray(self._mu + noise)

        # These are the roots of the equicorrelation matrix's two eigenvalues.
        independent = rng.normal(size=n)
        own = math.sqrt(1 - self.correlation)
        common = math.sqrt(max(1 + (n - 1) * self.correlation, 0))
        return np.asarray(self._mu + own * independent + (common - own) * independent.mean())


@dataclass(frozen=True, eq=False)
class Generated:
    """A setting whose signals are drawn anew each time."""

    structure: Structure
    draw: Callable[[np.random.Generator], Draw]
    covariates: None = None


def tree(layout: str, case: int) -> Setting:
    """STAR, appendix D.3."""
    chosen, stack = list[int](), [0]
    while len(chosen) < 50:
        chosen.append(node := stack.pop(0 if layout == "bfs" else -1))
        children = [child for child in (2 * node + 1, 2 * node + 2) if child < 1000]
        stack += children if layout == "bfs" else children[::-1]
    means = np.zeros(1000)
    means[sorted(chosen)] = np.repeat({1: (2, 2), 2: (2.5, 1.5), 3: (1.5, 2.5)}[case], 25)
    return Setting(Tree.from_parents((np.arange(1000) - 1) // 2), means)


_DAGS = {
    "shallow": ([250] * 4, 16),
    "deep": ([100] * 10, 14),
    "triangle": ([50, 100, 200, 300, 350], 9),
}


def dag(shape: str, mu: float = 3.0) -> Setting:
    """STAR, section 5.2. Its text says mu = 2, and its figures were made with mu = 3."""
    widths, roots = _DAGS[shape]
    starts = np.cumsum([0, *widths]).tolist()
    edges, chosen = list[tuple[int, int]](), set(range(roots))
    for layer in range(1, len(widths)):
        for k in range(widths[layer]):
            parents = {starts[layer - 1] + (k + j) % widths[layer - 1] for j in range(3)}
            edges += [(parent, starts[layer] + k) for parent in parents]
            if len(chosen) < 50 and parents <= chosen:
                chosen.add(starts[layer] + k)
    return Setting(DAG.from_edges(edges), dict.fromkeys(chosen, mu))


def _lattice(axis: Floats) -> Floats:
    return np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)


def convex(shape: str) -> Setting:
    """STAR, section 4.3."""
    points = _lattice(np.linspace(-100, 100, 50))
    x, y = points.T
    inside = {
        "centre": np.hypot(x, y) < 30,
        "corner": np.hypot(x - 65, y - 65) < 30,
        "ellipse": (x + y) ** 2 / 20000 + (y - x) ** 2 / 450 < 1,
    }
    return Setting(ConvexRegion(points), 2.0 * inside[shape])


def grid(mu: float = 3.0, null_mean: float = 0.0, side: int = 30) -> Setting:
    """i-FWER, section 3.2."""
    points = _lattice(np.arange(float(side)))
    inside = ((points - (side // 2 - 1)) ** 2).sum(axis=1) <= 5
    return Setting(Cluster(points), np.where(inside, mu, null_mean))


def fwer_tree(mu: float = 3.0) -> Setting:
    """i-FWER, section 3.3."""
    parents = np.concatenate([[-1], np.zeros(20, int), 1 + np.arange(780) // 3])
    return Setting(Tree.from_parents(parents), dict.fromkeys([0, 1, 21, 22, 81, 82, 261], mu))


def clades() -> Generated:
    """A 4-ary tree tested at its 1,024 leaves, with signals in four clades of 16."""
    structure = Tree.from_parents((np.arange(1365) - 1) // 4)

    def draw(rng: np.random.Generator) -> Draw:
        leaves = np.repeat(rng.permutation(64) < 4, 16) & (rng.random(1024) < 0.8)
        return Setting(structure, np.append(np.full(341, np.nan), 2.0 * leaves)).draw(rng)

    return Generated(structure, draw)


def ordered(difficulty: str) -> Generated:
    """ForwardStop, section 3: 20 signals among 100, more or less towards the front."""
    gamma, b = {"easy": (None, 23), "medium": (8, 14), "hard": (4, 8)}[difficulty]

    def draw(rng: np.random.Generator) -> Draw:
        non_null = np.arange(100) < 20
        if gamma:
            weights = np.arange(1.0, 101) ** gamma
            nulls = rng.choice(100, 80, replace=False, p=weights / weights.sum())
            non_null = ~np.isin(np.arange(100), nulls)
        return Draw(np.where(non_null, rng.beta(1, b, 100), rng.random(100)), non_null)

    return Generated(Order(100), draw)


def regression(gamma: float, orthogonal: bool) -> Generated:
    """ForwardStop, section 5: the path of 100 unit-length columns, ten of them with a signal."""
    beta = np.append(gamma * np.linspace(2, math.sqrt(2 * math.log(100)), 10), np.zeros(90))

    def draw(rng: np.random.Generator) -> Draw:
        x = rng.normal(size=(200, 100))
        x -= x.mean(axis=0)
        x = np.linalg.qr(x)[0] if orthogonal else x / np.linalg.norm(x, axis=0)
        test = covariance_test if orthogonal else spacing_test
        path = test(x, x @ beta + rng.normal(size=200), sigma=1.0)
        statistics = path["statistic"].to_numpy() if orthogonal else None
        return Draw(path["pvalue"].to_numpy(), beta[path.index] > 0, statistics)

    return Generated(Order(100), draw)


def decaying(constant: float, n: int = 20_000) -> Generated:
    """STAR, appendix I.4: hypothesis i has mean 3 with chance `constant / sqrt(i)`."""
    structure = Order(n)

    def draw(rng: np.random.Generator) -> Draw:
        non_null = rng.random(n) < constant / np.sqrt(np.arange(1, n + 1))
        return Setting(structure, 3.0 * non_null).draw(rng)

    return Generated(structure, draw)


TREES = {f"tree-{way}{case}": (way, case) for way in ("bfs", "dfs") for case in (1, 2, 3)}
BUILT_IN: dict[str, Callable[[], Simulation]] = {
    **{name: functools.partial(tree, *arguments) for name, arguments in TREES.items()},
    **{f"dag-{shape}": functools.partial(dag, shape) for shape in _DAGS},
    **{f"dag-{shape}-mu2": functools.partial(dag, shape, 2.0) for shape in _DAGS},
    **{f"convex-{x}": functools.partial(convex, x) for x in ("centre", "corner", "ellipse")},
    **{f"ordered-{x}": functools.partial(ordered, x) for x in ("easy", "medium", "hard")},
    "grid": grid,
    "fwer-tree": fwer_tree,
    "clades": clades,
}


def built_in(name: str) -> Simulation:
    check_choice("setting", name, BUILT_IN)
    return BUILT_IN[name]()
