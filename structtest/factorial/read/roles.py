"""Which columns of a table of runs are factors, blocks and the units of each error stratum."""

import itertools
import re
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from structtest.core.doubts import guess, warn
from structtest.core.labels import columns_of, named, units
from structtest.core.wording import option
from structtest.factorial.read.levels import MOST_LEVELS, as_numbers, settled
from structtest.io.guessing import programs
from structtest.io.parsing.tables import key
from structures.arrays import check_columns, examples, these_are

_UNPLANNED = 0.1  # a correlation with factors that are orthogonal to each other


class Request(NamedTuple):
    """The roles that the user gave the columns, and the kind of response."""

    response: Any
    factors: Any
    blocks: Any
    whole_plots: Any
    levels: Any
    transform: str | None
    family: str
    trials: Hashable | None
    terms: str | None


class Assignment(NamedTuple):
    design: pd.DataFrame  # with measured settings as their levels
    factors: list[Hashable]
    blocks: list[Hashable]  # each a column, or several as "a:b"
    strata: list[Hashable]  # likewise
    terms: list[list[Hashable]] | None  # a square names its factor twice


def roles_of(
    design: pd.DataFrame, request: Request, outcomes: list[Hashable], notes: list[str]
) -> Assignment:
    blocks, strata = named(request.blocks, design), named(request.whole_plots, design)
    terms = None if request.terms is None else _terms(request.terms, design)
    factors = named(request.factors, design)
    factors += [x for x in design if x not in factors and any(x in own for own in terms or ())]
    blocking, plots = ([x for y in own for x in columns_of(y, design)] for own in (blocks, strata))
    check_columns(design, [*outcomes, *factors, *blocking, *plots, *named(request.levels, design)])
    spare = [x for x in design if x not in (*outcomes, *factors, *blocking)]
    if not strata and (strata := _called(programs.WHOLE_PLOTS, design[spare])[:1]):
        notes += guess(f"{strata[0]!r} names whole plots", "such a name says so", option("factors"))
    if request.factors is None and (found := _called(programs.BLOCKS, design[spare])):
        notes += guess(f"{these_are(found)} blocks", "such a name says so", option("factors"))
        blocks, spare = [*blocks, *found], [x for x in spare if x not in found]
    blocks = _nested_blocks(design, blocks, request, notes)
    loose = [x for x in factors or spare if x not in named(request.levels, design)]
    design = _with_levels(design, loose, notes)
    if chosen := not factors:
        factors = _factors_among(design, spare, outcomes, notes)
    for place, unit in enumerate(strata):
        strata[place], factors, blocks = _stratum(design, unit, factors, blocks, chosen, notes)
    if not strata:
        strata = _unnamed_strata(design, [*spare, *blocks], factors, blocks, chosen, notes)
        factors, blocks = ([x for x in own if x not in strata] for own in (factors, blocks))
    if chosen:
        used = {x for unit in (*factors, *blocks, *strata) for x in columns_of(unit, design)}
        _account(factors, design[[x for x in spare if x not in used]], notes)
    if not factors or len({*outcomes, *factors, *blocks}) < len([*outcomes, *factors, *blocks]):
        raise ValueError("name at least one factor, and no column in two roles")
    return Assignment(design, factors, blocks, strata, terms)


