"""An append-only JSON Lines file that survives a crash. docs/interaction.md gives the format."""

import json
import os
from pathlib import Path
from typing import Self

from structures.records import Record


class Journal:
    FORMAT, VERSION = "structtest-journal", 2

    def __init__(self, path: Path, size: int) -> None:
        self.path = path
        self._size = size  # the bytes in complete lines

    @classmethod
    def create(cls, path: str | os.PathLike[str], settings: Record) -> Self:
        journal = cls(Path(path).absolute(), 0)
        if journal.path.exists() and journal.path.stat().st_size:
            raise ValueError(
                f"journal {str(path)!r} already exists. Continue it with Analysis.resume: starting "
                "afresh after p-values have been revealed voids the guarantee"
            )
        journal.path.touch()
        journal.append({"format": cls.FORMAT, "version": cls.VERSION, **settings})
        return journal

    @classmethod
    def open(cls, path: str | os.PathLike[str]) -> tuple[Self, Record, list[Record]]:
        """The journal, its settings and its moves. A torn last line is left out."""
        *lines, _torn = Path(path).read_bytes().split(b"\n")
        records = []
        for number, line in enumerate(lines, 1):
            try:
                records.append(dict(json.loads(line)))
            except (ValueError, TypeError):
                raise ValueError(f"journal {str(path)!r} is damaged at line {number}") from None
        if not records or records[0].get("format") != cls.FORMAT:
            raise ValueError(f"{str(path)!r} is not a {cls.FORMAT} file")
        if (version := records[0].get("version")) not in range(1, cls.VERSION + 1):
            raise ValueError(f"journal {str(path)!r} has version {version}; upgrade structtest")
        size = sum(len(line) + 1 for line in lines)
        return cls(Path(path).absolute(), size), records[0], records[1:]

    def append(self, record: Record) -> None:
        line = json.dumps(record, separators=(",", ":")).encode() + b"\n"
        with self.path.open("r+b") as file:
            shrunk = file.seek(0, os.SEEK_END) < self._size
            file.seek(self._size)
            if shrunk or b"\n" in file.read():
                raise ValueError(f"journal {self.path.name!r} was changed elsewhere; resume it")
            file.seek(self._size)
            file.truncate()
            file.write(line)
            file.flush()
            os.fsync(file.fileno())
        self._size += len(line)
