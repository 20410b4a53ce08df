"""Options that several commands share, and the parsing of their values."""

import json
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from structtest.masking.masks import Accumulation, AnyMask, Mask


def _structure(text: str, metavar: str | None = None) -> Any:
    return Option(help=text, metavar=metavar, rich_help_panel="Structure")


def _input(text: str, metavar: str, *names: str) -> Any:
    return Option(*names, help=text, metavar=metavar, rich_help_panel="Input")


def _output(text: str, *names: str) -> Any:
    return Option(*names, help=text, metavar="FILE", rich_help_panel="Output")


Text = str | None
TableFile = Annotated[Path, Argument(help="CSV, TSV, R output or .xlsx; may be compressed.")]
Id = Annotated[Text, _input("The id column, if it is not found by itself.", "COL", "--id")]
P = Annotated[Text, _input("The column of raw p-values, likewise.", "COL", "--p")]
Covariates = Annotated[Text, _input("Side information, independent of null p-values.", "COLS")]
Sheet = Annotated[Text, _input("The sheet of a workbook.", "NAME")]
Encoding = Annotated[Text, _input("The table's encoding, such as cp1251.", "NAME")]
Unmatched = Annotated[str, _input("For rows outside the structure: error or drop.", "WHAT")]

TreeFile = Annotated[Path | None, _structure("Newick, NEXUS, GraphML, edges or taxonomy.", "FILE")]
DagFile = Annotated[Path | None, _structure("OBO, GraphML or parent,child edges.", "FILE")]
Heredity = Annotated[str, _structure("strong: all parents are needed; weak: one is.", "KIND")]
Relations = Annotated[Text, _structure("Edge types to keep (OBO: is_a,part_of).", "NAMES")]
Namespace = Annotated[Text, _structure("The part of an OBO ontology to keep.", "NAME")]
Reverse = Annotated[
    bool, Option("--reverse-edges", help="Edges run child to parent.", rich_help_panel="Structure")
]
Lineage = Annotated[Text, _structure("Lineage strings, as in QIIME or MetaPhlAn.", "COL")]
Groups = Annotated[Text, _structure("Grouping columns, coarsest first.", "COLS")]
OrderColumn = Annotated[Text, _structure("Smallest values are most promising.", "COL")]
Convex = Annotated[Text, _structure("Coordinates of a convex region.", "COLS")]
BoxColumns = Annotated[Text, _structure("Columns of a box.", "COLS")]
ClusterColumns = Annotated[Text, _structure("Coordinates of a compact cluster.", "COLS")]

Alpha = Annotated[float, Option(help="The error rate to control.")]
AnyAlpha = Annotated[float | None, Option(help="The error rate: 0.1 for FDR, 0.05 for FWER.")]
MaskName = Annotated[Text, Option(help="Such as tent:0.5, railway:0.5, gap:0.1,0.5 or hingeexp.")]
ScoreName = Annotated[Text, Option(help="auto, canonical, or a paper's model.")]
Settings = Annotated[
    list[str] | None,
    Option("--option", metavar="NAME=VALUE", help="A keyword of the method, such as reshape=by."),
]
Seed = Annotated[int, Option(help="The seed of all randomness.", min=0)]
Force = Annotated[bool, Option("--force", help="Go on although the guarantee looks void.")]
Output = Annotated[Path | None, _output("The table of results; - prints it.", "-o", "--output")]
Report = Annotated[Path | None, _output("A self-contained HTML report.")]
Plot = Annotated[Path | None, _output("The main figure: .png, .pdf or .svg.")]

_MASKS: dict[str, Any] = {
    "tent": Mask.tent,
    "railway": Mask.railway,
    "capped": Mask.capped,
    "gap": Mask.gap,
    "gap-railway": lambda low, high: Mask.gap(low, high, "railway"),
    "seqstep": Accumulation.seqstep,
    "forwardstop": Accumulation.forwardstop,
    "hingeexp": Accumulation.hingeexp,
}


def parse_mask(text: str) -> AnyMask:
    name, _, numbers = text.partition(":")
    try:
        mask: AnyMask = _MASKS[name](*(float(x) for x in numbers.split(",") if x))
    except (KeyError, TypeError):
        raise ValueError(
            f"--mask {text!r} is not like tent:0.5 or gap:0.1,0.5; there are {', '.join(_MASKS)}"
        ) from None
    return mask


def method_options(settings: list[str] | None, mask: Text = None, **given: Any) -> dict[str, Any]:
    """The keywords that the user set, and no others."""
    options = {name: value for name, value in given.items() if value is not None}
    if mask is not None:
        options["mask"] = parse_mask(mask)
    for setting in settings or ():
        name, equals, value = setting.partition("=")
        if not equals:
            raise ValueError(f"--option takes NAME=VALUE; got {setting!r}")
        try:
            options[name] = json.loads(value.lower())
        except ValueError:
            options[name] = value
    return options
