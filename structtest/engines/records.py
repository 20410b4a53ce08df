"""Masks, signs and a hash of the data as JSON, for the journal."""

import hashlib
import json
from dataclasses import asdict

import numpy as np

from structtest.core.hypotheses import Hypotheses
from structtest.masking.folds import Fold
from structtest.masking.masks import Accumulation, AnyMask, Mask
from structures.arrays import Bools, Floats
from structures.records import Record, structure_record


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
