"""Finding the p-values in another program's table, by values as well as names."""

import re

import numpy as np
import pandas as pd

from structtest.core.doubts import SeriousDoubt, guess, warn
from structtest.core.placeholders import is_placeholder
from structtest.core.wording import counted, option
from structtest.io.guessing import programs
from structtest.io.guessing.pairs import without_fillers
from structtest.io.parsing.oddities import are_few
from structtest.io.parsing.tables import Table, key
from structures.arrays import examples

_MOST_COLUMNS = 50  # that are examined, since a table may have thousands
_MOST_STATUSES = 12  # distinct words in a column that says whether a row was tested
_FEWEST_ROWS = 10  # from which to tell that one column is another's adjustment


def pvalue_column(table: Table, wanted: str | None) -> tuple[str, pd.Series]:
    """Return the name of the column of p-values, and its p-values with NaN in untested rows.

    The column is found, unless the user `wanted` one. Either way, one that looks already adjusted
    for multiplicity draws a serious doubt.
    """
    name = _choose(table) if wanted is None else table.column(wanted)
    if programs.LOG_P.fullmatch(table.keys[name]):
        pvalues = _from_logarithms(table, name)
    else:
        pvalues = table.numbers(name, bounds=True)
        is_outside = (pvalues < 0) | (pvalues > 1)
        if is_outside.any():
            raise table.error(name, is_outside, "is not a p-value, which lies in [0, 1]")

    table.notes += warn(_adjustment_doubt(table, name, pvalues), SeriousDoubt)
    pvalues = pvalues.mask(_is_untested(table, pvalues))
    return name, without_fillers(table, pvalues, name)


def _named_like_pvalues(table: Table) -> list[str]:
    """Return the columns whose names suggest raw p-values, with the surest first."""
    possible = [
        name
        for name, name_key in table.keys.items()
        if not programs.ADJUSTED.search(name_key) and not programs.NOT_A_P.search(name_key)
    ]
    exact = table.named(programs.RAW_P)
    likely = [name for name in possible if programs.MAYBE_RAW_P.fullmatch(table.keys[name])]
    loose = [name for name in possible if programs.P_AS_A_WORD.search(name)]
    return list(dict.fromkeys([*exact, *likely, *loose]))


def _candidates(table: Table) -> dict[str, pd.Series]:
    """Return the columns that are named like p-values and mostly lie in [0, 1], by name."""
    candidates = {}
    for name in _named_like_pvalues(table)[:_MOST_COLUMNS]:
        values = table.lenient_numbers(name)
        n_filled = (~is_placeholder(table.text[name])).sum()
        if values.between(0, 1).sum() >= 0.8 * n_filled:
            candidates[name] = values
    return candidates


def _is_of_intercept(table: Table, name: str) -> bool:
    """Return whether a column's heading is that of a model's intercept."""
    return bool(programs.INTERCEPT.search(table.keys[name]))


def _choose(table: Table) -> str:
    """Return the column of raw p-values, or raise if several have as good a claim."""
    candidates = _candidates(table)
    usable = [name for name in candidates if not _is_of_intercept(table, name)]
    if not usable:
        return _last_resort(table)

    exact = [name for name in usable if table.keys[name] in programs.RAW_P]
    likely = [name for name in usable if programs.MAYBE_RAW_P.fullmatch(table.keys[name])]
    if len(exact) == 1:
        return table.column(exact[0])

    # Of several likely columns the first is taken, unless it looks like the best of many tests.
    first, *rivals = exact or likely or usable
    is_uncorrected = any(_is_far_below(candidates[first], candidates[name]) for name in rivals)
    if rivals and (exact or not likely or is_uncorrected):
        raise ValueError(
            f"{table.name}: {examples([first, *rivals], 10)} could each be the p-values; choose "
            f"with {option('p')}"
        )

    others = [name for name in candidates if name != first]
    if others:
        taken = f"Took the p-values in {first!r}. {examples(others)} may test other hypotheses"
        table.notes += guess(taken, overrule=option("p"), doubt=True)
    return first


