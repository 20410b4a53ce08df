"""Options that several commands share, and the parsing of their values."""

import json
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, BadParameter, Option

if TYPE_CHECKING:
    from structtest.masking.accumulation import AnyMask


def _parse_level(value: str | float) -> float:
    """Return the number in text such as 0.05, 0,05 or 5%."""
    text = str(value).strip().replace(",", ".")
    try:
        number = float(text.removesuffix("%"))
    except ValueError:
        raise BadParameter(f"{value!r} is not like 0.05 or 5%") from None
    return number / 100 if text.endswith("%") else number


def level(text: str, *names: str, panel: str | None = None) -> Any:
    """Return a Typer option for an error rate, whose help is `text`."""
    return Option(*names, help=text, metavar="LEVEL", parser=_parse_level, rich_help_panel=panel)


def flag(panel: str, text: str, metavar: str | None, *names: str, **more: Any) -> Any:
    """Return a Typer option whose help, `text`, is listed under `panel`.

    `metavar` stands for its value there. Without `names`, the flag is named after its parameter.
    """
    return Option(*names, help=text, metavar=metavar, rich_help_panel=panel, **more)


_input = partial(flag, "Input")
_structure = partial(flag, "Structure")
_output = partial(flag, "Output")
Text = str | None

# The table of p-values.
TableFile = Annotated[
    Path, Argument(help="CSV, TSV, R output or .xlsx; may be compressed; - is a pipe.")
]
Id = Annotated[Text, _input("The id columns, if they are not found.", "COLS", "--id")]
P = Annotated[Text, _input("The column of raw p-values, likewise.", "COL", "--p")]
Z = Annotated[
    Text, _input("Signed statistics, for two-sided p-values and directions.", "COL", "--z")
]
Estimate = Annotated[Text, _input("Or the estimates. With --p, only signs are used.", "COL")]
Se = Annotated[Text, _input("Their standard errors.", "COL", "--se")]
Df = Annotated[Text, _input("Degrees of freedom, for t: a column or a number.", "COL", "--df")]
Covariates = Annotated[Text, _input("Side information, independent of null p-values.", "COLS")]
Sheet = Annotated[Text, _input("The sheet of a workbook.", "NAME")]
Encoding = Annotated[Text, _input("The table's encoding, such as cp1251.", "NAME")]
Where = Annotated[list[str] | None, _input("Keep only these rows; may be repeated.", "COL=VALUE")]
Unmatched = Annotated[str, _input("For rows outside the structure: error or drop.", "WHAT")]

# Its structure: a file, or columns of the table.
TreeFile = Annotated[Path | None, _structure("Newick, NEXUS, GraphML, edges or taxonomy.", "FILE")]
DagFile = Annotated[
    Path | None, _structure("OBO, OBO JSON, GraphML or parent,child edges.", "FILE")
]
GraphFile = Annotated[
    Path | None, _structure("Undirected: edges, GraphML or lists of neighbours.", "FILE")
]
Heredity = Annotated[str, _structure("strong: all parents are needed; weak: one is.", "KIND")]
Relations = Annotated[Text, _structure("Edge types to keep (OBO: is_a,part_of).", "NAMES")]
Namespace = Annotated[Text, _structure("The part of an OBO ontology to keep.", "NAME")]
Reverse = Annotated[bool, _structure("Edges run child to parent.", None, "--reverse-edges")]
Lineage = Annotated[Text, _structure("Lineage strings, as in QIIME or MetaPhlAn.", "COL")]
GroupColumns = Annotated[Text, _structure("Grouping columns, coarsest first.", "COLS")]
OrderColumn = Annotated[Text, _structure("Smallest values are most promising.", "COL")]
Convex = Annotated[Text, _structure("Coordinates of a convex region.", "COLS")]
BoxColumns = Annotated[Text, _structure("Columns of a box.", "COLS")]
ClusterColumns = Annotated[Text, _structure("Coordinates of a compact cluster.", "COLS")]

