"""`structtest restore`, `compress` and `decompress`."""

import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from structtest.cli import options as opt
from structtest.cli.terminal import guarded, say, stage

Image = Annotated[Path, Argument(help="An image, a signal as .csv or .npy, or a folder of them.")]
Target = Annotated[
    Path, Option("-o", "--output", metavar="FILE", help="The file or folder to write.")
]
Told = tuple[str, list[tuple[str, str]], list[str]]  # a title, facts and notes
_OTHER_FORMATS = (".png", ".jpg", ".jpeg", ".jp2", ".tif", ".tiff", ".webp", ".zip", ".gz")


def _each(source: Path, target: Path, suffix: str, dry: bool, work: Callable[..., Told]) -> None:
    """Do a file, or all in a folder, where a bad one is named and the rest go on."""
    from structtest.core.summary import as_facts, laid_out
    from structtest.io.images import files_in
    from structtest.io.writing import STDOUT, check_targets

    def do(path: Path, output: Path) -> None:
        check_targets([] if dry else [output], [path])
        with guarded(dry=dry, stop=False) as caught, stage(path.name) as progress:
            title, facts, notes = work(path, output, progress)
        if not dry:
            said = [*facts, *as_facts(dict.fromkeys([*notes, *caught.notes]))]
            say(laid_out(title, said), output == STDOUT)

    if not source.is_dir():
        return do(source, target)
    paths, failed = files_in(source), []
    if target.resolve() == source.resolve() or target.is_file() or target == STDOUT:
        raise ValueError(f"{source} is a folder, so --output must name another one")
    if not dry:
        target.mkdir(exist_ok=True)
    stems = [x.stem for x in paths]
    for path in paths:
        name = f"{path.stem if stems.count(path.stem) == 1 else path.name}{suffix}"
        try:
            do(path, target / (name if suffix else path.name))
        except (ValueError, OSError, MemoryError) as error:
            say(f"error: {path.name}: {error or 'out of memory'}", aside=True)
            failed.append(path.name)
    told = f" Failed: {', '.join(failed)}." * bool(failed)
    say(f"Did {len(paths) - len(failed)} of {len(paths)} files.{told}")
    sys.exit(2 if failed else 0)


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
    from structtest.core.doubts import understood
    from structtest.io.images import check_format, open_picture, scratch, write_picture
    from structtest.io.writing import write_files
    from structtest.wavelets.restoration import restore_into

    def work(path: Path, target: Path, progress: Any) -> Told:
        source = open_picture(path, axes, nodata, column)
        understood(notes := [*source.notes, *check_format(source, target)])
        values = source.channels
        restored = source._replace(channels=(out := scratch(values.shape, values.dtype)))
        noises = restore_into(out, values, source.axes, sigma, source.nodata, jobs, progress)
        write_files({target: partial(write_picture, restored, target)})
        sigmas, told = [x.sigma for x in noises], f"The noise was {noises[0]}."
        if noises[1:]:
            told = (
                f"{len(noises):,} planes along the axes {source.axes} were restored one by one. "
                f"Their sigmas were {min(sigmas):.3g} to {max(sigmas):.3g}; the first one's noise "
                f"was {noises[0]}."
            )
        return f"Wrote {target}.", [("Found", told)], notes

    _each(image, output, "", dry_run, work)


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
    from structtest.core.doubts import understood, warn
    from structtest.io.images import open_picture
    from structtest.io.writing import write_files
    from structtest.wavelets.compression import compressed, pixel_count
    from structtest.wavelets.selection import Settings

    if output.suffix.lower() in _OTHER_FORMATS:
        raise ValueError(f"{output.name} would not be what it says; call it {output.stem}.stw")

    def work(path: Path, target: Path, progress: Any) -> Told:
        source = open_picture(path, axes, nodata, column)
        if source.profile or (source.table is not None and source.table.shape[1] > 1):
            warn("The colour profile and any other columns are not stored.")
        understood(source.notes)
        settings = Settings(alpha, bpp, method.lower(), wavelet, sigma, jobs, source.nodata)
        data, chosen = compressed(
            source.channels, source.axes, source.calibration, settings, progress
        )
        write_files({target: data})
        rate = 8 * len(data) / pixel_count(source.channels.shape, source.axes)
        covers = "It covers the coefficients kept, before they are rounded, and not the pixels."
        claims = [f"{x.guarantee} {covers}" for x in chosen.results[:1]]
        claims = ["None: --bpp, not a test, decided what is kept."] if bpp else claims
        if len(data) >= (before := path.stat().st_size) > 0:
            warn(f"That is no smaller than {path.name}, at {before:,} bytes; --bpp sets a size.")
        title = f"Wrote {target}: {len(data):,} bytes, or {rate:.3g} bits per pixel."
        return title, [("Guarantee", x) for x in claims], [*source.notes, *chosen.notes]

    _each(image, output, ".stw", dry_run, work)


def decompress(
    file: Annotated[Path, Argument(help="An .stw file, or a folder.")], output: Target
) -> None:
    """Turn an .stw file back into an image or a signal.

    \b
    structtest decompress scan.stw -o back.png
    """
    from structtest.io.images import Picture, check_format, scratch, write_picture
    from structtest.io.writing import write_files
    from structtest.wavelets.compression import opened
    from structures.readers.text import read_bytes

    def work(path: Path, target: Path, progress: Any) -> Told:
        picture = Picture(*opened(read_bytes(path), scratch, progress))
        notes, shape = check_format(picture, target), " x ".join(map(str, picture.channels.shape))
        write_files({target: partial(write_picture, picture, target)})
        return f"Wrote {target}: {shape} values of {picture.channels.dtype}.", [], notes

    _each(file, output, ".tif", False, work)
