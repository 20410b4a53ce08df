"""The papers' simulation studies, each with the paper's configuration beside our default."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd

from structtest.core.result import Result
from structtest.engines.one_call import star
from structtest.masking.accumulation import Accumulation, AnyMask
from structtest.masking.masks import Mask
from structtest.masking.view import View
from structtest.studies import settings
from structtest.studies.methods import MethodLike
from structtest.studies.runner import simulate
from structtest.studies.settings import Simulation
from structures import Structure, offer
from structures.arrays import Floats


@dataclasses.dataclass(frozen=True, kw_only=True)
class Experiment:
    """One simulation study.

    Attributes
    ----------
    title : str
        The title of its figure.
    settings : callable
        It returns the settings by label. They are built only when the study is run.
    methods : mapping
        The methods by label.
    alphas : tuple of float
        The levels.
    reps : int
        The default number of draws.
    varied : str
        What goes along the figure's horizontal axis. Unless that is alpha, each setting's label
        ends in it and its value, as in "10 x 10, signal = 3".
    rate : {"fdr", "fwer"}
        The error rate that the figure shows.
    """

    title: str
    settings: Callable[[], Mapping[str, str | Simulation]]
    methods: Mapping[str, MethodLike]
    alphas: tuple[float, ...] = (0.05, 0.1, 0.15, 0.2, 0.3)
    reps: int = 100
    varied: str = "alpha"
    rate: Literal["fdr", "fwer"] = "fdr"

    def run(self, reps: int | None = None, **options: Any) -> pd.DataFrame:
        """Return the table of `simulate`, which gets the options, with a column for `varied`."""
        reps = self.reps if reps is None else reps
        table = simulate(self.settings(), self.methods, reps=reps, alphas=self.alphas, **options)
        if self.varied != "alpha":
            parts = table["setting"].str.rpartition(f", {self.varied} = ")
            parts.columns = ["setting", "separator", "value"]
            table["setting"] = parts["setting"]
            table.insert(1, self.varied, parts["value"].astype(float))
        return table


# The settings of each study.

_SIGNAL_MEANS = (1, 2, 3, 4, 5)


def _named(*names: str) -> Callable[[], dict[str, str]]:
    """Return built-in settings, each labelled by its name."""
    return lambda: {name: name for name in names}


def _named_from(prefix: str) -> Callable[[], dict[str, str]]:
    """Return the built-in settings whose names begin with a prefix."""
    return _named(*(name for name in settings.BUILT_IN if name.startswith(prefix)))


def _correlated() -> dict[str, Simulation]:
    independent = {
        "convex": settings.convex("centre"),
        "dag": settings.dag("shallow"),
        "tree": settings.tree("bfs", 1),
    }
    correlated: dict[str, Simulation] = {}
    for name, setting in independent.items():
        negative = -0.5 / len(setting.structure)
        correlated[f"{name}, positive"] = dataclasses.replace(setting, correlation=0.25)
        correlated[f"{name}, negative"] = dataclasses.replace(setting, correlation=negative)
    return correlated


def _decaying_orders() -> dict[str, Simulation]:
    return {f"C = {constant:g}": settings.decaying(constant) for constant in (0.5, 1, 2, 5)}


def _grids_by_signal() -> dict[str, Simulation]:
    return {
        f"{side} x {side}, signal = {mu}": settings.grid(mu, side=side)
        for side in (10, 30)
        for mu in _SIGNAL_MEANS
    }


def _trees_by_signal() -> dict[str, Simulation]:
    return {f"801 nodes, signal = {mu}": settings.fwer_tree(mu) for mu in _SIGNAL_MEANS}


def _grids_by_null_mean() -> dict[str, Simulation]:
    return {
        f"30 x 30, null_mean = {mean}": settings.grid(null_mean=mean)
        for mean in (0, -1, -2, -3, -4)
    }


def _regression_paths(orthogonal: bool) -> dict[str, Simulation]:
    # The paper does not give its three values of gamma.
    gammas = {"easy": 3.0, "medium": 2.0, "hard": 1.5}
    return {
        f"{difficulty} (gamma {gamma:g})": settings.regression(gamma, orthogonal)
        for difficulty, gamma in gammas.items()
    }


# The methods, as the papers configure them. A checkpoint knows a function by its name.


def paper_star(p: pd.Series, structure: Structure, *, alpha: float, mask: AnyMask) -> Result:
    """Run STAR with its paper's score: a spline surface for regions, and else the canonical one."""
    if offer(structure).is_region:
        return star(p, structure, alpha=alpha, mask=mask, score="one_group_beta")
    return star(p, structure, alpha=alpha, mask=mask, score="canonical")


def masked_ordering(p: pd.Series, structure: Structure, *, alpha: float) -> Result:
    """Run STAR along an order that a very small masked value may jump (STAR, appendix I.4)."""
    return star(p, alpha=alpha, mask=Mask.tent(0.5), score=_order_or_value)


def _order_or_value(view: View) -> Floats:
    """Score each hypothesis by the better of its place in the order and its masked value."""
    n = len(view.values)
    places = np.arange(1, n + 1) / n
    return np.asarray(-np.minimum(places, view.values / 0.01))


def _paper_star_with(mask: AnyMask) -> MethodLike:
    return functools.partial(paper_star, mask=mask)


def _ifwer_with(mask: Mask, score: str = "gaussian_mixture") -> MethodLike:
    return "ifwer", {"mask": mask, "score": score}


