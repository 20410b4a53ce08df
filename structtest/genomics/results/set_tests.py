"""The result of `compare_sets`."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from structtest.core import summary
from structtest.core.sections import Facts, LazyMapping, Sections
from structtest.genomics.model.ratios import RATIO_COLUMNS
from structtest.genomics.options import SetsTest
from structtest.genomics.results import findings, prose
from structtest.genomics.results.base import OfStudy

if TYPE_CHECKING:
    from structtest.reporting.plots import Kind

_COLUMNS = [
    "contrast",
    "name",
    "rank",
    "size",
    "direction",
    *RATIO_COLUMNS,
    "ratio_note",
    "estimate",
    "discovered",
    "status",
    "adjusted",
    "competitive",
    "at_least",
    "up",
    "down",
    "leading",
    "outermost",
    "peak",
    "z",
    "pvalue",
]
_COUNTS = ["size", "discovered", "at_least", "up", "down"]
_DRAWN_IF_NONE_FOUND = 16  # the strongest sets, as many as the plot has room for


@dataclass(frozen=True, eq=False, repr=False)
class SetTests(OfStudy):
    """What `compare_sets` found.

    Its table has each set's `name`, `size`, `direction` and `estimate` (its members' mean). Of the
    members, `discovered` counts the discoveries in that direction, `at_least` bounds those that
    differ (with confidence 0.9 for all rows at once), and `leading` names the strongest.
    `competitive` is the z of the set against the other features. `outermost` marks discoveries with
    none below them, and `peak` those of the short list. A clade of counts has the `log2_ratio` of
    its summed reads, with limits, or a `ratio_note` that says why not. `plot` has the kind "terms".

    Attributes
    ----------
    test : {"any", "competitive"}
        The question that was asked of each set.

    See Also
    --------
    compare_sets : The function that returns it.

    Examples
    --------
    >>> samples = pd.DataFrame({"diet": ["control", "rich"] * 6}, index=list("abcdefghijkl"))
    >>> values = pd.DataFrame(np.random.default_rng(0).normal(size=(90, 12)), columns=samples.index)
    >>> values.iloc[:10, 1::2] += 3
    >>> sets = {"narrow": range(10), "broad": range(30), "other": range(30, 50)}
    >>> st.compare_sets(values, samples, "diet", annotations=sets).short_list.index.tolist()
    ['narrow']
    """

    test: SetsTest = field(kw_only=True)

    @cached_property
    def short_list(self) -> pd.DataFrame:
        """The discoveries that do not repeat each other, by how far they stand out from the rest.

        It is a summary: the guarantee is for all the discoveries.
        """
        table = self._strongest_first()
        return table[table["peak"]]

    def table(self, ranked: bool = False) -> pd.DataFrame:
        """Return the table of the sets.

        Parameters
        ----------
        ranked : bool
            Whether to put the short list first, then the other discoveries and then the rest, as
            the command and the report do.

        Returns
        -------
        DataFrame
            A row per set, or per set and contrast. The labels are in its first column.

        Examples
        --------
        >>> samples = pd.DataFrame({"diet": ["control", "rich"] * 6}, index=list("abcdefghijkl"))
        >>> noise = np.random.default_rng(0).normal(size=(50, 12))
        >>> values = pd.DataFrame(noise, columns=samples.index)
        >>> values.iloc[:10, 1::2] += 3
        >>> sets = {"still": range(10, 30), "risen": range(10)}
        >>> result = st.compare_sets(values, samples, "diet", annotations=sets, permutations=99)
        >>> result.table(ranked=True)["set"].tolist()
        ['risen', 'still']
        """
        if ranked:
            return self._strongest_first().reset_index(names="set")
        return super().table()

    def describe(self) -> str:
        """Return a paragraph for a paper's methods.

        Returns
        -------
        str
            The scaling, the model and the test of the sets, with their sources.

        Examples
        --------
        >>> samples = pd.DataFrame({"diet": ["control", "rich"] * 6}, index=list("abcdefghijkl"))
        >>> noise = np.random.default_rng(0).normal(size=(50, 12))
        >>> values = pd.DataFrame(noise, columns=samples.index)
        >>> values.iloc[:10, 1::2] += 3
        >>> sets = {"still": range(10, 30), "risen": range(10)}
        >>> result = st.compare_sets(values, samples, "diet", annotations=sets, permutations=99)
        >>> print(result.describe())
        We analysed 50 features in 12 samples ... this gave 1 significant set.
        """
        return f"{prose.of_model(self._study)} {prose.of_sets(self, self.test)}"

    def sections(self) -> Sections:
        """Return what a summary or a report shows.

        Returns
        -------
        Sections
            Its findings name the sets of the short list.

        Examples
        --------
        >>> samples = pd.DataFrame({"diet": ["control", "rich"] * 6}, index=list("abcdefghijkl"))
        >>> noise = np.random.default_rng(0).normal(size=(50, 12))
        >>> values = pd.DataFrame(noise, columns=samples.index)
        >>> values.iloc[:10, 1::2] += 3
        >>> sets = {"still": range(10, 30), "risen": range(10)}
        >>> result = st.compare_sets(values, samples, "diet", annotations=sets, permutations=99)
        >>> [heading for heading, _ in result.sections().findings]
        ['Meaning', 'Up']
        """
        question = self._study.design.asked.description
        return Sections(
            headline=summary.counts_line(self),
            title=findings.titled(self._study, f"{question}: {tally(self)}"),
            findings=self._about_short_list(),
            plots=LazyMapping(self._kinds_of_plot),
        )

    def _strongest_first(self) -> pd.DataFrame:
        """Return the discoveries before the rest, and the short list first among them."""
        table = self.to_frame().filter(_COLUMNS)
        table = table.astype({column: int for column in _COUNTS if column in table})
        table = table.astype({"peak": bool})
        if not table["direction"].any():  # an F test has none
            table = table.drop(columns="direction")

        strength = table["competitive"].abs() if self._study.signed else table["competitive"]
        order = np.lexsort([-strength, ~table["peak"], table["status"] != "rejected"])
        return table.iloc[order]

    def _about_short_list(self) -> Facts:
        """Return what the error rate means, and a line for the sets of each direction."""
        if not self.discoveries:
            return []
        meaning = findings.meaning_for_sets(self.claim, len(self.discoveries), self.short_list)
        return [("Meaning", meaning), *findings.about_sets(self._study, self.short_list)]

    def _kinds_of_plot(self) -> dict[str, "Kind"]:
        """Return this result's own kinds of plot, by name."""
        from structtest.genomics.results import plots

        shown = self.short_list
        if not len(shown):
            shown = self.table(ranked=True).head(_DRAWN_IF_NONE_FOUND)
        return plots.of_sets(self, self._study, shown)


def tally(sets: SetTests) -> str:
    """Return words such as "3 of 40 sets hold a difference, at FWER 0.05"."""
    status = sets.nodes()["status"]
    return findings.tally_of_sets(status, sets.claim, is_competitive=sets.test == "competitive")
