"""From the sample sheet to a model: its units, what is tested, and what may be exchanged.

The samples that a subject gave to one group are averaged into a unit. Where subjects have several
units there is one route: errors are clustered by subject, and resampling changes the signs of whole
subjects. The estimates are those of random effects. If the question lies wholly within subjects,
those are the estimates of blocks, which are quicker to fit.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd
from scipy import linalg

from structtest.core.doubts import warn
from structtest.core.wording import counted, option
from structtest.genomics.design.contrasts import Groups, Hypothesis, hypothesis
from structtest.genomics.design.sheet import Covariate, Roles, covariates
from structtest.genomics.options import Question
from structures.arrays import Floats, Ints, examples, these_are

_FEWEST_DF = 2
_NOISIER = 1.25  # the variance of the units that count most, over that of all

# How subjects enter the model. If each has one unit, they need not.
_SubjectEffects = Literal["none", "blocks", "random"]


@dataclass(frozen=True, eq=False)
class Design:
    """The linear model that all features share. Its matrices have a row per unit.

    Attributes
    ----------
    asked : Hypothesis
        The question, by sample.
    units : array of shape (samples,)
        Each sample's unit.
    columns : array of shape (units, columns)
        The question's columns, and then the covariates'.
    tested : array of shape (units, tested columns)
        An orthonormal basis of what is tested, orthogonal to the nuisance.
    nuisance : array of shape (units, nuisance columns)
        An orthonormal basis of the rest of the model, which includes the intercept.
    contrasts : array of shape (contrasts, tested columns)
        The question's contrasts, as weights on the tested columns.
    people : array of shape (units,), or None
        Each unit's subject, if some subjects have several.
    blocked : bool
        Whether the subjects are fitted as blocks.
    symmetric : bool
        Whether each subject gives an estimate by itself, free of the nuisance.
    blocks : array of shape (units,), or None
        The blocks within which units are exchangeable, if any two are.
    exact : bool
        Whether resampling keeps the null exactly.
    description : str
        Sentences on the numbers of units, and on what is allowed for.
    """

    asked: Hypothesis
    units: Ints
    columns: Floats
    tested: Floats
    nuisance: Floats
    contrasts: Floats
    people: Ints | None
    blocked: bool
    symmetric: bool
    blocks: Ints | None
    exact: bool
    description: str

    @property
    def basis(self) -> Floats:
        """An orthonormal basis of the whole model: the nuisance, and then the tested columns."""
        return np.hstack([self.nuisance, self.tested])

    @property
    def df(self) -> int:
        """The residual degrees of freedom of a feature with no gaps."""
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
            fitted = 1 if self.blocked else int(between)
            return min(self.df, self.subjects - fitted)
        if self.groups is None or not self.asked.by_group or self.asked.joint:
            return self.df

        df_by_group = np.bincount(self.groups.codes) - 1
        by_contrast = [df_by_group[weights != 0].sum() for weights in self.asked.weights]
        return min(self.df, int(min(by_contrast)))

    @property
    def tests(self) -> int:
        """The number of tests of each feature."""
        return 1 if self.asked.joint else len(self.contrasts)

    @cached_property
    def replicates(self) -> Ints:
        """The number of samples in each unit."""
        return np.bincount(self.units)

    @cached_property
    def groups(self) -> Groups | None:
        """The units' groups, or None for a slope."""
        by_sample = self.asked.groups
        if by_sample is None:
            return None
        return Groups(codes=by_sample.codes[_first_samples(self.units)], names=by_sample.names)


def averaging(codes: Ints) -> Floats:
    """Return the matrix, of shape (codes, rows), that takes the mean of the rows with each code."""
    members = np.eye(codes.max() + 1)[codes].T
    return np.asarray(members / members.sum(axis=1, keepdims=True))


def beyond(basis: Floats, columns: Floats) -> Floats:
    """Return what is left of the columns after projecting out an orthonormal basis."""
    return columns - basis @ (basis.T @ columns)


def lopsided(variances: Floats, tested: Floats) -> float:
    """Return how much noisier the units that count most are, or 0 if that is little.

    Permuting such units makes the null distribution too narrow (Romano 1990).
    """
    ratio = np.average(variances, weights=np.sum(tested**2, axis=1)) / variances.mean()
    return float(ratio) if ratio > _NOISIER else 0.0


