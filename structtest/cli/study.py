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
_IMAGES = (".png", ".tif", ".tiff", ".jpg", ".jpeg", ".bmp", ".gif", ".pgm", ".ppm", ".webp")


def _compression(text: str, metavar: str = "LIST") -> Any:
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
    from structtest.core.pixels import pixels
    from structtest.core.summary import as_facts, wrapped
    from structtest.io.writing import STDOUT, check_targets, table_bytes, write_files
    from structtest.reporting import comparisons
    from structtest.reporting.report import page, picture
    from structtest.studies.catalogue import SIMULATED
    from structtest.studies.on_data import wavelet_study
    from structures.arrays import check_choice

    check_choice("the study", name := name.lower(), _NAMES.split(", "))
    output = (output or Path()) / f"study-{name}.csv" if not output or output.is_dir() else output
    stem = Path(f"study-{name}") if output == STDOUT else output
    plot, checkpoint = plot or stem.with_suffix(".png"), stem.with_suffix(".checkpoint.jsonl")
    check_targets([output, plot, report], [source])
    lists = {"wavelets": wavelets, "rates": rates, "methods": methods, "codecs": codecs}
    lists = {k: x for k, x in (lists | {"noise": noise}).items() if x is not None}
    if name != "compression" and (lists or references):
        raise ValueError(f"--{next(iter(lists), 'references')} is for the compression study")
    tables: dict[str, Any] = {}
    where: dict[str, Any] = {"n_jobs": jobs, "scheduler": scheduler, "checkpoint": checkpoint}
    with stage("Simulating") as progress, guarded(force, dry_run) as caught:
        images = _images(source, caught.notes) if name in ("wavelets", "compression") else {}
        if name != "adapt":
            caught.end_if_dry(caught.notes)
        if name == "wavelets":
            title = "Denoising at 0.5 dB"
            table = wavelet_study({k: pixels(x) for k, x in images.items()}, seed, progress)
            figure = comparisons.by_image(table, title)
        elif name == "compression":
            where |= {k: _parts(k, str(x)) for k, x in lists.items()} | {"anchor": anchor}
            where |= {"references": _images(references, []) if references else None}
            table, *more = st.compression_study(
                images, alpha=alpha, rng=seed, progress=progress, **where
            )
            tables = dict(zip(("images", "summary"), more, strict=True))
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
            table = chosen.run(reps, rng=seed, progress=progress, **where)
            title = f"{chosen.title}\n({table['reps'].iloc[0]} draws; bars are standard errors)"
            rows = {chosen.rate: chosen.rate.upper(), "power": "power"}
            figure = comparisons.curves(table, chosen.x, rows, title)
    files = {output: table_bytes(table, output), plot: picture(figure, plot)}
    for part, own in tables.items():
        files[stem.with_name(f"{stem.stem}-{part}.csv")] = table_bytes(own)
    if report:
        shown = {k.capitalize(): x for k, x in reversed(tables.items())} | {"Results": table}
        html = page(title, as_facts(caught.notes), {title: figure}, shown, command_line())
        files[report] = html.encode()
    write_files(files)
    checkpoint.unlink(missing_ok=True)
    against = f"Against {anchor}, the change in size at equal PSNR (%), and in PSNR at equal size:"
    said = [against, more[-1].round(2).to_string(index=False)] if tables else [_means(table)]
    lines = [*wrapped(as_facts(caught.notes)), title, *said, f"Wrote {', '.join(map(str, files))}."]
    say("\n".join(lines), output == STDOUT)


def _parts(name: str, text: str) -> list[Any]:
    parts = [x.strip() for x in text.split(",") if x.strip()]
    try:
        return [float(x) for x in parts] if name in ("rates", "noise") else parts
    except ValueError:
        raise ValueError(f"--{name} takes numbers, such as 0.25,0.5; got {text!r}") from None


def _images(folder: Path | None, notes: list[str]) -> dict[str, Any]:
    from structtest.core.doubts import guess
    from structtest.io.images import SAMPLES, files_in, open_sample
    from structures.arrays import examples

    if folder is None:
        return {name: open_sample(name).values for name in SAMPLES}
    files = files_in(folder)
    if not (paths := [x for x in files if x.suffix.lower() in _IMAGES]):
        raise ValueError(f"{folder} holds no image ({', '.join(_IMAGES)})")
    others = [x.name for x in files if x not in paths]
    taken = f"The images are {examples(x.name for x in paths)}"
    notes += guess(taken + f", and not {examples(others)}" * bool(others))
    return {path.name: st.read_image(path) for path in paths}


def _on_table(source: Path | None, order: str | None, p: str | None) -> Any:
    from structtest.core.doubts import understood
    from structtest.io.problem import StructureOptions, TableOptions, read_problem
    from structtest.studies.on_data import ordering_study

    if source is None or order is None:
        raise ValueError("the adapt study needs a table of p-values, and --order for its ranking")
    problem = read_problem(source, TableOptions(p=p), StructureOptions().or_columns(order=order))
    assert problem.structure is not None
    understood(problem.table.notes)
    return ordering_study(problem.pvalues, problem.structure)


def _means(table: Any) -> str:
    """Over the settings, by method."""
    shown = list(table.filter(["fdr", "fwer", "power", "discoveries", "snr", "compression_ratio"]))
    level = 0.1 if "alpha" in table and (table["alpha"] == 0.1).any() else None
    rows = table[table["alpha"] == level] if level else table
    means = rows.groupby("method", sort=False)[shown].mean().rename_axis(None)
    return f"Means{f' at alpha = {level}' if level else ''}:\n{means.round(3).to_string()}"
