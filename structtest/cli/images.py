"""`structtest restore`, `compress` and `decompress`.

Each takes a file or a folder. The library is imported within the commands, to keep --help quick.
"""

import sys
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NamedTuple

from typer import Argument, Option

from structtest.cli import options as opt
from structtest.cli.terminal import Caught, guarded, say, stage
from structtest.core.progress import Progress

if TYPE_CHECKING:
    from structtest.wavelets.noise import Noise
    from structtest.wavelets.selection import Selected

Image = Annotated[Path, Argument(help="An image, a signal as .csv or .npy, or a folder of them.")]
Target = Annotated[
    Path, Option("-o", "--output", metavar="FILE", help="The file or folder to write.")
]
_OTHER_FORMATS = (".png", ".jpg", ".jpeg", ".jp2", ".tif", ".tiff", ".webp", ".zip", ".gz")


class _Summary(NamedTuple):
    """What is printed about one file."""

    title: str
    facts: list[tuple[str, str]]  # each is a heading and its text
    notes: Sequence[str]


_Convert = Callable[[Path, Path, Caught, Progress], _Summary]  # from the first path to the second


def restore(
    image: Image,
    output: Target,
    sigma: opt.Sigma = None,
    axes: opt.Axes = None,
    nodata: opt.NoData = None,
    column: opt.SignalColumn = None,
    jobs: opt.Cores = -1,
    dry_run: opt.DryRun = False,
) -> None:
    """Remove noise as well as we can, with no claim about errors.

    \b
    structtest restore scan.png -o restored.png
    structtest restore scans -o restored
    """
    from structtest.io.images import check_format, open_picture, scratch, write_picture
    from structtest.io.writing import write_files
    from structtest.wavelets.restoration import restore_into

    def convert(path: Path, target: Path, caught: Caught, progress: Progress) -> _Summary:
        source = open_picture(path, axes, nodata, column)
        notes = [*source.notes, *check_format(source, target)]
        caught.end_if_dry(notes)

        restored = source._replace(channels=scratch(source.channels.shape, source.channels.dtype))
        noises = restore_into(
            restored.channels,
            source.channels,
            source.axes,
            sigma=sigma,
            nodata=source.nodata,
            n_jobs=jobs,
            progress=progress,
        )
        write_files({target: partial(write_picture, restored, target)})

        found = _describe_noise(noises, source.axes)
        return _Summary(title=f"Wrote {target}.", facts=[("Found", found)], notes=notes)

    _convert_all(convert, image, output, suffix=None, dry_run=dry_run)


def _describe_noise(noises: "list[Noise]", axes: str) -> str:
    """Say what noise was found, given that of each picture in a file."""
    if len(noises) == 1:
        return f"The noise was {noises[0]}."
    sigmas = [noise.sigma for noise in noises]
    return (
        f"{len(noises):,} planes along the axes {axes} were restored one by one. "
        f"Their sigmas were {min(sigmas):.3g} to {max(sigmas):.3g}; the first one's noise "
        f"was {noises[0]}."
    )


def compress(
    image: Image,
    output: Target,
    alpha: opt.Alpha = 0.2,
    bpp: Annotated[float | None, Option(help="In its place, the most bits per pixel.")] = None,
    method: opt.Selector = "star",
    wavelet: opt.Wavelet = "sym4",
    sigma: opt.Sigma = None,
    axes: opt.Axes = None,
    nodata: opt.NoData = None,
    column: opt.SignalColumn = None,
    jobs: opt.Cores = -1,
    dry_run: opt.DryRun = False,
) -> None:
    """Write an .stw file that spends no bits on noise.

    \b
    structtest compress scan.png -o scan.stw
    structtest compress scan.png -o scan.stw --bpp 0.5
    """
    from structtest.core.doubts import warn
    from structtest.io.images import lost_in_copy, open_picture
    from structtest.io.writing import write_files
    from structtest.wavelets.compression import compress_array, pixel_count
    from structtest.wavelets.selection import Settings

    if output.suffix.lower() in _OTHER_FORMATS:
        raise ValueError(f"{output.name} would not be what it says; call it {output.stem}.stw")

    def convert(path: Path, target: Path, caught: Caught, progress: Progress) -> _Summary:
        source = open_picture(path, axes, nodata, column)
        if source.table is not None and source.table.shape[1] > 1:
            warn("The other columns are not stored.")
        if source.path is not None:
            # An .stw file holds what `decompress` can put in a TIFF.
            stored = source._replace(profile=None, mask=None)
            if lost := lost_in_copy(stored, Path("decompressed.tif")):
                warn(f"Not stored in {target.name}: {', '.join(lost)}.")
        caught.end_if_dry(source.notes)

        settings = Settings(
            alpha=alpha,
            bpp=bpp,
            method=method.lower(),
            wavelet=wavelet,
            sigma=sigma,
            n_jobs=jobs,
            nodata=source.nodata,
        )
        compressed = compress_array(
            source.channels,
            source.axes,
            settings,
            calibration=source.calibration,
            progress=progress,
        )
        write_files({target: compressed.data})

        size = len(compressed.data)
        original_size = path.stat().st_size
        if 0 < original_size <= size:
            warn(
                f"That is no smaller than {path.name}, at {original_size:,} bytes; "
                "--bpp sets a size."
            )

        rate = 8 * size / pixel_count(source.channels.shape, source.axes)
        guarantee = _guarantee_of_file(compressed.selected, bpp)
        return _Summary(
            title=f"Wrote {target}: {size:,} bytes, or {rate:.3g} bits per pixel.",
            facts=[("Guarantee", guarantee)] if guarantee else [],
            notes=[*source.notes, *compressed.selected.notes],
        )

    _convert_all(convert, image, output, suffix=".stw", dry_run=dry_run)


