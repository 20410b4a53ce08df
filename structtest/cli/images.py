"""`structtest restore`, `compress` and `decompress`."""

import math
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import structtest as st
from structtest.cli import options as opt
from structtest.cli.terminal import guarded, say, stage

Image = Annotated[Path, Argument(help="An image, or a signal as .csv or .npy.")]
Target = Annotated[Path, Option("-o", "--output", metavar="FILE", help="The file to write.")]


def restore(image: Image, output: Target, sigma: opt.Sigma = None) -> None:
    """Remove noise as well as we can, with no claim about errors.

    \b
    structtest restore scan.png -o restored.png
    """
    from structtest.core.summary import as_facts, laid_out
    from structtest.io.images import check_format, open_picture, picture_bytes
    from structtest.io.writing import STDOUT, check_targets, write_files

    check_targets([output], [image])
    check_format(source := open_picture(image), output)
    with guarded(force=True) as doubts, stage("Restoring") as progress:
        restored = st.restore(source.values, sigma=sigma, progress=progress)
    write_files({output: picture_bytes(restored, source, output)})
    removed = (
        f"Wrote {output}; what was removed has a spread of {(source.values - restored).std():.3g}."
    )
    say(laid_out(removed, as_facts(doubts)), output == STDOUT)


def compress(
    image: Image,
    output: Target,
    alpha: opt.Alpha = 0.2,
    bpp: Annotated[float | None, Option(help="In its place, the most bits per pixel.")] = None,
    method: opt.Selector = "star",
    wavelet: opt.Wavelet = "sym4",
    sigma: opt.Sigma = None,
) -> None:
    """Write an .stw file that spends no bits on noise.

    \b
    structtest compress scan.png -o scan.stw
    structtest compress scan.png -o scan.stw --bpp 0.5
    """
    from structtest.core.summary import as_facts, laid_out
    from structtest.io.images import open_picture
    from structtest.io.writing import STDOUT, check_targets, write_files
    from structtest.wavelets.compression import compressed

    check_targets([output], [image])
    if output.suffix.lower() in (
        ".png",
        ".jpg",
        ".jpeg",
        ".jp2",
        ".tif",
        ".tiff",
        ".webp",
        ".zip",
        ".gz",
    ):
        raise ValueError(
            f"{output.name} would not be what its name says; call it {output.stem}.stw"
        )
    source = open_picture(image)
    with guarded(force=True), stage("Compressing") as progress:
        data, chosen = compressed(
            source.channels, alpha, bpp, method.lower(), wavelet, sigma, progress
        )
    write_files({output: data})
    rate = 8 * len(data) / math.prod(source.values.shape[:2])
    facts = [("Guarantee", "None: --bpp, not a test, decided what is kept.")] if bpp else []
    if chosen.results and not bpp:
        covers = "It covers the coefficients kept, before they are rounded, and not the pixels."
        facts = [("Guarantee", f"{chosen.results[0].guarantee} {covers}")]
    lost = ["The colour profile, resolution and other columns are not stored."]
    notes = [*chosen.notes, *lost * any(x is not None for x in source[2:])]
    title = f"Wrote {output}: {len(data):,} bytes, or {rate:.3g} bits per pixel."
    say(laid_out(title, [*facts, *as_facts(notes)]), output == STDOUT)


def decompress(file: Annotated[Path, Argument(help="An .stw file.")], output: Target) -> None:
    """Turn an .stw file back into an image or a signal.

    \b
    structtest decompress scan.stw -o back.png
    """
    from structtest.io.images import Picture, picture_bytes
    from structtest.io.writing import STDOUT, check_targets, write_files
    from structures.readers.text import read_bytes

    check_targets([output], [file])
    with stage("Decompressing"):
        picture = Picture.of_channels(st.decompress(read_bytes(file)))
    write_files({output: picture_bytes(picture.values, picture, output)})
    say(
        f"Wrote {output}: {' x '.join(map(str, picture.channels.shape))} values of "
        f"{picture.values.dtype}.",
        output == STDOUT,
    )
