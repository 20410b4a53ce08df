"""The papers' simulation studies, each with the paper's configuration beside our default."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from structtest.core.result import Result
from structtest.engines.one_call import star
from structtest.masking.masks import Accumulation, AnyMask, Mask
from structtest.masking.view import View
from structtest.studies import settings as make
from structtest.studies.methods import MethodLike
from structtest.studies.runner import simulate
from structtest.studies.settings import Simulation
from structures import Structure, offer
from structures.arrays import Floats


@dataclasses.dataclass(frozen=True)
class Experiment:
    """Where `x` is not alpha, a setting's label ends in " = " and its value of `x`."""

    title: str
    settings: Callable[[], Mapping[str, str | Simulation]]
    methods: Mapping[str, MethodLike]
    alphas: tuple[float, ...] = (0.05, 0.1, 0.15, 0.2, 0.3)
    reps: int = 100
    x: str = "alpha"
    rate: str = "fdr"

    def run(self, reps: int | None = None, **options: Any) -> pd.DataFrame:
        reps = self.reps if reps is None else reps
        table = simulate(self.settings(), self.methods, reps=reps, alphas=self.alphas, **options)
        if self.x != "alpha":
            parts = table["setting"].str.rpartition(f", {self.x} = ")
            table["setting"] = parts[0]
            table.insert(1, self.x, parts[2].astype(float))
        return table


def _named(*names: str) -> Callable[[], dict[str, str]]:
    return lambda: {name: name for name in names}


def paper_star(p: pd.Series, structure: Structure, *, alpha: float, mask: AnyMask) -> Result:
    """The paper fits a spline surface for regions, and uses the canonical score on graphs."""
    score = "one_group_beta" if offer(structure).is_region else "canonical"
    return star(p, structure, alpha=alpha, mask=mask, score=score)


def _paper(mask: AnyMask) -> MethodLike:
    return functools.partial(paper_star, mask=mask)


def _correlated() -> dict[str, Simulation]:
    examples = {
        "convex": make.convex("centre"),
        "dag": make.dag("shallow"),
        "tree": make.tree("bfs", 1),
    }
    return {
        f"{name}, {sign}": dataclasses.replace(setting, correlation=rho)
        for name, setting in examples.items()
        for sign, rho in (("positive", 0.25), ("negative", -0.5 / len(setting.structure)))
    }


def _order_or_value(view: View) -> Floats:
    n = len(view.values)
    return np.asarray(-np.minimum(np.arange(1, n + 1) / n, view.values / 0.01))


def masked_ordering(p: pd.Series, structure: Structure, *, alpha: float) -> Result:
    """STAR, appendix I.4: a very small masked value may jump the queue."""
    return star(p, alpha=alpha, mask=Mask.tent(0.5), score=_order_or_value)


def _ifwer(mask: Mask, score: str = "gaussian_mixture") -> MethodLike:
    return "ifwer", {"mask": mask, "score": score}


def _fwer_study(
    title: str, x: str, settings: Callable[[], dict[str, Simulation]], **methods: MethodLike
) -> Experiment:
    return Experiment(
        title, settings, {"i-FWER (default)": "ifwer", **methods}, (0.2,), 500, x, "fwer"
    )


def _paths(orthogonal: bool) -> dict[str, Simulation]:
    # The paper does not give its three values of gamma.
    strengths = {"easy": 3.0, "medium": 2.0, "hard": 1.5}
    return {f"{x} (gamma {g:g})": make.regression(g, orthogonal) for x, g in strengths.items()}


_STARS = {"STAR (default)": "star", "STAR (paper)": _paper(Mask.tent(0.5))}
_FLAT: dict[str, MethodLike] = {"BH": "bh", "Storey": "storey"}
_STOPS: dict[str, MethodLike] = {
    "STAR (default)": "star",
    "ForwardStop": "forward_stop",
    "StrongStop": "strong_stop",
    "alpha-investing": "alpha_investing",
    "alpha-thresholding": "alpha_thresholding",
}
_MASKS = {
    "tent": Mask.tent(0.1),
    "railway": Mask.railway(0.1),
    "gap": Mask.gap(0.1, 0.5),
    "gap-railway": Mask.gap(0.1, 0.5, "railway"),
}
_SIGNALS, _WIDE = (1, 2, 3, 4, 5), (0.05, 0.1, 0.2, 0.35, 0.5)

