"""`structtest study`. The library is imported within the functions, to keep --help quick."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import structtest as st
from structtest.cli import options as opt
from structtest.cli.terminal import Caught, command_line, guarded, say, stage
from structtest.core.progress import Progress

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure
    from numpy.typing import NDArray

_NAMES = (
    "convex, tree, dag, accumulation, correlated, ordering, ifwer-grid, ifwer-tree, ifwer-masks, "
    "forwardstop, lars, lasso, wavelets, compression, adapt"
)
_SUFFIXES = (".png", ".tif", ".tiff", ".jpg", ".jpeg", ".bmp", ".gif", ".pgm", ".ppm", ".webp")
_MEASURES = ["fdr", "fwer", "power", "discoveries", "snr", "compression_ratio"]


@dataclass(frozen=True, kw_only=True)
class _Outcome:
    """What any study gives the command to write and to print."""

    title: str
    table: "pd.DataFrame"
    figure: "Figure"
    printed: str
    further_tables: "dict[str, pd.DataFrame]" = field(default_factory=dict)  # each gets a file
    notes: list[str] = field(default_factory=list)


def _compression(text: str, metavar: str = "LIST") -> Any:
    """Return an option of the compression study."""
    return opt.flag("Compression", text, metavar)


def study(
    name: Annotated[str, Argument(help=f"One of: {_NAMES}.")],
    source: Annotated[
        Path | None, Argument(help="A folder of images, or for adapt a table.")
    ] = None,
    reps: Annotated[int | None, Option(help="Draws per setting; 50 to 500 by default.")] = None,
    seed: opt.Seed = 0,
    jobs: opt.Jobs = -1,
    scheduler: opt.Scheduler = None,
    order: opt.OrderColumn = None,
    p: opt.P = None,
    wavelets: Annotated[opt.Text, _compression("Default: sym4; bior4.4 is JPEG 2000's.")] = None,
    rates: Annotated[opt.Text, _compression("Bits per pixel; by default 1/16 to 1.")] = None,
    methods: Annotated[opt.Text, _compression("Of star, bh, hard, soft and none.")] = None,
    codecs: Annotated[opt.Text, _compression("Of JPEG 2000, JPEG, WebP, AVIF, JPEG XL.")] = None,
    noise: Annotated[opt.Text, _compression("Sigmas to add; 0 is the clean image.")] = None,
    references: Annotated[Path | None, _compression("Or the clean images.", "FOLDER")] = None,
    anchor: Annotated[str, _compression("Of the BD-rates, such as hard.", "NAME")] = "JPEG 2000",
    alpha: Annotated[float, opt.level("Of star and bh.", panel="Compression")] = 0.2,
    dry_run: opt.DryRun = False,
    force: opt.Force = False,
    output: Annotated[
        Path | None, Option("-o", "--output", metavar="FILE", help="Default: study-NAME.csv.")
    ] = None,
    plot: Annotated[Path | None, Option(metavar="FILE", help="Default: beside the CSV.")] = None,
    report: opt.Report = None,
) -> None:
    """Rerun a study of the papers, and write its table and figure.

    An interrupted simulation goes on where it was when the command is repeated.

    \b
    structtest study tree
    structtest study compression images --wavelets sym4,bior4.4 --noise 10,25 --anchor hard
    structtest study adapt deseq2.csv --order baseMean
    """
    from structtest.io.writing import STDOUT, check_targets
    from structures.arrays import check_choice

    name = name.lower()
    check_choice("the study", name, _NAMES.split(", "))

    # The other files are named after the table.
    if output is None or output.is_dir():
        output = (output or Path()) / f"study-{name}.csv"
    base = Path(f"study-{name}") if output == STDOUT else output
    plot = plot or base.with_suffix(".png")
    checkpoint = base.with_suffix(".checkpoint.jsonl")
    check_targets([output, plot, report], [source])

    list_flags = {
        "wavelets": wavelets,
        "rates": rates,
        "methods": methods,
        "codecs": codecs,
        "noise": noise,
    }
    lists = {flag: text for flag, text in list_flags.items() if text is not None}
    if name != "compression" and (lists or references):
        raise ValueError(f"--{next(iter(lists), 'references')} is for the compression study")

    with stage("Simulating") as progress, guarded(force, dry_run) as caught:
        running: dict[str, Any] = {
            "rng": seed,
            "n_jobs": jobs,
            "scheduler": scheduler,
            "checkpoint": checkpoint,
            "progress": progress,
        }
        if name == "adapt":
            outcome = _ordering_study(source, order, p, caught)
        elif name == "wavelets":
            outcome = _wavelet_study(_read_images(source, caught), seed, progress)
        elif name == "compression":
            images = _read_images(source, caught)
            options = {flag: _parse_list(flag, text) for flag, text in lists.items()}
            outcome = _compression_study(
                images, references, anchor, alpha=alpha, **options, **running
            )
        else:
            caught.end_if_dry()
            if source or order:
                raise ValueError(f"the {name} study is simulated, and reads no input")
            outcome = _simulated_study(name, reps, **running)

    notes = [*caught.notes, *outcome.notes]
    written = _write(outcome, notes, output=output, base=base, plot=plot, report=report)
    checkpoint.unlink(missing_ok=True)
    say(_summary(outcome, notes, written), aside=output == STDOUT)


def _simulated_study(name: str, reps: int | None, **options: Any) -> _Outcome:
    """Run one of the catalogue's simulations. The options are those of `simulate`."""
    from structtest.reporting import comparisons
    from structtest.studies.catalogue import SIMULATED

    experiment = SIMULATED[name]
    table = experiment.run(reps, **options)
    title = f"{experiment.title}\n({table['reps'].iloc[0]} draws; bars are standard errors)"
    measures: dict[str, str] = {experiment.rate: experiment.rate.upper(), "power": "power"}
    figure = comparisons.curves(table, experiment.varied, measures, title)
    return _Outcome(title=title, table=table, figure=figure, printed=_means_by_method(table))


