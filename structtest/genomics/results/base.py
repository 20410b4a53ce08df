"""What the results of `compare`, `compare_sets` and `compare_usage` have in common."""

from dataclasses import dataclass, field

import pandas as pd

from structtest.core.result import Result
from structtest.genomics.study import Study


@dataclass(frozen=True, eq=False, repr=False)
class OfStudy(Result):
    """A result that keeps its study, so that it can be described, drawn and resampled again."""

    _study: Study = field(kw_only=True)

    @property
    def groups(self) -> tuple[str, ...]:
        """The groups' names, with the reference first; none for a slope."""
        groups = self._study.design.groups
        return tuple(groups.names) if groups else ()

    @property
    def contrasts(self) -> tuple[str, ...]:
        """The names of the differences that were estimated."""
        return tuple(self._study.design.asked.contrasts)

    @property
    def transform(self) -> str:
        """The name of the transform that was used."""
        return self._study.scaled.transform

    @property
    def latent(self) -> int:
        """The number of hidden factors that were removed."""
        return self._study.model.factors

    def to_frame(self) -> pd.DataFrame:
        """Return the verdicts and the estimates as a table.

        Returns
        -------
        DataFrame
            A row per label. With several contrasts it repeats, beside a `contrast` column.

        Examples
        --------
        >>> samples = pd.DataFrame({"diet": ["a", "b", "c"] * 4}, index=list("abcdefghijkl"))
        >>> noise = np.random.default_rng(0).normal(size=(50, 12))
        >>> values = pd.DataFrame(noise, columns=samples.index)
        >>> st.compare(values, samples, "diet", contrast="each").to_frame()["contrast"][0].tolist()
        ['b - a', 'c - a']
        """
        frame = super().to_frame()
        if self._study.design.tests > 1:
            labels, contrasts = zip(*frame.index, strict=True)
            frame.insert(0, "contrast", contrasts)
            frame.index = pd.Index(labels, tupleize_cols=False)
        return frame


def with_first(table: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    """Return the table with those of these columns that it has moved to the front."""
    first = table.filter(columns).columns
    return table[[*first, *table.columns.drop(first)]]