def build_design(sheet: pd.DataFrame, roles: Roles, question: Question, notes: list[str]) -> Design:
    """Return the design for a question, or raise ValueError if the samples cannot answer it."""
    asked = hypothesis(sheet, roles, question, notes)
    terms = covariates(sheet, roles, notes)
    if question.min_effect and asked.joint:
        raise ValueError(
            f"{option('min_effect')} bounds one difference, not an F test; "
            f"add {option('contrast', 'each')}"
        )

    # A unit is the samples of one subject that the question cannot tell apart.
    ids = sheet.index.to_series() if roles.subject is None else sheet[roles.subject]
    sample_subjects = pd.factorize(ids)[0]
    units = _same_rows(np.column_stack([sample_subjects, asked.columns]))
    first = _first_samples(units)
    subjects = sample_subjects[first]
    unit_means = averaging(units)
    unit_terms = [term._replace(columns=unit_means @ term.columns) for term in terms]

    # The contrasts span part of the question's columns. The rest, such as the mean, is nuisance.
    span = linalg.orth(asked.weights.T)
    tested = asked.columns[first] @ span
    untested = asked.columns[first] @ linalg.null_space(asked.weights)
    nuisance = _nuisance(tested, untested, unit_terms, roles)

    effects = _subject_effects(tested, nuisance, subjects, ids.iloc[first], notes)
    if effects == "blocks":
        nuisance = _span(nuisance, averaging(subjects).T)
    basis, triangle = np.linalg.qr(beyond(nuisance, tested))

    replicates = np.bincount(units)
    if effects == "none":
        strata = np.hstack([untested, *(term.columns for term in unit_terms if not term.slope)])
        blocks = None if lopsided(1 / replicates, basis) else _exchangeable(strata, tested)
        symmetric = False
        exact = blocks is not None and not any(term.slope for term in terms)
    else:
        blocks = None
        symmetric = _is_symmetric(basis, nuisance, subjects)
        exact = symmetric and np.bincount(subjects).max() == 2

    design = Design(
        asked=asked,
        units=units,
        columns=np.hstack([asked.columns[first], *(term.columns for term in unit_terms)]),
        tested=basis,
        nuisance=nuisance,
        contrasts=asked.weights @ span @ np.linalg.inv(triangle),
        people=None if effects == "none" else subjects,
        blocked=effects == "blocks",
        symmetric=symmetric,
        blocks=blocks,
        exact=bool(exact and not np.ptp(replicates)),
        description=_describe(asked, units, subjects, roles, terms),
    )
    _check_replication(design, notes)
    return design


def _first_samples(units: Ints) -> Ints:
    """Return the place of each unit's first sample."""
    return np.unique(units, return_index=True)[1]


def _same_rows(matrix: Floats) -> Ints:
    """Return a code for each row, which equal rows share, in the order of first appearance."""
    rounded = matrix.round(9) + 0.0  # adding 0 turns -0 into 0
    codes = np.unique(rounded, axis=0, return_inverse=True)[1]
    return np.asarray(pd.factorize(codes.ravel())[0])


def _span(*matrices: Floats) -> Floats:
    """Return an orthonormal basis of all the matrices' columns."""
    return np.asarray(linalg.orth(np.hstack(matrices), 1e-10))


def _estimable(tested: Floats, nuisance: Floats) -> bool:
    """Return whether no combination of the tested columns lies in the orthonormal nuisance."""
    rank = np.linalg.matrix_rank(beyond(nuisance, tested), 1e-8 * np.linalg.norm(tested))
    return bool(rank == tested.shape[1])


def _nuisance(tested: Floats, untested: Floats, terms: list[Covariate], roles: Roles) -> Floats:
    """Return a basis of the untested columns and the covariates, unless they hide the question."""
    # Each covariate is tried alone before all together, so that the error names the one at fault.
    singly = [[term] for term in terms]
    for suspects in [*singly, terms]:
        nuisance = _span(untested, *(term.columns for term in suspects))
        if not _estimable(tested, nuisance):
            names = [term.name for term in suspects]
            raise ValueError(
                f"{examples(names)} and {examples(roles.factors)} cannot be told apart in these "
                "samples: a difference could be due to either. Leave the adjustment out only if "
                f"you know that it has no effect; for cages or people, use {option('subject')}"
            )
    return nuisance