def _guarantee_of_file(selected: "Selected", bpp: float | None) -> str | None:
    """Say what the tests promise of a compressed file. Thresholding has nothing to say."""
    if bpp:
        return "None: --bpp, not a test, decided what is kept."
    if not selected.results:
        return None
    return (
        f"{selected.results[0].guarantee} It covers the coefficients kept, before they are "
        "rounded, and not the pixels."
    )


def decompress(
    file: Annotated[Path, Argument(help="An .stw file, or a folder.")], output: Target
) -> None:
    """Turn an .stw file back into an image or a signal.

    \b
    structtest decompress scan.stw -o back.png
    """
    from structtest.io.images import Picture, check_format, scratch, write_picture
    from structtest.io.writing import write_files
    from structtest.wavelets.compression import decompress_array
    from structures.readers.text import read_bytes

    def convert(path: Path, target: Path, caught: Caught, progress: Progress) -> _Summary:
        stored = decompress_array(read_bytes(path), allocate=scratch, progress=progress)
        picture = Picture(channels=stored.values, axes=stored.axes, calibration=stored.calibration)
        notes = check_format(picture, target)
        write_files({target: partial(write_picture, picture, target)})

        shape = " x ".join(str(side) for side in stored.values.shape)
        title = f"Wrote {target}: {shape} values of {stored.values.dtype}."
        return _Summary(title=title, facts=[], notes=notes)

    _convert_all(convert, file, output, suffix=".tif", dry_run=False)


def _convert_all(
    convert: _Convert, source: Path, target: Path, *, suffix: str | None, dry_run: bool
) -> None:
    """Convert a file, or each file of a folder, where a bad one is named and the rest go on.

    A folder's outputs get this `suffix`, or keep their own if it is None.
    """
    from structtest.io.images import files_in
    from structtest.io.writing import STDOUT

    if not source.is_dir():
        _convert_one(convert, source, target, dry_run=dry_run)
        return

    paths = files_in(source)
    if target.resolve() == source.resolve() or target.is_file() or target == STDOUT:
        raise ValueError(f"{source} is a folder, so --output must name another one")
    if not dry_run:
        target.mkdir(exist_ok=True)

    failed = []
    for path, name in zip(paths, _output_names(paths, suffix), strict=True):
        try:
            _convert_one(convert, path, target / name, dry_run=dry_run)
        except (ValueError, OSError, MemoryError) as error:
            say(f"error: {path.name}: {error or 'out of memory'}", aside=True)
            failed.append(path.name)

    tally = f"Did {len(paths) - len(failed)} of {len(paths)} files."
    if failed:
        tally += f" Failed: {', '.join(failed)}."
    say(tally)
    sys.exit(2 if failed else 0)


def _output_names(paths: list[Path], suffix: str | None) -> list[str]:
    """Return the files' names with a new suffix. Those that share a stem keep the old one too."""
    if suffix is None:
        return [path.name for path in paths]
    stems = [path.stem for path in paths]
    return [(path.stem if stems.count(path.stem) == 1 else path.name) + suffix for path in paths]


def _convert_one(convert: _Convert, path: Path, target: Path, *, dry_run: bool) -> None:
    """Convert one file, and print its summary with any warnings."""
    from structtest.core.summary import as_facts, laid_out
    from structtest.io.writing import STDOUT, check_targets

    check_targets([] if dry_run else [target], [path])
    with guarded(dry=dry_run, stop=False) as caught, stage(path.name) as progress:
        summary = convert(path, target, caught, progress)
    if dry_run:
        return

    notes = dict.fromkeys([*summary.notes, *caught.notes])
    say(laid_out(summary.title, [*summary.facts, *as_facts(notes)]), aside=target == STDOUT)
