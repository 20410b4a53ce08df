"""What a journal records of an analysis, as JSON, and the checks of a resumed one against it."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from structtest.core.hypotheses import Hypotheses
from structtest.engines.start import Procedure
from structtest.masking.accumulation import Accumulation, AnyMask
from structtest.masking.defaults import fixed_mask
from structtest.masking.folds import Fold
from structtest.masking.masks import Mask
from structtest.masking.peeling import Peeling
from structtest.masking.rules import SplitStar, rule_named
from structtest.scores.base import ScoreLike
from structures import Structure
from structures.arrays import Bools, Floats
from structures.base import has_own_moves
from structures.records import Record, frame_record, moves_digest, structure_record


def settings_record(
    data: Hypotheses, peeling: Peeling, *, k: int, nested: bool, unmatched: str, score: ScoreLike
) -> Record:
    """Return a journal's first line: all that a replay needs, but for p-values and structure."""
    rule = peeling.rule
    covariates = peeling.scene.covariates
    return {
        "method": rule.name,
        "alpha": rule.alpha,
        "k": int(k),
        "nested": bool(nested),
        "unmatched": unmatched,
        "score": score if isinstance(score, str) else "auto",  # a function cannot be stored
        "mask": mask_record(rule.mask),
        "split": rule.split if isinstance(rule, SplitStar) else None,
        "covariates": None if covariates is None else frame_record(covariates),
        "signs": None if data.signs is None else signs_record(data.signs),
        "data": fingerprint(data),
        "moves": moves_digest(data.structure),
    }


def restore_procedure(settings: Record) -> Procedure:
    """Return the procedure that a journal began with, including the mask that was chosen."""
    return Procedure(
        method=settings["method"],
        alpha=settings["alpha"],
        mask=restore_mask(settings["mask"]),
        k=settings["k"],
        split=settings.get("split"),
    )


def fingerprint(data: Hypotheses) -> str:
    """Return a hash of the p-values and the structure."""
    # Equal tables must have equal bytes. NaN has many patterns, and adding 0 turns -0 into 0.
    p = np.where(data.tested, data.p + 0.0, -1)
    digest = hashlib.sha256(p.astype("<f8").tobytes())
    digest.update(json.dumps(structure_record(data.structure), sort_keys=True).encode())
    return digest.hexdigest()


def check_same_data(settings: Record, data: Hypotheses) -> None:
    """Refuse p-values or a structure other than those that a journal began with."""
    if fingerprint(data) != settings["data"]:
        raise ValueError("the p-values or structure differ from those the journal began with")
    if "moves" in settings and settings["moves"] != moves_digest(data.structure):
        raise ValueError("the structure's constraint is not the one that the journal began with")


def is_expected(
    begun: Procedure, data: Hypotheses, nested: bool, expect: Mapping[str, Any]
) -> bool:
    """Return whether keywords of `Analysis` ask for the guarantee that a journal began with."""
    method = expect.get("method", "star")
    alpha = expect.get("alpha") or rule_named(method).usual_alpha
    k = expect.get("k", 1)
    if method != begun.method or alpha != begun.alpha or k != begun.k:
        return False
    if expect.get("nested", False) != nested:
        return False

    signs = None if expect.get("signs") is None else data.with_signs(expect["signs"]).signs
    if signs is None or data.signs is None:
        has_same_signs = signs is data.signs
    else:
        has_same_signs = np.array_equal(signs, data.signs, equal_nan=True)

    assert begun.mask is not None
    mask = expect.get("mask")
    if mask is None and isinstance(begun.mask, Fold):  # the default was asked for, then and now
        return has_same_signs
    # A journal of version 1 that was begun with no mask holds the fixed one.
    mask = mask or fixed_mask(method, data.structure, int(data.tested.sum()), alpha, k)
    return has_same_signs and mask_record(mask) == mask_record(begun.mask)


def constraint_record(structure: Structure) -> Record:
    """Return the record of a new constraint. That of a user's class has a hash of its moves."""
    record = structure_record(structure)
    if has_own_moves(structure):
        record["moves"] = moves_digest(structure)
    return record


def is_record_of(record: Record, structure: Structure) -> bool:
    """Return whether a journal's record of a user's class describes this structure."""
    digest = moves_digest(structure)
    return digest is not None and record == structure_record(structure) | {"moves": digest}


def mask_record(mask: AnyMask) -> Record:
    """Return a mask's fields, or the steps of an accumulation function."""
    if isinstance(mask, Mask):
        return asdict(mask)
    return {"edges": mask.edges.tolist(), "heights": mask.heights.tolist()}


def restore_mask(record: Record) -> AnyMask:
    """Return the mask of a record, whose keys tell its kind."""
    if "cells" in record:
        return Fold(**record)
    if "low" in record:
        return Mask(**record)
    return Accumulation.from_steps(**record)


def signs_record(signs: Floats) -> list[int]:
    """Return the signs as integers. An untested node gets 0, as JSON has no NaN."""
    return [int(sign) for sign in np.nan_to_num(signs)]


def restore_signs(record: list[int], tested: Bools) -> Floats:
    """Return the signs of a record, with NaN for each untested node."""
    return np.where(tested, np.array(record, float), np.nan)
