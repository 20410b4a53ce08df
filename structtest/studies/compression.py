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
    RESTORED,
    Codec,
    Pixels,
    RoundTrip,
    bjontegaard,
    described,
    psnr,
    round_trips,
    shared_ranges,
    ssim,
    version,
)
from structtest.wavelets.compression import at_rates, decompress
from structtest.wavelets.restoration import restore
from structtest.wavelets.selection import DENOISERS, Denoiser, Settings
from structures import WaveletQuadtree
from structures.arrays import check_choice, check_fraction, examples
from structures.records import Record

_CURVE_COLUMNS = ["image", "setting", "method"]  # these name the curve that a file lies on
_POINT_COLUMNS = [*_CURVE_COLUMNS, "option", "bpp", "psnr", "ssim", "encoder"]
_FIGURE_COLUMNS = ["bd_rate", "bd_psnr", "psnr_from", "psnr_to", "bpp_from", "bpp_to"]
_OUR_ENCODER = "structtest"
_LEAST_BYTES = 100  # below that the headers are most of any file


class CompressionStudy(NamedTuple):
    """What `compression_study` measured.

    Attributes
    ----------
    points : DataFrame
        A row for each file: its `image`, `setting` and `method`, the rate asked for (`option`), its
        real `bpp`, its `psnr` and `ssim`, and the `encoder` with its version and settings.
    images : DataFrame
        For each image, setting and method, against the anchor: `bd_rate`, the change in size at
        equal PSNR in percent, between `psnr_from` and `psnr_to`; and `bd_psnr`, the change in dB at
        equal size, between `bpp_from` and `bpp_to`.
    summary : DataFrame
        The means of those over the images, and the BD figures' standard deviations. `images` counts
        those that have a BD-rate, and `bd_psnr_images` those that have a BD-PSNR.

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

    @property
    def curve(self) -> tuple[str, ...]:
        """The values of `_CURVE_COLUMNS`."""
        return self.case.name, self.case.setting, self.method

    @property
    def codec(self) -> str | None:
        """The name of the usual codec, if it is one."""
        return self.method.removeprefix(RESTORED) if self.settings is None else None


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
    The usual codecs are set for PSNR, and fill the same rates. Under noise each also encodes the
    output of `restore`, as the method "restore + AVIF" and so on.

    Parameters
    ----------
    images : mapping
        The images by name: grey or colour, of 8 or 16 bits.
    wavelets : sequence of str
        Orthogonal or biorthogonal ones. That of JPEG 2000 is bior4.4.
    rates : sequence of float
        The files' sizes, in bits per pixel. A codec that cannot reach one gives its nearest file.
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
    >>> study.summary["method"].tolist(), bool(study.summary["bd_psnr"].min() > 0)
    (['bh sym4', 'restore + JPEG 2000'], True)
    """
    if (noise is not None and references is not None) or not images:
        raise ValueError("give some images, with either noise to add or references")
    if not (
        all(0 < rate < np.inf for rate in rates)
        and all(0 <= sigma < np.inf for sigma in noise or ())
    ):
        raise ValueError(f"rates must be positive, and noise 0 or more; got {rates} and {noise}")

    contenders = _contenders(wavelets, methods, codecs, alpha)
    cases = []
    for name in images:
        image = _checked_image(name, images[name])
        if references is None:
            cases.extend(_with_added_noise(name, image, noise))
        else:
            cases.append(_with_real_noise(name, image, references))
    tasks = [task for case in cases for task in _tasks(case, contenders)]

    # Every case needs the anchor's curve, and a clean one has no restored rivals.
    anchors = list(contenders)
    if all(map(_is_noisy, cases)):
        anchors += [RESTORED + codec for codec in codecs]
    if anchor not in anchors and not anchor.startswith(RESTORED):
        anchor = f"{anchor} {wavelets[0]}"  # a method alone means that method in the first wavelet
    check_choice("anchor", anchor, anchors)

    file = None
    finished: dict[tuple[str, ...], Record] = {}
    if checkpoint is not None:
        header = {"entropy": rng, "study": _fingerprint(contenders, rates, cases)}
        file, _, records = open_checkpoint(Path(checkpoint), header, any_seed=False)
        finished = _still_valid(records, tasks)

    waiting = [task for task in tasks if task.curve not in finished]
    measured = parallel_map(partial(_measure_curve, rates, rng), waiting, n_jobs, scheduler)
    for task, record in zip(waiting, measured, strict=True):
        finished[task.curve] = record
        if file:
            file.append(record)
        if progress:
            progress(len(finished), len(tasks))

    rows = [row for task in tasks for row in finished[task.curve]["rows"]]
    points = pd.DataFrame([dict(zip(_POINT_COLUMNS, row, strict=False)) for row in rows])
    # Older checkpoints name no encoder, and only our own curves are kept from them.
    points = points.reindex(columns=_POINT_COLUMNS).astype({"encoder": object})
    return _summed_up(points.fillna({"encoder": _OUR_ENCODER}), anchor)


