"""`Result.plot` and `plot`: which figures a result has, and which suits its structure."""

import textwrap
from collections.abc import Callable
from typing import Any, Literal, NamedTuple, overload

import numpy as np
import pandas as pd
import shapely
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Polygon

from structtest.core.guarantee import Guarantee
from structtest.core.hypotheses import join
from structtest.core.result import REJECTED, UNTESTED, Result
from structtest.core.sections import Sections
from structtest.reporting import comparisons, graph_plots, networks, pvalue_plots, style
from structtest.reporting.labels import named_nodes
from structtest.reporting.style import FAINT, FOUND, plain, status_codes, tidy
from structtest.reporting.trees import draw_tree
from structures import DAG, Box, Structure, offer
from structures.arrays import check_choice
from structures.geometry import Offer


class Kind(NamedTuple):
    """One figure of a result, not yet drawn."""

    caption: str
    draw: Callable[..., None]  # takes the axes, and then the subject
    subject: tuple[Any, ...]
    possible: bool = True  # whether the result has the material for it
    size: tuple[float, float] = style.USUAL_SIZE  # the width and height, in inches
    leads: bool = False  # whether the report shows it beside the finding
    reported: bool = True  # whether the report shows it at all


def shared_kinds(result: Result, headline: str | None = None) -> dict[str, Kind]:
    """Return the figures that any result may have, by name. A known headline saves finding it."""
    has_hierarchy = offer(result.structure).hierarchy is not None
    structure_lists_terms = has_hierarchy and not is_drawn_as_a_graph(result)
    return {
        "structure": Kind(
            "The discoveries", draw_structure, (result, headline), size=_size(result)
        ),
        "terms": Kind(
            "The strongest sets",
            _draw_strongest,
            (result, headline),
            possible="n_genes" in result.nodes(),
            reported=not structure_lists_terms,
        ),
        "histogram": Kind("The p-values", pvalue_plots.draw_histogram, (result,)),
        "path": Kind(
            "The error estimate while peeling",
            pvalue_plots.draw_path,
            (result,),
            possible=result.background.run is not None,
        ),
        "alpha": Kind(
            "Discoveries against alpha",
            pvalue_plots.draw_against_alpha,
            (result,),
            possible=result.adjusted is not None,
        ),
    }


def _size(result: Result) -> tuple[float, float]:
    """Return the width and height, in inches, that the figure of the discoveries needs."""
    offered = offer(result.structure)
    if offered.network is not None:
        return networks.SIZE
    if offered.forest is None and not offered.particulars.figure and is_drawn_as_a_graph(result):
        return graph_plots.MESH_SIZE
    return style.USUAL_SIZE


def kinds_for(result: Result, sections: Sections) -> dict[str, Kind]:
    """Return the figures that a result has the material for: its own, then those that all share."""
    kinds = dict(sections.plots)
    for name, kind in shared_kinds(result, sections.headline).items():
        kinds.setdefault(name, kind)
    return {name: kind for name, kind in kinds.items() if kind.possible}


def kind_named(result: Result, name: str) -> Kind:
    """Return one of a result's figures, or raise an error that lists those that it has."""
    kinds = kinds_for(result, result.sections())
    check_choice(f"for this {result.method} result, kind", name, kinds)
    return kinds[name]


def plot_result(result: Result, kind: str, ax: Axes | None) -> Axes:
    """Draw one of a result's figures on `ax`, or else in a new pyplot figure of its own."""
    chosen = kind_named(result, kind)
    if ax is not None:
        chosen.draw(ax, *chosen.subject)
        return ax

    from matplotlib import pyplot

    _, ax = pyplot.subplots(figsize=chosen.size, layout="constrained")
    chosen.draw(ax, *chosen.subject)
    style.fit_rows(ax)
    return ax


@overload
def plot(structure: Structure, *, ax: Axes | None = None) -> Axes: ...
@overload
def plot(structure: pd.DataFrame, *, rate: str | None = None) -> Figure: ...
def plot(
    structure: Structure | pd.DataFrame, *, ax: Axes | None = None, rate: str | None = None
) -> Axes | Figure:
    """Draw a structure, to check what was read; or the table that `simulate` returns.

    Parameters
    ----------
    structure : Structure, NetworkX graph or DataFrame
        A large tree is drawn as collapsed clades, and a large DAG as its nodes by depth. A table
        is drawn as error rate and power against alpha, with a line for each method and a panel
        for each setting. A method keeps its level where it lies below the diagonal.
    ax : Axes, optional
        Where to draw a structure. By default a new figure is made.
    rate : {"fdr", "fwer"}, optional
        Which of a table's error rates to draw. By default the FDR, if the table has it.

    Returns
    -------
    Axes or Figure
        A structure's axes, or a table's figure.

    See Also
    --------
    Result.plot : Draw the discoveries on their structure.
    simulate : Make the table of error rates and power.

    Examples
    --------
    >>> ax = st.plot(st.Tree.from_newick("((a,b),c);"))
    >>> [label.get_text() for label in ax.get_yticklabels()]
    ['a', 'b', 'c']

    >>> setting = st.Setting(st.Unconstrained(50), dict.fromkeys(range(5), 3))
    >>> table = st.simulate(setting, ["bh", "holm"], reps=5, alphas=[0.05, 0.1], rng=0)
    >>> [ax.get_ylabel() for ax in st.plot(table, rate="fwer").axes]
    ['FWER', 'power']
    """
    if isinstance(structure, pd.DataFrame):
        if ax is not None:
            raise ValueError("ax is for a structure; a table has several panels, in a new figure")
        return comparisons.against_level(structure, rate)
    if rate is not None:
        raise ValueError("rate is for the table that simulate returns, and not for a structure")

    return _plot_bare(structure, ax)


