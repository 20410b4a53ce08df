"""Structures as JSON, for journals and checkpoints. Stored files depend on every key here."""

import hashlib
import json
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from structures.arrays import is_ordered
from structures.base import Structure, as_labels, has_own_moves
from structures.box import Box
from structures.cluster import Cluster
from structures.convex import ConvexRegion
from structures.flat import Order, Unconstrained
from structures.geometry import offer
from structures.graphs import DAG, Tree
from structures.network import Graph
from structures.topology import Topology

Record = dict[str, Any]
_PROBES = 100  # steps along a path, and sets that are put to `admits`


def written(labels: pd.Index) -> list[int | str]:
    """Labels as the journal spells them."""
    plain = (label.item() if isinstance(label, np.generic) else label for label in labels.tolist())
    return [label if isinstance(label, int | str) else repr(label) for label in plain]


def frame_record(frame: pd.DataFrame) -> list[Record]:
    columns = []
    for name, (_, column) in zip(written(frame.columns), frame.items(), strict=True):
        codes, levels = pd.factorize(column, sort=True)
        numeric = column.dtype.kind in "iuf"
        ordered = is_ordered(column)
        kind = "numeric" if numeric else "ordered" if ordered else "unordered"
        spelt = levels.tolist() if numeric else written(pd.Index(levels))
        columns.append({"name": name, "kind": kind, "levels": spelt, "codes": codes.tolist()})
    return columns


def restore_frame(record: list[Record], labels: pd.Index) -> pd.DataFrame:
    def restore(column: Record) -> Any:
        ordered = column["kind"] == "ordered"
        values = pd.Categorical.from_codes(column["codes"], column["levels"], ordered)
        return values.astype(float) if column["kind"] == "numeric" else values

    return pd.DataFrame({column["name"]: restore(column) for column in record}, index=labels)


def structure_record(structure: Structure) -> Record:
    """Return a built-in structure whole, a subclass as its base, and any other as its labels."""
    record: Record = {"kind": "custom", "labels": written(structure.labels)}
    if isinstance(structure, Order | Unconstrained):
        record["kind"] = "order" if isinstance(structure, Order) else "unconstrained"
    elif isinstance(structure, DAG):
        edges = [structure.topology.tails.tolist(), structure.topology.heads.tolist()]
        record |= {"kind": "graph", "edges": edges, "heredity": structure.heredity}
    elif isinstance(structure, Graph):
        record |= {"kind": "network", "edges": structure.edges.tolist()}
    elif isinstance(structure, Box):
        columns = frame_record(structure.frame)
        record |= {"kind": "box", "frame": columns, "fraction": structure.fraction}
    elif isinstance(structure, ConvexRegion | Cluster):
        points = structure.points.tolist()
        record |= {"kind": "convex", "points": points, "fraction": structure.fraction}
        if isinstance(structure, Cluster):
            groups = structure.groups.tolist()
            record |= {"kind": "cluster", "cones": structure.cones, "groups": groups}
    return record


def restore_structure(record: Record, known: dict[int | str, Hashable]) -> Structure | None:
    """Rebuild a built-in structure; `known` maps spellings back to the user's labels."""
    if "moves" in record:
        return None
    labels = as_labels(known.get(label, label) for label in record["labels"])
    options = {key: record[key] for key in ("fraction", "cones", "groups") if key in record}
    match record["kind"]:
        case "order":
            return Order(labels)
        case "unconstrained":
            return Unconstrained(labels)
        case "graph":
            graph = Topology(len(labels), *np.array(record["edges"], np.intp))
            return (Tree if graph.is_forest else DAG)(graph, labels, record["heredity"])
        case "network":
            return Graph(np.array(record["edges"], np.intp), labels)
        case "box":
            return Box(restore_frame(record["frame"], labels), **options)
        case "convex":
            return ConvexRegion(record["points"], labels, **options)
        case "cluster":
            return Cluster(record["points"], labels, **options)
    return None


def moves_digest(structure: Structure) -> str | None:
    """Return a hash of how a user's structure behaves, or None for a built-in one.

    Code cannot be stored, so the structure is known by its geometry, by its candidates along one
    path, and by which of some fixed sets it admits. One that answers at random is not known at all.
    """
    if not has_own_moves(structure):
        return None
    digest = _probe(structure)
    return digest if digest == _probe(structure) else None


def _probe(structure: Structure) -> str:
    offered = offer(structure)
    graph = offered.network if offered.hierarchy is None else offered.hierarchy
    answers: list[object] = [None if graph is None else structure_record(graph)]
    answers.append(None if offered.points is None else offered.points.tolist())

    active = np.ones(len(structure), bool)
    for step in range(_PROBES):
        options = structure.candidates(active.copy()) if active.any() else []
        if not (listed := sorted(sorted(np.asarray(option).tolist()) for option in options)):
            break
        answers.append(hashlib.sha256(json.dumps(listed).encode()).hexdigest())
        active[listed[step * 7919 % len(listed)]] = False  # a prime stride, to wander

    positions = np.arange(len(structure))
    for size in np.unique(np.geomspace(1, len(structure) + 1, _PROBES // 3).astype(int)):
        sets = (positions < size, positions >= size, positions % (size + 1) == 0)
        answers.append([bool(structure.admits(chosen)) for chosen in sets if chosen.any()])
    return hashlib.sha256(json.dumps(answers).encode()).hexdigest()
