"""What the benchmark scripts share. They print Markdown tables."""

import functools
import os
import warnings
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

import structtest as st

SEED = int(os.environ.get("SEED", 2026))
JOBS = int(os.environ.get("JOBS", -1))
SHARED = os.environ.get("STRUCTTEST_SHARED")
DATA = Path(SHARED, "data") if SHARED else None

# The names of the built-in settings, by family.
TREES = [f"tree-{way}{case}" for way in ("bfs", "dfs") for case in (1, 2, 3)]
DAGS = [f"dag-{shape}" for shape in ("shallow", "deep", "triangle")]
CONVEX = [f"convex-{shape}" for shape in ("centre", "corner", "ellipse")]

warnings.simplefilter("ignore", st.AssumptionWarning)


def quiet(function):
    """Silence a function's warnings, as other processes do not share the filter above."""

    @functools.wraps(function)
    def call(*arguments):
        with warnings.catch_warnings(action="ignore"):
            return function(*arguments)

    return call


def heading(*names: str) -> None:
    """Start a table with these columns."""
    print()
    row(*names)
    row(*["---"] * len(names))


def row(*cells: object) -> None:
    """Print a row of a table at once, as the next may take minutes."""
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def verdict(met: bool) -> str:
    """Return the cell that says whether a target is met."""
    return "met" if met else "**short**"


def simulate(settings: object, methods: object, reps: int, *alphas: float) -> pd.DataFrame:
    """Return the error rates and power of each method in each setting, using every core."""
    return st.simulate(settings, methods, reps=reps, alphas=alphas, rng=SEED, n_jobs=-1)


def mean(table: pd.DataFrame, column: str) -> str:
    """Return a cell with a column's mean over the rows of a simulation, and its standard error."""
    error = np.sqrt((table[f"{column}_se"] ** 2).sum()) / len(table)
    return f"{table[column].mean():.3f} ± {error:.3f}"


def simulated_counts(features: int, samples: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return counts by feature and sample, and the sample sheet of their two groups.

    There are three hidden factors, and a weak difference in one feature of fifteen.
    """
    rng = np.random.default_rng(SEED)
    group = np.arange(samples) % 2
    differs = np.arange(features) < features / 15

    hidden = rng.normal(size=(features, 3)) @ rng.normal(size=(3, samples)) / 5
    shift = np.outer(differs, group) * 2.5 / np.sqrt(samples)
    levels = rng.normal(3, 1.5, (features, 1))
    noise = rng.normal(0, 0.3, (features, samples))

    counts = rng.poisson(np.exp(levels + hidden + shift + noise))
    return pd.DataFrame(counts), pd.DataFrame({"group": group})


def images() -> Iterable[tuple[str, np.ndarray]]:
    """Return the name and the pixels of each test image, or nothing without the shared data."""
    paths = sorted((DATA / "images").glob("*.png")) if DATA else []
    return [(path.name, st.read_image(path)) for path in paths]
