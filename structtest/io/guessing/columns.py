"""Finding the p-values in another program's table, by values as well as names."""

import re

import numpy as np
import pandas as pd

from structtest.core.doubts import SeriousDoubt, guess, warn
from structtest.core.wording import counted, option
from structtest.io.guessing import programs
from structtest.io.parsing.tables import Table, key
from structures.arrays import examples

_MOST_LEVELS, _FEWEST_ROWS = 12, 10  # of a column that says whether a row was tested


def pvalue_column(table: Table, wanted: str | None) -> tuple[str, pd.Series]:
    name = _choose(table) if wanted is None else table.column(wanted)
    if programs.LOG_P.fullmatch(table.keys[name]):
        p = _from_logarithms(table, name)
    elif (wrong := ((p := table.numbers(name, bounds=True)) < 0) | (p > 1)).any():
        raise table.error(name, wrong, "is not a p-value, which lies in [0, 1]")
    if programs.ADJUSTED.search(table.keys[name]):
        doubt = f"The column {name!r} looks already adjusted, by its name. Use the raw p-values."
        table.notes += warn(doubt, SeriousDoubt)
    elif raw := next((x for x, other in _candidates(table).items() if _adjusts(p, other)), None):
        doubt = f"The column {name!r} looks already adjusted, from {raw!r}. Use {option('p', raw)}."
        table.notes += warn(doubt, SeriousDoubt)
    return name, p.mask(_not_tested(table, p))


def _named_like_p(table: Table) -> list[str]:
    others = programs.ADJUSTED, programs.NOT_A_P
    raw = [x for x, key in table.keys.items() if not any(own.search(key) for own in others)]
    likely = [x for x in raw if programs.MAYBE_RAW_P.fullmatch(table.keys[x])]
    loose = [x for x in raw if programs.P_AS_A_WORD.search(x)]
    return list(dict.fromkeys([*table.named(programs.RAW_P), *likely, *loose]))


def _candidates(table: Table) -> dict[str, pd.Series]:
    """The columns named like p-values whose values mostly could be."""
    columns = {x: table.lenient_numbers(x) for x in _named_like_p(table)[:50]}
    least = {x: 0.8 * table.words(x).count() for x in columns}
    return {x: p for x, p in columns.items() if p.between(0, 1).sum() >= least[x]}


def _choose(table: Table) -> str:
    candidates = _candidates(table)
    usable = [x for x in candidates if not programs.INTERCEPT.search(table.keys[x])]
    exact = [x for x in usable if table.keys[x] in programs.RAW_P]
    likely = [x for x in usable if programs.MAYBE_RAW_P.fullmatch(table.keys[x])]
    if len(exact) == 1:
        return table.column(exact[0])
    first, *others = exact or likely or usable or [""]
    uncorrected = any(_far_below(candidates[first], candidates[x]) for x in others)
    if others and (exact or not likely or uncorrected):
        raise ValueError(
            f"{table.name}: {examples([first, *others], 10)} could each be the p-values; choose "
            f"with {option('p')}"
        )
    if first and (others := [x for x in candidates if x != first]):
        taken = f"Took the p-values in {first!r}. {examples(others)} may test other hypotheses"
        table.notes += guess(taken, "", option("p"), doubt=True)
    return first or _last_resort(table)


def _last_resort(table: Table) -> str:
    adjusted = [x for x, key in table.keys.items() if programs.ADJUSTED.search(key)]
    others = (x for x in table.keys if x not in adjusted)
    logarithms = [x for x in others if programs.LOG_P.fullmatch(table.keys[x])]
    faulty = [x for x in _named_like_p(table) if not programs.INTERCEPT.search(table.keys[x])]
    if len(logarithms) == 1 or len(faulty) == 1:  # a faulty one is then refused by its row
        return (logarithms if len(logarithms) == 1 else faulty)[0]
    listed = f"among {examples(table.text.columns, 30)}"
    if adjusted:
        raise ValueError(
            f"{table.name} has only adjusted p-values by name ({examples(adjusted)}), which must "
            f"not be adjusted again. If a raw column is {listed}, name it in {option('p')}; if "
            "not, export the raw p-values"
        )
    raise ValueError(
        f"{table.name} has no column named like a p-value {listed}; it needs a header row, and "
        f"{option('p')} chooses the column. For a table of estimates, `run` takes --z, or "
        "--estimate with --se"
    )


def _far_below(p: pd.Series, other: pd.Series) -> bool:
    """As the best of many tests is below its corrected value."""
    both = p.notna() & other.notna()
    return bool((p <= 1.2 * other)[both].mean() > 0.9 and (p < other / 2)[both].mean() > 0.5)


def _adjusts(p: pd.Series, raw: pd.Series) -> bool:
    """An adjustment raises p-values, keeps their order and makes ties."""
    both = p.notna() & raw.notna()
    p, raw = p[both], raw[both]
    if len(p) < _FEWEST_ROWS or p.nunique() > 0.9 * raw.nunique() or not (p >= raw * 0.999).all():
        return False
    return bool((p > 1.2 * raw).mean() > 0.3 and (np.diff(p.iloc[np.lexsort((p, raw))]) >= 0).all())


def _from_logarithms(table: Table, name: str) -> pd.Series:
    values, key = table.numbers(name), table.keys[name]
    if (values < 0).any() and (values > 0).any():
        raise table.error(name, values < 0, "is negative among positive logarithms of p-values")
    base = "2" if "log2" in key else "e" if re.search("loge|ln", key) else "10"
    if (values < 0).any() and base == "10" and "10" not in key:
        raise ValueError(f"{name!r} holds logarithms of an unknown base; rename it log10p or lnp")
    sign = "" if (values < 0).any() else "-"
    table.notes += guess(f"Read {name!r} as {sign}log p to base {base}", "", option("p"), True)
    return (np.e if base == "e" else float(base)) ** -values.abs()


def _not_tested(table: Table, p: pd.Series) -> pd.Series:
    """Rows whose p-value is a placeholder, as some column of statuses shows."""
    skipped, ones = pd.Series(False, p.index), p == 1
    for name in table.text.columns[:50] if ones.any() else ():
        column = table.text[name]
        for level in column[ones].unique() if column.nunique() <= _MOST_LEVELS else ():
            if programs.NOT_TESTED.fullmatch(key(level)) and ones[rows := column == level].all():
                taken = f"Untested, for {name} {level} and p = 1: {counted(rows.sum(), 'row')}"
                table.notes += guess(taken, doubt=True)
                skipped |= rows
    return skipped