# The procedure.
Alpha = Annotated[float, level("The error rate to control, such as 0.05 or 5%.")]
AnyAlpha = Annotated[float | None, level("The error rate: 0.1 for FDR, 0.05 for FWER.")]
MaskName = Annotated[Text, Option(help="Such as tent:0.5, railway:0.5, gap:0.1,0.5 or hingeexp.")]
ScoreName = Annotated[Text, Option(help="auto, canonical, or a paper's model.")]
Keywords = Annotated[
    list[str] | None,
    Option("--option", metavar="NAME=VALUE", help="A keyword of the method, such as reshape=by."),
]
Seed = Annotated[int, Option(help="The seed of all randomness.", min=0)]
DryRun = Annotated[bool, _input("Say how the input is read, and stop.", None, "--dry-run")]
Force = Annotated[bool, Option("--force", help="Go on although the guarantee looks void.")]

# What is written and printed.
Output = Annotated[
    Path | None,
    _output("The results: .csv, .tsv, .xlsx or .graphml; - prints them.", "FILE", "-o", "--output"),
]
Report = Annotated[Path | None, _output("A self-contained HTML report.", "FILE")]
Plot = Annotated[Path | None, _output("The main figure: .png, .pdf or .svg.", "FILE")]
Verbose = Annotated[bool, _output("Also name the mask and the model.", None, "--verbose", "-v")]

# Parallel work.
Jobs = Annotated[int, Option(help="Worker processes; -1 is one per core.")]
Cores = Annotated[int, Option(help="Cores to use; -1 is all. The answer is the same.")]
Scheduler = Annotated[Text, Option(metavar="ADDRESS", help="Of a Dask cluster, in their place.")]

# Names and members of clades and sets.
Taxonomy = Annotated[
    Path | None, _structure("Lineages, which name the features and clades.", "FILE")
]
AnnotationColumns = Annotated[Text, _structure("Of the annotations, if not found.", "GENE,TERM")]
Names = Annotated[Path | None, _structure("A table of the terms' names.", "FILE")]

# Images and signals.
Sigma = Annotated[
    float | None, Option(help="Of white noise, in the image's units; by default a model is fitted.")
]
Axes = Annotated[Text, _input("Such as ZYX, YXC (channels) or YXS (colours).", "LETTERS")]
NoData = Annotated[Text, _input("The value of a void, or none.", "VALUE")]
SignalColumn = Annotated[Text, _input("The column that holds a signal.", "COL")]
Wavelet = Annotated[str, Option(help="haar, db4, sym4...; or bior4.4 if nothing is claimed.")]
Selector = Annotated[str, Option(help="star, bh, hard or soft.")]


def parse_mask(text: str) -> "AnyMask":
    """Return the mask that text such as tent:0.5 or gap:0.1,0.5 describes."""
    from structtest.masking.accumulation import Accumulation
    from structtest.masking.masks import Mask

    masks: dict[str, Callable[..., AnyMask]] = {
        "tent": Mask.tent,
        "railway": Mask.railway,
        "capped": Mask.capped,
        "gap": Mask.gap,
        "gap-railway": lambda low, high: Mask.gap(low, high, "railway"),
        "seqstep": Accumulation.seqstep,
        "forwardstop": Accumulation.forwardstop,
        "hingeexp": Accumulation.hingeexp,
    }
    name, _, numbers = text.partition(":")
    try:
        make_mask = masks[name.lower()]
        arguments = [float(number) for number in numbers.split(",") if number]
        return make_mask(*arguments)
    except (KeyError, TypeError):
        raise ValueError(
            f"--mask {text!r} is not like tent:0.5 or gap:0.1,0.5; there are {', '.join(masks)}"
        ) from None


def method_options(settings: list[str] | None, mask: Text = None, **given: Any) -> dict[str, Any]:
    """Return the procedure's keywords that the user set, and no others.

    `settings` are the values of --option. Those in `given` have flags of their own.
    """
    options = {name: value for name, value in given.items() if value is not None}
    if mask is not None:
        options["mask"] = parse_mask(mask)

    for setting in settings or ():
        name, equals, value = setting.partition("=")
        if not equals:
            raise ValueError(f"--option takes NAME=VALUE; got {setting!r}")
        # A number, true or false is read as such, and anything else stays text.
        try:
            options[name] = json.loads(value.lower())
        except ValueError:
            options[name] = value
    return options
