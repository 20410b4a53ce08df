"""Which columns of a table of runs are factors, blocks and the units of each error stratum.

A *unit* is a column whose labels group the runs, or several columns written as "rep:plot".
Whatever is inferred here is added to `notes`.
"""

import itertools
from collections import Counter
from collections.abc import Hashable, Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from structtest.core.doubts import guess, warn
from structtest.core.labels import columns_of, named, units
from structtest.core.wording import option
from structtest.factorial.read.factors import explain_factors, guess_factors, with_planned_levels
from structtest.factorial.read.formula import Term, parse_terms
from structtest.factorial.read.levels import as_numbers
from structtest.factorial.read.request import Request
from structtest.io.guessing import programs
from structtest.io.parsing.tables import key
from structures.arrays import check_columns, these_are


@dataclass(kw_only=True)
class Roles:
    """The role of each column. The steps of `assign_roles` revise it in place.

    Attributes
    ----------
    design : DataFrame
        The runs, with measured settings as their planned levels.
    factors : list
        The columns whose effects are tested.
    blocks : list
        The units that are fitted and not tested.
    strata : list
        The units whose runs share a setting, such as whole plots. Each has an error of its own.
    terms : list of list, or None
        The effects that a formula asks for.
    factors_are_guessed : bool
        Whether the user named no factor, so that a column may yet be given another role.
    """

    design: pd.DataFrame
    factors: list[Hashable]
    blocks: list[Hashable]
    strata: list[Hashable]
    terms: list[Term] | None
    factors_are_guessed: bool

    @property
    def used_columns(self) -> list[Hashable]:
        """The columns of the factors, blocks and strata, each once."""
        columns = _columns_in([*self.factors, *self.blocks, *self.strata], self.design)
        return list(dict.fromkeys(columns))


def assign_roles(
    design: pd.DataFrame, request: Request, outcomes: list[Hashable], notes: list[str]
) -> Roles:
    """Return the roles that the user gave, completed from the columns' names and values.

    `outcomes` are the columns of the responses and of any numbers of trials.
    """
    roles = _requested_roles(design, request, outcomes)
    taken = [*outcomes, *roles.factors, *_columns_in(roles.blocks, design)]
    spare = [name for name in design if name not in taken]

    # Some columns give their role away by their name.
    if not roles.strata:
        roles.strata = _whole_plots_by_name(design[spare], notes)
    more_blocks = _blocks_by_name(design[spare], notes)
    roles.blocks += more_blocks
    spare = [name for name in spare if name not in more_blocks]
    roles.blocks = _nested_blocks(design, roles.blocks, named(request.blocks, design), notes)

    # Settings must be read as levels before it can be seen which columns have levels.
    categorical = named(request.levels, design)
    maybe_measured = [name for name in roles.factors or spare if name not in categorical]
    roles.design = with_planned_levels(design, maybe_measured, notes)
    other_responses: list[Hashable] = []
    if roles.factors_are_guessed:
        roles.factors, other_responses = guess_factors(roles.design, spare, outcomes, notes)

    if roles.strata:
        roles.strata = [_settle_stratum(roles, unit, notes) for unit in roles.strata]
    else:
        _find_stratum(roles, [*spare, *roles.blocks], notes)

    if roles.factors_are_guessed:
        explained = [*roles.used_columns, *other_responses]
        unused = [name for name in spare if name not in explained]
        notes += explain_factors(roles.factors, roles.design[unused])

    assigned = [*outcomes, *roles.factors, *roles.blocks]
    repeated = [name for name, count in Counter(assigned).items() if count > 1]
    if repeated:
        raise ValueError(
            f"{these_are(repeated)} named twice among the response, the factors and the blocks; "
            "name no column in two roles"
        )
    if not roles.factors:
        raise ValueError(f"no column has levels; name at least one factor in {option('factors')}")
    return roles


def _requested_roles(design: pd.DataFrame, request: Request, outcomes: list[Hashable]) -> Roles:
    """Return the roles that the user gave, having checked that their columns exist."""
    blocks = named(request.blocks, design)
    strata = named(request.whole_plots, design)
    factors = named(request.factors, design)

    terms = None
    if request.terms is not None:
        terms = parse_terms(request.terms, design)
        in_terms = [name for term in terms for name in term]
        factors += [name for name in design if name in in_terms and name not in factors]

    unit_columns = _columns_in([*blocks, *strata], design)
    check_columns(design, [*outcomes, *factors, *unit_columns, *named(request.levels, design)])
    return Roles(
        design=design,
        factors=factors,
        blocks=blocks,
        strata=strata,
        terms=terms,
        factors_are_guessed=not factors,
    )


def _columns_in(unit_names: Iterable[Hashable], design: pd.DataFrame) -> list[Hashable]:
    """Return the columns of all these units."""
    return [column for unit in unit_names for column in columns_of(unit, design)]


def _groupings_called(names: tuple[str, ...], frame: pd.DataFrame) -> list[Hashable]:
    """Return the columns that have one of these names, and that do group the runs."""
    called = [column for column in frame if key(str(column)) in names]
    return [column for column in called if 1 < frame[column].nunique() < len(frame)]


def _whole_plots_by_name(spare: pd.DataFrame, notes: list[str]) -> list[Hashable]:
    """Return the first column that is named as programs name whole plots, if there is one."""
    found = _groupings_called(programs.WHOLE_PLOTS, spare)[:1]
    if found:
        notes += guess(f"{found[0]!r} names whole plots", "such a name says so", option("factors"))
    return found


def _blocks_by_name(spare: pd.DataFrame, notes: list[str]) -> list[Hashable]:
    """Return the columns that are named as programs name blocks or replicates."""
    found = _groupings_called(programs.BLOCKS, spare)
    if found:
        notes += guess(f"{these_are(found)} blocks", "such a name says so", option("factors"))
    return found