def _plot_bare(structure: Structure, ax: Axes | None) -> Axes:
    """Draw a structure as a result in which nothing was tested, under the structure's own name."""
    hypotheses = join({}, structure)
    nothing = np.zeros(len(hypotheses.p), bool)
    blank = hypotheses.result("", 0.1, nothing, Guarantee("", 0, ""))
    ax = plot_result(blank, "structure", ax)

    ax.set_title(repr(hypotheses.structure).strip("<>"), fontsize=11, loc="left")
    ax.set_title("", fontsize=11, loc="center")
    ax.set_title("", fontsize=11, loc="right")

    legend = ax.get_legend()
    if legend:
        has_hierarchy = offer(hypotheses.structure).hierarchy is not None
        legend.set_visible(len(legend.texts) > 1 and has_hierarchy)
    return ax


def draw_structure(ax: Axes, result: Result, headline: str | None = None) -> None:
    """Draw the discoveries in the family's own figure, or else on the structure's geometry."""
    offered = offer(result.structure)
    family = offered.particulars
    title_side: Literal["left", "center", "right"] = "center"
    if family.figure == "interactions":
        graph_plots.draw_interactions(ax, family.drawn, status_codes(result))
    elif family.figure == "wavelets":
        graph_plots.draw_wavelets(ax, family.drawn, status_codes(result))
    elif family.figure == "rule":
        _draw_box(ax, result, family.drawn)
        title_side = "right"
    elif offered.hierarchy is not None:
        _draw_hierarchy(ax, offered.hierarchy, result)
    elif offered.network is not None:
        networks.draw_network(ax, offered.network, named_nodes(result))
    elif offered.points is not None and offered.points.shape[1] > 1:
        _draw_region(ax, result, offered)
    else:
        pvalue_plots.draw_along(ax, result)

    if offered.hierarchy is not None and len(ax.get_yticks()):
        title_side = "left"
    ax.set_title(headline or result.sections().headline, fontsize=11, loc=title_side)


def is_drawn_as_a_graph(result: Result) -> bool:
    """Return whether the result's hierarchy is drawn with its edges, and not as a list of nodes."""
    hierarchy = offer(result.structure).hierarchy
    if hierarchy is None or "n_genes" in result.nodes():
        return False

    graph = hierarchy.topology
    has_edges = len(graph.tails) > 0
    return has_edges and (graph.is_forest or graph.n <= graph_plots.MOST_IN_A_MESH)


def _draw_hierarchy(ax: Axes, structure: DAG, result: Result) -> None:
    """Draw a tree or a small DAG. Of a large DAG, list the strongest nodes or count its layers."""
    nodes = named_nodes(result)
    has_room = is_drawn_as_a_graph(result)
    if has_room and structure.topology.is_forest:
        draw_tree(ax, structure, nodes)
    elif has_room:
        graph_plots.draw_graph(ax, structure, nodes)
    elif (nodes["status"] != "untested").any():
        graph_plots.draw_terms(ax, structure, nodes)
    elif len(structure):
        graph_plots.draw_layers(ax, structure)


def _draw_strongest(ax: Axes, result: Result, headline: str | None) -> None:
    """List the strongest gene sets, under the result's headline."""
    hierarchy = offer(result.structure).hierarchy
    assert hierarchy is not None
    graph_plots.draw_terms(ax, hierarchy, named_nodes(result))
    ax.set_title(headline or result.sections().headline, fontsize=11, loc="left")


def _draw_region(ax: Axes, result: Result, offered: Offer) -> None:
    """Draw the points in their first two coordinates, with the hull of each part of the region."""
    assert offered.points is not None
    points = offered.points[:, :2]
    status = status_codes(result)
    left_out = points[~np.isin(status, [REJECTED, UNTESTED])]

    parts = getattr(result.region, "geoms", [result.region])
    for number, part in enumerate(parts):
        if not hasattr(part, "exterior"):
            continue
        look: dict[str, Any] = {"facecolor": f"{FOUND}22", "edgecolor": FOUND, "zorder": 6}
        # A cluster need not fill its hull, and shading would claim the points in its bays.
        if shapely.contains_xy(part, left_out).any():
            look |= {"facecolor": "none", "linestyle": ":"}
        ax.add_patch(Polygon(part.exterior.coords, label="hull" if number == 0 else None, **look))

    directions = result.nodes().get("direction")
    style.scatter_by_status(ax, points[:, 0], points[:, 1], status, ways=directions)
    tidy(ax, xlabel=offered.axes[0], ylabel=offered.axes[1])
    ax.set_box_aspect(1)


def _draw_box(ax: Axes, result: Result, structure: Box) -> None:
    """Draw how the rule narrows the table, with a bar for each condition in turn."""
    is_inside = np.ones(len(structure), bool)
    names = ["all rows"]
    counts = [len(structure)]
    for condition in result.region.conditions:
        is_inside &= condition.holds(structure.frame[condition.column])
        names.append(textwrap.fill(plain(condition, 400), 56, max_lines=2, placeholder=" ..."))
        counts.append(int(is_inside.sum()))

    colours = [FAINT] * len(names)
    if not result.region.is_empty:
        colours[-1] = FOUND
    bars = ax.barh(range(len(names)), counts, color=colours)
    ax.bar_label(bars, fmt="{:,.0f}", padding=3)

    ax.set_yticks(range(len(names)), names, fontsize=8)
    ax.set(ylim=(len(names) - 0.5, -0.5), xlim=(0, 1.15 * max(len(structure), 1)))
    tidy(ax, xlabel="rows that meet every condition so far")
