"""Quality against real file size, for each selection and wavelet and for the usual codecs."""

import hashlib
import itertools
import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from structtest.core.doubts import AssumptionWarning, warn
from structtest.core.parallel import parallel_map
from structtest.core.pixels import as_array, to_depth
from structtest.core.progress import Progress
from structtest.studies import codecs as rivals
from structtest.studies.runner import open_checkpoint
from structtest.wavelets.compression import at_rates, decompress
from structtest.wavelets.selection import DENOISERS, Settings
from structures import WaveletQuadtree
from structures.arrays import check_choice, check_fraction, examples
from structures.records import Record

_COLUMNS = ["image", "setting", "method", "option", "bpp", "psnr", "ssim"]
_LEAST_BYTES = 100  # below that the headers are most of any file


class CompressionStudy(NamedTuple):
    """What `compression_study` measured.

    Attributes
    ----------
    points : DataFrame
        A row for each file: its `image`, `setting`, `method`, `option`, `bpp`, `psnr` and `ssim`.
    images : DataFrame
        For each image, setting and method, against the anchor: `bd_rate`, the change in size at
        equal PSNR in percent, and `bd_psnr`, the change in dB at equal size.
    summary : DataFrame
        The mean of those over the images, with their standard deviations and the number of images.

    Examples
    --------
    >>> st.CompressionStudy._fields
    ('points', 'images', 'summary')
    """

    points: pd.DataFrame
    images: pd.DataFrame
    summary: pd.DataFrame


class _Task(NamedTuple):
    name: str
    setting: str
    clean: rivals.Array
    noise: float | rivals.Array  # a sigma to add, or the noisy image
    method: str
    ours: Settings | None


def compression_study(
    images: Mapping[str, ArrayLike],
    *,
    wavelets: Sequence[str] = ("sym4",),
    rates: Sequence[float] = (0.0625, 0.125, 0.25, 0.5, 1),
    methods: Sequence[str] = ("star", "bh", "hard", "soft", "none"),
    codecs: Sequence[str] = rivals.CODECS,
    noise: Sequence[float] | None = None,
    references: Mapping[str, ArrayLike] | None = None,
    anchor: str = "JPEG 2000",
    alpha: float = 0.2,
    rng: int = 0,
    n_jobs: int = 1,
    scheduler: str | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
) -> CompressionStudy:
    """Compare ways to select wavelet coefficients, and the usual codecs, at real file sizes.

    Parameters
    ----------
    images : mapping
        By name: grey or colour, of 8 or 16 bits.
    wavelets, rates, methods : sequence
        Each method of `denoise` selects once in each wavelet, and the step of the quantiser then
        fills each rate, in bits per pixel. "none" leaves all to the quantiser.
    codecs : sequence of str
        Of "JPEG 2000", "JPEG", "WebP", "AVIF" and "JPEG XL".
    noise : sequence of float, optional
        Sigmas of white noise to add, in the images' units; by default 0 and 25 in 255.
    references : mapping, optional
        In its place, the clean version of each image, which is then a noisy one.
    anchor : str
        The method against which the others are summed up, such as "JPEG 2000" or "hard sym4".
    alpha, rng, n_jobs, scheduler, checkpoint, progress
        The level of "star" and "bh", and the rest as for `simulate`.

    Returns
    -------
    CompressionStudy
        Quality is against the clean image. The peak is 255, or the first 4^k - 1 that holds it.

    Examples
    --------
    >>> import pywt.data
    >>> images = {"camera": pywt.data.camera()[100:228, 200:328]}
    >>> study = st.compression_study(images, methods=["bh"], codecs=["JPEG 2000"], noise=[25])
    >>> study.summary["method"].tolist(), bool(study.summary["bd_rate"][0] < 0)
    (['bh sym4'], True)
    """
    if (noise is not None and references is not None) or not images:
        raise ValueError("give some images, with either noise to add or references")
    if not all(0 < x < np.inf for x in rates) or not all(0 <= x < np.inf for x in noise or ()):
        raise ValueError(f"rates must be positive, and noise 0 or more; got {rates} and {noise}")
    curves: dict[str, Settings | None] = {}
    for wavelet, method in itertools.product(wavelets, methods):
        check_choice("method", method, (*DENOISERS, "none"))
        WaveletQuadtree((16, 16), wavelet, orthogonal=False)
        curves[f"{method} {wavelet}"] = Settings(check_fraction("alpha", alpha), 1, method, wavelet)
    for codec in codecs:
        check_choice("codec", codec, rivals.CODECS)
        curves[codec] = None
    check_choice(
        "anchor", anchor := anchor if anchor in curves else f"{anchor} {wavelets[0]}", curves
    )
    cases = [x for name in images for x in _cases(name, images, noise, references)]
    tasks = [_Task._make((*case, *own)) for case, own in itertools.product(cases, curves.items())]
    file, done = None, list[Record]()
    if checkpoint is not None:
        digest = hashlib.sha256(repr([curves, list(rates), [x[:2] for x in cases]]).encode())
        for values in (x for case in cases for x in case[2:]):
            digest.update(np.asarray(values).tobytes())
        header = {"entropy": rng, "study": digest.hexdigest()}
        file, _, done = open_checkpoint(Path(checkpoint), header, any_seed=False)
    for record in parallel_map(partial(_curve, rates, rng), tasks[len(done) :], n_jobs, scheduler):
        done.append(record)
        if file:
            file.append(record)
        if progress:
            progress(len(done), len(tasks))
    return _summed_up(
        pd.DataFrame([x for own in done for x in own["rows"]], None, _COLUMNS), anchor
    )


