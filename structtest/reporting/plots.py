"""`Result.plot` and `plot`: which figures a result has, and the general ones."""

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
from structtest.reporting import comparisons, graph_plots, networks, style
from structtest.reporting.labels import named_nodes
from structtest.reporting.style import FAINT, FOUND, LINE, legend_below, plain, status_codes, tidy
from structtest.reporting.trees import draw_tree
from structures import DAG, Box, Structure, offer
from structures.arrays import Floats, check_choice
from structures.geometry import Offer

_THIRDS = ["low", "middle", "high"]


class Kind(NamedTuple):
    caption: str
    draw: Callable[..., None]
    subject: tuple[Any, ...]  # what it takes after the axes
    possible: bool = True
    size: tuple[float, float] = style.USUAL_SIZE
    leads: bool = False  # whether the report shows it beside the finding
    reported: bool = True


def shared_kinds(result: Result) -> dict[str, Kind]:
    listed = offer(result.structure).hierarchy is not None and not is_drawn_as_a_graph(result)
    own, sets, peeled = (result,), "n_genes" in result.nodes(), result.background.run is not None
    return {
        "structure": Kind("The discoveries", draw_structure, own, size=_size(result)),
        "terms": Kind("The strongest sets", _strongest, own, sets, reported=not listed),
        "histogram": Kind("The p-values", _histogram, own),
        "path": Kind("The error estimate while peeling", _path, own, peeled),
        "alpha": Kind("Discoveries against alpha", _alpha, own, result.adjusted is not None),
    }


def _size(result: Result) -> tuple[float, float]:
    """Return the width and height, in inches, that the figure of the discoveries needs."""
    offered = offer(result.structure)
    if offered.network is not None:
        return networks.SIZE
    if offered.forest is None and not offered.particulars.figure and is_drawn_as_a_graph(result):
        return graph_plots.MESH_SIZE
    return style.USUAL_SIZE


def kinds_for(result: Result) -> dict[str, Kind]:
    """The plots that a result has the material for: its own, then those that all share."""
    own = dict(result.sections().plots)
    kinds = own | {name: kind for name, kind in shared_kinds(result).items() if name not in own}
    return {name: kind for name, kind in kinds.items() if kind.possible}


def plot_result(result: Result, kind: str, ax: Axes | None) -> Axes:
    check_choice(f"for this {result.method} result, kind", kind, kinds := kinds_for(result))
    if own := ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=kinds[kind].size, layout="constrained")[1]
    assert ax is not None
    kinds[kind].draw(ax, *kinds[kind].subject)
    if own:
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

    data = join({}, structure)
    blank = data.result("", 0.1, np.zeros(len(data.p), bool), Guarantee("", 0, ""))
    ax = plot_result(blank, "structure", ax)
    for side in ("left", "center", "right"):
        ax.set_title(repr(data.structure).strip("<>") * (side == "left"), fontsize=11, loc=side)
    if legend := ax.get_legend():
        legend.set_visible(len(legend.texts) > 1 and offer(data.structure).hierarchy is not None)
    return ax


def draw_structure(ax: Axes, result: Result) -> None:
    """Draw the discoveries in the family's own figure, or else on the structure's geometry."""
    offered = offer(result.structure)
    family = offered.particulars
    title_side: Literal["left", "center", "right"] = "center"
    if family.figure == "interactions":
        graph_plots.draw_interactions(ax, family.drawn, status_codes(result))
    elif family.figure == "wavelets":
        graph_plots.draw_wavelets(ax, family.drawn, status_codes(result))
    elif family.figure == "rule":
        _box(ax, result, family.drawn)
        title_side = "right"
    elif offered.hierarchy is not None:
        _graph(ax, offered.hierarchy, result)
    elif offered.network is not None:
        networks.draw_network(ax, offered.network, named_nodes(result))
    elif offered.points is not None and offered.points.shape[1] > 1:
        _region(ax, result, offered)
    else:
        _along(ax, result)
    if offered.hierarchy is not None and len(ax.get_yticks()):
        title_side = "left"
    ax.set_title(result.sections().headline, fontsize=11, loc=title_side)


