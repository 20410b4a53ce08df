"""The file from which an interrupted study goes on: a header, then a line for each task done."""

from pathlib import Path
from typing import NamedTuple

from structtest.engines.journal import Journal
from structures.records import Record


class Checkpoint(Journal):
    """A study's file. Its header holds the seed's `entropy`, and a hash of the `study`."""

    FORMAT = "structtest-study"
    VERSION = 2


class OpenedCheckpoint(NamedTuple):
    """A checkpoint, with what it held when it was opened."""

    file: Journal
    header: Record
    finished: list[Record]


def open_checkpoint(path: Path, header: Record, *, any_seed: bool) -> OpenedCheckpoint:
    """Open the checkpoint of the study that `header` describes, or begin one.

    A file of another study is refused. So is one with another seed, unless `any_seed` will do.
    """
    if not path.exists() or not path.stat().st_size:
        return OpenedCheckpoint(file=Checkpoint.create(path, header), header=header, finished=[])

    file, stored, finished = Checkpoint.open(path)
    is_same_study = stored["study"] == header["study"]
    if not (is_same_study and (any_seed or stored["entropy"] == header["entropy"])):
        raise ValueError(
            f"checkpoint {str(path)!r} belongs to other settings, methods, alphas or rng; "
            "delete it or name another"
        )
    return OpenedCheckpoint(file=file, header=stored, finished=finished)
