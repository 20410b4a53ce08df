"""The result of `compare_usage`."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from structtest.core import summary
from structtest.core.sections import Facts, LazyMapping, Sections
from structtest.core.wording import counted
from structtest.genomics.results import findings, prose
from structtest.genomics.results.base import OfStudy, with_first
from structtest.genomics.selection.stages import SelectedUsage
from structures.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from structtest.reporting.plots import Kind

_FIRST_COLUMNS = ["gene", "contrast", "direction", "change", "pvalue", "adjusted", "status"]
_PRINTED_GENES = 10
_DRAWN_IF_NONE_FOUND = 4  # genes


@dataclass(frozen=True, eq=False, repr=False)
class Usage(OfStudy):
    """What `compare_usage` found.

    Its table has each transcript's `gene`, its mean share of that gene in each group, the `change`
    in share, and the `reason` why a row is untested. `plot("shares")` draws the leading genes.

    See Also
    --------
    compare_usage : The function that returns it.

    Examples
    --------
    >>> samples = pd.DataFrame({"diet": ["control", "rich"] * 6}, index=list("abcdefghijkl"))
    >>> counts = pd.DataFrame(np.random.default_rng(0).poisson(99, (3, 12)), None, samples.index)
    >>> usage = st.compare_usage(counts, samples, "diet", {0: "A", 1: "A", 2: "B"})
    >>> usage.genes["status"].to_dict()
    {'A': 'not_rejected', 'B': 'untested'}
    """

    _selected: SelectedUsage = field(kw_only=True)
    _shares: Floats = field(kw_only=True)  # by the study's transcripts and samples
    _drawn_genes: tuple[Hashable, ...] = field(kw_only=True, default=())  # if not the leading ones

    @cached_property
    def genes(self) -> pd.DataFrame:
        """The genes, with `status`, `adjusted`, counts of transcripts, and their largest change."""
        transcripts = self.to_frame().reset_index(names="label")
        transcripts["size"] = transcripts["change"].abs()
        transcripts["is_found"] = transcripts["status"] == "rejected"
        counts = transcripts.groupby("gene", sort=False).agg(
            transcripts=("label", "nunique"),
            confirmed=("is_found", "sum"),
            largest_change=("size", "max"),
        )

        table = self._selected.genes.reindex(counts.index).join(counts)
        is_selected = table["adjusted"] <= self.alpha
        is_tested = table["adjusted"].notna()
        status = np.select([is_selected, is_tested], ["rejected", "not_rejected"], "untested")
        table.insert(0, "status", status)
        return table

    def table(self, ranked: bool = False) -> pd.DataFrame:
        """Return the table that the command writes.

        Parameters
        ----------
        ranked : bool
            Whether to put the strongest first, as the report does, and not keep the input's order.

        Returns
        -------
        DataFrame
            A row per transcript, or per transcript and contrast.

        Examples
        --------
        >>> samples = pd.DataFrame({"diet": ["control", "rich"] * 6}, index=list("abcdefghijkl"))
        >>> means = np.full((40, 12), 200)
        >>> means[0, 1::2] = 600
        >>> counts = pd.DataFrame(np.random.default_rng(0).poisson(means), columns=samples.index)
        >>> usage = st.compare_usage(counts, samples, "diet", {k: k // 2 for k in range(40)})
        >>> usage.table()["direction"].tolist()[:2]
        ['up', 'down']
        """
        table = with_first(self.to_frame(), _FIRST_COLUMNS).reset_index(names="transcript")
        return summary.strongest_first(table) if ranked else table

    def plot_gene(self, gene: Hashable, *, ax: "Axes | None" = None) -> Any:
        """Draw the shares of one gene's transcripts, by sample.

        Parameters
        ----------
        gene : label
            Any gene that was tested.
        ax : Axes, optional
            By default a new figure is made.

        Returns
        -------
        Axes
            The Matplotlib axes.

        Examples
        --------
        >>> samples = pd.DataFrame({"diet": ["control", "rich"] * 6}, index=list("abcdefghijkl"))
        >>> means = np.full((40, 12), 200)
        >>> means[0, 1::2] = 600
        >>> counts = pd.DataFrame(np.random.default_rng(0).poisson(means), columns=samples.index)
        >>> usage = st.compare_usage(counts, samples, "diet", {k: k // 2 for k in range(40)})
        >>> usage.plot_gene(7).get_title()
        'Shares by sample'
        """
        if gene not in self._selected.genes.index:
            raise ValueError(f"{gene!r} is not a tested gene")
        return replace(self, _drawn_genes=(gene,)).plot("shares", ax=ax)

    def describe(self) -> str:
        """Return a paragraph for a paper's methods.

        Returns
        -------
        str
            The model and the two stages of the selection, with their sources.

        Examples
        --------
        >>> samples = pd.DataFrame({"diet": ["control", "rich"] * 6}, index=list("abcdefghijkl"))
        >>> means = np.full((40, 12), 200)
        >>> means[0, 1::2] = 600
        >>> counts = pd.DataFrame(np.random.default_rng(0).poisson(means), columns=samples.index)
        >>> usage = st.compare_usage(counts, samples, "diet", {k: k // 2 for k in range(40)})
        >>> print(usage.describe())
        We analysed 40 transcripts in 12 samples ... 1 of 20 genes with a change of usage, ...
        """
        model = prose.of_model(self._study, findings.Noun("transcript", "transcripts"))
        return (
            f"{model} Genes were selected at an overall false discovery rate of {self.alpha:g} by "
            f"{self._selected.description}, raised to at least the rate that "
            f"{self._selected.resamples} gave, with one error added (Storey and Tibshirani 2003). "
            "Within them, transcripts were confirmed by Holm's (1979) procedure as in stageR (Van "
            f"den Berge and others 2017). This gave {self._tally}.{prose.caveat(self)}"
        )

    def sections(self) -> Sections:
        """Return what a summary or a report shows.

        Returns
        -------
        Sections
            Its findings name the largest switches, and its table is that of the genes.

        Examples
        --------
        >>> samples = pd.DataFrame({"diet": ["control", "rich"] * 6}, index=list("abcdefghijkl"))
        >>> means = np.full((40, 12), 200)
        >>> means[0, 1::2] = 600
        >>> counts = pd.DataFrame(np.random.default_rng(0).poisson(means), columns=samples.index)
        >>> usage = st.compare_usage(counts, samples, "diet", {k: k // 2 for k in range(40)})
        >>> usage.sections().printed["genes"]["gene"].tolist()
        [0]
        """
        headline = (
            f"{self._study.design.asked.description}: {self._tally}, at alpha = {self.alpha:g}"
        )
        genes = summary.strongest_first(self.genes).reset_index()
        selected = genes[genes["status"] == "rejected"]
        return Sections(
            headline=headline,
            title=findings.titled(self._study, headline),
            findings=self._about_switches(),
            plots=LazyMapping(self._kinds_of_plot),
            tables={"genes": genes},
            printed={"genes": selected.head(_PRINTED_GENES)},
        )

    @cached_property
    def _tally(self) -> str:
        """Words such as "3 of 900 genes with a change of usage, and 5 transcripts"."""
        n_selected = np.sum(self.genes["status"] == "rejected")
        tested = counted(len(self._selected.genes), "gene")
        confirmed = set(self.to_frame().index[self.rejected])  # once, whatever the contrasts
        return (
            f"{n_selected:,} of {tested} with a change of usage, "
            f"and {counted(len(confirmed), 'transcript')}"
        )

    def _leading_genes(self) -> pd.Index:
        """Return the selected genes, with the largest change first; or else the strongest."""
        genes = self.genes.dropna(subset="pvalue")
        selected = genes[genes["status"] == "rejected"]
        if len(selected):
            return selected.sort_values("largest_change", ascending=False).index
        return genes.nsmallest(_DRAWN_IF_NONE_FOUND, "pvalue").index

    def _transcripts_of(self, genes: pd.Index) -> pd.DataFrame:
        """Return the tested transcripts of these genes, from rising to falling within each.

        `turn` is the gene's position in `genes`, and `place` the transcript's among the user's.
        """
        rows = self.to_frame()
        rows["place"] = np.arange(len(rows)) // self._study.design.tests
        rows["turn"] = genes.get_indexer(rows["gene"])
        rows = rows[(rows["turn"] >= 0) & (rows["status"] != "untested")]
        return rows.sort_values(["turn", "change"], ascending=[True, False])

    def _about_switches(self) -> Facts:
        """Return a line with the two extreme transcripts of each leading gene, and the meaning."""
        if not (self.genes["status"] == "rejected").any():
            return []

        switches = []
        transcripts = self._transcripts_of(self._leading_genes()[: findings.MOST_NAMED])
        for gene, rows in transcripts.groupby("gene", sort=False):
            extremes = rows["change"].iloc[[0, -1]]
            changes = [f"{label} {100 * change:+.0f}" for label, change in extremes.items()]
            switches.append(f"{gene} ({', '.join(changes)})")

        unit = "percentage points of the gene"
        if self._study.design.groups is None:  # the change is a slope
            unit += " per unit"
        return [
            ("Largest switches", f"{'; '.join(switches)}; in {unit}."),
            ("Meaning", summary.meaning(self.claim).replace("these", "these genes")),
        ]

    def _kinds_of_plot(self) -> dict[str, "Kind"]:
        """Return this result's own kinds of plot, by name."""
        from structtest.genomics.results import plots

        genes = pd.Index(list(self._drawn_genes)) if self._drawn_genes else self._leading_genes()
        return plots.of_usage(self._study, self._shares, self._transcripts_of(genes))