def _exchangeable(strata: Floats, tested: Floats) -> Ints | None:
    """Return the blocks within which units may change places, unless they are too fine for that."""
    blocks = _same_rows(strata)
    holds_contrast = pd.Series(_same_rows(tested)).groupby(blocks).transform("nunique") > 1
    is_compared = tested.round(9).any(axis=1)
    return blocks if holds_contrast[is_compared].mean() >= 0.5 else None


def _is_symmetric(tested: Floats, nuisance: Floats, subjects: Ints) -> bool:
    """Return whether the tested columns are clear of the nuisance within each subject by itself."""
    for subject in np.unique(subjects):
        rows = subjects == subject
        if np.abs(tested[rows].T @ nuisance[rows]).max() >= 1e-9:
            return False
    return True


def _subject_effects(
    tested: Floats, nuisance: Floats, subjects: Ints, ids: pd.Series, notes: list[str]
) -> _SubjectEffects:
    """Return how subjects enter the model. `subjects` and `ids` have an entry per unit."""
    subject_count = subjects.max() + 1
    repeat_count = len(subjects) - subject_count
    if not repeat_count:
        return "none"

    # The model splits into a part between subjects and a part within them.
    subject_means = averaging(subjects)
    model = np.hstack([nuisance, tested])
    rank_between = np.linalg.matrix_rank(subject_means @ model, 1e-8)
    nuisance_rank_between = np.linalg.matrix_rank(subject_means @ nuisance, 1e-8)
    rank_within = np.linalg.matrix_rank(model - (subject_means @ model)[subjects], 1e-8)

    is_estimable_within = _estimable(tested, _span(nuisance, subject_means.T))
    lies_wholly_within = rank_between == nuisance_rank_between
    has_too_few_subjects = subject_count - rank_between < _FEWEST_DF
    if is_estimable_within and (lies_wholly_within or has_too_few_subjects):
        return "blocks"
    if has_too_few_subjects:
        raise ValueError(
            f"too few samples: the comparison is between values of {ids.name!r}, and "
            f"{subject_count} of them leave no error to judge it by. Add replicates, or name a "
            f"{option('contrast')} within them"
        )

    if repeat_count - rank_within < _FEWEST_DF and 2 * repeat_count < subject_count:
        notes += warn(
            f"Of {ids.name!r}, only {these_are(ids[ids.duplicated()].unique())} seen in several "
            "groups. Check the sheet for a slip. All subjects count, and these count in each group."
        )
    return "random"


def _describe(
    asked: Hypothesis, units: Ints, subjects: Ints, roles: Roles, terms: list[Covariate]
) -> str:
    """Return sentences for a paper on the units, the subjects and the covariates."""
    replicates = np.bincount(units)
    sizes = f"n = {len(replicates)}"
    if asked.groups:
        group_sizes = np.bincount(asked.groups.codes[_first_samples(units)])
        named_sizes = zip(asked.groups.names, group_sizes, strict=True)
        sizes = ", ".join(f"{name} (n = {size})" for name, size in named_sizes)
    noun = "independent samples" if roles.subject is None else "units"
    sentences = [f"The {noun} were: {sizes}."]

    if replicates.max() > 1:
        weighting = ", and weighted by their precision" if np.ptp(replicates) else ""
        sentences.append(
            f"The {len(units)} samples were averaged within each {roles.subject} and group"
            f"{weighting}."
        )
    subject_count = subjects.max() + 1
    if subject_count < len(subjects):
        sentences.append(
            f"Each {roles.subject} (n = {subject_count}) had a level of its own, and counted once."
        )
    if terms:
        sentences.append(f"The model allowed for {', '.join(map(str, terms))}.")
    return " ".join(sentences)


def _check_replication(design: Design, notes: list[str]) -> None:
    """Refuse a design that leaves no error to estimate, and warn of groups with one unit."""
    if design.df < _FEWEST_DF:
        raise ValueError(
            f"too few samples: {counted(len(design.tested), 'unit')} leave {max(design.df, 0)} "
            f"degrees of freedom for the error, and {_FEWEST_DF} are needed. Add replicates, or "
            "adjust for less"
        )
    if design.groups is None:
        return

    is_alone = np.bincount(design.groups.codes) == 1
    if is_alone.any():
        notes += warn(
            f"There is one unit in {examples(np.array(design.groups.names)[is_alone])}, so the "
            "variance comes from the other groups, and is taken to be the same there."
        )
