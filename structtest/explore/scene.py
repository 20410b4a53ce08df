"""Where the page draws each hypothesis, and the constraints that it offers. Both read a `View`."""

from typing import Any

import numpy as np
import pandas as pd

from structtest.masking.rules import RULES
from structtest.masking.view import View
from structtest.reporting.layout import across
from structtest.scores.regression import features
from structures import DAG, Box, Cluster, ConvexRegion, Order, Structure, Unconstrained
from structures.arrays import Floats, Ints
from structures.base import scrambled
from structures.points import PointCloud

_WIDEST_ROW = 60  # a tree with more leaves is drawn in rings


def numbers(values: Floats) -> list[float | None]:
    """Five significant digits, and None for NaN."""
    return [None if x != x else float(f"{x:.5g}") for x in values.tolist()]


def scene(structure: Structure, view: View) -> dict[str, Any]:
    """`view` follows the structure's labels. Nodes are sent scrambled: rows may be sorted by p."""
    order = scrambled(structure.labels)
    place, side = np.argsort(order), features(view)
    picture: dict[str, Any] = {"kind": "points", "edges": [], "square": False}
    if isinstance(structure, DAG):
        graph = structure.topology
        x, y = across(graph, place), -1.0 * graph.depth
        if graph.is_forest and graph.is_leaf.sum() > _WIDEST_ROW:
            radius = graph.depth + ((graph.depth == 0).sum() > 1)
            x, y = radius * np.cos(2 * np.pi * x), radius * np.sin(2 * np.pi * x)
            picture["square"] = True
        elif not graph.is_forest:  # a crowded layer becomes a band
            rows = np.bincount(graph.depth)[graph.depth] // 200 + 1
            y -= 0.7 * (np.argsort(np.lexsort((x, graph.depth))) % rows) / rows
        edges = sorted(zip(place[graph.tails].tolist(), place[graph.heads].tolist(), strict=True))
        picture |= {"kind": "graph", "edges": edges, "axes": ["", ""]}
    elif isinstance(structure, PointCloud) and len(structure.axes) > 1:
        x, y = structure.points.T[:2]
        picture |= {"axes": structure.axes[:2], "square": True}
    elif isinstance(structure, Box) and structure.frame.shape[1] > 1:
        x, y = (_spread(structure.frame.iloc[:, k], place, k) for k in (0, 1))
        picture["axes"] = [f"{name} (rank)" for name in structure.frame.columns[:2]]
    else:
        x = _spread(side.iloc[:, -1], place, 0) if side.shape[1] else 1.0 * place
        masked = np.where(view.hidden, view.values, view.mask.conceal(view.values))
        y = -np.log10(np.clip(np.nan_to_num(masked, nan=1), 1e-8, 1))
        name = f"{side.columns[-1]} (rank)" if side.shape[1] else "in no particular order"
        picture |= {"kind": "covariate", "axes": [name, "-log10 masked value (up to 8)"]}
    names = getattr(structure, "names", {})
    return picture | {
        "labels": [f"{x} {names.get(x, '')}".strip() for x in structure.labels[order]],
        "x": numbers(_unit(x)[order]),
        "y": numbers(_unit(y)[order]),
    }


def _unit(values: Floats) -> Floats:
    span = np.ptp(values)
    return np.asarray((values - values.min()) / span if span else np.full(len(values), 0.5))


def _spread(column: pd.Series, place: Ints, axis: int) -> Floats:
    """Ranks, with ties laid out evenly side by side, and differently on each axis."""
    codes = pd.factorize(column, sort=True)[0]
    return 1.0 * np.argsort(np.lexsort((place * (0.7548776662, 0.569840291)[axis] % 1, codes)))


def constraints(structure: Structure, view: View) -> dict[str, Structure]:
    """The structures that the analyst may change to, by name; the first is the one given."""
    labels, offered = structure.labels, dict[str, Structure]()
    if isinstance(structure, DAG) and structure.topology.is_forest:
        offered["tree"] = structure
    elif isinstance(structure, DAG):
        other = "weak" if structure.heredity == "strong" else "strong"
        offered[f"{structure.heredity} heredity"] = structure
        offered[f"{other} heredity"] = structure.with_heredity(other)
    elif isinstance(structure, PointCloud):
        frame = pd.DataFrame(structure.points, labels, list(structure.axes))
        own = "cluster" if isinstance(structure, Cluster) else "convex region"
        offered = {own: structure, "convex region": ConvexRegion(frame), "cluster": Cluster(frame)}
        offered |= {own: structure, "box": Box(frame)}
    elif isinstance(structure, Box | Order):
        offered["box" if isinstance(structure, Box) else "order"] = structure
    offered["none"] = Unconstrained(labels)
    ties = scrambled(labels)
    for name, column in () if view.covariates is None else view.covariates.items():
        for word, sign in (("low", 1), ("high", -1)) if column.dtype.kind in "iuf" else ():
            ranking = np.argsort(sign * column.to_numpy(float)[ties], kind="stable")
            offered[f"order, {word} {name} first"] = Order(labels[ties[ranking]])
    return offered if RULES[view.method].constrained else dict([next(iter(offered.items()))])