def _ordering_study(
    source: Path | None, order: str | None, p: str | None, caught: Caught
) -> _Outcome:
    """Count each method's discoveries in a table with the columns `order` and `p`."""
    from structtest.io.problem import StructureOptions, TableOptions, read_problem
    from structtest.reporting import comparisons
    from structtest.studies.on_data import ordering_study

    if source is None or order is None:
        raise ValueError("the adapt study needs a table of p-values, and --order for its ranking")
    problem = read_problem(source, TableOptions(p=p), StructureOptions().or_columns(order=order))
    assert problem.structure is not None
    caught.end_if_dry(problem.table.notes)

    table = ordering_study(problem.pvalues, problem.structure)
    title = "Discoveries with a prior ordering"
    measures = {"discoveries": "discoveries"}
    figure = comparisons.curves(table.assign(setting=order), "alpha", measures, title)
    return _Outcome(title=title, table=table, figure=figure, printed=_means_by_method(table))


def _wavelet_study(images: "dict[str, NDArray[Any]]", seed: int, progress: Progress) -> _Outcome:
    """Compare the denoisers on each image."""
    from structtest.core.pixels import pixels
    from structtest.reporting import comparisons
    from structtest.studies.on_data import wavelet_study

    table = wavelet_study({name: pixels(image) for name, image in images.items()}, seed, progress)
    title = "Denoising at 0.5 dB"
    figure = comparisons.by_image(table, title)
    return _Outcome(title=title, table=table, figure=figure, printed=_means_by_method(table))


def _compression_study(
    images: "dict[str, NDArray[Any]]", references: Path | None, anchor: str, **options: Any
) -> _Outcome:
    """Compare the codecs on each image. The options are those of `compression_study`."""
    from structtest.reporting import comparisons
    from structtest.studies.codecs import CODECS, RESTORED, described

    clean = None
    if references:
        clean = {path.name: st.read_image(path) for path in _image_files(references)}
    measured = st.compression_study(images, references=clean, anchor=anchor, **options)

    notes = [described(codec) for codec in options.get("codecs", CODECS)]
    if measured.points["method"].str.startswith(RESTORED).any():
        notes.append(f'After "{RESTORED.strip()}", a codec encodes what `restore` has denoised.')
    notes.append(
        f"BD-rate is the change in size against {anchor} at equal PSNR, and BD-PSNR the change in "
        "PSNR at equal size. Each covers the range that the two curves share, whose ends are "
        "averaged over the images. Figures over different ranges cannot be ranked."
    )

    n_images = measured.points["image"].nunique()
    title = f"Quality against file size, the mean over {n_images} images"
    return _Outcome(
        title=title,
        table=measured.points,
        figure=comparisons.rate_distortion(measured.points, title, CODECS),
        printed=_bd_figures(measured.summary, anchor),
        further_tables={"images": measured.images, "summary": measured.summary},
        notes=notes,
    )


