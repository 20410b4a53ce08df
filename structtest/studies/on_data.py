"""The papers' studies on real input: a set of images, and an ordered table of p-values."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from structtest.core.progress import Progress
from structtest.masking.masks import Mask
from structtest.studies.methods import by_label
from structtest.wavelets.denoising import add_noise, denoise
from structures import Structure
from structures.arrays import Floats

_DENOISERS: dict[str, dict[str, Any]] = {
    "STAR (default)": {},
    "STAR (paper)": {"mask": Mask.tent(0.5), "score": "canonical"},
    "BH at 0.05": {"method": "bh", "alpha": 0.05},
    "hard threshold": {"method": "hard"},
    "soft threshold": {"method": "soft"},
}
_ORDERED = by_label(
    {
        "AdaPT (default)": "adapt",
        "AdaPT (paper's mask)": ("adapt", {"mask": Mask.gap(0.45, 0.55)}),
        "SABHA": "sabha",
        "Adaptive SeqStep": "adaptive_seqstep",
        "SeqStep": ("accumulation_test", {"plus": False}),
        "HingeExp": ("accumulation_test", {"h": "hingeexp"}),
        "ForwardStop": "forward_stop",
        "IHW": "ihw",
        "Storey": "storey",
        "BH": "bh",
    }
)
_ALPHAS = (0.01, 0.025, 0.05, 0.075, 0.1, 0.15, 0.2, 0.25, 0.3)


def wavelet_study(
    images: Mapping[str, Floats], seed: int, progress: Progress | None = None
) -> pd.DataFrame:
    """STAR, appendix E: each method on each image, with noise added at 0.5 dB."""
    rows = []
    for count, (name, clean) in enumerate(images.items(), 1):
        noisy = add_noise(clean, 0.5, np.random.default_rng([seed, *name.encode()]))
        for method, options in _DENOISERS.items():
            rows.append(
                {"image": name, "method": method, **denoise(noisy, **options).figures(clean)}
            )
        if progress:
            progress(count, len(images))
    return pd.DataFrame(rows)


def ordering_study(p: pd.Series, order: Structure) -> pd.DataFrame:
    """AdaPT, section 5.1: discoveries against alpha, for p-values with a prior ordering."""
    p, rows = p.reindex(order.labels), []
    for label, method in _ORDERED.items():
        position = np.arange(len(p)) if label == "IHW" else None
        counts = method.rejections(p, order, position, _ALPHAS).sum(axis=1)
        rows += [(label, alpha, count) for alpha, count in zip(_ALPHAS, counts, strict=True)]
    return pd.DataFrame(rows, columns=["method", "alpha", "discoveries"])
