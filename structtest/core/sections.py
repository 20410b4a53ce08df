"""The parts of a result that the terminal, a notebook and the report lay out."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

import pandas as pd

Facts = list[tuple[str, str]]  # each is a heading, such as "Discoveries", and its sentence

Part = TypeVar("Part")


class LazyMapping(Mapping[str, Part]):
    """Plots or tables that are made on first use, so that a summary need not wait for them.

    Making plots also imports Matplotlib, which is slow.
    """

    def __init__(self, make: Callable[[], Mapping[str, Part]]) -> None:
        self._make = make

    @cached_property
    def _parts(self) -> Mapping[str, Part]:
        return self._make()

    def __getitem__(self, name: str) -> Part:
        return self._parts[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._parts)

    def __len__(self) -> int:
        return len(self._parts)


@dataclass(frozen=True)
class Sections:
    """What a result has to show, besides its guarantee, its notes and its main table.

    Attributes
    ----------
    headline : str
        The answer in a line.
    title : str
        The title of the report.
    findings : list of (str, str)
        What is said before the guarantee.
    plots : mapping
        The result's own kinds of plot, by name, in the report's order. Each is a `Kind` of
        `structtest.reporting.plots`.
    tables : mapping of str to DataFrame
        The tables that come before the main one in the report.
    printed : mapping of str to DataFrame
        The tables that the command prints.
    """

    headline: str
    title: str
    findings: Facts
    plots: Mapping[str, Any] = field(default_factory=dict)
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    printed: Mapping[str, pd.DataFrame] = field(default_factory=dict)
