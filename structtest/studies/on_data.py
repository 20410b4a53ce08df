"""The papers' studies on real input: a set of images, and an ordered table of p-values."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from structtest.core.progress import Progress
from structtest.masking.masks import Mask
from structtest.studies.methods import contenders_by_label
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
_ORDERED_METHODS = contenders_by_label(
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
    """Return each denoiser's compression and quality on each image, with noise added at 0.5 dB.

    This is the study of Lei, Ramdas and Fithian (2021), appendix E.
    """
    rows = []
    for done, (name, clean) in enumerate(images.items(), 1):
        rng = np.random.default_rng([seed, *name.encode()])
        noisy = add_noise(clean, decibels=0.5, rng=rng)
        for method, options in _DENOISERS.items():
            figures = denoise(noisy, **options).figures(clean)
            rows.append({"image": name, "method": method, **figures})
        if progress:
            progress(done, len(images))
    return pd.DataFrame(rows)


def ordering_study(pvalues: pd.Series, order: Structure) -> pd.DataFrame:
    """Return each method's number of discoveries at each level, for p-values with a prior order.

    This is the study of Lei and Fithian (2018), section 5.1.
    """
    pvalues = pvalues.reindex(order.labels)
    rows = []
    for label, method in _ORDERED_METHODS.items():
        # IHW does not read a structure, so it gets the order as a covariate.
        covariates = np.arange(len(pvalues)) if label == "IHW" else None
        counts = method.rejections(pvalues, order, covariates, _ALPHAS).sum(axis=1)
        for alpha, count in zip(_ALPHAS, counts, strict=True):
            rows.append({"method": label, "alpha": alpha, "discoveries": count})
    return pd.DataFrame(rows)