def _bd_figures(summary: "pd.DataFrame", anchor: str) -> str:
    """Return a table for each setting, with each BD figure beside its range and its images."""
    import pandas as pd

    tables = []
    for setting, rows in summary.groupby("setting", sort=False):
        cells = {}
        for row in rows.to_dict("records"):
            rate = ["none", "", "0"]
            if row["images"]:
                qualities = f"{row['psnr_from']:.1f} to {row['psnr_to']:.1f}"
                rate = [f"{row['bd_rate']:+.1f}%", qualities, row["images"]]

            gain = ["none", "", "0"]
            if row["bd_psnr_images"]:
                sizes = f"{row['bpp_from']:.2f} to {row['bpp_to']:.2f}"
                gain = [f"{row['bd_psnr']:+.2f} dB", sizes, row["bd_psnr_images"]]
            cells[row["method"]] = rate + gain

        columns = ["bd_rate", "over dB", "images", "bd_psnr", "over bpp", "images"]
        table = pd.DataFrame(list(cells.values()), index=list(cells), columns=columns)
        tables.append(f"Against {anchor}, {setting}:\n{table.to_string()}")
    return "\n".join(tables)


def _parse_list(flag: str, text: str) -> list[str] | list[float]:
    """Return the items of a flag that takes a list with commas."""
    items = [item.strip() for item in text.split(",") if item.strip()]
    if flag not in ("rates", "noise"):
        return items
    try:
        return [float(item) for item in items]
    except ValueError:
        raise ValueError(f"--{flag} takes numbers, such as 0.25,0.5; got {text!r}") from None


def _read_images(folder: Path | None, caught: Caught) -> "dict[str, NDArray[Any]]":
    """Return a folder's images by name, or else the sample images. A dry run ends here."""
    from structtest.core.doubts import guess
    from structtest.io.images import SAMPLES, files_in, open_sample
    from structures.arrays import examples

    if folder is None:
        images = {name: open_sample(name).values for name in SAMPLES}
    else:
        paths = _image_files(folder)
        taken = f"The images are {examples(path.name for path in paths)}"
        others = [path.name for path in files_in(folder) if path not in paths]
        if others:
            taken += f", and not {examples(others)}"
        caught.notes.extend(guess(taken))
        images = {path.name: st.read_image(path) for path in paths}

    caught.end_if_dry()
    return images


def _image_files(folder: Path) -> list[Path]:
    """Return the pictures in a folder, or raise if it holds none."""
    from structtest.io.images import files_in

    paths = [path for path in files_in(folder) if path.suffix.lower() in _SUFFIXES]
    if not paths:
        raise ValueError(f"{folder} holds no image ({', '.join(_SUFFIXES)})")
    return paths


def _means_by_method(table: "pd.DataFrame") -> str:
    """Return each method's means over the settings as text, at alpha = 0.1 if that was run."""
    heading = "Means:"
    if "alpha" in table and (table["alpha"] == 0.1).any():
        heading = "Means at alpha = 0.1:"
        table = table[table["alpha"] == 0.1]

    measures = [measure for measure in _MEASURES if measure in table]
    means = table.groupby("method", sort=False)[measures].mean().rename_axis(None)
    return f"{heading}\n{means.round(3).to_string()}"


def _write(
    outcome: _Outcome,
    notes: list[str],
    *,
    output: Path,
    base: Path,
    plot: Path,
    report: Path | None,
) -> list[Path]:
    """Write a study's files, and return their paths. Further tables are named after `base`."""
    from structtest.core.summary import as_facts
    from structtest.io.writing import table_bytes, write_files
    from structtest.reporting.report import page, picture

    files = {output: table_bytes(outcome.table, output), plot: picture(outcome.figure, plot)}
    for name, table in outcome.further_tables.items():
        files[base.with_name(f"{base.stem}-{name}.csv")] = table_bytes(table)

    if report:
        # The report goes from the shortest table to the longest.
        further = reversed(outcome.further_tables.items())
        tables = {name.capitalize(): table for name, table in further}
        tables["Results"] = outcome.table
        figures = {outcome.title: outcome.figure}
        html = page(outcome.title, as_facts(notes), figures, tables, command_line())
        files[report] = html.encode()

    write_files(files)
    return list(files)


def _summary(outcome: _Outcome, notes: list[str], written: list[Path]) -> str:
    """Return what the command prints."""
    from structtest.core.summary import as_facts, wrapped

    paths = ", ".join(str(path) for path in written)
    return "\n".join([*wrapped(as_facts(notes)), outcome.title, outcome.printed, f"Wrote {paths}."])
