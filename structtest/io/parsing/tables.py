"""The one table reader. Cells stay text until a command asks for numbers."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any
from unicodedata import normalize

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from structtest.core.doubts import guess, warn
from structtest.core.wording import counted
from structures.arrays import examples

MISSING = ("", "NA", "NaN", "nan", "N/A", "n/a", "#N/A", "<NA>", "NULL", "null")
ROW_NAMES = "row_name"  # the heading given to R's unnamed first column
_ALSO_NO_NUMBER = ("na", "none", "-", ".", "--", "\N{EN DASH}", "\N{EM DASH}")
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_COMMA_NUMBER = r"[-+]?\d*,\d+(?:[eE][-+]?\d+)?"
_TIMES_TEN = r" ?[x*\u00d7] ?10(?:\^|(?=-))\(?([-+]?\d+)\)?$"  # as papers print 2e-5
_MOST_LEVELS = 30
_GROUPED = r"[-+]?[1-9]\d{0,2}(?:,\d{3})+"


def key(name: str) -> str:
    """A heading less its case and punctuation."""
    return re.sub(r"[\W_]", "", normalize("NFKC", name).casefold())


@dataclass
class Table:
    """`text` is indexed by line number. `heading` is the header row as the file has it."""

    name: str
    text: pd.DataFrame
    heading: list[str]
    notes: list[str]
    missing: tuple[str, ...] = MISSING
    top: tuple[str, ...] = ()  # that row with its blanks, a cell for each column

    @cached_property
    def keys(self) -> dict[str, str]:
        return {name: key(name) for name in self.text.columns}

    def column(self, wanted: str) -> str:
        """The heading that the user means, in any letter case."""
        names = list(self.text)
        found = [x for x in names if x == wanted] or [x for x in names if key(x) == key(wanted)]
        if len(found) != 1:
            raise ValueError(f"{self.name} has no column {wanted!r}; it has {examples(names, 30)}")
        if f"{found[0]} (2)" in names:
            raise ValueError(f"{self.name} has more than one column {wanted!r}")
        return str(found[0])

    def columns(self, wanted: str) -> list[str]:
        parts = [wanted] if wanted in self.text else wanted.split(",")
        return list(dict.fromkeys(self.column(part.strip()) for part in parts))

    def units(self, wanted: str | None) -> list[str] | None:
        """Columns, each of which may be several as in a:b."""
        parts = [wanted] if wanted in self.text else [*filter(None, (wanted or "").split(","))]
        own = ([x] if key(x) in self.keys.values() else x.split(":") for x in map(str, parts))
        return [":".join(self.column(x.strip()) for x in unit) for unit in own] or None

    def named(self, keys: Iterable[str]) -> list[str]:
        """The headings with these keys, in the order of the keys."""
        return [name for wanted in keys for name, own in self.keys.items() if own == wanted]

    def with_header_row(self) -> pd.DataFrame:
        """The text, for a file whose first row turns out to be data."""
        return pd.concat([pd.DataFrame([self.top], [1], self.text.columns, object), self.text])

    def words(self, name: str) -> pd.Series:
        return self.text[name].mask(self.text[name].isin(self.missing))

    def numbers(self, name: str, bounds: bool = False) -> pd.Series:
        """A numeric column. With `bounds`, "< 1e-30" is read as its bound."""
        values, wrong = self._parse(name, bounds)
        if wrong.any():
            raise self.error(name, wrong, "is not a number")
        return values

    def lenient_numbers(self, name: str, rows: int | None = None) -> pd.Series:
        """For judging a column: NaN where a cell is no number, and no notes."""
        return replace(self, text=self.text[[name]].iloc[:rows], notes=[])._parse(name, True)[0]

    def typed(self, name: str) -> pd.Series:
        """Numbers if the column is numeric, and otherwise its words."""
        values, wrong = self._parse(name, False)
        if not wrong.any() and values.nunique() > 1:
            return values
        ambiguous = wrong.any() and self.text[name][wrong].str.fullmatch(_GROUPED).all()
        if ambiguous or 0 < wrong.sum() < 0.2 * values.nunique():
            raise self.error(name, wrong, "is not a plain number, unlike the rest of its column")
        words = self.words(name)
        levels = pd.Series(words.dropna().unique()[: 10 * _MOST_LEVELS], dtype=object)
        folded = levels.str.normalize("NFKC").str.casefold().str.rstrip(".")
        if len(alike := levels[folded.duplicated(keep=False)]):
            self.notes += guess(f"In {name!r}, {examples(alike)} are different", doubt=True)
        if words.nunique() > max(_MOST_LEVELS, words.count() / 2):
            self.notes += warn(
                f"The column {name!r} holds {words.nunique():,} different words, such as "
                f"{examples(words.dropna()[:2])}. It was not read as numbers, and says little."
            )
        return words

    def frame(self, names: Iterable[str], labels: bool = False) -> pd.DataFrame:
        """These columns, as numbers where every cell is one; unless `labels` would then merge."""
        text = self.text[list(names)]
        cells = text.to_numpy(object, copy=True)
        cells[text.isin(self.missing).to_numpy(bool)] = np.nan
        columns: dict[str, Any] = {}
        for name, column in zip(text.columns, cells.T, strict=True):
            try:
                numbers = column.astype(float)
                merged = labels and pd.Series(column).nunique() > pd.Series(numbers).nunique()
                columns[name] = column if merged else numbers
            except ValueError:
                values, wrong = self._parse(name, False)
                columns[name] = column if wrong.any() else values.to_numpy()
        return pd.DataFrame(columns, text.index)

    def ungroup_counts(self, names: list[str]) -> None:
        """Drop thousands separators. No one column shows that 1.234 is a count; all of them do."""
        start = self.text[names[:50]].head(2000)
        for mark in ".,":
            if _are_grouped_counts(start, mark) and _are_grouped_counts(self.text[names], mark):
                pattern = rf"(?<=\d)\{mark}(?=\d{{3}}\b)"
                self.text[names] = self.text[names].replace(pattern, "", regex=True)
                self.notes += guess(f"In {self.name}, 1{mark}234 is the count 1234", doubt=True)

    def error(self, name: str, rows: pd.Series, problem: str) -> ValueError:
        lines = self.text.index[np.asarray(rows)]
        more = f" (also in rows {examples(lines[1:])})" if len(lines) > 1 else ""
        place = f"{self.name}, row {lines[0]}, column {name!r}"
        return ValueError(f"{place}: {self.text.at[lines[0], name]!r} {problem}{more}")

    def _parse(self, name: str, bounds: bool) -> tuple[pd.Series, pd.Series]:
        text = self.words(name)
        try:
            return text.astype(float), pd.Series(False, text.index)
        except ValueError:
            text = text.mask(text.str.lower().isin(_ALSO_NO_NUMBER))
        text = text.str.normalize("NFKC").str.replace("[\u2212\u2013]", "-", regex=True)
        text = text.str.replace(_TIMES_TEN, r"e\1", regex=True).str.replace("^'", "", regex=True)
        text = _ungrouped(text)
        if bounds and (bounded := text.str.match("[<\N{LESS-THAN OR EQUAL TO}]", na=False)).any():
            self.notes += guess(f"'< x' was read as x in {counted(bounded.sum(), 'p-value')}")
            text = text.str.replace("^[<\N{LESS-THAN OR EQUAL TO}]=?\\s*", "", regex=True)
        if _has_decimal_commas(text):
            text = text.str.replace(",", ".")
        plain = text.str.fullmatch(_NUMBER, na=False)
        return text.where(plain).astype(float), text.notna() & ~plain


def _ungrouped(text: pd.Series) -> pd.Series:
    """Without thousands separators, where some cell shows that they are not decimal marks."""
    for mark, point in ((",", r"\."), (r"\.", ","), ("[ '\u2019]", "[.,]")):
        grouped = text.str.fullmatch(rf"[-+]?[1-9]\d{{0,2}}({mark}\d{{3}})+({point}\d+)?", na=False)
        others = text[~grouped].dropna()
        evident = text[grouped].str.contains(rf"{point}|{mark}.*{mark}|[ '\u2019]").any()
        evident = evident or others.str.contains(rf"\d{point}\d").any()
        if grouped.any() and evident and not others.str.contains(mark).any():
            return text.str.replace(mark, "", regex=True).str.replace(",", ".")
    return text


def _are_grouped_counts(text: pd.DataFrame, mark: str) -> bool:
    cells = pd.Series(text.to_numpy().ravel(), dtype=object)
    cells = cells[cells.str.fullmatch(r"[-+\d.,]*[1-9][\d.,]*")]
    small = cells.str.fullmatch(r"\d{1,3}")
    grouped = cells.str.fullmatch(rf"[1-9]\d{{0,2}}(\{mark}\d{{3}})+")
    return bool(grouped.any() and small.mean() > 0.1 and (small | grouped).all())


def _has_decimal_commas(text: pd.Series) -> bool:
    """Whether some cell has a comma that cannot be a thousands separator."""
    commas = text[text.str.fullmatch(_COMMA_NUMBER, na=False)]
    return not commas.str.fullmatch(_GROUPED).all()


def to_decimal_points(cells: NDArray[np.object_]) -> None:
    """If the whole file uses decimal commas, turn them into points, also in cells like 1,234."""
    sample = pd.Series(cells[:200].ravel()[:20_000], dtype=object)
    if not _has_decimal_commas(sample) or sample.str.fullmatch(r"-?0\.\d+").any():
        return
    numeric = re.compile(rf"(?:< ?)?(?:{_COMMA_NUMBER}|[-+]?\d+(?:[eE][-+]?\d+)?)")
    for column in cells.T:
        if all(cell in MISSING or numeric.fullmatch(cell) for cell in column):
            column[:] = [cell.replace(",", ".") for cell in column]
