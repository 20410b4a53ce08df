"""An append-only JSON Lines file that survives a crash. docs/interaction.md gives the format."""

import json
import os
from pathlib import Path
from typing import NamedTuple, Self

from structures.records import Record


class Opened(NamedTuple):
    """A journal that is ready to be continued, and what it holds so far."""

    journal: "Journal"
    settings: Record
    moves: list[Record]


class Journal:
    """The file of one analysis: its settings on the first line, and then a move on each."""

    FORMAT = "structtest-journal"
    VERSION = 2

    def __init__(self, path: Path, size: int) -> None:
        self.path = path
        self._size = size  # the bytes in complete lines

    @classmethod
    def create(cls, path: str | os.PathLike[str], settings: Record) -> Self:
        """Begin a journal with these settings. A file that has any content is refused."""
        journal = cls(Path(path).absolute(), size=0)
        if journal.path.exists() and journal.path.stat().st_size:
            raise ValueError(
                f"journal {str(path)!r} already exists. Continue it with Analysis.resume: starting "
                "afresh after p-values have been revealed voids the guarantee"
            )

        journal.path.touch()
        journal.append({"format": cls.FORMAT, "version": cls.VERSION, **settings})
        return journal

    @classmethod
    def open(cls, path: str | os.PathLike[str]) -> Opened:
        """Read a journal. A last line that a crash left unfinished is ignored."""
        *lines, _unfinished = Path(path).read_bytes().split(b"\n")
        records = []
        for number, line in enumerate(lines, start=1):
            try:
                records.append(dict(json.loads(line)))
            except (ValueError, TypeError):
                raise ValueError(f"journal {str(path)!r} is damaged at line {number}") from None

        if not records or records[0].get("format") != cls.FORMAT:
            raise ValueError(f"{str(path)!r} is not a {cls.FORMAT} file")
        settings, *moves = records
        version = settings.get("version")
        if version not in range(1, cls.VERSION + 1):
            raise ValueError(f"journal {str(path)!r} has version {version}; upgrade structtest")

        size = sum(len(line) + 1 for line in lines)
        return Opened(journal=cls(Path(path).absolute(), size), settings=settings, moves=moves)

    def append(self, record: Record) -> None:
        """Add a line, and return only once it is on the disk."""
        line = json.dumps(record, separators=(",", ":")).encode() + b"\n"
        with self.path.open("r+b") as file:
            # Two analyses must not share a journal. A whole line after ours is another's move.
            has_shrunk = file.seek(0, os.SEEK_END) < self._size
            file.seek(self._size)
            if has_shrunk or b"\n" in file.read():
                raise ValueError(f"journal {self.path.name!r} was changed elsewhere; resume it")

            # Anything else there is an unfinished line, whose move was never made.
            file.seek(self._size)
            file.truncate()
            file.write(line)
            file.flush()
            os.fsync(file.fileno())
        self._size += len(line)
