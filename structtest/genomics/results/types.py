"""The results of `compare` and `compare_sets`."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd

from structtest.core import summary
from structtest.core.doubts import Empty
from structtest.core.result import Result
from structtest.core.wording import counted
from structtest.genomics.model.ratios import RATIO_COLUMNS, with_quotable_ratios
from structtest.genomics.results import findings, prose
from structtest.genomics.study import REASON, Study
from structtest.io.writing import joined
from structures import DAG

_T = TypeVar("_T")

_FIRST = ("contrast", "direction", *RATIO_COLUMNS, "ratio_note", "absent_in")
_FIRST_TESTED = ("estimate", "lower", "upper", "pvalue", "adjusted", "status")
_LAST = ("outermost", "peak", "z", "pvalue")
_SET_COLUMNS = (
    *("contrast", "name", "rank", "size", "direction", *RATIO_COLUMNS, "ratio_note", "estimate"),
    *("discovered", "status", "adjusted", "competitive", "at_least", "up", "down", "leading"),
    *_LAST,
)


@dataclass(frozen=True, eq=False, repr=False)
class OfStudy(Result):
    _study: Study = field(kw_only=True)

    @property
    def groups(self) -> tuple[str, ...]:
        """The groups' names, with the reference first; none for a slope."""
        return tuple(groups.names) if (groups := self._study.design.groups) else ()

    @property
    def contrasts(self) -> tuple[str, ...]:
        """The differences that were estimated."""
        return tuple(self._study.design.asked.contrasts)

    @property
    def transform(self) -> str:
        """The one that was used."""
        return self._study.scaled.transform

    @property
    def latent(self) -> int:
        """The number of hidden factors that were removed."""
        return self._study.model.factors

    def to_frame(self) -> pd.DataFrame:
        """A row per label. With several contrasts it repeats, beside a `contrast` column."""
        frame = super().to_frame()
        if self._study.design.tests > 1:
            labels, contrasts = zip(*frame.index, strict=True)
            frame.insert(0, "contrast", contrasts)
            frame.index = pd.Index(labels, tupleize_cols=False)
        return frame


