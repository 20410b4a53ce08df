"""Quality against real file size, for each selection and wavelet and for the usual codecs."""

import hashlib
import itertools
import math
import os
import warnings
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from structtest.core.doubts import AssumptionWarning, warn
from structtest.core.parallel import parallel_map
from structtest.core.pixels import as_array, to_depth
from structtest.core.progress import Progress
from structtest.studies.checkpoints import open_checkpoint
from structtest.studies.codecs import (
    CODECS,
    Codec,
    Pixels,
    RoundTrip,
    bjontegaard,
    psnr,
    round_trips,
    ssim,
)
from structtest.wavelets.compression import at_rates, decompress
from structtest.wavelets.selection import DENOISERS, Denoiser, Settings
from structures import WaveletQuadtree
from structures.arrays import check_choice, check_fraction, examples
from structures.records import Record

_CURVE_COLUMNS = ["image", "setting", "method"]  # these name the curve that a file lies on
_POINT_COLUMNS = [*_CURVE_COLUMNS, "option", "bpp", "psnr", "ssim"]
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


class _Case(NamedTuple):
    """One image under one kind of noise."""

    name: str
    setting: str  # the noise, in words
    clean: Pixels
    noise: float | Pixels  # a sigma to add, or the noisy image


class _Task(NamedTuple):
    """One curve to measure."""

    case: _Case
    method: str
    settings: Settings | None  # of our own codec; None for one of the usual ones


