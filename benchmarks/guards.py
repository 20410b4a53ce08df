"""How often the guards fire, on aggregated trees and on sound input."""

import warnings

import numpy as np
import pandas as pd
from common import DATA, SEED, heading, images, row, verdict
from scipy import special

import structtest as st
from structtest.studies.settings import BUILT_IN
from structtest.wavelets.denoising import add_noise

RNG = np.random.default_rng(SEED)


def fires(
    p: object, structure: object = None, kind: type = st.AssumptionWarning, **options: object
) -> bool:
    with warnings.catch_warnings(record=True, action="always") as caught:
        st.adapt(p, structure, score="canonical", **options)
    return any(issubclass(warning.category, kind) for warning in caught)


def aggregated(tree: st.Tree, how: str, share: float) -> pd.Series:
    z = RNG.normal(3.0 * (RNG.random(len(tree)) < share))
    return st.aggregate(np.where(tree.topology.is_leaf, special.ndtr(-z), np.nan), tree, how)


if __name__ == "__main__":
    heading("Input", "Draws", "Fired", "Target", "")
    shapes = {f"{k}-ary": (np.arange(1000) - 1) // k for k in (2, 4, 10, 30)}
    shapes["random"] = np.append(-1, RNG.integers(np.arange(1, 1000)))
    for shape, parents in shapes.items():
        tree = st.Tree.from_parents(parents)
        cases = [(how, share) for how in ("stouffer", "simes") for share in (0, 0.05)]
        rate = min(
            np.mean([fires(aggregated(tree, *x), tree, st.SeriousDoubt) for _ in range(200)])
            for x in cases
        )
        row(
            f"aggregated {shape} tree, worst of four",
            200,
            f"{rate:.1%}",
            "95% or more",
            verdict(rate >= 0.95),
        )
    settings = [build() for name, build in BUILT_IN.items()]
    rate = max(np.mean([fires(x.draw(RNG).p, x.structure) for _ in range(300)]) for x in settings)
    row(
        f"sound input, worst of {len(settings)} settings",
        300,
        f"{rate:.1%}",
        "2% or less",
        verdict(rate <= 0.02),
    )
    if DATA:
        real = [
            pd.read_csv(DATA / f"{x}.csv.gz")["pvalue"]
            for x in ("airway", "estrogen", "bottomly", "pasilla")
        ]
        fired = [fires(p, kind=st.SeriousDoubt) for p in real]
        for _, clean in images():
            results = [
                st.denoise(x, method="bh").result
                for x in (add_noise(clean, 20, RNG), add_noise(clean, 0.5, RNG))
            ]
            fired += [fires(x.pvalues, x.structure, st.SeriousDoubt) for x in results]
        row(
            "real tables and wavelet coefficients, stopping guards",
            len(fired),
            sum(fired),
            0,
            verdict(not any(fired)),
        )
