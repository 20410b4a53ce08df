"""Finding the id and p-value columns in other programs' output."""

import re
from collections.abc import Collection

import pandas as pd

from structtest.core.doubts import SeriousDoubt, warn
from structtest.core.wording import option
from structtest.io.tables import ROW_NAMES, Table, key
from structures.arrays import examples

_RAW = ("pvalue", "pval", "p", "pvalues", "pvals", "puncorrected", "rawp", "praw", "prt", "prf")
_MAYBE_RAW = re.compile(r"pval.*|.*pval(ue)?|(classic|elim|weight|weight01)(fisher|ks)?")
_ADJUSTED = re.compile(r"(?<!un)adj|(?<!un)correct|fdr|fwer|qval|^q$|bonf|benjamini|holm|sidak|bh$")
_IDS = (
    *("id", "goid", "termid", "go", "featureid", "feature", "geneid", "gene", "otuid", "otu"),
    *("asv", "node", "label", "term", "lineage", "cladename", "taxon", "symbol", "name"),
)
_ACCESSION = r"\b([A-Z]+:\d{5,})"


def pvalue_column(table: Table, wanted: str | None) -> tuple[str, pd.Series]:
    name = _p_column(table) if wanted is None else table.column(wanted)
    if _ADJUSTED.search(key(name)):
        doubt = f"The column {name!r} looks already adjusted, by its name. Use the raw p-values."
        table.notes += warn(doubt, SeriousDoubt)
    p = table.numbers(name, bounds=True)
    if (wrong := (p < 0) | (p > 1)).any():
        raise table.error(name, wrong, "is not a p-value, which lies in [0, 1]")
    return name, p


def _p_column(table: Table) -> str:
    adjusted = [name for name in table.text if _ADJUSTED.search(key(name))]
    if len(exact := table.named(_RAW)) == 1:
        return table.column(exact[0])
    if exact:
        raise ValueError(
            f"{table.name}: {examples(exact)} could each be the p-values; choose with {option('p')}"
        )
    likely = [
        name
        for name in table.text
        if _MAYBE_RAW.fullmatch(key(name))
        and name not in adjusted
        and not re.search("rank|log|old", key(name))
    ]
    if likely[1:]:
        table.notes.append(
            f"Took the first of the p-value columns {examples(likely)}; see {option('p')}."
        )
    if likely:
        return str(likely[0])
    if adjusted:
        raise ValueError(
            f"{table.name} has only adjusted p-values ({examples(adjusted)}), which must not be "
            "adjusted again; export the raw p-values"
        )
    raise ValueError(
        f"{table.name} has no column named like a p-value among {examples(table.text, 30)}; it "
        f"needs a header row, and {option('p')} chooses the column"
    )


def read_ids(
    table: Table, wanted: str | None, taken: Collection[str], known: Collection[object] = ()
) -> tuple[str | None, pd.Index]:
    """The id column and its labels; row numbers if there is none.

    `known` holds a structure's labels, and the column that matches most of them wins.
    """
    if wanted is not None:
        name: str | None = table.column(wanted)
    else:
        choices = [x for x in _id_columns(table, bool(len(known))) if x not in taken]
        matches = [_labels(table, x, known).isin(known).sum() if len(known) else 0 for x in choices]
        name = choices[matches.index(max(matches))] if choices else None
    if name is None:
        return None, pd.Index([f"row {line}" for line in range(1, len(table.text) + 1)])
    labels = _labels(table, name, known)
    if (labels == "").any():
        raise table.error(name, labels == "", "is an empty id")
    if (repeated := labels.duplicated(keep=False)).any():
        same = labels == labels[repeated].iloc[0]
        raise table.error(name, same, f"is a duplicate id; {option('id')} chooses another column")
    return name, pd.Index(labels.to_numpy(), name=name)


def _id_columns(table: Table, any_column: bool) -> list[str]:
    """Likely id columns, best first. R's row names count unless they only number the rows."""
    names = table.named(_IDS)
    first = table.text.columns[0]
    if first == ROW_NAMES and not table.text[first].str.isdigit().all():
        names.insert(1 if names and key(names[0]).endswith("id") else 0, first)
    textual = pd.to_numeric(table.words(first).head(100), errors="coerce").isna().any()
    if first == ROW_NAMES or (textual and table.text[first].nunique() > 0.5 * len(table.text)):
        names.append(first)
    return list(dict.fromkeys([*names, *(table.text if any_column else ())]))


def _labels(table: Table, name: str, known: Collection[object]) -> pd.Series:
    """Ids, with "name (GO:0019221)" and the like cut down to the accession."""
    text = table.text[name]
    if not text.head(1000).str.contains(":", regex=False).any():
        return text
    bare = text.str.extract(_ACCESSION)[0].where(text.str.count(_ACCESSION) == 1)
    return text.where(bare.isna() | text.isin(known), bare)