def compression_study(
    images: Mapping[str, ArrayLike],
    *,
    wavelets: Sequence[str] = ("sym4",),
    rates: Sequence[float] = (0.0625, 0.125, 0.25, 0.5, 1),
    methods: Sequence[Denoiser | Literal["none"]] = ("star", "bh", "hard", "soft", "none"),
    codecs: Sequence[Codec] = CODECS,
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

    Each method selects once in each wavelet, and the step of the quantiser then fills each rate.

    Parameters
    ----------
    images : mapping
        The images by name: grey or colour, of 8 or 16 bits.
    wavelets : sequence of str
        Orthogonal or biorthogonal ones. That of JPEG 2000 is bior4.4.
    rates : sequence of float
        The files' sizes, in bits per pixel.
    methods : sequence of {"star", "bh", "hard", "soft", "none"}
        The methods of `denoise`. "none" leaves all to the quantiser.
    codecs : sequence of {"JPEG 2000", "JPEG", "WebP", "AVIF", "JPEG XL"}
        The other codecs to measure.
    noise : sequence of float, optional
        Sigmas of white noise to add, in the images' units; by default 0 and 25 in 255.
    references : mapping, optional
        In its place, the clean version of each image, which is then a noisy one.
    anchor : str
        The method against which the others are summed up, such as "JPEG 2000" or "hard sym4".
    alpha : float
        The level of "star" and "bh".
    rng : int
        The seed of the added noise.
    n_jobs : int
        Worker processes; -1 for one per core.
    scheduler : str, optional
        Instead, the address of a Dask cluster whose workers have structtest.
    checkpoint : path, optional
        A file that records finished curves; the same call goes on from it.
    progress : callable, optional
        Called with the number of curves done and the number in all.

    Returns
    -------
    CompressionStudy
        Quality is against the clean image. The peak is 255, or the first 4^k - 1 that holds it.

    See Also
    --------
    compress : Write one such file.

    References
    ----------
    Bjøntegaard (2001). Calculation of average PSNR differences between RD-curves. ITU-T VCEG-M33.

    Wang, Bovik, Sheikh and Simoncelli (2004). Image quality assessment: from error visibility to
    structural similarity. IEEE Transactions on Image Processing 13.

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
    if not (
        all(0 < rate < np.inf for rate in rates)
        and all(0 <= sigma < np.inf for sigma in noise or ())
    ):
        raise ValueError(f"rates must be positive, and noise 0 or more; got {rates} and {noise}")

    contenders = _contenders(wavelets, methods, codecs, alpha)
    if anchor not in contenders:  # a method alone means that method in the first wavelet
        anchor = f"{anchor} {wavelets[0]}"
    check_choice("anchor", anchor, contenders)

    cases = []
    for name in images:
        image = _checked_image(name, images[name])
        if references is None:
            cases.extend(_with_added_noise(name, image, noise))
        else:
            cases.append(_with_real_noise(name, image, references))
    tasks = [
        _Task(case=case, method=method, settings=settings)
        for case in cases
        for method, settings in contenders.items()
    ]

    file = None
    finished: list[Record] = []
    if checkpoint is not None:
        header = {"entropy": rng, "study": _fingerprint(contenders, rates, cases)}
        file, _, finished = open_checkpoint(Path(checkpoint), header, any_seed=False)

    # Answers come in the order of the tasks, so those that are finished are always the first.
    measure = partial(_measure_curve, rates, rng)
    for record in parallel_map(measure, tasks[len(finished) :], n_jobs, scheduler):
        finished.append(record)
        if file:
            file.append(record)
        if progress:
            progress(len(finished), len(tasks))

    rows = [row for record in finished for row in record["rows"]]
    return _summed_up(pd.DataFrame(rows, columns=_POINT_COLUMNS), anchor)


def _contenders(
    wavelets: Sequence[str], methods: Sequence[str], codecs: Sequence[str], alpha: float
) -> dict[str, Settings | None]:
    """Return by label the settings of each method in each wavelet, and None for each codec."""
    contenders: dict[str, Settings | None] = {}
    for wavelet, method in itertools.product(wavelets, methods):
        check_choice("method", method, (*DENOISERS, "none"))
        WaveletQuadtree((16, 16), wavelet, orthogonal=False)  # refuses a bad name before any work
        # Any bpp says that no error rate is claimed, which admits a biorthogonal wavelet.
        contenders[f"{method} {wavelet}"] = Settings(
            alpha=check_fraction("alpha", alpha), bpp=1, method=method, wavelet=wavelet
        )
    for codec in codecs:
        check_choice("codec", codec, CODECS)
        contenders[codec] = None
    return contenders


def _checked_image(name: str, given: ArrayLike) -> Pixels:
    """Return the pixels, or raise unless they are one grey or RGB picture of 8 or 16 bits."""
    image = as_array(given)
    if image.dtype not in (np.uint8, np.uint16) or image.shape[2:] not in ((), (3,)):
        raise ValueError(f"{name} is not one grey or colour image of 8 or 16 bits")
    if image.ndim < 2 or min(image.shape[:2]) < 16:
        raise ValueError(f"{name} is smaller than 16 x 16")
    return image


def _with_added_noise(name: str, image: Pixels, sigmas: Sequence[float] | None) -> list[_Case]:
    """Return a case for each sigma. The default scales with the image's depth."""
    if sigmas is None:
        sigma = 25 * _peak(image) / 255
        return [
            _Case(name=name, setting="clean", clean=image, noise=0),
            _Case(name=name, setting="noise of 25 in 255", clean=image, noise=sigma),
        ]

    cases = []
    for sigma in sigmas:
        setting = f"noise of sigma {sigma:g}" if sigma else "clean"
        cases.append(_Case(name=name, setting=setting, clean=image, noise=sigma))
    return cases


def _with_real_noise(name: str, noisy: Pixels, references: Mapping[str, ArrayLike]) -> _Case:
    """Return the case of a noisy image and the reference of the same name."""
    clean = as_array(references[name]) if name in references else None
    if clean is None or clean.shape != noisy.shape:
        raise ValueError(
            f"{name} has no reference of its name and shape, among {examples(references)}"
        )
    if clean.dtype != noisy.dtype:
        raise ValueError(f"{name} is {noisy.dtype}, and its reference is {clean.dtype}")
    return _Case(name=name, setting="real noise", clean=clean, noise=noisy)


def _fingerprint(
    contenders: dict[str, Settings | None], rates: Sequence[float], cases: list[_Case]
) -> str:
    """Return the hash by which a checkpoint knows this study."""
    labels = [(case.name, case.setting) for case in cases]
    digest = hashlib.sha256(repr([contenders, list(rates), labels]).encode())
    for case in cases:
        digest.update(np.asarray(case.clean).tobytes())
        digest.update(np.asarray(case.noise).tobytes())
    return digest.hexdigest()


def _peak(image: Pixels) -> int:
    """Return white in the least even number of bits, from 8 up, that holds the image."""
    bits = int(image.max()).bit_length()
    even_bits = max(bits + bits % 2, 8)
    return (1 << even_bits) - 1


def _noisy_image(case: _Case, seed: int) -> Pixels:
    """Return the image to compress. Added noise is the same for every method."""
    noise = np.asarray(case.noise)
    if noise.ndim > 0:
        return noise
    rng = np.random.default_rng([seed, *case.name.encode()])
    return to_depth(rng.normal(case.clean, noise).clip(0, _peak(case.clean)), case.clean.dtype)


def _measure_curve(rates: Sequence[float], seed: int, task: _Task) -> Record:
    """Return a checkpoint's line: a row of `_POINT_COLUMNS` for each file of one curve."""
    case = task.case
    image = _noisy_image(case, seed)
    n_pixels = math.prod(image.shape[:2])
    rates = [bpp for bpp in rates if bpp * n_pixels >= 8 * _LEAST_BYTES]

    # The study claims no error rate, so a doubt about the noise does not concern it.
    with warnings.catch_warnings(action="ignore", category=AssumptionWarning):
        if task.settings is None:
            outcomes = list(round_trips(task.method, image, rates))
        else:
            files = zip(rates, at_rates(image, task.settings, rates), strict=True)
            outcomes = [
                (f"bpp {bpp:g}", RoundTrip(size=len(data), decoded=decompress(data)))
                for bpp, data in files
            ]

    peak = _peak(case.clean)
    rows = []
    for option, outcome in outcomes:
        point = {
            "image": case.name,
            "setting": case.setting,
            "method": task.method,
            "option": option,
            "bpp": 8 * outcome.size / n_pixels,
            "psnr": psnr(outcome.decoded, case.clean, peak),
            "ssim": ssim(outcome.decoded, case.clean, peak),
        }
        rows.append([point[column] for column in _POINT_COLUMNS])
    return {"rows": rows}


def _summed_up(points: pd.DataFrame, anchor: str) -> CompressionStudy:
    """Compare each curve with the anchor's for the same case, and average over the images."""
    curves = {
        labels: curve[["bpp", "psnr"]]
        for labels, curve in points.groupby(_CURVE_COLUMNS, sort=False)
    }
    rows = []
    for (image, setting, method), curve in curves.items():
        if method == anchor:
            continue
        anchor_curve = curves.get((image, setting, anchor))
        if anchor_curve is None:  # its codec could not hold this image
            bd_rate = bd_psnr = np.nan
        else:
            bd_rate, bd_psnr = bjontegaard(anchor_curve, curve)
        rows.append((image, setting, method, bd_rate, bd_psnr))
    by_image = pd.DataFrame(rows, columns=[*_CURVE_COLUMNS, "bd_rate", "bd_psnr"])

    incomparable = by_image.loc[by_image["bd_rate"].isna(), _CURVE_COLUMNS]
    if len(incomparable):
        listed = examples(incomparable.agg(", ".join, axis=1), 3)
        warn(f"No BD-rate where a curve and {anchor} share no range of quality: {listed}.")

    summary = by_image.groupby(["setting", "method"], sort=False).agg(
        bd_rate=("bd_rate", "mean"),
        bd_rate_sd=("bd_rate", "std"),
        bd_psnr=("bd_psnr", "mean"),
        bd_psnr_sd=("bd_psnr", "std"),
        images=("bd_rate", "count"),
    )
    return CompressionStudy(points=points, images=by_image, summary=summary.reset_index())