def is_drawn_as_a_graph(result: Result) -> bool:
    """Otherwise its strongest nodes are listed."""
    hierarchy = offer(result.structure).hierarchy
    if hierarchy is None or "n_genes" in result.nodes():
        return False
    graph = hierarchy.topology
    return bool(len(graph.tails)) and (graph.is_forest or graph.n <= graph_plots.MOST_IN_A_MESH)


def _graph(ax: Axes, structure: DAG, result: Result) -> None:
    nodes = named_nodes(result)
    if is_drawn_as_a_graph(result) and structure.topology.is_forest:
        draw_tree(ax, structure, nodes)
    elif is_drawn_as_a_graph(result):
        graph_plots.draw_graph(ax, structure, nodes)
    elif (nodes["status"] != "untested").any():
        graph_plots.draw_terms(ax, structure, nodes)
    elif len(structure):
        graph_plots.draw_layers(ax, structure)


def _strongest(ax: Axes, result: Result) -> None:
    hierarchy = offer(result.structure).hierarchy
    assert hierarchy is not None
    graph_plots.draw_terms(ax, hierarchy, named_nodes(result))
    ax.set_title(result.sections().headline, fontsize=11, loc="left")


def _covariates(result: Result) -> pd.DataFrame | None:
    """Return a masking run's covariates, or else each feature's mean if the result has it."""
    run = result.background.run
    return result.nodes().filter(["mean"]) if run is None else run.covariates


def _histogram(ax: Axes, result: Result) -> None:
    """With a covariate, also each third of it, or each of its commonest levels."""
    nodes, edges = result.nodes(), np.linspace(0, 1, 21).tolist()
    p, side = nodes["pvalue"], _covariates(result)
    ax.hist(p.dropna(), edges, color=FAINT, edgecolor="white", label="all")
    if side is not None and side.shape[1] and (column := side.iloc[:, 0][p.notna()]).nunique() > 1:
        name = column.name if isinstance(column.name, str) else "covariate"
        if column.dtype.kind in "iuf" and column.nunique() > 3:
            column = pd.cut(column.rank(pct=True), np.arange(4) / 3, labels=_THIRDS)
        for k, level in enumerate(column.value_counts().index[:3].sort_values()):
            counts = np.histogram(p.dropna()[column == level], edges)[0]
            label, dashes = plain(f"{name}: {level}", 24), style.DASHES[k]
            ax.stairs(counts, edges, label=label, color=style.COLOURS[k], ls=dashes, lw=1.8)
        legend_below(ax, fontsize=9)
    tidy(ax, xlabel="p-value", ylabel="hypotheses", title="The p-values: flat if nothing is there")


def _region(ax: Axes, result: Result, offered: Offer) -> None:
    assert offered.points is not None
    left_out = offered.points[~np.isin(status_codes(result), [REJECTED, UNTESTED]), :2]
    for k, part in enumerate(getattr(result.region, "geoms", [result.region])):
        if hasattr(part, "exterior"):
            look: dict[str, Any] = {"facecolor": f"{FOUND}22", "edgecolor": FOUND, "zorder": 6}
            # A cluster need not fill its hull, and shading would claim the points in its bays.
            if shapely.contains_xy(part, left_out).any():
                look |= {"facecolor": "none", "linestyle": ":"}
            ax.add_patch(Polygon(part.exterior.coords, label=None if k else "hull", **look))
    x, y = offered.points.T[:2]
    style.scatter_by_status(ax, x, y, status_codes(result), ways=result.nodes().get("direction"))
    tidy(ax, xlabel=offered.axes[0], ylabel=offered.axes[1])
    ax.set_box_aspect(1)


