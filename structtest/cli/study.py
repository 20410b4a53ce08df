"""`structtest study`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import structtest as st
from structtest.cli import options as opt
from structtest.cli.terminal import command_line, guarded, say, stage

_NAMES = (
    "convex, tree, dag, accumulation, correlated, ordering, ifwer-grid, ifwer-tree, ifwer-masks, "
    "forwardstop, lars, lasso, wavelets, compression, adapt"
)
_IMAGES = (".png", ".tif", ".tiff", ".jpg", ".jpeg", ".bmp", ".gif", ".pgm", ".ppm")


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
    structtest study compression images
    structtest study adapt deseq2.csv --order baseMean
    """
    from structtest.core.pixels import pixels
    from structtest.io.writing import STDOUT, check_targets, table_bytes, write_files
    from structtest.reporting import comparisons
    from structtest.reporting.report import page, picture
    from structtest.studies.catalogue import SIMULATED
    from structtest.studies.compression import compression_study
    from structtest.studies.on_data import wavelet_study
    from structures.arrays import check_choice

    check_choice("the study", name := name.lower(), _NAMES.split(", "))
    output = (output or Path()) / f"study-{name}.csv" if not output or output.is_dir() else output
    stem = Path(f"study-{name}") if output == STDOUT else output
    plot, checkpoint = plot or stem.with_suffix(".png"), stem.with_suffix(".checkpoint.jsonl")
    check_targets([output, plot, report], [source])
    with stage("Simulating") as progress, guarded(force) as doubts:
        if name == "wavelets":
            title = "Denoising at 0.5 dB"
            table = wavelet_study(
                {k: pixels(x) for k, x in _images(source).items()}, seed, progress
            )
            figure = comparisons.by_image(table, title)
        elif name == "compression":
            table = compression_study(_images(source), seed, progress)
            title = f"Quality against file size, the mean over {table['image'].nunique()} images"
            figure = comparisons.rate_distortion(table, title)
        elif name == "adapt":
            title, table = "Discoveries with a prior ordering", _on_table(source, order, p)
            rows = {"discoveries": "discoveries"}
            figure = comparisons.curves(table.assign(setting=order), "alpha", rows, title)
        elif source or order:
            raise ValueError(f"the {name} study is simulated, and reads no input")
        else:
            chosen = SIMULATED[name]
            where = {"n_jobs": jobs, "scheduler": scheduler, "checkpoint": checkpoint}
            table = chosen.run(reps, rng=seed, progress=progress, **where)
            title = f"{chosen.title}\n({table['reps'].iloc[0]} draws; bars are standard errors)"
            rows = {chosen.rate: chosen.rate.upper(), "power": "power"}
            figure = comparisons.curves(table, chosen.x, rows, title)
    facts = [("Warning", doubt) for doubt in dict.fromkeys(doubts)]
    files = {output: table_bytes(table, output), plot: picture(figure, plot.suffix[1:] or "png")}
    if report:
        files[report] = page(
            title, facts, {title: figure}, {"Results": table}, command_line()
        ).encode()
    write_files(files)
    if name in SIMULATED:
        checkpoint.unlink()
    lines = [title, *map(": ".join, facts), _digest(table), f"Wrote {', '.join(map(str, files))}."]
    say("\n".join(lines), output == STDOUT)


def _images(folder: Path | None) -> dict[str, Any]:
    from structtest.io.images import SAMPLES, open_sample

    if folder is None:
        return {name: open_sample(name).values for name in SAMPLES}
    paths = sorted(path for path in folder.iterdir() if path.suffix.lower() in _IMAGES)
    if not paths:
        raise ValueError(f"{folder} holds no image ({', '.join(_IMAGES)})")
    return {path.name: st.read_image(path) for path in paths}


def _on_table(source: Path | None, order: str | None, p: str | None) -> Any:
    from structtest.io.problem import StructureOptions, TableOptions, read_problem
    from structtest.studies.on_data import ordering_study

    if source is None or order is None:
        raise ValueError("the adapt study needs a table of p-values, and --order for its ranking")
    problem = read_problem(source, TableOptions(p=p), StructureOptions().or_columns(order=order))
    assert problem.structure is not None
    return ordering_study(problem.pvalues, problem.structure)


def _digest(table: Any) -> str:
    """The means over the settings, by method."""
    if "bpp" in table:
        groups = table.groupby(["setting", "method", "option"], sort=False)
        return f"Means:\n{groups[['bpp', 'psnr', 'ssim']].mean().round(3).to_string()}"
    shown = [
        x for x in ("fdr", "fwer", "power", "discoveries", "snr", "compression_ratio") if x in table
    ]
    level = 0.1 if "alpha" in table and (table["alpha"] == 0.1).any() else None
    rows = table[table["alpha"] == level] if level else table
    means = rows.groupby("method", sort=False)[shown].mean().rename_axis(None)
    return f"Means{f' at alpha = {level}' if level else ''}:\n{means.round(3).to_string()}"
