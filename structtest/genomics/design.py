"""From the sample sheet to a model: what is tested, what is adjusted for, what may be permuted."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from unicodedata import normalize

import numpy as np
import pandas as pd
from scipy import linalg

from structtest.core.wording import option
from structures.arrays import Floats, Ints, examples

_MOST_GROUPS_IN_NUMBERS = 5  # a numeric column with more values than this gives a slope
_FEWEST_DF = 2
_BASELINES = (
    "control",
    "ctrl",
    "untreated",
    "wt",
    "wildtype",
    "healthy",
    "normal",
    "placebo",
    "before",
    "pre",
)


@dataclass(frozen=True, eq=False)
class Design:
    """Matrices have a row per sample. Samples are exchangeable within their block."""

    tested: Floats
    nuisance: Floats  # orthonormal, and spanning the intercept
    blocks: Ints
    groups: Ints | None  # None for a slope
    question: str
    exact: bool  # whether the blocks account for all of the nuisance

    @property
    def df(self) -> int:
        return len(self.tested) - len(self.tested.T) - len(self.nuisance.T)

    @cached_property
    def free(self) -> Floats:
        """An orthonormal basis for all but the nuisance. Its first columns span what is tested."""
        basis = np.linalg.qr(np.hstack([self.nuisance, self.tested]), "complete")[0]
        return np.ascontiguousarray(basis[:, self.nuisance.shape[1] :])


def tidy_labels(column: pd.Series, notes: list[str], measured: bool = True) -> pd.Series:
    """Numbers where all are numbers; otherwise words, merged if they differ in case or spaces."""
    if column.dtype.kind in "iuf":
        return column
    text = column.astype(object).map(lambda x: " ".join(str(x).split()), na_action="ignore")
    text = text.mask(text == "")
    if (numbers := pd.to_numeric(text, errors="coerce")).count() == text.count():
        return numbers
    if measured and numbers.nunique() > max(
        _MOST_GROUPS_IN_NUMBERS, 2 * text[numbers.isna()].nunique()
    ):
        stray = text[numbers.isna()].dropna()
        raise ValueError(
            f"{column.name!r} is numeric, but for {examples(stray)} in the samples "
            f"{examples(stray.index)}"
        )
    usual: dict[str, str] = {}
    for label in text.value_counts().sort_index().sort_values(ascending=False, kind="stable").index:
        usual.setdefault(normalize("NFKC", label).casefold(), label)
    merged = text.map(lambda x: usual[normalize("NFKC", x).casefold()], na_action="ignore")
    if len(changed := column[column.notna() & (merged != column.astype(str))].unique()):
        notes.append(f"In {column.name!r}, {examples(changed)} were merged with like labels.")
    return merged


def build_design(
    sheet: pd.DataFrame,
    group: Hashable,
    reference: Hashable | None,
    adjust: Sequence[Hashable],
    subject: Hashable | None,
) -> Design:
    tested, groups, question = _question(sheet[group], reference)
    others = [*adjust, *([] if subject is None else [subject])]
    slopes = [name for name in adjust if _is_slope(sheet[name])]
    columns = {x: _scaled(sheet[x]) if x in slopes else _indicators(sheet[x]) for x in others}
    mean = np.ones((len(sheet), 1))
    for names in (*([name] for name in others), others):
        nuisance = linalg.orth(np.hstack([mean, *(columns[name] for name in names)]))
        free = tested - nuisance @ (nuisance.T @ tested)
        if np.linalg.matrix_rank(free, 1e-8 * np.linalg.norm(tested)) < tested.shape[1]:
            raise ValueError(
                f"{examples(names)} and {group!r} cannot be told apart in these samples: a "
                "difference could be due to either. No method can separate them; leave the "
                "adjustment out only if you know that it has no effect"
            )
    strata = sheet[[name for name in others if name not in slopes]]
    blocks = pd.factorize(pd.Series([tuple(row) for row in strata.to_numpy()]))[0]
    # Strata so fine that they hold no contrast leave nothing to permute.
    varied = (
        pd.Series(tested @ np.arange(1, tested.shape[1] + 1)).groupby(blocks).transform("nunique")
        > 1
    )
    if too_fine := varied.mean() < 0.5 and bool(adjust):
        blocks = (
            np.zeros(len(sheet), np.intp) if subject is None else pd.factorize(sheet[subject])[0]
        )
    design = Design(tested, nuisance, blocks, groups, question, not slopes and not too_fine)
    if design.df < _FEWEST_DF:
        raise ValueError(
            f"too few samples: {len(sheet)} leave {max(design.df, 0)} degrees of freedom for the "
            f"error, and {_FEWEST_DF} are needed. Add replicates, or adjust for less"
        )
    return design


def _is_slope(column: pd.Series) -> bool:
    return column.dtype.kind in "iuf" and column.nunique() > _MOST_GROUPS_IN_NUMBERS


def _scaled(column: pd.Series) -> Floats:
    return np.asarray((column - column.mean()) / column.std(), float)[:, None]


def _indicators(column: pd.Series) -> Floats:
    return np.asarray(pd.get_dummies(column), float)


def _question(column: pd.Series, reference: Hashable | None) -> tuple[Floats, Ints | None, str]:
    name = column.name
    if _is_slope(column) and reference is None:
        return np.asarray(column - column.mean(), float)[:, None], None, f"the slope on {name!r}"
    sizes = column.value_counts().sort_index()
    spelt = {f"{x:g}" if isinstance(x, float) else str(x): x for x in sizes.index}
    if len(sizes) < 2:
        raise ValueError(
            f"{name!r} has one value, {examples(spelt)}, so there is nothing to compare"
        )
    if (sizes < 2).any():
        raise ValueError(
            f"too few samples: in {name!r}, {examples(sizes.index[sizes < 2])} has only one, and "
            "each group needs two"
        )
    if reference is None:
        first = next((x for x in spelt if x.casefold() in _BASELINES), next(iter(spelt)))
    elif matches := [
        x
        for x, level in spelt.items()
        if x.casefold() == str(reference).casefold() or level == reference
    ]:
        first = matches[0]
    else:
        raise ValueError(f"{option('reference', reference)} is not among {examples(spelt)}")
    names = [first, *(x for x in spelt if x != first)]
    groups = pd.Index([spelt[x] for x in names]).get_indexer(column)
    told = [f"{x} (n = {sizes[spelt[x]]})" for x in names]
    question = f"{told[1]} less {told[0]}" if len(names) == 2 else f"an F test of {', '.join(told)}"
    return np.eye(len(names))[groups, 1:], groups, question