def _is_noisy(case: _Case) -> bool:
    """Return whether the codecs get another image than the clean one."""
    return np.ndim(case.noise) > 0 or bool(case.noise)


def _tasks(case: _Case, contenders: dict[str, Settings | None]) -> list[_Task]:
    """Return a case's curves: each contender's, and under noise each codec's after `restore`."""
    tasks = [_Task(case, method, settings) for method, settings in contenders.items()]
    if _is_noisy(case):
        tasks += [task._replace(method=RESTORED + task.method) for task in tasks if task.codec]
    return tasks


def _still_valid(records: list[Record], tasks: list[_Task]) -> dict[tuple[str, ...], Record]:
    """Return by curve a checkpoint's lines, but for codecs whose version or settings differ."""
    stored = {
        tuple(record["rows"][0][: len(_CURVE_COLUMNS)]): record
        for record in records
        if record["rows"]
    }

    valid = {}
    outdated = set()
    for task in tasks:
        record = stored.get(task.curve)
        if record is None:
            continue
        if task.codec and record.get("codec") != described(task.codec):
            outdated.add(task.codec)
        else:
            valid[task.curve] = record

    if outdated:
        warn(
            f"The checkpoint's curves of {examples(sorted(outdated))} were made with another "
            "version or other settings, and are measured again."
        )
    return valid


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
    peak = _peak(case.clean)
    n_pixels = math.prod(image.shape[:2])
    rates = [bpp for bpp in rates if bpp * n_pixels >= 8 * _LEAST_BYTES]

    # The study claims no error rate, so a doubt about the noise does not concern it.
    with warnings.catch_warnings(action="ignore", category=AssumptionWarning):
        if task.method.startswith(RESTORED):
            image = to_depth(restore(image).clip(0, peak), image.dtype)

        if task.settings is None:
            codec = task.method.removeprefix(RESTORED)
            outcomes = [
                (f"{version(codec)}: {settings}", outcome)
                for settings, outcome in round_trips(codec, image, rates, case.clean)
            ]
        else:
            outcomes = [
                (_OUR_ENCODER, RoundTrip(size=len(data), decoded=decompress(data)))
                for data in at_rates(image, task.settings, rates)
            ]

    rows = []
    for bpp, (encoder, outcome) in zip(rates, outcomes, strict=False):  # a codec may give none
        point = {
            "image": case.name,
            "setting": case.setting,
            "method": task.method,
            "option": f"bpp {bpp:g}",
            "bpp": 8 * outcome.size / n_pixels,
            "psnr": psnr(outcome.decoded, case.clean, peak),
            "ssim": ssim(outcome.decoded, case.clean, peak),
            "encoder": encoder,
        }
        rows.append([point[column] for column in _POINT_COLUMNS])
    return {"rows": rows, "codec": described(task.codec) if task.codec else None}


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
            figures = [np.nan] * len(_FIGURE_COLUMNS)
        else:
            ranges = shared_ranges(anchor_curve, curve)
            figures = [*bjontegaard(anchor_curve, curve), *ranges.qualities, *ranges.sizes]
        rows.append((image, setting, method, *figures))
    by_image = pd.DataFrame(rows, columns=[*_CURVE_COLUMNS, *_FIGURE_COLUMNS])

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
        psnr_from=("psnr_from", "mean"),
        psnr_to=("psnr_to", "mean"),
        bd_psnr_images=("bd_psnr", "count"),
        bpp_from=("bpp_from", "mean"),
        bpp_to=("bpp_to", "mean"),
    )
    return CompressionStudy(points=points, images=by_image, summary=summary.reset_index())
