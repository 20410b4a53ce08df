"""The one table reader. Cells stay text until a command asks for numbers."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from structtest.io.cells import Rows, read_rows
from structures.arrays import examples

ROW_NAMES = "row_name"  # the heading given to R's unnamed first column
_MISSING = ("", "NA", "NaN", "nan", "N/A", "n/a", "#N/A", "<NA>", "NULL", "null")
_ALSO_NO_NUMBER = ("na", "none", "-", ".", "--", "\N{EN DASH}", "\N{EM DASH}")
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_COMMA_NUMBER = r"[-+]?\d*,\d+(?:[eE][-+]?\d+)?"
_GROUPED = r"[-+]?[1-9]\d{0,2}(?:,\d{3})+"
_HEADINGS = {"p", "pvalue", "pval", "id", "gene", "term", "parent", "child", "node", "featureid"}


def key(name: str) -> str:
    """A heading less its case and punctuation."""
    return re.sub(r"[\W_]", "", name.casefold())


@dataclass
class Table:
    """`text` is indexed by line number. `heading` is the header row as the file has it."""

    name: str
    text: pd.DataFrame
    heading: list[str]
    notes: list[str]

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

    def named(self, keys: Iterable[str]) -> list[str]:
        """The headings with these keys, in the order of the keys."""
        return [name for wanted in keys for name in self.text if key(name) == wanted]

    def words(self, name: str) -> pd.Series:
        return self.text[name].mask(self.text[name].isin(_MISSING))

    def numbers(self, name: str, bounds: bool = False) -> pd.Series:
        """A numeric column. With `bounds`, "< 1e-30" is read as its bound."""
        values, wrong = self._parse(name, bounds)
        if wrong.any():
            raise self.error(name, wrong, "is not a number")
        return values

    def typed(self, name: str) -> pd.Series:
        """Numbers if the column is numeric, and otherwise its words."""
        values, wrong = self._parse(name, False)
        if not wrong.any() and values.nunique() > 1:
            return values
        ambiguous = wrong.any() and self.text[name][wrong].str.fullmatch(_GROUPED).all()
        if ambiguous or 0 < wrong.sum() < 0.2 * values.nunique():
            raise self.error(name, wrong, "is not a plain number, unlike the rest of its column")
        return self.words(name)

    def frame(self, names: Iterable[str]) -> pd.DataFrame:
        """These columns, as numbers where every cell is one."""

        def column(name: str) -> pd.Series:
            values, wrong = self._parse(name, False)
            return self.words(name) if wrong.any() else values

        return pd.DataFrame({name: column(name) for name in names}, self.text.index)

    def error(self, name: str, rows: pd.Series, problem: str) -> ValueError:
        lines = self.text.index[np.asarray(rows)]
        more = f" (also in rows {examples(lines[1:])})" if len(lines) > 1 else ""
        value = self.text.at[lines[0], name]
        return ValueError(
            f"{self.name}, row {lines[0]}, column {name!r}: {value!r} {problem}{more}"
        )

    def _parse(self, name: str, bounds: bool) -> tuple[pd.Series, pd.Series]:
        text = self.words(name)
        try:
            return text.astype(float), pd.Series(False, text.index)
        except ValueError:
            text = text.mask(text.str.lower().isin(_ALSO_NO_NUMBER))
        text = text.str.replace("\N{MINUS SIGN}", "-")
        if bounds and (bounded := text.str.match("[<\N{LESS-THAN OR EQUAL TO}]", na=False)).any():
            self.notes.append(f"{bounded.sum():,} p-values given as '< x' were read as x.")
            text = text.str.replace("^[<\N{LESS-THAN OR EQUAL TO}]=?\\s*", "", regex=True)
        if _has_decimal_commas(text):
            text = text.str.replace(",", ".")
        plain = text.str.fullmatch(_NUMBER, na=False)
        return text.where(plain).astype(float), text.notna() & ~plain


def _has_decimal_commas(text: pd.Series) -> bool:
    """Whether some cell has a comma that cannot be a thousands separator."""
    commas = text[text.str.fullmatch(_COMMA_NUMBER, na=False)]
    return not commas.str.fullmatch(_GROUPED).all()


def read_table(path: Path, sheet: str | None = None, encoding: str | None = None) -> Table:
    notes: list[str] = []
    rows = read_rows(path, notes, sheet, encoding)
    if not rows:
        raise ValueError(f"{path.name} is empty")
    width = max(Counter(len(row) for _, row in rows[:1000]).items(), key=lambda x: x[::-1])[0]
    start = _header(rows, width)
    heading, body = rows[start][1], [x for x in rows[start + 1 :] if x[1][0] != "#q2:types"]
    if start:
        notes.append(
            f"{path.name}: the header is in row {rows[start][0]}; text above it was skipped."
        )
    # R leaves the heading of its row names out. A delimiter that ends every row looks the same.
    short = len(heading) == width - 1 and any(row[-1] for _, row in body if len(row) == width)
    names = _unique([""] * short + heading)
    if ragged := [line for line, row in body if len(row) > len(names) and any(row[len(names) :])]:
        raise ValueError(f"{path.name}: rows {examples(ragged)} have more fields than the header")
    if cut := [line for line, row in body if len(row) < min(len(names), width)]:
        notes.append(f"{path.name}: rows {examples(cut)} are short; the rest was taken as missing.")
    cells = [
        row if len(row) == len(names) else (row + [""] * len(names))[: len(names)]
        for _, row in body
    ]
    text = pd.DataFrame(cells, [line for line, _ in body], names, dtype=object)
    padding = [x for x, given in zip(names, [""] * short + heading, strict=True) if not given]
    text = text.drop(columns=[name for name in padding if not text[name].any()])
    return Table(path.name, _with_decimal_points(text), [x for x in heading if x], notes)


def _header(rows: Rows, width: int) -> int:
    """The first row with a familiar heading, or else the first that is mostly filled."""
    sizes = [sum(map(bool, row)) for _, row in rows[:100]]
    used = min(width, max(sizes))
    full: list[int] = []
    for k, (_, row) in enumerate(rows[:100]):
        remark = row[0].startswith("!") or (row[0].startswith("#") and sizes[k] < used)
        if len(row) >= width - 1 and len(full) < 3 and _HEADINGS & set(map(key, row)):
            return k
        if sizes[k] > used / 2 and len(row) >= width - 1 and not remark:
            full.append(k)
    leading_blank = not rows[0][1][0] and sizes[0] == used - 1
    return 0 if leading_blank or not full else full[0]


def _unique(heading: list[str]) -> list[str]:
    names, seen = [], Counter[str]()
    for k, given in enumerate(heading):
        name = " ".join(given.split()) or (f"column {k + 1}" if k else ROW_NAMES)
        seen[name] += 1
        names.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
    return names


def _with_decimal_points(text: pd.DataFrame) -> pd.DataFrame:
    """If the whole file uses decimal commas, turn them into points, also in cells like 1,234."""
    sample = pd.Series(text.head(200).to_numpy().ravel(), dtype=object)
    if not _has_decimal_commas(sample) or sample.str.fullmatch(r"-?0\.\d+").any():
        return text
    for name, column in text.items():
        numeric = column.str.fullmatch(f"(?:< ?)?(?:{_COMMA_NUMBER}|{_NUMBER})") | column.isin(
            _MISSING
        )
        if numeric.all() and not column.str.contains(".", regex=False).any():
            text[name] = column.str.replace(",", ".")
    return text
