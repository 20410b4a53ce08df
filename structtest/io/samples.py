"""Tables of values by feature and sample, and the sample sheets that go with them."""

from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np
import pandas as pd

from structtest.core.doubts import guess
from structtest.core.placeholders import is_placeholder
from structtest.core.wording import option
from structtest.io.guessing import programs
from structtest.io.guessing.layout import read_table
from structtest.io.guessing.matching import column_of_ids, is_headed_as_ids
from structtest.io.guessing.missing import MissingCodes
from structtest.io.guessing.rows import Where, keep_rows
from structtest.io.parsing.matrices import read_annotated_samples, read_matrix
from structtest.io.parsing.oddities import are_few
from structtest.io.parsing.tables import ROW_NAMES, Table
from structtest.io.study_tables import match_samples
from structures.arrays import check_choice, examples
from structures.readers.text import FilePath


def read_samples(
    path: FilePath, *, id: str | None = None, sheet: str | None = None, encoding: str | None = None
) -> pd.DataFrame:
    r"""Read a sample sheet.

    Parameters
    ----------
    path : path
        A table with a row per sample, as text or a workbook. Rows that repeat a sample are kept.
    id : str, optional
        The column of ids. By default it is one with a heading such as "sample", or the first.
    sheet : str, optional
        The sheet of a workbook. By default it is the first visible one that holds anything.
    encoding : str, optional
        The encoding of a text file, if it is not found.

    Returns
    -------
    DataFrame
        Indexed by the ids, as text. `attrs["notes"]` says what was guessed.

    See Also
    --------
    read_values : Read the measurements of these samples.
    compare : Test which features differ between groups of samples.

    Examples
    --------
    >>> _ = Path("samples.csv").write_text("sample;group\n001;control\n002;treated\n")
    >>> st.read_samples("samples.csv")["group"].to_dict()
    {'001': 'control', '002': 'treated'}
    """
    table = read_table(Path(path), sheet, encoding, comments=True)
    return _sheet_frame(table, id)


def _sheet_frame(table: Table, id: str | None) -> pd.DataFrame:
    """Return a sample sheet as numbers and labels, indexed by its ids."""
    if id:
        id_column = table.column(id)
    else:
        candidates = table.named(programs.SAMPLE_IDS) or list(table.text)
        id_column = candidates[0]

    frame = table.frame((name for name in table.text if name != id_column), labels=True)
    frame.attrs["notes"] = table.notes
    return frame.set_axis(table.text[id_column])


def read_values(
    path: FilePath,
    samples: pd.DataFrame | FilePath | None = None,
    *,
    id: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    columns: str | None = None,
    layer: str | None = None,
    missing: MissingCodes = None,
) -> pd.DataFrame:
    r"""Read a table of counts or other measurements.

    Parameters
    ----------
    path : path
        A table either way round, as text or a workbook; or an .h5ad, .biom or .qza file.
    samples : DataFrame or path, optional
        The sample sheet. It tells samples from other columns, and gives them their names.
    id : str, optional
        The column of feature ids, if it is not the first.
    sheet : str, optional
        The sheet of a workbook. By default it is the first visible one that holds anything.
    encoding : str, optional
        The encoding of a text file, if it is not found.
    columns : str, optional
        A pattern for the columns of values, such as "LFQ intensity *".
    layer : str, optional
        The layer of an .h5ad file to read in place of its `X`, or "raw".
    missing : value, list or "none", optional
        What stands for "not measured", such as 0 or "ND". By default such codes are looked for.
        It applies only with `samples`.

    Returns
    -------
    DataFrame
        With a sheet, a row per feature and a column per sample, and NaN in rows that are not
        features. Without one, the table as it stands, which `compare` can match later.
        `attrs["notes"]` says what was guessed.

    See Also
    --------
    read_samples : Read the sample sheet.
    compare : Test which features differ between groups of samples.

    Examples
    --------
    >>> _ = Path("counts.tsv").write_text("gene\tLength\ta.bam\tb.bam\ng1\t900\t5\t7\n")
    >>> sheet = pd.DataFrame({"group": ["control", "treated"]}, index=["a", "b"])
    >>> st.read_values("counts.tsv", sheet).loc["g1"].to_dict()
    {'a': 5.0, 'b': 7.0}
    """
    frame = read_matrix(Path(path), layer)
    if frame is None:
        check_choice(f"for a table, {option('layer')}", layer, [None])
        table = read_table(Path(path), sheet, encoding, comments=True)
        frame = _values_frame(table, id)
    if columns:
        frame = _with_columns_like(frame, columns)
    if samples is None:
        return frame

    if not isinstance(samples, pd.DataFrame):
        samples = read_samples(samples)
    matched = match_samples(frame, samples, missing=missing)
    matched.values.attrs = {"notes": matched.notes, "log_base": frame.attrs.get("log_base")}
    return matched.values


