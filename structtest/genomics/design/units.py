"""From the sample sheet to a model: its units, what is tested, and what may be exchanged.

The samples that a subject gave to one group are averaged into a unit. Where subjects have several
units there is one route: errors are clustered by subject, and resampling changes the signs of whole
subjects. The estimates are those of random effects. If the question lies wholly within subjects,
those are the estimates of blocks, which are quicker to fit.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import linalg

from structtest.core.doubts import warn
from structtest.core.wording import counted, option
from structtest.genomics.design.contrasts import Groups, Hypothesis, hypothesis
from structtest.genomics.design.sheet import Roles, covariates
from structtest.genomics.options import Question
from structures.arrays import Floats, Ints, examples, these_are

_FEWEST_DF = 2
_NOISIER = 1.25  # the variance of the units that count most, over that of all


@dataclass(frozen=True, eq=False)
class Design:
    """Matrices have a row per unit."""

    asked: Hypothesis
    units: Ints  # of each sample
    columns: Floats  # those of the question, and then the covariates'
    tested: Floats  # orthonormal, and orthogonal to the nuisance
    nuisance: Floats  # orthonormal, and spanning the intercept
    contrasts: Floats  # a row for each, on the tested columns
    people: Ints | None  # each unit's subject, if some have several
    blocked: bool  # whether they are fitted as blocks,
    symmetric: bool  # whether each subject gives an estimate by itself, free of the nuisance
    blocks: Ints | None  # units are exchangeable within these, if any two are
    exact: bool  # whether the moves keep the null exactly
    told: str  # the numbers of units, and what is allowed for

    @property
    def df(self) -> int:
        return len(self.tested) - len(self.tested.T) - len(self.nuisance.T)

    @property
    def random(self) -> bool:
        """Whether repeated samples are weighted as under random effects."""
        return self.people is not None and not self.blocked

    @property
    def subjects(self) -> int:
        """The number of independent subjects."""
        return len(self.tested) if self.people is None else int(self.people.max()) + 1

    @property
    def compared_df(self) -> int:
        """The degrees of freedom of the subjects that a contrast compares, at the least."""
        if self.people is not None:
            between = np.linalg.matrix_rank(averaging(self.people) @ self.columns, 1e-8)
            return min(self.df, self.subjects - (1 if self.blocked else int(between)))
        if self.groups is None or not self.asked.by_group or self.asked.joint:
            return self.df
        df_by_group = np.bincount(self.groups.codes) - 1
        by_contrast = [df_by_group[weights != 0].sum() for weights in self.asked.contrasts.values()]
        return min(self.df, int(min(by_contrast)))

    @property
    def tests(self) -> int:
        """For each feature."""
        return 1 if self.asked.joint else len(self.contrasts)

    @cached_property
    def replicates(self) -> Ints:
        return np.bincount(self.units)

    @cached_property
    def groups(self) -> Groups | None:
        """Of the units."""
        groups, first = self.asked.groups, np.unique(self.units, return_index=True)[1]
        return groups and Groups(groups.codes[first], groups.names)


def averaging(codes: Ints) -> Floats:
    """The matrix that takes the mean of the rows with each code."""
    members = np.eye(codes.max() + 1)[codes].T
    return np.asarray(members / members.sum(axis=1, keepdims=True))


def beyond(basis: Floats, columns: Floats) -> Floats:
    return columns - basis @ (basis.T @ columns)


def lopsided(variances: Floats, tested: Floats) -> float:
    """How much noisier the units that count most are, if too much so to permute (Romano 1990)."""
    ratio = np.average(variances, weights=np.sum(tested**2, axis=1)) / variances.mean()
    return float(ratio * (ratio > _NOISIER))


def build_design(sheet: pd.DataFrame, roles: Roles, question: Question, notes: list[str]) -> Design:
    asked, terms = hypothesis(sheet, roles, question, notes), covariates(sheet, roles, notes)
    if question.min_effect and asked.joint:
        remedy = f"add {option('contrast', 'each')}"
        raise ValueError(f"{option('min_effect')} bounds one difference, not an F test; {remedy}")
    ids = sheet.index.to_series() if roles.subject is None else sheet[roles.subject]
    people = pd.factorize(ids)[0]
    units = _same_rows(np.column_stack([people, asked.columns]))
    first, mean = np.unique(units, return_index=True)[1], averaging(units)
    weights = np.array(list(asked.contrasts.values()))
    span = linalg.orth(weights.T)
    tested, rest = asked.columns[first] @ span, asked.columns[first] @ linalg.null_space(weights)
    columns = {x.name: mean @ x.columns for x in terms}
    for names in (*([name] for name in columns), list(columns)):
        nuisance = linalg.orth(np.hstack([rest, *(columns[name] for name in names)]), 1e-10)
        if not _estimable(tested, nuisance):
            raise ValueError(
                f"{examples(names)} and {examples(roles.factors)} cannot be told apart in these "
                "samples: a difference could be due to either. Leave the adjustment out only if "
                f"you know that it has no effect; for cages or people, use {option('subject')}"
            )
    strata = np.hstack([rest, *(columns[x.name] for x in terms if not x.slope)])
    subjects, kind = _subjects(tested, nuisance, people[first], ids.iloc[first], notes)
    if kind == "blocks":
        nuisance = linalg.orth(np.hstack([nuisance, averaging(subjects).T]), 1e-10)
    basis, triangle = np.linalg.qr(beyond(nuisance, tested))
    replicates = np.bincount(units)

    if kind:
        blocks = None
        symmetric = _is_symmetric(basis, nuisance, subjects)
        exact = symmetric and np.bincount(subjects).max() == 2
    else:
        blocks = None if lopsided(1 / replicates, basis) else _exchangeable(strata, tested)
        symmetric = False
        exact = blocks is not None and not any(x.slope for x in terms)

    design = Design(
        asked=asked,
        units=units,
        columns=np.hstack([asked.columns[first], *columns.values()]),
        tested=basis,
        nuisance=nuisance,
        contrasts=weights @ span @ np.linalg.inv(triangle),
        people=subjects if kind else None,
        blocked=kind == "blocks",
        symmetric=symmetric,
        blocks=blocks,
        exact=bool(exact and not np.ptp(replicates)),
        told=_told(asked, first, replicates, roles, people.max() + 1, kind, [*map(str, terms)]),
    )
    _check_replication(design, notes)
    return design


def _exchangeable(strata: Floats, tested: Floats) -> Ints | None:
    """Return the blocks within which units may change places, unless they are too fine for that."""
    blocks = _same_rows(strata)
    holds_contrast = pd.Series(_same_rows(tested)).groupby(blocks).transform("nunique") > 1
    is_compared = tested.round(9).any(axis=1)
    return blocks if holds_contrast[is_compared].mean() >= 0.5 else None


def _is_symmetric(tested: Floats, nuisance: Floats, subjects: Ints) -> bool:
    """Whether the tested columns are clear of the nuisance within each subject by itself."""
    products = (tested[subjects == k].T @ nuisance[subjects == k] for k in np.unique(subjects))
    return all(np.abs(product).max() < 1e-9 for product in products)


def _same_rows(matrix: Floats) -> Ints:
    """A code for each distinct row, in the order of first appearance."""
    codes = np.unique(matrix.round(9) + 0.0, axis=0, return_inverse=True)[1]
    return np.asarray(pd.factorize(codes.ravel())[0])


def _estimable(tested: Floats, nuisance: Floats) -> bool:
    rank = np.linalg.matrix_rank(beyond(nuisance, tested), 1e-8 * np.linalg.norm(tested))
    return bool(rank == tested.shape[1])


def _subjects(
    tested: Floats, nuisance: Floats, people: Ints, ids: pd.Series, notes: list[str]
) -> tuple[Ints, str]:
    """Each unit's subject, and how subjects enter: as "blocks", "random" or "" (units)."""
    n, count = len(people), people.max() + 1
    if n == count:
        return people, ""
    mean, x = averaging(people), np.hstack([nuisance, tested])
    between, but_tested = (np.linalg.matrix_rank(mean @ y, 1e-8) for y in (x, nuisance))
    within = np.linalg.matrix_rank(x - (mean @ x)[people], 1e-8)
    inside = _estimable(tested, linalg.orth(np.hstack([nuisance, mean.T]), 1e-10))
    scarce = count - between < _FEWEST_DF
    if inside and (between == but_tested or scarce):
        return people, "blocks"
    if scarce:
        raise ValueError(
            f"too few samples: the comparison is between values of {ids.name!r}, and {count} of "
            f"them leave no error to judge it by. Add replicates, or name a {option('contrast')} "
            "within them"
        )
    if n - count - within < _FEWEST_DF and 2 * (n - count) < count:
        notes += warn(
            f"Of {ids.name!r}, only {these_are(ids[ids.duplicated()].unique())} seen in several "
            "groups. Check the sheet for a slip. All subjects count, and these count in each group."
        )
    return people, "random"


