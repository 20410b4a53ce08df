"""Masks, structures and covariates as JSON, for the journal."""

import hashlib
import json
from collections.abc import Hashable
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from structtest.core.hypotheses import Hypotheses
from structtest.masking.folds import Fold
from structtest.masking.masks import Accumulation, AnyMask, Mask
from structures import DAG, Box, Cluster, ConvexRegion, Order, Structure, Tree, Unconstrained
from structures.arrays import Bools, Floats
from structures.base import as_labels
from structures.topology import Topology

Record = dict[str, Any]


def written(labels: pd.Index) -> list[int | str]:
    """Labels as the journal spells them."""
    plain = (label.item() if isinstance(label, np.generic) else label for label in labels.tolist())
    return [label if isinstance(label, int | str) else repr(label) for label in plain]


def fingerprint(data: Hypotheses) -> str:
    """A hash of the p-values and the structure."""
    digest = hashlib.sha256(np.where(data.tested, data.p + 0.0, -1).astype("<f8").tobytes())
    digest.update(json.dumps(structure_record(data.structure), sort_keys=True).encode())
    return digest.hexdigest()


def mask_record(mask: AnyMask) -> Record:
    if isinstance(mask, Mask):
        return asdict(mask)
    return {"edges": mask.edges.tolist(), "heights": mask.heights.tolist()}


def restore_mask(record: Record) -> AnyMask:
    if "cells" in record:
        return Fold(**record)
    return Mask(**record) if "low" in record else Accumulation.from_steps(**record)


def signs_record(signs: Floats) -> list[int]:
    return [int(sign) for sign in np.nan_to_num(signs)]


def restore_signs(record: list[int], tested: Bools) -> Floats:
    return np.where(tested, np.array(record, float), np.nan)


def frame_record(frame: pd.DataFrame) -> list[Record]:
    columns = []
    for name, (_, column) in zip(written(frame.columns), frame.items(), strict=True):
        codes, levels = pd.factorize(column, sort=True)
        numeric = column.dtype.kind in "iuf"
        ordered = column.dtype.kind in "mM" or bool(getattr(column.dtype, "ordered", False))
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
    record: Record = {"kind": "custom", "labels": written(structure.labels)}
    if isinstance(structure, Order | Unconstrained):
        record["kind"] = "order" if isinstance(structure, Order) else "unconstrained"
    elif isinstance(structure, DAG):
        edges = [structure.topology.tails.tolist(), structure.topology.heads.tolist()]
        record |= {"kind": "graph", "edges": edges, "heredity": structure.heredity}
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
        case "box":
            return Box(restore_frame(record["frame"], labels), **options)
        case "convex":
            return ConvexRegion(record["points"], labels, **options)
        case "cluster":
            return Cluster(record["points"], labels, **options)
    return None
