"""The result of `compare`."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from structtest.core import summary
from structtest.core.doubts import Empty
from structtest.core.sections import Facts, LazyMapping, Sections
from structtest.genomics.model.ratios import RATIO_COLUMNS, with_quotable_ratios
from structtest.genomics.results import findings, prose, set_tests
from structtest.genomics.results.base import OfStudy, with_first
from structtest.genomics.results.calibration import Calibration
from structtest.genomics.results.clades import gatherings
from structtest.genomics.results.set_tests import SetTests
from structtest.genomics.study import REASON
from structtest.io.writing import joined
from structures import DAG

if TYPE_CHECKING:
    from structtest.reporting.plots import Kind

_FIRST_COLUMNS = [
    "contrast",
    "direction",
    *RATIO_COLUMNS,
    "ratio_note",
    "absent_in",
    "estimate",
    "lower",
    "upper",
    "pvalue",
    "adjusted",
    "status",
]
_UNPRINTED_SET_COLUMNS = [
    "status",
    "ratio_lower",
    "ratio_upper",
    "outermost",
    "peak",
    "z",
    "pvalue",
]


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(OfStudy):
    """What `compare` found.

    Its table has each feature's `direction` and `estimate`, with 95% limits in `lower` and `upper`;
    for counts the `log2_ratio` of the mean amounts with its limits, which is the fold to quote,
    and a `ratio_note` where that is rough, or is left out since it would contradict the row;
    the `statistic` and its `df`; each group's mean, share and prevalence; the ranks of any
    taxonomy; and the `reason` why a row is untested. `adjusted` is the least alpha at which a row
    is a discovery, and `nominal` that level before resampling. After an F test, each group has an
    estimate, and `estimate` is the largest. A column that would be empty is left out.

    `plot` has the kinds "volcano", "clades", "leading", "samples", "abundance" and "calibration".

    See Also
    --------
    compare : The function that returns it.
    compare_sets : Test sets of its features, with the same samples and options.

    Examples
    --------
    >>> samples = pd.DataFrame({"diet": ["control", "rich"] * 6}, index=list("abcdefghijkl"))
    >>> values = pd.DataFrame(np.random.default_rng(0).normal(size=(50, 12)), columns=samples.index)
    >>> values.iloc[0, 1::2] += 8
    >>> result = st.compare(values, samples, "diet", alpha=0.01)
    >>> result.contrasts, result.discoveries, result.to_frame()["direction"][0]
    (('rich - control',), [0], 'up')
    """

    _table: pd.DataFrame = field(kw_only=True)  # also for rows that are not in the structure
    _calibration: Calibration | None = field(kw_only=True)  # None if the method did not resample
    _sets: SetTests | None = field(kw_only=True, default=None)  # tests of the same study's sets

    @property
    def gate(self) -> float | None:
        """The p-value for "no feature differs", if the method resampled. It selects nothing."""
        return None if self._calibration is None else self._calibration.gate

    @cached_property
    def clades(self) -> pd.DataFrame:
        """Where in the taxonomy or tree the discoveries of each direction gather.

        It is a summary: the guarantee is for the features, and `compare_sets` tests clades.
        """
        if self._tree is None or self._study.design.asked.joint:
            return pd.DataFrame()
        return gatherings(self._study, self._features, self._tree)

    def nodes(self) -> pd.DataFrame:
        """Return the columns of `to_frame()` for every node of the structure.

        Returns
        -------
        DataFrame
            A row per node, in the structure's order. Without a structure, the nodes are the tests.

        Examples
        --------
        >>> samples = pd.DataFrame({"diet": ["control", "rich"] * 6}, index=list("abcdefghijkl"))
        >>> noise = np.random.default_rng(0).normal(size=(50, 12))
        >>> values = pd.DataFrame(noise, columns=samples.index)
        >>> values.iloc[3, 1::2] += 8
        >>> result = st.compare(values, samples, "diet", alpha=0.01)
        >>> result.nodes()["status"][3]
        'rejected'
        """
        nodes = super().nodes()
        if self._study.amounts is None:
            return nodes
        return with_quotable_ratios(nodes, self._study.design)

    def to_frame(self) -> pd.DataFrame:
        """Return the verdicts and the estimates as a table.

        Returns
        -------
        DataFrame
            A row per feature. With several contrasts each repeats, beside a `contrast` column.

        Examples
        --------
        >>> samples = pd.DataFrame({"diet": ["control", "rich"] * 6}, index=list("abcdefghijkl"))
        >>> noise = np.random.default_rng(0).normal(size=(50, 12))
        >>> values = pd.DataFrame(noise, columns=samples.index)
        >>> values.iloc[3, 1::2] += 8
        >>> result = st.compare(values, samples, "diet", alpha=0.01)
        >>> result.to_frame().loc[3, ["status", "direction"]].tolist()
        ['rejected', 'up']
        """
        frame = super().to_frame()
        if "reason" in frame:
            # A feature that is not in the structure has no node to hold its reason.
            reasons = list(self._table["reason"].to_numpy(object))
            n_clades = len(frame) - len(reasons)
            frame["reason"] = reasons + [None] * n_clades
        return frame

    def table(self, ranked: bool = False) -> pd.DataFrame:
        """Return the table that the command writes.

        Parameters
        ----------
        ranked : bool
            Whether to put the strongest first, as the report does, and not keep the input's order.

        Returns
        -------
        DataFrame
            A row per feature, or per feature and contrast, with the words that came with it.

        Examples
        --------
        >>> samples = pd.DataFrame({"diet": ["control", "rich"] * 6}, index=list("abcdefghijkl"))
        >>> noise = np.random.default_rng(0).normal(size=(50, 12))
        >>> values = pd.DataFrame(noise, columns=samples.index)
        >>> values.iloc[3, 1::2] += 8
        >>> result = st.compare(values, samples, "diet", alpha=0.01)
        >>> result.table(ranked=True)["feature"].tolist()[0]
        3
        """
        study = self._study
        per_feature = study.design.tests

        about = study.about.drop(columns=REASON).dropna(axis=1, how="all")
        about = about.iloc[np.arange(len(about)).repeat(per_feature)]
        about = about.reset_index(names=str(study.labels.name or "feature"), allow_duplicates=True)

        verdicts = with_first(self._features, _FIRST_COLUMNS).dropna(axis=1, how="all")
        if study.taxonomy:
            # Ranks that came with the values are not given twice.
            given_ranks = about.filter(study.taxonomy.rank_names).columns
            verdicts = verdicts.drop(columns=given_ranks, errors="ignore")
            if not study.summed and "taxon" not in about:
                verdicts.insert(0, "taxon", study.taxonomy.lowest(study.labels).repeat(per_feature))

        table = joined(about, verdicts, [])
        return summary.strongest_first(table) if ranked else table

    def describe(self) -> str:
        """Return a paragraph for a paper's methods.

        Returns
        -------
        str
            The scaling, the model and the selection, with their sources.

        Examples
        --------
        >>> samples = pd.DataFrame({"diet": ["control", "rich"] * 6}, index=list("abcdefghijkl"))
        >>> noise = np.random.default_rng(0).normal(size=(50, 12))
        >>> values = pd.DataFrame(noise, columns=samples.index)
        >>> values.iloc[3, 1::2] += 8
        >>> result = st.compare(values, samples, "diet", alpha=0.01)
        >>> print(result.describe())
        We analysed 50 features in 12 samples ... This gave 1 discovery.
        """
        parts = [
            prose.of_model(self._study),
            prose.of_features(self, self._calibration, self._features),
        ]
        if self._set_tests is not None:
            parts.append(prose.of_sets(self._set_tests, self._set_tests.test))
        return " ".join(parts)

    def sections(self) -> Sections:
        """Return what a summary or a report shows.

        Returns
        -------
        Sections
            Its findings name the strongest features, and the clades or sets in which they lie.

        Examples
        --------
        >>> samples = pd.DataFrame({"diet": ["control", "rich"] * 6}, index=list("abcdefghijkl"))
        >>> noise = np.random.default_rng(0).normal(size=(50, 12))
        >>> values = pd.DataFrame(noise, columns=samples.index)
        >>> values.iloc[3, 1::2] += 8
        >>> result = st.compare(values, samples, "diet", alpha=0.01)
        >>> [heading for heading, _ in result.sections().findings]
        ['Most clearly up', 'Meaning']
        """
        sets = self._set_tests
        if sets is None:
            printed = {"clades": self.clades}
            tables = printed
        else:
            printed = {"strongest sets": _printed_short_list(sets)}
            tables = {**printed, "all sets": _every_set(sets)}

        tally = findings.tally(self._study, self._features)
        return Sections(
            headline=f"{summary.counts_line(self)}\n{tally}",
            title=findings.titled(self._study, f"{tally} ({self.claim.rate} {self.alpha:g})"),
            findings=self._about_discoveries(),
            plots=LazyMapping(self._kinds_of_plot),
            tables=tables,
            printed=printed,
        )

    @property
    def _set_tests(self) -> SetTests | None:
        """The command's tests of sets, or those attached with `amend(details={"sets": sets})`.

        The summary and the report then speak of those too.
        """
        sets: SetTests | None = self.details.get("sets", self._sets)
        return sets

    @cached_property
    def _features(self) -> pd.DataFrame:
        """The rows of `to_frame()`, without any clades that the method judged."""
        return self.to_frame().iloc[: len(self.labels)]

    @cached_property
    def _named_features(self) -> pd.DataFrame:
        """The features, strongest first, with their names for a reader in the column `shown`."""
        names = self._study.names.repeat(self._study.design.tests)
        return self._features.assign(shown=names).sort_values("pvalue", kind="stable")

    @cached_property
    def _tree(self) -> DAG | None:
        """The taxonomy, or else the user's tree; None if a tip would have several verdicts."""
        study = self._study
        if study.design.tests > 1:
            return None

        structure = self.structure
        if study.taxonomy:
            names_of_tips = dict(zip(map(str, study.labels), study.names, strict=True))
            structure = study.taxonomy.named_tree(names_of_tips)
        if isinstance(structure, DAG) and structure.topology.is_forest:
            return structure
        return None

    def _about_discoveries(self) -> Facts:
        """Return the lines of the summary that come before the guarantee."""
        study = self._study
        sets = self._set_tests

        # All that concerns the sets comes first, so that the features' lines meet their guarantee.
        facts = [] if sets is None else self._about_set_tests(sets)
        facts += findings.about_absences(study, self._named_features)
        if not self.discoveries:
            return facts

        if sets is None or not len(sets.short_list):
            facts += findings.about_sets(study, self.clades)
        facts += findings.about_features(study, self._named_features)

        # Several contrasts count a feature for each, and some methods judge clades too.
        n_found = len(self.discoveries)
        if study.design.tests == 1 and n_found == self.rejected.sum():
            discovery = findings.noun(study)
        else:
            discovery = findings.Noun("difference", "differences")
        facts.append(("Meaning", findings.meaning_for(self.claim, n_found, discovery)))
        return facts

    def _about_set_tests(self, sets: SetTests) -> Facts:
        """Return the lines on attached sets, which end with their own guarantee."""
        sentences = [f"{set_tests.tally(sets)}."]
        sentences += [note for note in sets.notes if isinstance(note, Empty)]
        if n_found := len(sets.discoveries):
            sentences.append(findings.meaning_for_sets(sets.claim, n_found, sets.short_list))

        return [
            ("Sets", " ".join(sentences)),
            *findings.about_sets(self._study, sets.short_list, "Sets"),
            ("Sets' guarantee", sets.guarantee),
        ]

    def _kinds_of_plot(self) -> dict[str, "Kind"]:
        """Return this result's own kinds of plot, by name."""
        from structtest.genomics.results import plots

        sets = self._set_tests
        shown = sets.short_list if sets is not None and len(sets.short_list) else self.clades
        return plots.of_features(
            self,
            self._study,
            features=self._named_features,
            sets=shown,
            has_set_tests=sets is not None,
            tree=self._tree,
            calibration=self._calibration,
        )


def _printed_short_list(sets: SetTests) -> pd.DataFrame:
    """Return the short list with the columns that fit a terminal."""
    table = sets.short_list.drop(columns=_UNPRINTED_SET_COLUMNS, errors="ignore")
    if "ratio_note" in table:  # last, so that its words do not push the numbers off the screen
        table["ratio_note"] = table.pop("ratio_note").fillna("")
    return table.dropna(axis=1, how="all").reset_index(drop=True)


def _every_set(sets: SetTests) -> pd.DataFrame:
    """Return the report's table of sets. A lineage is long, so the label goes last."""
    table = sets.table(ranked=True)
    labels = table.pop("set")
    return table.assign(set=labels)
