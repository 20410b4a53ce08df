"""What the benchmark scripts share. They print Markdown tables."""

import functools
import os
import warnings
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

import structtest as st

SEED, JOBS = int(os.environ.get("SEED", 2026)), int(os.environ.get("JOBS", -1))
DATA = Path(folder, "data") if (folder := os.environ.get("STRUCTTEST_SHARED")) else None
TREES = [f"tree-{way}{case}" for way in ("bfs", "dfs") for case in (1, 2, 3)]
DAGS = [f"dag-{shape}" for shape in ("shallow", "deep", "triangle")]
CONVEX = [f"convex-{shape}" for shape in ("centre", "corner", "ellipse")]

warnings.simplefilter("ignore", st.AssumptionWarning)


def quiet(function):
    """For work in other processes, which do not share the filter above."""

    @functools.wraps(function)
    def call(*arguments):
        with warnings.catch_warnings(action="ignore"):
            return function(*arguments)

    return call


def heading(*names: str) -> None:
    print()
    row(*names)
    row(*["---"] * len(names))


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def verdict(met: bool) -> str:
    return "met" if met else "**short**"


def simulate(settings: object, methods: object, reps: int, *alphas: float) -> pd.DataFrame:
    return st.simulate(settings, methods, reps=reps, alphas=alphas, rng=SEED, n_jobs=-1)


def mean(table: pd.DataFrame, column: str) -> str:
    """The mean over the rows, with its standard error."""
    error = np.sqrt((table[f"{column}_se"] ** 2).sum()) / len(table)
    return f"{table[column].mean():.3f} ± {error:.3f}"


def simulated_counts(features: int, samples: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Three hidden factors, and a weak difference in one feature of fifteen."""
    rng, second = np.random.default_rng(SEED), np.arange(samples) % 2
    noise = rng.normal(size=(features, 3)) @ rng.normal(size=(3, samples)) / 5
    shift = (np.arange(features) < features / 15)[:, None] * second * 2.5 / np.sqrt(samples)
    logs = rng.normal(3, 1.5, (features, 1)) + noise + shift + rng.normal(0, 0.3, noise.shape)
    return pd.DataFrame(rng.poisson(np.exp(logs))), pd.DataFrame({"group": second})


def images() -> Iterable[tuple[str, np.ndarray]]:
    paths = sorted((DATA / "images").glob("*.png")) if DATA else []
    return [(path.name, st.read_image(path)) for path in paths]