def _last_resort(table: Table) -> str:
    """Return a lone column of logarithms or of faulty p-values, or else say what is lacking."""
    adjusted = [name for name in table.keys if programs.ADJUSTED.search(table.keys[name])]
    logarithms = [
        name
        for name in table.keys
        if name not in adjusted and programs.LOG_P.fullmatch(table.keys[name])
    ]
    if len(logarithms) == 1:
        return logarithms[0]

    # The caller then refuses it, and can name the row that is at fault.
    faulty = [name for name in _named_like_pvalues(table) if not _is_of_intercept(table, name)]
    if len(faulty) == 1:
        return faulty[0]

    choose = f"choose with {option('p')}"
    if faulty:
        raise ValueError(
            f"{table.name}: {examples(faulty, 10)} are named like p-values, but each has many "
            f"cells that are not numbers in [0, 1]; {choose} to see which"
        )
    if logarithms:
        raise ValueError(
            f"{table.name}: {examples(logarithms, 10)} could each be the logarithms of the "
            f"p-values; {choose}"
        )
    if intercepts := _named_like_pvalues(table):
        raise ValueError(
            f"{table.name} has raw p-values only for an intercept ({examples(intercepts)}), which "
            f"is seldom the question; to test it, {choose}"
        )

    among = f"among {examples(table.text.columns, 30)}"
    if adjusted:
        raise ValueError(
            f"{table.name} has only adjusted p-values by name ({examples(adjusted)}), which must "
            f"not be adjusted again. If a raw column is {among}, name it in {option('p')}; if "
            "not, export the raw p-values"
        )
    raise ValueError(
        f"{table.name} has no column named like a p-value {among}; it needs a header row, and "
        f"{option('p')} chooses the column. For a table of estimates, `run` takes --z, or "
        "--estimate with --se"
    )


def _is_far_below(pvalues: pd.Series, others: pd.Series) -> bool:
    """Return whether p-values lie below others as the best of many tests does its correction."""
    has_both = pvalues.notna() & others.notna()
    share_not_above = (pvalues <= 1.2 * others)[has_both].mean()
    share_under_half = (pvalues < others / 2)[has_both].mean()
    return bool(share_not_above > 0.9 and share_under_half > 0.5)


def _adjustment_doubt(table: Table, name: str, pvalues: pd.Series) -> str | None:
    """Return why a column looks already adjusted for multiplicity, or None if it does not."""
    if programs.ADJUSTED.search(table.keys[name]):
        return f"The column {name!r} looks already adjusted, by its name. Use the raw p-values."
    for raw_name, raw in _candidates(table).items():
        if _is_adjustment(pvalues, raw):
            return (
                f"The column {name!r} looks already adjusted, from {raw_name!r}. "
                f"Use {option('p', raw_name)}."
            )
    return None


def _is_adjustment(pvalues: pd.Series, raw: pd.Series) -> bool:
    """Return whether p-values look adjusted from `raw`: raised, tied, and in the same order."""
    has_both = pvalues.notna() & raw.notna()
    pvalues = pvalues[has_both]
    raw = raw[has_both]
    if len(pvalues) < _FEWEST_ROWS:
        return False

    has_more_ties = pvalues.nunique() <= 0.9 * raw.nunique()
    is_never_lower = are_few(pvalues < raw * 0.999)  # but for rounding
    is_often_higher = (pvalues > 1.2 * raw).mean() > 0.3
    if not (has_more_ties and is_never_lower and is_often_higher):
        return False

    in_raw_order = pvalues.iloc[np.lexsort((pvalues, raw))]
    return are_few(np.diff(in_raw_order) < 0)


def _from_logarithms(table: Table, name: str) -> pd.Series:
    """Return the p-values whose logarithms, of either sign, a column holds."""
    logarithms = table.numbers(name)
    is_negative = logarithms < 0
    is_positive = logarithms > 0
    if 0 < is_positive.sum() < is_negative.sum():
        raise table.error(name, is_positive, "is positive among negative logarithms of p-values")
    if is_negative.any() and is_positive.any():
        raise table.error(name, is_negative, "is negative among positive logarithms of p-values")

    # By custom a plain "-log p" has base 10, but a plain "log p" may have any.
    name_key = table.keys[name]
    if "log2" in name_key:
        base = "2"
    elif re.search("loge|ln", name_key):
        base = "e"
    elif "10" in name_key or not is_negative.any():
        base = "10"
    else:
        raise ValueError(f"{name!r} holds logarithms of an unknown base; rename it log10p or lnp")

    sign = "" if is_negative.any() else "-"
    taken = f"Read {name!r} as {sign}log p to base {base}"
    table.notes += guess(taken, overrule=option("p"), doubt=True)
    return (np.e if base == "e" else float(base)) ** -logarithms.abs()


def _is_untested(table: Table, pvalues: pd.Series) -> pd.Series:
    """Mark the rows whose p-value of 1 is a placeholder, as a status such as NOTEST shows."""
    is_untested = pd.Series(False, pvalues.index)
    is_one = pvalues == 1
    if not is_one.any():
        return is_untested

    for name in table.text.columns[:_MOST_COLUMNS]:
        statuses = table.text[name]
        if statuses.nunique() > _MOST_STATUSES:
            continue
        for status in statuses[is_one].unique():
            if not programs.NOT_TESTED.fullmatch(key(status)):
                continue
            has_status = statuses == status
            is_odd = has_status & ~is_one & pvalues.notna()
            if not are_few(is_odd[has_status]):
                continue

            taken = f"Untested, for {name} {status} and p = 1: {counted(has_status.sum(), 'row')}"
            if is_odd.any():
                taken += f", though p is not 1 in rows {examples(pvalues.index[is_odd])}"
            table.notes += guess(taken, doubt=True)
            is_untested |= has_status
    return is_untested
