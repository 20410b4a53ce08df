"""`structtest wavelet`."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import structtest as st
from structtest.cli import options as opt
from structtest.cli.terminal import command_line, guarded, say, stage


def _file(text: str, *names: str) -> Any:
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
    import pandas as pd

    from structtest.cli.output import say_table
    from structtest.core.pixels import pixels
    from structtest.core.summary import as_facts, laid_out
    from structtest.io.images import check_format, open_picture, open_sample, write_picture
    from structtest.io.writing import STDOUT, check_targets, table_bytes, write_files
    from structtest.wavelets.denoising import add_noise
    from structtest.wavelets.selection import DENOISERS
    from structtest.wavelets.voids import voids_of

    method = method.lower()
    check_targets([output, curve, curve_plot, plot, report], [image, reference])
    if (image is None) == (sample is None):
        raise ValueError("give either an image or --sample")
    with guarded(dry=dry_run) as caught, stage("Testing") as progress:
        source = open_picture(image, axes, nodata, column) if image else open_sample(sample)
        if source.axes not in ("X", "YX", "YXS") or voids_of(source.values, source.nodata).any():
            what = f"the image has the axes {source.axes}"
            what += " and voids" * (source.nodata is not None)
            raise ValueError(f"this tests one whole picture, and {what}; use restore or compress")
        caught.end_if_dry(
            read := [*source.notes, *(check_format(source, output) if output else ())]
        )
        noisy = pixels(source.values)
        clean = pixels(st.read_image(reference)) if reference else None
        if noise_db is not None:
            clean, noisy = noisy if clean is None else clean, add_noise(noisy, noise_db, seed)
        run = partial(st.denoise, noisy, alpha=alpha, wavelet=wavelet, sigma=sigma, levels=levels)
        compared = dict.fromkeys([method, *(() if clean is None else DENOISERS)])
        testable = st.WaveletQuadtree(noisy.shape[:2], wavelet, orthogonal=False).orthogonal
        able = [x for x in compared if x in (method, "hard", "soft") or testable]
        outcomes = {name: run(method=name, progress=progress) for name in able}
    chosen = outcomes[method]
    if (curve or curve_plot) and not chosen.results:
        raise ValueError(f"{method} thresholding has no alpha, and so no curve")
    summary = pd.DataFrame([x.figures(clean) for x in outcomes.values()], list(outcomes))
    tables = {"Methods": summary.reset_index(names="method")}
    tables |= {"Levels": chosen.curve(clean)} if chosen.results else {}
    facts = [("Guarantee", x.guarantee) for x in chosen.results[:1]]
    each = "Brightness and two colour differences were each tested in this way."
    facts += as_facts([*read, *chosen.notes, *[each] * bool(chosen.results[1:])])
    files: dict[Path, Any] = {curve: table_bytes(tables["Levels"], curve)} if curve else {}
    if output:
        files[output] = partial(write_picture, source.with_values(chosen.image), output)
    if plot or curve_plot or report:
        from structtest.reporting import comparisons
        from structtest.reporting.report import figure_of, page, picture

        figures = {"The pictures": comparisons.side_by_side(_pictures(clean, noisy, outcomes))}
        if chosen.result:
            figures["By alpha"] = comparisons.trade_off(tables["Levels"], summary, method)
            figures["Kept coefficients"] = figure_of(chosen.result, "structure")
        for path, name in ((plot, "The pictures"), (curve_plot, "By alpha")):
            files |= {path: picture(figures[name], path)} if path else {}
        if report:
            files[report] = page(repr(chosen), facts, figures, tables, command_line()).encode()
    write_files(files)
    say(laid_out(repr(chosen), facts), STDOUT in files)
    for name, table in tables.items():
        say_table(name, table.round(2), STDOUT in files)


def _pictures(clean: Any, noisy: Any, outcomes: "dict[str, st.Denoised]") -> dict[str, Any]:
    pictures = {"input": noisy} if clean is None else {"reference": clean, "input": noisy}
    for name, outcome in outcomes.items():
        quality = "" if clean is None else f"SNR {outcome.snr(clean):.1f} dB, "
        pictures[f"{name}: {quality}ratio {outcome.compression_ratio:.0f}"] = outcome.image
    return pictures
