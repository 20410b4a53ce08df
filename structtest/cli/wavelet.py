"""`structtest wavelet`. The library is imported within the functions, to keep --help quick."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, cast

from typer import Argument, Option

import structtest as st
from structtest.cli import options as opt
from structtest.cli.terminal import command_line, guarded, say, stage

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from structtest.io.images import Picture
    from structtest.wavelets.selection import Denoiser
    from structures.arrays import Floats


def _file(text: str, *names: str) -> Any:
    """Return an option that names a file."""
    return Option(*names, metavar="FILE", help=text)


def wavelet(
    image: Annotated[Path | None, Argument(help="An image, or a signal as .csv or .npy.")] = None,
    sample: Annotated[str | None, Option(help="In its place: camera, ascent or aero.")] = None,
    method: opt.Selector = "star",
    alpha: opt.Alpha = 0.2,
    wavelet: opt.Wavelet = "sym4",
    levels: Annotated[int | None, Option(help="Default: as many as fit.")] = None,
    sigma: opt.Sigma = None,
    noise_db: Annotated[float | None, Option(help="First add noise, to this SNR in dB.")] = None,
    seed: opt.Seed = 0,
    axes: opt.Axes = None,
    nodata: opt.NoData = None,
    column: opt.SignalColumn = None,
    dry_run: opt.DryRun = False,
    reference: Annotated[Path | None, _file("A clean image, to compare the methods on.")] = None,
    output: Annotated[Path | None, _file("The denoised image.", "-o", "--output")] = None,
    curve: Annotated[Path | None, _file("Quality and compression by alpha, as CSV.")] = None,
    curve_plot: Annotated[Path | None, _file("The same as a figure.")] = None,
    plot: Annotated[Path | None, _file("The pictures side by side.")] = None,
    report: opt.Report = None,
) -> None:
    """Keep the wavelet coefficients that stand out from the noise, at a set FDR.

    \b
    structtest wavelet scan.png -o clean.png
    structtest wavelet --sample camera --noise-db 0.5 --plot methods.png
    """
    from structtest.cli.output import say_table
    from structtest.core.pixels import pixels
    from structtest.core.summary import laid_out
    from structtest.io.images import check_format, open_picture, open_sample, write_picture
    from structtest.io.writing import STDOUT, check_targets, table_bytes, write_files
    from structtest.wavelets.denoising import add_noise

    method = method.lower()
    check_targets([output, curve, curve_plot, plot, report], [image, reference])
    if (image is None) == (sample is None):
        raise ValueError("give either an image or --sample")

    with guarded(dry=dry_run) as caught, stage("Testing") as progress:
        source = open_picture(image, axes, nodata, column) if image else open_sample(sample)
        _check_one_whole_picture(source)
        input_notes = list(source.notes)
        if output:
            input_notes.extend(check_format(source, output))
        caught.end_if_dry(input_notes)

        noisy = pixels(source.values)
        clean = pixels(st.read_image(reference)) if reference else None
        if noise_db is not None:
            if clean is None:
                clean = noisy
            noisy = add_noise(noisy, noise_db, seed)

        denoise = partial(st.denoise, alpha=alpha, wavelet=wavelet, sigma=sigma, levels=levels)
        names = _methods_to_run(method, wavelet, noisy.shape, has_reference=clean is not None)
        outcomes: dict[str, st.Denoised] = {
            name: denoise(noisy, method=name, progress=progress) for name in names
        }

    chosen = outcomes[method]
    if (curve or curve_plot) and not chosen.results:
        raise ValueError(f"{method} thresholding has no alpha, and so no curve")
    tables = _tables(outcomes, method, clean)
    facts = _facts(chosen, input_notes)

    files: dict[Path, Any] = {}
    if curve:
        files[curve] = table_bytes(tables["Levels"], curve)
    if output:
        files[output] = partial(write_picture, source.with_values(chosen.image), output)
    if plot or curve_plot or report:
        from structtest.reporting.report import page, picture

        figures = _figures(outcomes, method, tables, noisy=noisy, clean=clean)
        if plot:
            files[plot] = picture(figures["The pictures"], plot)
        if curve_plot:
            files[curve_plot] = picture(figures["By alpha"], curve_plot)
        if report:
            files[report] = page(repr(chosen), facts, figures, tables, command_line()).encode()
    write_files(files)

    aside = STDOUT in files
    say(laid_out(repr(chosen), facts), aside)
    for name, table in tables.items():
        say_table(name, table.round(2), aside)


def _check_one_whole_picture(source: "Picture") -> None:
    """Refuse a stack, and a picture with voids."""
    from structtest.core.pixels import SINGLE_PICTURE_AXES
    from structtest.wavelets.voids import voids_of

    if source.axes in SINGLE_PICTURE_AXES and not voids_of(source.values, source.nodata).any():
        return
    found = f"the image has the axes {source.axes}"
    if source.nodata is not None:
        found += " and voids"
    raise ValueError(f"this tests one whole picture, and {found}; use restore or compress")


def _methods_to_run(
    method: str, wavelet: str, shape: tuple[int, ...], *, has_reference: bool
) -> "list[Denoiser]":
    """Return the chosen method and then, if they can be judged, the others that fit the wavelet."""
    from structtest.wavelets.selection import DENOISERS, THRESHOLDS

    can_test = st.WaveletQuadtree(shape[:2], wavelet, orthogonal=False).orthogonal
    names = [cast("Denoiser", method)]  # `denoise` refuses any other name
    if has_reference:
        for other in DENOISERS:
            if other != method and (can_test or other in THRESHOLDS):
                names.append(other)
    return names


def _tables(
    outcomes: "dict[str, st.Denoised]", method: str, clean: "Floats | None"
) -> "dict[str, pd.DataFrame]":
    """Return the figures of each method and, if the chosen one is a test, its figures by alpha."""
    import pandas as pd

    rows = [{"method": name, **outcome.figures(clean)} for name, outcome in outcomes.items()]
    tables = {"Methods": pd.DataFrame(rows)}
    if outcomes[method].results:
        tables["Levels"] = outcomes[method].curve(clean)
    return tables


def _facts(chosen: "st.Denoised", input_notes: list[str]) -> list[tuple[str, str]]:
    """Return the guarantee and the notes, each under its heading."""
    from structtest.core.summary import as_facts

    notes = [*input_notes, *chosen.notes]
    if len(chosen.results) > 1:
        notes.append("Brightness and two colour differences were each tested in this way.")
    if chosen.result is None:
        return as_facts(notes)
    return [("Guarantee", chosen.result.guarantee), *as_facts(notes)]


def _figures(
    outcomes: "dict[str, st.Denoised]",
    method: str,
    tables: "dict[str, pd.DataFrame]",
    *,
    noisy: "Floats",
    clean: "Floats | None",
) -> "dict[str, Figure]":
    """Return the report's figures by title. Thresholding has only the first."""
    from structtest.reporting import comparisons
    from structtest.reporting.report import figure_of

    pictures = {"input": noisy} if clean is None else {"reference": clean, "input": noisy}
    for name, outcome in outcomes.items():
        quality = "" if clean is None else f"SNR {outcome.snr(clean):.1f} dB, "
        pictures[f"{name}: {quality}ratio {outcome.compression_ratio:.0f}"] = outcome.image
    figures = {"The pictures": comparisons.side_by_side(pictures)}

    tests = outcomes[method].result
    if tests is not None:
        by_method = tables["Methods"].set_index("method")
        figures["By alpha"] = comparisons.trade_off(tables["Levels"], by_method, method)
        figures["Kept coefficients"] = figure_of(tests, "structure")
    return figures