SIMULATED = {
    "convex": Experiment(
        "Convex regions",
        _named("convex-centre", "convex-corner", "convex-ellipse"),
        {
            **_STARS,
            "STAR (canonical)": ("star", {"mask": Mask.tent(0.5), "score": "canonical"}),
            "AdaPT (default)": "adapt",
            **_FLAT,
        },
    ),
    "tree": Experiment(
        "Trees",
        _named(*make.TREES),
        {
            **_STARS,
            "Yekutieli": "yekutieli",
            "Yekutieli (divisor 2)": ("yekutieli", {"divisor": 2}),
            **{
                f"Lynch-Guo ({kind.replace('_', ' ')})": ("lynch_guo", {"dependence": kind})
                for kind in ("positive", "block_positive", "arbitrary", "block_arbitrary")
            },
            **_FLAT,
        },
    ),
    "dag": Experiment(
        "DAGs under strong heredity",
        _named(*(name for name in make.BUILT_IN if name.startswith("dag"))),
        {**_STARS, "SCR-DAG": "scr_dag", "DAGGER": "dagger", "BH-DAG": "bh_dag", **_FLAT},
    ),
    "accumulation": Experiment(
        "Accumulation functions, with the paper's scores",
        _named("convex-centre", "dag-shallow", "tree-bfs1"),
        {
            "STAR (default)": "star",
            **{f"SeqStep {x}": _paper(Mask.tent(x)) for x in (0.5, 0.7, 0.9)},
            "ForwardStop": _paper(Accumulation.forwardstop()),
            **{f"HingeExp {x}": _paper(Accumulation.hingeexp(x)) for x in (0.5, 0.7, 0.9)},
        },
    ),
    "correlated": Experiment(
        "Correlated noise (0.25, or -0.5 / n), which masking does not allow",
        _correlated,
        {**_STARS, **_FLAT},
    ),
    "ordering": Experiment(
        "Masking against a fixed ordering",
        lambda: {f"C = {constant:g}": make.decaying(constant) for constant in (0.5, 1, 2, 5)},
        {
            "AdaPT (default)": "adapt",
            "STAR (paper)": masked_ordering,
            "SeqStep+ (no masking)": "accumulation_test",
        },
        reps=50,
    ),
    "ifwer-grid": _fwer_study(
        "A cluster on a grid",
        "signal",
        lambda: {
            f"{side} x {side}, signal = {mu}": make.grid(mu, side=side)
            for side in (10, 30)
            for mu in _SIGNALS
        },
        **{"i-FWER (paper)": _ifwer(_MASKS["tent"]), "Sidak": "sidak"},
    ),
    "ifwer-tree": _fwer_study(
        "FWER on a tree",
        "signal",
        lambda: {f"801 nodes, signal = {mu}": make.fwer_tree(mu) for mu in _SIGNALS},
        **{"i-FWER (paper)": _ifwer(_MASKS["tent"]), "Sidak": "sidak"},
        Meinshausen="meinshausen",
        Inheritance="inheritance",
    ),
    "ifwer-masks": _fwer_study(
        "Four masks under conservative nulls",
        "null_mean",
        lambda: {f"30 x 30, null_mean = {-k}": make.grid(null_mean=-k) for k in range(5)},
        **{f"{name}, canonical": _ifwer(mask, "canonical") for name, mask in _MASKS.items()},
        **{f"{name}, paper's model": _ifwer(_MASKS[name]) for name in ("tent", "gap")},
        Sidak="sidak",
    ),
    "forwardstop": Experiment(
        "Ordered hypotheses",
        _named("ordered-easy", "ordered-medium", "ordered-hard"),
        _STOPS,
        _WIDE,
        reps=500,
    ),
    "lars": Experiment(
        "Spacing tests along least-angle regression", lambda: _paths(False), _STOPS, _WIDE, 200
    ),
    "lasso": Experiment(
        "Covariance tests along the lasso, with an orthogonal design",
        lambda: _paths(True),
        {**_STOPS, "TailStop": "tail_stop"},
        _WIDE,
        200,
    ),
}
