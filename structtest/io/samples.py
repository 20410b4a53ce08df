"""Tables of values by feature and sample, and the sample sheets that go with them."""

from collections.abc import Callable
from pathlib import Path

import pandas as pd

from structtest.core.wording import option
from structtest.io import programs
from structtest.io.matrices import read_annotated_samples, read_matrix
from structtest.io.rows import Where, keep_rows
from structtest.io.study_tables import match_samples
from structtest.io.tables import Table, read_table
from structures.readers.text import FilePath


def read_samples(
    path: FilePath, *, sheet: str | None = None, encoding: str | None = None
) -> pd.DataFrame:
    """Read a sample sheet.

    Parameters
    ----------
    path : path
        A table with a row per sample, as text or a workbook. Rows that repeat a sample are kept.
    sheet, encoding : str, optional
        The sheet of a workbook, and the encoding of a text file.

    Returns
    -------
    DataFrame
        Indexed by the ids, as text. `attrs["notes"]` says what was guessed.

    Examples
    --------
    >>> _ = Path("samples.csv").write_text("sample;group\\n001;control\\n002;treated\\n")
    >>> st.read_samples("samples.csv")["group"].to_dict()
    {'001': 'control', '002': 'treated'}
    """
    return _sheet(read_table(Path(path), sheet, encoding, comments=True))


def _sheet(table: Table, ids_first: bool = False) -> pd.DataFrame:
    ids = [*(() if ids_first else table.named(programs.SAMPLE_IDS)), table.text.columns[0]][0]
    frame = table.frame(x for x in table.text if x != ids).set_axis(table.text[ids].rename(ids))
    frame.attrs["notes"] = table.notes
    return frame


def read_values(
    path: FilePath,
    samples: pd.DataFrame | FilePath | None = None,
    *,
    id: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read a table of counts or other measurements.

    Parameters
    ----------
    path : path
        A table either way round, as text or a workbook; or an .h5ad, .biom or .qza file.
    samples : DataFrame or path, optional
        The sample sheet. It tells samples from other columns, and gives them their names.
    id : str, optional
        The column of feature ids; by default the first.
    sheet, encoding : str, optional
        The sheet of a workbook, and the encoding of a text file.

    Returns
    -------
    DataFrame
        With a sheet, a row per feature and a column per sample, and NaN in rows that are not
        features. Without one, the table as it stands, which `compare` can match later.
        `attrs["notes"]` says what was guessed.

    Examples
    --------
    >>> _ = Path("counts.tsv").write_text("gene\\tLength\\ta.bam\\tb.bam\\ng1\\t900\\t5\\t7\\n")
    >>> sheet = pd.DataFrame({"group": ["control", "treated"]}, index=["a", "b"])
    >>> st.read_values("counts.tsv", sheet).loc["g1"].to_dict()
    {'a': 5.0, 'b': 7.0}
    """
    frame = read_unmatched(Path(path), id, sheet, encoding)
    if samples is None:
        return frame
    matched = match_samples(
        frame, samples if isinstance(samples, pd.DataFrame) else read_samples(samples)
    )
    matched.values.attrs["notes"] = matched.notes
    return matched.values


def read_sheet(
    values: Path, samples: Path | None, encoding: str | None, where: Where
) -> tuple[pd.DataFrame, Callable[[str], str]]:
    """The sheet or the values' own, and a way to find the column that the user means."""
    if samples is not None:
        table = read_table(samples, None, encoding, comments=True)
    elif (own := read_annotated_samples(values)) is not None:
        text = own.astype(object).fillna("").astype(str)
        text.insert(0, "obs_names" if "sample_id" in text else "sample_id", own.index)
        table = Table(values.name, text.reset_index(drop=True), [], [])
    else:
        raise ValueError(f"{values.name} needs a sample sheet; give {option('samples')}")
    everyone = _sheet(table, samples is None).index
    keep_rows(table, where)
    sheet = _sheet(table, samples is None)
    sheet.attrs["set_aside"] = set(everyone.difference(sheet.index))
    if sheet.attrs["set_aside"]:
        sheet.attrs["notes"].append(
            f"{option('where')} leaves the other samples out of the variance too; "
            f"{option('contrast')} keeps them in."
        )
    return sheet, table.column


def read_unmatched(
    path: Path, id: str | None, sheet: str | None, encoding: str | None
) -> pd.DataFrame:
    if (matrix := read_matrix(path)) is not None:
        return matrix
    table = read_table(path, sheet, encoding, comments=True)
    ids = _feature_ids(table) if id is None else table.column(id)
    table.ungroup_counts(others := [x for x in table.text if x != ids])
    frame = table.frame(others).set_axis(table.text[ids].rename(ids))
    frame.attrs["notes"] = table.notes
    return frame


def _feature_ids(table: Table) -> str:
    """The first column, unless it only numbers the rows and words follow it."""
    first, *rest = table.text.columns[:2]
    counts_rows = (pd.to_numeric(table.text[first], errors="coerce").diff()[1:] == 1).all()
    return str(
        rest[0]
        if rest
        and counts_rows
        and table.frame(rest).dtypes.iloc[0].kind == "O"
        and table.text[rest[0]].is_unique
        else first
    )
