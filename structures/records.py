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
    """Return labels as the journal spells them: whole numbers and text as such, others by repr."""
    plain = (label.item() if isinstance(label, np.generic) else label for label in labels.tolist())
    return [label if isinstance(label, int | str) else repr(label) for label in plain]


def frame_record(frame: pd.DataFrame) -> list[Record]:
    """Return each column of a table as its name, its kind, its levels and each row's code."""
    records = []
    for name, (_, column) in zip(written(frame.columns), frame.items(), strict=True):
        if column.dtype.kind in "iuf":
            kind = "numeric"
        elif is_ordered(column):
            kind = "ordered"
        else:
            kind = "unordered"

        codes, levels = pd.factorize(column, sort=True)
        spelt = levels.tolist() if kind == "numeric" else written(pd.Index(levels))
        records.append({"name": name, "kind": kind, "levels": spelt, "codes": codes.tolist()})
    return records


def restore_frame(record: list[Record], labels: pd.Index) -> pd.DataFrame:
    """Return the table that `frame_record` stored, with `labels` as its index."""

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
    """Return the built-in structure that was stored, or None if it was a user's own.

    `known` maps the journal's spellings back to the user's labels.
    """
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
            tails, heads = np.array(record["edges"], np.intp)
            topology = Topology(len(labels), tails, heads)
            kind = Tree if topology.is_forest else DAG
            return kind(topology, labels, record["heredity"])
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
    """Return a hash of the structure's geometry, and of its answers to some fixed questions."""
    offered = offer(structure)
    graph = offered.network if offered.hierarchy is None else offered.hierarchy
    answers = [
        None if graph is None else structure_record(graph),
        None if offered.points is None else offered.points.tolist(),
        *_candidates_along_a_path(structure),
        *_admitted_fixed_sets(structure),
    ]
    return _hash(answers)


def _candidates_along_a_path(structure: Structure) -> list[str]:
    """Return a hash of the candidates at each step of one fixed path."""
    hashes = []
    active = np.ones(len(structure), bool)
    for step in range(_PROBES):
        options = structure.candidates(active.copy()) if active.any() else []
        listed = sorted(sorted(np.asarray(option).tolist()) for option in options)
        if not listed:
            break
        hashes.append(_hash(listed))
        active[listed[step * 7919 % len(listed)]] = False  # a prime stride, to wander
    return hashes


def _admitted_fixed_sets(structure: Structure) -> list[list[bool]]:
    """Return, at each of several sizes, whether a prefix, a suffix and a comb are admitted."""
    answers = []
    positions = np.arange(len(structure))
    for size in np.unique(np.geomspace(1, len(structure) + 1, _PROBES // 3).astype(int)):
        sets = (positions < size, positions >= size, positions % (size + 1) == 0)
        answers.append([bool(structure.admits(chosen)) for chosen in sets if chosen.any()])
    return answers


def _hash(value: object) -> str:
    """Return the SHA-256 of a value's JSON."""
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()
