"""How a factor's settings become columns: -1 to 1 for numbers, and contrasts for categories."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg

from structtest.core.hypotheses import read_numbers
from structtest.core.wording import option
from structtest.factorial.read.levels import strays
from structures.arrays import Bools, Floats, examples
from structures.readers.text import Guess

_CROWDED = 0.25  # of their range: doses whose lower half lies within it have grown by multiplying


class Scale(NamedTuple):
    """The coding of a numeric factor, which applies between its levels too."""

    centre: float  # the setting that is coded 0
    unit: float  # how far from it are the settings that are coded -1 and 1
    log: bool  # whether both are those of the settings' log10

    def coded(self, settings: Floats) -> Floats:
        """Return settings in coded units."""
        if self.log:
            settings = np.log10(settings)
        return (settings - self.centre) / self.unit

    def natural(self, coded: Floats) -> Floats:
        """Return coded settings in the factor's own units."""
        settings = self.centre + self.unit * coded
        return 10**settings if self.log else settings


class Factor(NamedTuple):
    """A factor, and the coding of its main effect.

    Attributes
    ----------
    name : label
        Its column in the design.
    levels : Index
        Its levels as the user wrote them, in order.
    coding : ndarray of shape (levels, columns)
        The main effect's columns at each level.
    scale : Scale or None
        None for a factor that cannot be set between its levels.
    """

    name: Hashable
    levels: pd.Index
    coding: Floats
    scale: Scale | None

    @property
    def has_one_column(self) -> bool:
        """Whether the factor is a number or has two levels."""
        return bool(self.coding.shape[1] == 1)

    def columns(self, settings: pd.Series) -> Floats:
        """Return the main effect's columns, with a row for each setting."""
        if self.scale:
            _, numbers = read_numbers(settings.to_numpy(), repr(self.name))
            return self.scale.coded(numbers)[:, None]

        places = self.levels.get_indexer(settings.astype(object))
        spellings = _loosely_spelt(self.levels)
        if spellings.is_unique:
            places = np.where(places < 0, spellings.get_indexer(_loosely_spelt(settings)), places)
        if (places < 0).any():
            raise ValueError(
                f"{self.name!r} has the levels {examples(self.levels, 12)}, and not "
                f"{examples(settings[places < 0].unique())}"
            )
        return np.asarray(self.coding[places])


def _loosely_spelt(levels: pd.Index | pd.Series) -> pd.Index:
    """Return levels as text in which "High" is "high", and 2.0 is "2"."""
    return pd.Index(levels, object).astype(str).str.casefold().str.removesuffix(".0")


def is_numeric(column: pd.Series) -> bool:
    """Return whether a column of `Runs.factors` holds numbers."""
    return bool(column.dtype.kind == "f")


def are_codes(column: pd.Series) -> bool:
    """Return whether the levels count up from 0 or 1, as the codes of categories do."""
    levels = np.unique(column)
    return levels[0] in (0, 1) and bool((np.diff(levels) == 1).all())


def are_doses(column: pd.Series) -> bool:
    """Return whether the levels crowd at their low end, as 1, 10 and 100 do."""
    levels = np.unique(column)
    are_crowded = np.median(levels) - levels[0] < _CROWDED * np.ptp(levels)
    return bool(len(levels) > 2 and levels[0] >= 0 and are_crowded and not strays(column).any())


def centre_points(factors: pd.DataFrame) -> Bools:
    """Return which runs have two or more factors halfway, if no other run has any of them so."""
    halfway = []
    for _, column in factors.items():
        if is_numeric(column) and column.nunique() == 3:
            low, middle, high = np.unique(column)
            if np.isclose(middle - low, high - middle):
                halfway.append(np.asarray(column == middle))

    if len(halfway) > 1 and all(np.array_equal(runs, halfway[0]) for runs in halfway):
        return halfway[0]
    return np.zeros(len(factors), bool)


def code_factor(
    column: pd.Series, given: pd.Series, on_a_scale: bool, notes: list[Guess]
) -> Factor:
    """Return a factor's coding, and add to `notes` what it assumes.

    `column` and `given` are the factor in `Runs.factors` and `Runs.given`. `on_a_scale` says
    whether it is fitted as a number, and not as categories.
    """
    name = column.name
    codes, sorted_values = pd.factorize(column, sort=True)
    _, first_runs = np.unique(codes, return_index=True)
    levels = pd.Index(given.iloc[first_runs].to_numpy(object))

    if on_a_scale:
        scale = _scale_of(column)
        if scale.log:
            why = "its levels grow by multiplying"
            notes.append(Guess(f"{name!r} is on a log scale", why, option("levels", name)))
        coding = scale.coded(np.asarray(sorted_values))[:, None]
        # Nothing lies between words such as "low" and "high".
        was_given_as_numbers = given.dtype.kind in "iuf"
        return Factor(name, levels, coding, scale=scale if was_given_as_numbers else None)

    if len(levels) == 2:
        taken = f"In {name!r}, {examples(levels[:1])} is low and {examples(levels[1:])} is high"
        notes.append(Guess(taken))
        return Factor(name, levels, coding=np.array([[-1.0], [1.0]]), scale=None)

    taken = f"{name!r} has the categories {examples(levels)}, and F tests"
    if is_numeric(column):
        why = "they look like codes" if are_codes(column) else "they are far from evenly spaced"
        notes.append(Guess(taken, why, option("terms", f"... + {name}^2")))
    else:
        notes.append(Guess(taken))
    # Each Helmert contrast is scaled to a mean square of 1, like a column of -1 and 1.
    contrasts = linalg.helmert(len(levels)).T * np.sqrt(len(levels))
    return Factor(name, levels, coding=contrasts, scale=None)


def _scale_of(column: pd.Series) -> Scale:
    """Return the scale on which the factor's low and high levels are -1 and 1."""
    log = are_doses(column) and bool(column.all())
    levels = np.unique(np.log10(column) if log else column)
    if len(levels) == 5:  # the outer two are axial points, which lie beyond one unit
        levels = levels[1:-1]

    low = levels[0]
    high = levels[-1]
    return Scale(centre=float(high + low) / 2, unit=float(high - low) / 2, log=log)