def _told(
    asked: Hypothesis,
    first: Ints,
    counts: Ints,
    roles: Roles,
    people: int,
    kind: str,
    terms: list[str],
) -> str:
    told = f"n = {len(first)}"
    if asked.groups:
        sizes = np.bincount(asked.groups.codes[first])
        told = ", ".join(f"{x} (n = {n})" for x, n in zip(asked.groups.names, sizes, strict=True))
    told = f"The {'independent samples' if roles.subject is None else 'units'} were: {told}."
    if counts.max() > 1:
        told += (
            f" The {counts.sum()} samples were averaged within each {roles.subject} and group"
            f"{', and weighted by their precision' * bool(np.ptp(counts))}."
        )
    if kind:
        told += f" Each {roles.subject} (n = {people}) had a level of its own, and counted once."
    return told + f" The model allowed for {', '.join(terms)}." * bool(terms)


def _check_replication(design: Design, notes: list[str]) -> None:
    if design.df < _FEWEST_DF:
        raise ValueError(
            f"too few samples: {counted(len(design.tested), 'unit')} leave {max(design.df, 0)} "
            f"degrees of freedom for the error, and {_FEWEST_DF} are needed. Add replicates, or "
            "adjust for less"
        )
    if (groups := design.groups) and (alone := np.bincount(groups.codes) == 1).any():
        notes += warn(
            f"There is one unit in {examples(np.array(groups.names)[alone])}, so the variance "
            "comes from the other groups, and is taken to be the same there."
        )