def _terms(formula: str, design: pd.DataFrame) -> list[list[Hashable]]:
    """Of a formula as in R, but that `A^2` is a square."""
    import formulaic

    columns = {str(x): x for x in design}
    stand_ins: dict[str, list[Hashable]] = {}

    def stand_in(found: re.Match[str]) -> str:
        term = [columns[found[1] or found[2]]] * (2 if found[3] else 1)
        stand_ins[f"x{len(stand_ins)}"] = term
        return next(x for x, own in stand_ins.items() if own == term)

    known = "|".join(map(re.escape, sorted(columns, key=len, reverse=True)))
    name = rf"(?:`({known})`|(?<![\w.^])({known})(?![\w.]))(\s*(?:\^|\*\*)\s*2\b)?"
    text = re.sub(r"\bI\((x\d+)\)", r"\1", re.sub(name, stand_in, formula.rpartition("~")[2]))
    try:
        terms = [[x.expr for x in y.factors] for y in formulaic.Formula(text) if y.degree]
    except (formulaic.errors.FormulaicError, SyntaxError, TypeError):
        terms = []
    if not terms or (unknown := {x for own in terms for x in own} - {*stand_ins}):
        cause = f"{these_are(unknown)} no column" if terms else "it is not like '(A + B) * C + A^2'"
        raise ValueError(f"cannot use {option('terms', formula)}: {cause}")
    found = [[x for name in own for x in stand_ins[name]] for own in terms]
    if any(len(own) > max(len(set(own)), 2) for own in found):
        raise ValueError(f"in {option('terms')}, a square cannot be part of an interaction")
    return found


def _called(names: tuple[str, ...], frame: pd.DataFrame) -> list[Hashable]:
    return [x for x in frame if key(str(x)) in names and 1 < frame[x].nunique() < len(frame)]


def _recurs(design: pd.DataFrame, inner: Hashable, outer: Hashable) -> bool:
    """Whether labels of `inner` come back under several of `outer`, each time on several runs."""
    cells = pd.crosstab(units(inner, design).to_numpy(), units(outer, design).to_numpy())
    return bool((cells > 1).sum(axis=1).max() > 1)


def _nested_blocks(
    design: pd.DataFrame, blocks: list[Hashable], request: Request, notes: list[str]
) -> list[Hashable]:
    """Blocks lie within replicates, however they are numbered. Other pairs may be crossed."""
    blocks = sorted(blocks, key=lambda x: key(str(x)) not in programs.REPLICATES)
    for (_, outer), (place, inner) in itertools.combinations(enumerate(list(blocks)), 2):
        apart = not {*columns_of(outer, design)} & {*columns_of(inner, design)}
        if apart and _recurs(design, inner, outer) and _recurs(design, outer, inner):
            why, both = f"the labels of {inner!r} recur in each {outer!r}", f"{outer}:{inner}"
            if {outer, inner} <= {*named(request.blocks, design)}:
                taken = f"{outer!r} and {inner!r} are crossed"
                notes += guess(taken, why, option("blocks", both), doubt=True)
            else:
                blocks[place] = both
                notes += guess(f"The blocks are {both}", why, option("blocks", [outer, inner]))
    return blocks


def _stratum(
    design: pd.DataFrame,
    unit: Hashable,
    factors: list[Hashable],
    blocks: list[Hashable],
    chosen: bool,
    notes: list[str],
) -> tuple[Hashable, list[Hashable], list[Hashable]]:
    """The unit within its blocks, and the factors and blocks that its name implies."""
    own = columns_of(unit, design)
    if blocks and _recurs(design, unit, blocks[0]):
        why, unit = f"{unit!r} recurs in each {blocks[0]!r}", f"{blocks[0]}:{unit}"
        notes += guess(f"The whole plots are {unit}", why, option("whole_plots"))
    others = [x for x in factors if x not in own]
    if chosen and _hard_factors(design[others], units(unit, design)):  # its columns are labels
        labels = [x for x in own if x in factors][-1:]
        return unit, [x for x in factors if x not in labels], blocks
    if chosen and own[1:] and set(own) <= set(factors):
        why = f"it comes first in {unit!r}"
        notes += guess(f"{own[0]!r} is blocks", why, option("factors"), doubt=True)
        return unit, [x for x in factors if x != own[0]], [*blocks, own[0]]
    return unit, factors, blocks