def _recurs(design: pd.DataFrame, inner: Hashable, outer: Hashable) -> bool:
    """Return whether a label of `inner` has several runs under each of several of `outer`."""
    n_runs = pd.crosstab(units(inner, design).to_numpy(), units(outer, design).to_numpy())
    return bool((n_runs > 1).sum(axis=1).max() > 1)


def _nested_blocks(
    design: pd.DataFrame, blocks: list[Hashable], requested: list[Hashable], notes: list[str]
) -> list[Hashable]:
    """Return the blocks, replicates first, with "rep:block" for blocks numbered within replicates.

    A pair that the user `requested` as two units is left crossed.
    """
    blocks = sorted(blocks, key=lambda unit: key(str(unit)) not in programs.REPLICATES)
    nested = list(blocks)

    for outer_place, inner_place in itertools.combinations(range(len(blocks)), 2):
        outer = blocks[outer_place]
        inner = blocks[inner_place]
        if set(columns_of(outer, design)) & set(columns_of(inner, design)):
            continue
        if not (_recurs(design, inner, outer) and _recurs(design, outer, inner)):
            continue

        why = f"the labels of {inner!r} recur in each {outer!r}"
        joined = f"{outer}:{inner}"
        if outer in requested and inner in requested:
            taken = f"{outer!r} and {inner!r} are crossed"
            notes += guess(taken, why, option("blocks", joined), doubt=True)
        else:
            nested[inner_place] = joined
            notes += guess(f"The blocks are {joined}", why, option("blocks", [outer, inner]))
    return nested


def _settle_stratum(roles: Roles, unit: Hashable, notes: list[str]) -> Hashable:
    """Return a named unit within its blocks, and take its labels out of any guessed factors."""
    design = roles.design
    columns = columns_of(unit, design)

    if roles.blocks and _recurs(design, unit, roles.blocks[0]):
        why = f"{unit!r} recurs in each {roles.blocks[0]!r}"
        unit = f"{roles.blocks[0]}:{unit}"
        notes += guess(f"The whole plots are {unit}", why, option("whole_plots"))

    # The unit is read in the same way whether or not the factors were named.
    first = columns[0]
    other_factors = [name for name in roles.factors if name not in columns]
    has_other_setting = _hard_to_change(design[other_factors], units(unit, design))
    is_free = first in roles.factors if roles.factors_are_guessed else first not in roles.factors
    has_blocks = set(columns) & set(_columns_in(roles.blocks, design))

    if has_other_setting and roles.factors_are_guessed:
        # Another column holds the plots' setting, so the unit's last column only numbers them.
        labels = [name for name in columns if name in roles.factors][-1:]
        if labels and not _is_coded(labels[0], design[columns]):
            roles.factors.remove(labels[0])
            notes += guess(f"{labels[0]!r} is no factor", "it labels the plots", option("factors"))
    elif len(columns) > 1 and is_free and not has_blocks and _may_be_blocks(first, design[columns]):
        # As in "field:water", where the last column is the setting.
        why = f"it comes first in {unit!r}"
        notes += guess(f"{first!r} is blocks", why, option("factors"), doubt=True)
        roles.factors = [name for name in roles.factors if name != first]
        roles.blocks.append(first)
    return unit


def _is_coded(name: Hashable, unit: pd.DataFrame) -> bool:
    """Return whether a column of a unit has signs, or the very levels of two or more others."""
    numbers = as_numbers(unit[name])
    if numbers.dtype.kind == "f" and numbers.min() < 0:
        return True
    levels = set(unit[name])
    return sum(set(unit[other]) == levels for other in unit if other != name) >= 2


def _may_be_blocks(name: Hashable, unit: pd.DataFrame) -> bool:
    """Return whether a column of a unit holds names or serial numbers, and not settings."""
    if _is_coded(name, unit):
        return False
    numbers = as_numbers(unit[name].dropna())
    return numbers.dtype.kind != "f" or bool((np.diff(np.unique(numbers)) == 1).all())


def _find_stratum(roles: Roles, candidates: list[Hashable], notes: list[str]) -> None:
    """Take as whole plots the first candidate within whose groups some factors never change."""
    for name in candidates:
        factors = roles.design[[factor for factor in roles.factors if factor != name]]
        groups = units(name, roles.design)
        constant = _hard_to_change(factors, groups)
        if not constant:
            continue

        why = f"{these_are(constant)} constant in each of its groups"
        is_block = name in roles.blocks
        is_replicated = groups.nunique() > len(factors[constant].drop_duplicates())
        some_factors_vary = len(constant) < factors.shape[1]

        if is_block or (roles.factors_are_guessed and is_replicated and some_factors_vary):
            taken = f"This is a split plot ({option('whole_plots', name)})"
            notes += guess(taken, why, option("factors"), doubt=not is_block)
            roles.strata = [name]
            roles.factors = list(factors.columns)
            roles.blocks = [block for block in roles.blocks if block != name]
            return
        if name not in roles.factors:
            remedy = f"If they share one setting, use {option('whole_plots', name)}."
            notes += warn(f"{name!r} groups the runs, and {why}. {remedy}")


def _hard_to_change(factors: pd.DataFrame, groups: pd.Series) -> list[Hashable]:
    """Return the factors that vary, but are constant in each of three or more groups of runs."""
    sizes = groups.value_counts()
    if len(sizes) <= 2 or sizes.median() < 2 or groups.hasnans or factors.empty:
        return []
    is_constant = (factors.groupby(groups.to_numpy()).nunique() == 1).all()
    return list(factors.columns[is_constant & (factors.nunique() > 1)])