def _cases(name: str, images: Any, noise: Any, references: Any) -> Iterator[tuple[Any, ...]]:
    image = as_array(images[name])
    if image.dtype not in (np.uint8, np.uint16) or image.shape[2:] not in ((), (3,)):
        raise ValueError(f"{name} is not one grey or colour image of 8 or 16 bits")
    if image.ndim < 2 or min(image.shape[:2]) < 16:
        raise ValueError(f"{name} is smaller than 16 x 16")
    if references is None:
        for sigma in (0, 25 * _peak(image) / 255) if noise is None else noise:
            told = f"noise of sigma {sigma:g}" if noise else "noise of 25 in 255"
            yield name, told if sigma else "clean", image, sigma
        return
    if name not in references or (clean := as_array(references[name])).shape != image.shape:
        raise ValueError(
            f"{name} has no reference of its name and shape, among {examples(references)}"
        )
    if clean.dtype != image.dtype:
        raise ValueError(f"{name} is {image.dtype}, and its reference is {clean.dtype}")
    yield name, "real noise", clean, image


def _peak(image: rivals.Array) -> int:
    return max(2 ** (-(-int(image.max()).bit_length() // 2) * 2) - 1, 255)


def _curve(rates: Sequence[float], seed: int, task: _Task) -> Record:
    clean, image, area = task.clean, np.asarray(task.noise), np.prod(task.clean.shape[:2])
    if not image.ndim:
        rng = np.random.default_rng([seed, *task.name.encode()])
        image = to_depth(rng.normal(clean, image).clip(0, _peak(clean)), clean.dtype)
    rates = [x for x in rates if x * area >= 8 * _LEAST_BYTES]
    with warnings.catch_warnings(action="ignore", category=AssumptionWarning):
        if task.ours:
            own = zip(rates, at_rates(image, task.ours, rates), strict=True)
            files = [(f"bpp {bpp:g}", len(data), decompress(data)) for bpp, data in own]
        else:
            files = list(rivals.files(task.method, image, rates))
    measures, first = (rivals.psnr, rivals.ssim), (task.name, task.setting, task.method)
    rows = [
        [*first, option, 8 * size / area, *(x(decoded, clean, _peak(clean)) for x in measures)]
        for option, size, decoded in files
    ]
    return {"rows": rows}


def _summed_up(points: pd.DataFrame, anchor: str) -> CompressionStudy:
    curves = {k: x[["bpp", "psnr"]] for k, x in points.groupby(_COLUMNS[:3], sort=False)}
    rows = [
        (*case, method, *rivals.bjontegaard(curves.get((*case, anchor), own[:1]), own))
        for (*case, method), own in curves.items()
        if method != anchor
    ]
    images = pd.DataFrame(rows, columns=[*_COLUMNS[:3], "bd_rate", "bd_psnr"])
    if len(lost := images[images["bd_rate"].isna()]):
        told = examples(lost[_COLUMNS[:3]].agg(", ".join, axis=1), 3)
        warn(f"No BD-rate where a curve and {anchor} share no range of quality: {told}.")
    spread = {
        f"{x}{k}": (x, how) for x in images.columns[3:] for k, how in (("", "mean"), ("_sd", "std"))
    }
    summary = images.groupby(_COLUMNS[1:3], sort=False).agg(**spread, images=("bd_rate", "count"))
    return CompressionStudy(points, images, summary.reset_index())