def _unnamed_strata(
    design: pd.DataFrame,
    columns: list[Hashable],
    factors: list[Hashable],
    blocks: list[Hashable],
    chosen: bool,
    notes: list[str],
) -> list[Hashable]:
    """A column within whose groups some factors are never changed, if there is one."""
    for name in columns:
        others, groups = design[[x for x in factors if x != name]], units(name, design)
        if not (hard := _hard_factors(others, groups)):
            continue
        why = f"{these_are(hard)} constant in each of its groups"
        replicated = groups.nunique() > len(others[hard].drop_duplicates())
        if name in blocks or (chosen and replicated and len(hard) < others.shape[1]):
            taken = f"This is a split plot ({option('whole_plots', name)})"
            notes += guess(taken, why, option("factors"), doubt=name not in blocks)
            return [name]
        if name not in factors:
            remedy = f"If they share one setting, use {option('whole_plots', name)}."
            notes += warn(f"{name!r} groups the runs, and {why}. {remedy}")
    return []


def _with_levels(design: pd.DataFrame, columns: list[Hashable], notes: list[str]) -> pd.DataFrame:
    design = design.copy()
    for name in columns:
        if (levels := settled(design[name])) is None:
            continue
        # A second response can fall into clusters too, but then it follows a factor.
        codes = pd.factorize(levels)[0]
        if not any(np.array_equal(codes, pd.factorize(design[x])[0]) for x in columns if x != name):
            taken = f"{name!r} has the levels {examples(np.unique(levels))}"
            off = design[name][design[name] != levels].unique()
            why = f"settings such as {examples(off[:2])} lie close"
            notes += guess(taken, why, option("levels", name), doubt=True)
            design[name] = levels
    return design


def _hard_factors(factors: pd.DataFrame, groups: pd.Series) -> list[Hashable]:
    """Those that are constant in each of three or more groups of runs."""
    sizes = groups.value_counts()
    if len(sizes) <= 2 or sizes.median() < 2 or groups.hasnans or factors.empty:
        return []
    constant = (factors.groupby(groups.to_numpy()).nunique() == 1).all()
    return list(factors.columns[constant & (factors.nunique() > 1)])


def _is_label(column: pd.Series) -> bool:
    name = key(str(column.name))
    return column.nunique() < 2 or bool(programs.BOOKKEEPING.fullmatch(name))


def _factors_among(
    design: pd.DataFrame, spare: list[Hashable], outcomes: list[Hashable], notes: list[str]
) -> list[Hashable]:
    most = min(max(len(design) / 2, MOST_LEVELS), max(len(design) - 1, 2))
    factors = [
        name
        for name, x in design[spare].items()
        if not _is_label(x) and x.nunique() <= most and x.count() >= len(design) / 2
    ]
    late = list(design)[min(map(list(design).index, outcomes)) :]
    for name in _unplanned(design[factors], late if {*factors} - {*late} else []):
        why = "it follows the factors as a response would"
        if name in late:
            factors.remove(name)
            notes += guess(f"{name!r} is no factor", why, option("factors"), doubt=True)
        else:
            notes += guess(f"{name!r} is a factor, though {why}", "", option("factors"), doubt=True)
    return factors


def _unplanned(frame: pd.DataFrame, late: list[Hashable]) -> list[Hashable]:
    """Unbalanced or `late` columns that follow others, which are orthogonal among themselves."""
    numbers = pd.DataFrame({x: as_numbers(frame[x].dropna()) for x in frame})
    r = (pd.get_dummies(numbers, drop_first=True) if len(frame.T) else frame).corr().abs()
    uneven = [x for x in r if x in late or (x in frame and frame[x].value_counts().nunique() > 1)]
    suspects = [x for x in uneven if (r[x].drop(x) > 1e-9).any()]
    others = r.drop(index=suspects)
    if len(others) < 2 or (others.drop(columns=suspects) > 1e-9).sum().median() > 1:
        return []
    return [x for x in suspects if others[x].max() > _UNPLANNED]


def _account(factors: list[Hashable], unused: pd.DataFrame, notes: list[str]) -> None:
    taken = f"The factors are {examples(factors, 12)}"
    notes += guess(taken, "they have levels", option("factors"))
    told = " ".join(notes)
    for label, why in ((True, "they are constant or label the runs"), (False, "they lack levels")):
        names = [x for x in unused if _is_label(unused[x]) == label and f"{x!r} is no" not in told]
        if names:
            notes += guess(f"{these_are(names)} left out", why, option("factors"), doubt=not label)
