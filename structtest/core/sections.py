"""The parts of a result that the terminal, a notebook and the report lay out."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

Facts = list[tuple[str, str]]  # each is a heading, such as "Discoveries", and its sentence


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
