"""The result of `compare_usage`."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from structtest.core import summary
from structtest.core.wording import counted
from structtest.genomics.results import findings, prose
from structtest.genomics.results.types import OfStudy

_FIRST = ["gene", "contrast", "direction", "change", "pvalue", "adjusted", "status"]


@dataclass(frozen=True, eq=False, repr=False)
class Usage(OfStudy):
    """What `compare_usage` found.

    Its table has each transcript's `gene`, its mean share of that gene in each group, the `change`
    in share, and the `reason` why a row is untested. `plot("shares")` draws the leading genes.

    Examples
    --------
    >>> samples = pd.DataFrame({"diet": ["control", "rich"] * 6}, index=list("abcdefghijkl"))
    >>> counts = pd.DataFrame(np.random.default_rng(0).poisson(99, (3, 12)), None, samples.index)
    >>> usage = st.compare_usage(counts, samples, "diet", {0: "A", 1: "A", 2: "B"})
    >>> usage.genes["status"].to_dict()
    {'A': 'not_rejected', 'B': 'untested'}
    """

    @cached_property
    def genes(self) -> pd.DataFrame:
        """By gene: `status`, `adjusted`, its counts of transcripts, and their largest change."""
        rows = self.to_frame().reset_index(names="label")
        rows = rows.assign(size=rows["change"].abs(), found=rows["status"] == "rejected")
        table = rows.groupby("gene", sort=False).agg(
            transcripts=("label", "nunique"),
            confirmed=("found", "sum"),
            largest_change=("size", "max"),
        )
        table = self.details["genes"].reindex(table.index).join(table)
        verdicts = [table["adjusted"] <= self.alpha, table["adjusted"].notna()]
        table.insert(0, "status", np.select(verdicts, ["rejected", "not_rejected"], "untested"))
        return table

    def plot_gene(self, gene: Hashable, *, ax: Any = None) -> Any:
        """Draw this gene's shares by sample, and return the Matplotlib axes."""
        if gene not in self.details["genes"].index:
            raise ValueError(f"{gene!r} is not a tested gene")
        return self.amend(details={"shown": [gene]}).plot("shares", ax=ax)

    def describe(self) -> str:
        """A paragraph for a paper's methods."""
        return (
            f"{prose.of_model(self._study, ('transcript', 'transcripts'))} Genes were selected at "
            f"an overall false discovery rate of {self.alpha:g} by {self.details['selection']}, "
            f"raised to at least the rate that {self.details['resamples']} gave, with one "
            "error added (Storey and Tibshirani 2003). Within them, transcripts were confirmed by "
            "Holm's (1979) procedure as in stageR (Van den Berge and others 2017). "
            f"This gave {self._tally()}.{prose.caveat(self)}"
        )

    def _tally(self) -> str:
        found = np.sum(self.genes["status"] == "rejected")
        return (
            f"{found:,} of {counted(len(self.details['genes']), 'gene')} with a change of usage, "
            f"and {counted(len({*self.to_frame().index[self.rejected]}), 'transcript')}"
        )

    def _headline(self) -> str:
        return f"{self._study.design.asked.told}: {self._tally()}, at alpha = {self.alpha:g}"

    def _title(self) -> str:
        return findings.titled(self._study, self._headline())

    @cached_property
    def _switches(self) -> pd.DataFrame:
        """The transcripts of the selected genes, or else the strongest; the largest first."""
        genes = self.genes.dropna(subset="pvalue")
        chosen = genes[genes["status"] == "rejected"].sort_values("largest_change", ascending=False)
        chosen = chosen if len(chosen) else genes.nsmallest(4, "pvalue")
        rows = self.to_frame().assign(place=np.arange(len(self.labels)) // self._study.design.tests)
        rows["turn"] = pd.Index(self.details.get("shown", chosen.index)).get_indexer(rows["gene"])
        rows = rows.query("turn >= 0 and status != 'untested'")
        return rows.sort_values(["turn", "change"], ascending=[True, False])

    def _findings(self) -> summary.Facts:
        if not (self.genes["status"] == "rejected").any():
            return []
        told, first = [], self._switches.query(f"turn < {findings.NAMED}")
        for gene, own in first.groupby("gene", sort=False):
            ends = (f"{label} {100 * x:+.0f}" for label, x in own["change"].iloc[[0, -1]].items())
            told.append(f"{gene} ({', '.join(ends)})")
        unit = " per unit" * (self._study.design.groups is None)
        return [
            ("Largest switches", f"{'; '.join(told)}; in percentage points of the gene{unit}."),
            ("Meaning", summary.meaning(self.claim).replace("these", "these genes")),
        ]

    def _plots(self) -> dict[str, Any]:
        from structtest.genomics.results import plots

        # The plot reads each share from its angle, and the tested values are on another scale.
        angles = np.arcsin(np.sqrt(self.details["shares"]))
        study = replace(self._study, scaled=self._study.scaled._replace(values=angles))
        return plots.of_usage(study, self._switches)

    def _tables(self) -> dict[str, pd.DataFrame]:
        return {"genes": summary.strongest_first(self.genes).reset_index()}

    def _printed(self) -> dict[str, pd.DataFrame]:
        return {"genes": self._tables()["genes"].query("status == 'rejected'").head(10)}

    def _output(self) -> pd.DataFrame:
        table = self.to_frame()
        first = table.filter(_FIRST).columns
        return table[[*first, *table.columns.drop(first)]].reset_index(names="transcript")

    def _ranked(self) -> pd.DataFrame:
        return summary.strongest_first(self._output())