def _values_frame(table: Table, id: str | None) -> pd.DataFrame:
    """Return a table of values as numbers and words, indexed by its ids."""
    if id:
        id_column = table.column(id)
    else:
        id_column = _find_ids(table)
        table.notes += guess(f"{table.name}: the ids are in {id_column!r}", overrule=option("id"))

    others = [name for name in table.text if name != id_column]
    if not id and table.lenient_numbers(id_column).notna().mean() > 0.5:
        table.ungroup_counts(list(table.text))  # the sheet may yet show these ids to be counts
    table.ungroup_counts(others)
    frame = table.frame(others).set_axis(table.text[id_column])
    frame.attrs["notes"] = table.notes
    return frame


def _find_ids(table: Table) -> str:
    """Return the first column, unless it holds values or row numbers, and another holds ids."""
    names: list[str] = list(table.text)
    first = names[0]
    numbers = pd.to_numeric(table.text[first], errors="coerce")
    if _holds_values(table, first):
        return str(column_of_ids(table.frame(names[1:])) or first)

    if len(names) == 1 or numbers.isna().all():
        return first

    offsets = numbers - np.arange(len(numbers))
    is_out_of_step = offsets != offsets.median()
    if not are_few(is_out_of_step):
        return first

    second = names[1]
    holds_words = table.frame([second])[second].dtype.kind == "O"
    is_repeat = table.text[second].duplicated() & ~is_placeholder(table.text[second])
    is_mostly_named = is_placeholder(table.text[second]).mean() < 0.5
    if not (holds_words and is_mostly_named and are_few(is_repeat)):
        return first

    if is_out_of_step.any():
        cell = table.quote(first, is_out_of_step)
        taken = f"{cell} is out of step, but that column was taken to number the rows"
        table.notes += guess(taken, overrule=option("id", first), doubt=True)
    if is_repeat.any():
        taken = f"{table.quote(second, is_repeat)} is a repeat, but that column was taken for ids"
        table.notes += guess(taken, overrule=option("id", first), doubt=True)
    return second


def _holds_values(table: Table, name: str) -> bool:
    """Return whether a column holds numbers that repeat, and is not headed as ids."""
    if name == ROW_NAMES or is_headed_as_ids(name):
        return False
    numbers = table.lenient_numbers(name).dropna()
    return 2 * len(numbers) > len(table.text) and not are_few(numbers.duplicated())


def _with_columns_like(frame: pd.DataFrame, pattern: str) -> pd.DataFrame:
    """Return a frame without the columns of numbers whose names do not fit a pattern."""
    if not any(fnmatchcase(str(name), pattern) for name in frame):
        raise ValueError(f"no column is like {pattern!r}; there are {examples(frame, 12)}")
    unwanted = [
        name for name in frame.select_dtypes("number") if not fnmatchcase(str(name), pattern)
    ]
    return frame.drop(columns=unwanted)


def read_sheet(
    values: Path,
    samples: Path | None,
    id: str | None,
    encoding: str | None,
    where: Where,
    missing: MissingCodes,
) -> tuple[pd.DataFrame, Table]:
    """Read a command's sample sheet: the file `samples`, or else the one within `values`.

    Returns
    -------
    sheet : DataFrame
        The samples that meet the conditions `where`. It goes on to the public `compare`, so its
        `attrs` carry the "notes", and the samples that were "set_aside".
    table : Table
        Its text, in which to find the columns that the user names.
    """
    annotated = None
    if samples:
        table = read_table(samples, encoding=encoding, comments=True)
    else:
        annotated = read_annotated_samples(values)
        if annotated is None:
            raise ValueError(f"{values.name} needs a sample sheet; give {option('samples')}")
        id = "obs_names" if "sample_id" in annotated else "sample_id"
        table = _as_table(annotated, values.name, id)
    if missing == ["none"]:
        table.missing = ("",)

    all_samples = _sheet_frame(table, id).index
    keep_rows(table, where)

    # An AnnData's own sheet is kept, since text would lose the order of its categories.
    sheet = (
        _sheet_frame(table, id) if annotated is None else annotated.iloc[table.text.index].copy()
    )

    set_aside = set(all_samples.difference(sheet.index))
    if set_aside:
        table.notes.append(
            f"{option('where')} leaves the other samples out of the variance too; "
            f"{option('contrast')} keeps them in."
        )
    sheet.attrs = {"notes": table.notes, "set_aside": set_aside}
    return sheet, table


def _as_table(sheet: pd.DataFrame, name: str, id_column: str) -> Table:
    """Return an AnnData's sheet as text, indexed by position, with its ids in a first column."""
    text = sheet.astype(object).fillna("").astype(str).reset_index(drop=True)
    text.insert(0, id_column, sheet.index)
    return Table(name=name, text=text, heading=[], notes=[])