_STARS = {"STAR (default)": "star", "STAR (paper)": _paper_star_with(Mask.tent(0.5))}
_UNSTRUCTURED: dict[str, MethodLike] = {"BH": "bh", "Storey": "storey"}
_STOPPING_RULES: dict[str, MethodLike] = {
    "STAR (default)": "star",
    "ForwardStop": "forward_stop",
    "StrongStop": "strong_stop",
    "alpha-investing": "alpha_investing",
    "alpha-thresholding": "alpha_thresholding",
}
_LYNCH_GUO: dict[str, MethodLike] = {
    f"Lynch-Guo ({dependence.replace('_', ' ')})": ("lynch_guo", {"dependence": dependence})
    for dependence in ("positive", "block_positive", "arbitrary", "block_arbitrary")
}
_IFWER_MASKS = {
    "tent": Mask.tent(0.1),
    "railway": Mask.railway(0.1),
    "gap": Mask.gap(0.1, 0.5),
    "gap-railway": Mask.gap(0.1, 0.5, "railway"),
}
_FWER_METHODS: dict[str, MethodLike] = {
    "i-FWER (default)": "ifwer",
    "i-FWER (paper)": _ifwer_with(_IFWER_MASKS["tent"]),
    "Sidak": "sidak",
}
_CUTOFFS = (0.5, 0.7, 0.9)  # of the accumulation functions
_WIDE_ALPHAS = (0.05, 0.1, 0.2, 0.35, 0.5)

_fwer_experiment = functools.partial(Experiment, alphas=(0.2,), reps=500, rate="fwer")

SIMULATED = {
    "convex": Experiment(
        title="Convex regions",
        settings=_named_from("convex"),
        methods={
            **_STARS,
            "STAR (canonical)": ("star", {"mask": Mask.tent(0.5), "score": "canonical"}),
            "AdaPT (default)": "adapt",
            **_UNSTRUCTURED,
        },
    ),
    "tree": Experiment(
        title="Trees",
        settings=_named_from("tree"),
        methods={
            **_STARS,
            "Yekutieli": "yekutieli",
            "Yekutieli (divisor 2)": ("yekutieli", {"divisor": 2}),
            **_LYNCH_GUO,
            **_UNSTRUCTURED,
        },
    ),
    "dag": Experiment(
        title="DAGs under strong heredity",
        settings=_named_from("dag"),
        methods={
            **_STARS,
            "SCR-DAG": "scr_dag",
            "DAGGER": "dagger",
            "BH-DAG": "bh_dag",
            **_UNSTRUCTURED,
        },
    ),
    "accumulation": Experiment(
        title="Accumulation functions, with the paper's scores",
        settings=_named("convex-centre", "dag-shallow", "tree-bfs1"),
        methods={
            "STAR (default)": "star",
            **{f"SeqStep {cutoff}": _paper_star_with(Mask.tent(cutoff)) for cutoff in _CUTOFFS},
            "ForwardStop": _paper_star_with(Accumulation.forwardstop()),
            **{
                f"HingeExp {cutoff}": _paper_star_with(Accumulation.hingeexp(cutoff))
                for cutoff in _CUTOFFS
            },
        },
    ),
    "correlated": Experiment(
        title="Correlated noise (0.25, or -0.5 / n), which masking does not allow",
        settings=_correlated,
        methods={**_STARS, **_UNSTRUCTURED},
    ),
    "ordering": Experiment(
        title="Masking against a fixed ordering",
        settings=_decaying_orders,
        methods={
            "AdaPT (default)": "adapt",
            "STAR (paper)": masked_ordering,
            "SeqStep+ (no masking)": "accumulation_test",
        },
        reps=50,
    ),
    "ifwer-grid": _fwer_experiment(
        title="A cluster on a grid",
        settings=_grids_by_signal,
        methods=_FWER_METHODS,
        varied="signal",
    ),
    "ifwer-tree": _fwer_experiment(
        title="FWER on a tree",
        settings=_trees_by_signal,
        methods={**_FWER_METHODS, "Meinshausen": "meinshausen", "Inheritance": "inheritance"},
        varied="signal",
    ),
    "ifwer-masks": _fwer_experiment(
        title="Four masks under conservative nulls",
        settings=_grids_by_null_mean,
        methods={
            "i-FWER (default)": "ifwer",
            **{
                f"{name}, canonical": _ifwer_with(mask, score="canonical")
                for name, mask in _IFWER_MASKS.items()
            },
            "tent, paper's model": _ifwer_with(_IFWER_MASKS["tent"]),
            "gap, paper's model": _ifwer_with(_IFWER_MASKS["gap"]),
            "Sidak": "sidak",
        },
        varied="null_mean",
    ),
    "forwardstop": Experiment(
        title="Ordered hypotheses",
        settings=_named_from("ordered"),
        methods=_STOPPING_RULES,
        alphas=_WIDE_ALPHAS,
        reps=500,
    ),
    "lars": Experiment(
        title="Spacing tests along least-angle regression",
        settings=functools.partial(_regression_paths, orthogonal=False),
        methods=_STOPPING_RULES,
        alphas=_WIDE_ALPHAS,
        reps=200,
    ),
    "lasso": Experiment(
        title="Covariance tests along the lasso, with an orthogonal design",
        settings=functools.partial(_regression_paths, orthogonal=True),
        methods={**_STOPPING_RULES, "TailStop": "tail_stop"},
        alphas=_WIDE_ALPHAS,
        reps=200,
    ),
}
