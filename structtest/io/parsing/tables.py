"""A table as it was read. Its cells stay text until a command asks for numbers."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any
from unicodedata import normalize

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from structtest.core.doubts import guess, warn
from structtest.core.wording import counted
from structtest.io.parsing.numerals import GROUPED_BY_COMMAS, odd_among_counts, parse_numbers
from structures.arrays import examples
from structures.readers.placeholders import MISSING

ROW_NAMES = "row_name"  # the heading given to R's unnamed first column
_MOST_LEVELS = 30  # a column with more distinct words may hold ids or free text, and not levels


def key(name: str) -> str:
    """Return a heading without its case and punctuation, so that "P.Value" is "pvalue"."""
    return re.sub(r"[\W_]", "", normalize("NFKC", name).casefold())


@dataclass
class Table:
    """The text of a table, with the notes on how it was read.

    Attributes
    ----------
    name : str
        The file's name, for messages.
    text : DataFrame
        The cells as strings, indexed by line number. Each column has a distinct name.
    heading : list of str
        The headings as the file has them, without the blank ones.
    notes : list of str
        What was guessed. Each later step of reading adds to these.
    missing : tuple of str
        The cells that count as missing.
    header_row : tuple of str
        The headings with the blank ones, so one for each column of `text`.
    """

    name: str
    text: pd.DataFrame
    heading: list[str]
    notes: list[str]
    missing: tuple[str, ...] = MISSING
    header_row: tuple[str, ...] = ()

    @cached_property
    def keys(self) -> dict[str, str]:
        """Each column's `key`, by its name."""
        return {name: key(name) for name in self.text.columns}

    def column(self, wanted: str) -> str:
        """Return the name of the column that the user means, whatever its case and punctuation."""
        names = list(self.text)
        found = [name for name in names if name == wanted]
        if not found:
            found = [name for name in names if key(name) == key(wanted)]

        if len(found) != 1:
            raise ValueError(f"{self.name} has no column {wanted!r}; it has {examples(names, 30)}")
        if f"{found[0]} (2)" in names:  # as a repeated heading is renamed
            raise ValueError(f"{self.name} has more than one column {wanted!r}")
        return str(found[0])

    def columns(self, wanted: str) -> list[str]:
        """Return the names of the columns in a list such as "age, sex", each once."""
        parts = [wanted] if wanted in self.text else wanted.split(",")
        return list(dict.fromkeys(self.column(part.strip()) for part in parts))

    def units(self, wanted: str | None) -> list[str] | None:
        """Return the entries of a list such as "batch, plot:row", or None if it has none.

        An entry is a column, or several with colons between. Each is spelt as the table has it.
        """
        if wanted is None:
            return None
        entries = [wanted] if wanted in self.text else filter(None, wanted.split(","))

        units = []
        for entry in entries:
            is_one_column = key(entry) in self.keys.values()
            parts = [entry] if is_one_column else entry.split(":")
            units.append(":".join(self.column(part.strip()) for part in parts))
        return units or None

    def named(self, keys: Iterable[str]) -> list[str]:
        """Return the names of the columns that have these keys, in the order of the keys."""
        return [name for wanted in keys for name in self.keys if self.keys[name] == wanted]

    def with_header_row(self) -> pd.DataFrame:
        """Return the text with the header as line 1, for a file whose first row is data."""
        first = pd.DataFrame([self.header_row], index=[1], columns=self.text.columns, dtype=object)
        return pd.concat([first, self.text])

    def words(self, name: str) -> pd.Series:
        """Return a column's text, with NaN in its missing cells."""
        return self._without_missing(self.text[name])

    def numbers(self, name: str, bounds: bool = False) -> pd.Series:
        """Return a column as numbers, or raise. With `bounds`, "< 1e-30" is read as its bound."""
        parsed = parse_numbers(self.words(name), bounds)
        if parsed.n_bounds:
            self.notes += guess(f"'< x' was read as x in {counted(parsed.n_bounds, 'p-value')}")
        if parsed.is_wrong.any():
            raise self.error(name, parsed.is_wrong, "is not a number")
        return parsed.values

    def lenient_numbers(self, name: str, rows: int | None = None) -> pd.Series:
        """Return a column, or its first `rows`, with NaN where a cell is no number.

        This is for judging what a column holds, so it neither raises nor leaves a note.
        """
        words = self._without_missing(self.text[name].iloc[:rows])
        return parse_numbers(words, bounds=True).values

    def typed(self, name: str) -> pd.Series:
        """Return a column as numbers if it is numeric, and otherwise as words."""
        words = self.words(name)
        parsed = parse_numbers(words)
        n_wrong = parsed.is_wrong.sum()
        n_distinct = parsed.values.nunique()
        if not n_wrong and n_distinct > 1:
            return parsed.values

        # A few slips among many numbers must not silently turn the column into levels.
        if n_wrong:
            is_ambiguous = words[parsed.is_wrong].str.fullmatch(GROUPED_BY_COMMAS).all()
            if is_ambiguous or n_wrong < 0.2 * n_distinct:
                problem = "is not a plain number, unlike the rest of its column"
                raise self.error(name, parsed.is_wrong, problem)

        self._check_levels(name, words)
        return words

    def _check_levels(self, name: str, words: pd.Series) -> None:
        """Warn of levels that are spelt almost alike, and of too many levels."""
        levels = pd.Series(words.dropna().unique()[: 10 * _MOST_LEVELS], dtype=object)
        folded = levels.str.normalize("NFKC").str.casefold().str.rstrip(".")
        alike = levels[folded.duplicated(keep=False)]
        if len(alike):
            self.notes += guess(f"In {name!r}, {examples(alike)} are different", doubt=True)

        if words.nunique() > max(_MOST_LEVELS, words.count() / 2):
            self.notes += warn(
                f"The column {name!r} holds {words.nunique():,} different words, such as "
                f"{examples(words.dropna()[:2])}. It was not read as numbers, and says little."
            )

    def frame(self, names: Iterable[str], labels: bool = False) -> pd.DataFrame:
        """Return these columns, each as numbers if all its cells are, and otherwise as words.

        If they hold `labels`, a column also stays text where numbers would merge 1.1 and 1.10.
        """
        text = self.text[list(names)]
        cells = text.to_numpy(object, copy=True)
        cells[text.isin(self.missing).to_numpy(bool)] = np.nan

        columns = {
            name: self._numbers_or_words(name, words, labels)
            for name, words in zip(text.columns, cells.T, strict=True)
        }
        return pd.DataFrame(columns, index=text.index)

    def _numbers_or_words(self, name: str, words: NDArray[Any], labels: bool) -> NDArray[Any]:
        """Convert one column of `frame`. Plain numbers take a fast way, for wide tables."""
        try:
            numbers = words.astype(float)
        except ValueError:
            parsed = parse_numbers(self.words(name))
            return words if parsed.is_wrong.any() else np.asarray(parsed.values)

        if labels and pd.Series(words).nunique() > pd.Series(numbers).nunique():
            return words
        return numbers

    def ungroup_counts(self, names: list[str]) -> None:
        """Drop the thousands separators from these columns, if they hold counts.

        No one column shows that 1.234 is a count, but all of them together do.
        """
        corner = self.text[names[:50]].head(2000)  # rules most tables out cheaply
        for mark in ".,":
            if odd_among_counts(corner, mark) is None:
                continue
            is_odd = odd_among_counts(self.text[names], mark)
            if is_odd is None:
                continue

            taken = f"In {self.name}, 1{mark}234 is the count 1234"
            if is_odd.any(axis=None):
                name = is_odd.any().idxmax()
                taken += f". That overlooks {self.quote(name, is_odd[name])}"
            self.notes += guess(taken, doubt=True)

            separator = rf"(?<=\d)\{mark}(?=\d{{3}}\b)"
            ungrouped = self.text[names].replace(separator, "", regex=True)
            self.text[names] = self.text[names].where(is_odd, ungrouped)

    def error(self, name: str, rows: pd.Series, problem: str) -> ValueError:
        """Return an error that quotes a column's cell in the first of the marked `rows`."""
        lines = self.text.index[np.asarray(rows)]
        more = f" (also in rows {examples(lines[1:])})" if len(lines) > 1 else ""
        return ValueError(f"{self.quote(name, rows)} {problem}{more}")

    def quote(self, name: str, rows: pd.Series) -> str:
        """Return the place and the text of a column's cell in the first of the marked `rows`."""
        line = self.text.index[np.asarray(rows)][0]
        return f"{self.name}, row {line}, column {name!r}: {self.text.at[line, name]!r}"

    def _without_missing(self, cells: pd.Series) -> pd.Series:
        """Return the cells, with NaN in place of each code for a missing value."""
        return cells.mask(cells.isin(self.missing))