def _box(ax: Axes, result: Result, structure: Box) -> None:
    """How the rule narrows the table, one condition after another."""
    inside = np.ones(len(structure), bool)
    names, counts = ["all rows"], [len(structure)]
    for condition in result.region.conditions:
        inside &= condition.holds(structure.frame[condition.column])
        names.append(textwrap.fill(plain(condition, 400), 56, max_lines=2, placeholder=" ..."))
        counts.append(int(inside.sum()))
    colours = [FAINT] * (len(names) - 1) + [FAINT if result.region.is_empty else FOUND]
    ax.bar_label(ax.barh(range(len(names)), counts, color=colours), fmt="{:,.0f}", padding=3)
    ax.set_yticks(range(len(names)), names, fontsize=8)
    ax.set(ylim=(len(names) - 0.5, -0.5), xlim=(0, 1.15 * max(len(structure), 1)))
    tidy(ax, xlabel="rows that meet every condition so far")


def _along(ax: Axes, result: Result) -> None:
    """P-values against the one covariate, the position or their own rank."""
    offered, p = offer(result.structure), np.asarray(result.nodes()["pvalue"])
    side = _covariates(result)
    if side is not None and side.shape[1] == 1 and side.dtypes.iloc[0].kind in "iuf":
        x, name = side.iloc[:, 0].to_numpy(float, na_value=np.nan), side.columns[0]
        name = name if isinstance(name, str) else "covariate"
    elif offered.points is not None:
        x, name = offered.points[:, 0], offered.axes[0]
    elif offered.particulars.is_order:
        x, name = np.arange(1.0, len(p) + 1), "position in the order"
    else:
        x, name = pd.Series(p).rank(method="first").to_numpy(), "rank of the p-value"
    shown = (status_codes(result) != UNTESTED) & ~np.isnan(x)
    if shown.any() and 0 < 500 * x[shown].min() < x[shown].max():
        ax.set_xscale("log")
    run = result.background.run
    curve = None if run is None else run.threshold
    if curve is not None and result.discoveries:
        ax.plot(curve["x"], _height(curve["threshold"]), "k", zorder=6, label="threshold s(x)")
    ways = result.nodes()[shown].get("direction")
    style.scatter_by_status(ax, x[shown], _height(p[shown]), status_codes(result)[shown], ways=ways)
    capped = ", capped at 10" if (p[shown] < 1e-10).any() else ""
    tidy(ax, xlabel=name, ylabel=f"-log10 p{capped}")


def _height(p: Floats) -> Floats:
    return np.asarray(-np.log10(np.maximum(p, 1e-10)))


def _path(ax: Axes, result: Result) -> None:
    assert result.background.run is not None
    path = result.background.run.path.query("candidates > 0")
    ax.plot(path["candidates"], path["estimate"].clip(upper=1), color=LINE, label="estimate")
    ax.axhline(result.alpha, color="black", linestyle=":", label=f"alpha = {result.alpha:g}")
    if len(stop := path[path["estimate"] <= result.alpha].head(1)):
        ax.plot(stop["candidates"], stop["estimate"], "o", color=FOUND, label="stop")
    ax.set(xscale="log" if len(path) else "linear", ylim=(0, 1.03))
    ax.invert_xaxis()
    rate = f"estimated {result.claim.rate.partition(',')[0]}"
    tidy(ax, xlabel="candidates left", ylabel=rate, title="The estimate while peeling")
    legend_below(ax)


def _alpha(ax: Axes, result: Result) -> None:
    levels, alphas = np.sort(result.nodes()["adjusted"]), np.linspace(0, 1, 1001)[1:-1]
    alphas = alphas[alphas <= max(0.3, 1.5 * result.alpha)]
    ax.step(alphas, np.searchsorted(levels, alphas, "right"), where="post", color=LINE)
    ax.plot(result.alpha, len(result.discoveries), "o", color=FOUND, label="the chosen alpha")
    ax.set_xlim(left=0)
    ax.locator_params("y", integer=True)
    tidy(ax, xlabel="alpha", ylabel="discoveries", title="Discoveries at each level")
    legend_below(ax)