def resample_again(study: Study, work: Callable[[Study], _T]) -> _T:
    """Return `work(study)`, done on this machine if a result's study has outlived its cluster."""
    try:
        return work(study)
    except OSError:
        if not study.resampling.scheduler:
            raise

    # The seed is kept, so the answer is the one that the cluster would have given.
    local = replace(study.resampling, scheduler=None, rng=study.resampling.seed)
    return work(replace(study, resampling=local))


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

    Examples
    --------
    >>> samples = pd.DataFrame({"diet": ["control", "rich"] * 6}, index=list("abcdefghijkl"))
    >>> values = pd.DataFrame(np.random.default_rng(0).normal(size=(90, 12)), columns=samples.index)
    >>> values.iloc[:10, 1::2] += 3
    >>> sets = {"narrow": range(10), "broad": range(30), "other": range(30, 50)}
    >>> st.compare_sets(values, samples, "diet", annotations=sets).short_list.index.tolist()
    ['narrow']
    """

    test: str = field(kw_only=True)

    @cached_property
    def short_list(self) -> pd.DataFrame:
        """The discoveries that do not repeat each other, by how far they stand out from the rest.

        It is a summary: the guarantee is for all the discoveries.
        """
        table = self._sorted()
        return table[table["peak"]]

    def describe(self) -> str:
        """A paragraph for a paper's methods."""
        return f"{prose.of_model(self._study)} {prose.of_sets(self, self.test)}"

    def _sorted(self) -> pd.DataFrame:
        table = self.to_frame()
        counts = dict.fromkeys(table.filter(["size", "discovered", "at_least", "up", "down"]), int)
        table = table.filter(_SET_COLUMNS).astype(counts | {"peak": bool})
        strength = table["competitive"].abs() if self._study.signed else table["competitive"]
        table = table.iloc[np.lexsort([-strength, ~table["peak"], table["status"] != "rejected"])]
        return table.drop(columns=[] if table["direction"].any() else "direction")

    def _title(self) -> str:
        return findings.titled(self._study, f"{self._study.design.asked.told}: {self._tally()}")

    def _tally(self) -> str:
        status, claim = self.nodes()["status"], self.claim
        asks = "move more than the rest" if self.test == "competitive" else "hold a difference"
        found, tested = np.sum(status == "rejected"), counted(np.sum(status != "untested"), "set")
        return f"{found:,} of {tested} {asks}, at {claim.rate} {claim.level:g}"

    def _findings(self) -> summary.Facts:
        if not self.discoveries:
            return []
        meaning = findings.meaning_for_sets(self.claim, len(self.discoveries), self.short_list)
        return [("Meaning", meaning), *findings.about_sets(self._study, self.short_list)]

    def _plots(self) -> dict[str, Any]:
        from structtest.genomics.results import plots

        shown = self.short_list if len(self.short_list) else self._ranked().head(16)
        return plots.of_sets(self, self._study, shown)

    def _ranked(self) -> pd.DataFrame:
        return self._sorted().reset_index(names="set")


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
    _sets: SetTests | None = field(kw_only=True, default=None)

    @property
    def _set_tests(self) -> SetTests | None:
        """With `amend(details={"sets": sets})`, the summary and the report speak of those too."""
        return cast(SetTests | None, self.details.get("sets", self._sets))

    @property
    def gate(self) -> float | None:
        """The p-value for "no feature differs", if the method resampled. It selects nothing."""
        return self.details.get("gate")

    @cached_property
    def clades(self) -> pd.DataFrame:
        """Where in the taxonomy or tree the discoveries of each direction gather.

        It is a summary: the guarantee is for the features, and `compare_sets` tests clades.
        """
        if self._hierarchy is None or self._study.design.asked.joint:
            return pd.DataFrame()
        return findings.gatherings(self._study, self._features, self._hierarchy)

    @cached_property
    def _hierarchy(self) -> DAG | None:
        study = self._study
        tips = dict(zip(map(str, study.labels), study.names, strict=True))
        graph = study.taxonomy.named_tree(tips) if study.taxonomy else self.structure
        tree = isinstance(graph, DAG) and graph.topology.is_forest and study.design.tests == 1
        return cast(DAG, graph) if tree else None

    @cached_property
    def _named(self) -> pd.DataFrame:
        """The features with their names for a reader, strongest first."""
        names = self._study.names.repeat(self._study.design.tests)
        return self._features.assign(shown=names).sort_values("pvalue", kind="stable")

    def nodes(self) -> pd.DataFrame:
        """The columns of `to_frame()` for every node of the structure, in its order."""
        nodes = super().nodes()
        if self._study.amounts is None:
            return nodes
        return with_quotable_ratios(nodes, self._study.design)

    def to_frame(self) -> pd.DataFrame:
        """A row per feature. With several contrasts each repeats, beside a `contrast` column."""
        frame = super().to_frame()
        if "reason" in frame:
            reasons = self._table["reason"].to_numpy(object)
            frame["reason"] = [*reasons, *[None] * (len(frame) - len(reasons))]
        return frame

    def describe(self) -> str:
        """A paragraph for a paper's methods."""
        told = [prose.of_model(self._study), prose.of_features(self, self._features)]
        sets = self._set_tests
        return " ".join([*told, *([prose.of_sets(sets, sets.test)] if sets else [])])

    @cached_property
    def _features(self) -> pd.DataFrame:
        """Without any clades that the method judged."""
        return self.to_frame().iloc[: len(self.labels)]

    def _output(self) -> pd.DataFrame:
        """A row for each of the file's, with the words that came with it."""
        study, table = self._study, self._features
        about = study.about.drop(columns=REASON).dropna(axis=1, how="all")
        about = about.iloc[np.arange(len(about)).repeat(study.design.tests)]
        about = about.reset_index(names=str(study.labels.name or "feature"), allow_duplicates=True)
        first = table.filter([*_FIRST, *_FIRST_TESTED]).columns
        ours = table[[*first, *table.columns.drop(first)]].dropna(axis=1, how="all")
        if study.taxonomy:
            ours = ours.drop(columns=about.filter(study.taxonomy.rank_names), errors="ignore")
            taxa = study.taxonomy.lowest(study.labels).repeat(study.design.tests)
            if not study.summed and "taxon" not in about:
                ours.insert(0, "taxon", taxa)
        return joined(about, ours, [])

    def _title(self) -> str:
        tally = findings.tally(self._study, self._features)
        return findings.titled(self._study, f"{tally} ({self.claim.rate} {self.alpha:g})")

    def _findings(self) -> summary.Facts:
        study, sets = self._study, self._set_tests

        # All that concerns the sets comes first, so that the features' lines meet their guarantee.
        said = [] if sets is None else self._about_set_tests(sets)
        said += findings.about_absences(study, self._named)
        if not self.discoveries:
            return said

        if sets is None or not len(sets.short_list):
            said += findings.about_sets(study, self.clades)
        said += findings.about_features(study, self._named)

        # Several contrasts count a feature for each, and some methods judge clades too.
        are_features = study.design.tests == 1 and len(self.discoveries) == self.rejected.sum()
        names = findings.noun(study) if are_features else ("difference", "differences")
        meaning = findings.meaning_for(self.claim, len(self.discoveries), names)
        return [*said, ("Meaning", meaning)]

    def _about_set_tests(self, sets: SetTests) -> summary.Facts:
        sentences = [f"{sets._tally()}.", *(x for x in sets.notes if isinstance(x, Empty))]
        if sets.discoveries:
            found = len(sets.discoveries)
            sentences.append(findings.meaning_for_sets(sets.claim, found, sets.short_list))
        return [
            ("Sets", " ".join(sentences)),
            *findings.about_sets(self._study, sets.short_list, "Sets"),
            ("Sets' guarantee", sets.guarantee),
        ]

    def _headline(self) -> str:
        return f"{super()._headline()}\n{findings.tally(self._study, self._features)}"

    def _plots(self) -> dict[str, Any]:
        from structtest.genomics.results import plots
        from structtest.reporting.style import USUAL_SIZE

        sets = self._set_tests
        shown = sets.short_list if sets and len(sets.short_list) else self.clades
        kinds = plots.of_features(self, self._study, self._named, shown, self._hierarchy)
        terms = kinds["clades"]._replace(possible=bool(sets), size=USUAL_SIZE, reported=False)
        return kinds | {"terms": terms}

    def _printed(self) -> dict[str, pd.DataFrame]:
        if self._set_tests is None:
            return {"clades": self.clades}
        details = ["status", "ratio_lower", "ratio_upper", *_LAST]
        shown = self._set_tests.short_list.drop(columns=details, errors="ignore")
        if "ratio_note" in shown:  # last, so that its words do not push the numbers off the screen
            shown["ratio_note"] = shown.pop("ratio_note").fillna("")
        return {"strongest sets": shown.dropna(axis=1, how="all").reset_index(drop=True)}

    def _tables(self) -> dict[str, pd.DataFrame]:
        if self._set_tests is None:
            return self._printed()

        # A lineage is long, so the label goes last and the name leads.
        every_set = self._set_tests._ranked()
        labels = every_set.pop("set")
        return self._printed() | {"all sets": every_set.assign(set=labels)}

    def _ranked(self) -> pd.DataFrame:
        return summary.strongest_first(self._output())
