"""Each transcript's gene: from a column, a table of two columns, or a GTF or GFF3 file."""

import re
from pathlib import Path
from typing import Any

import pandas as pd

from structtest.core.doubts import guess
from structtest.core.labels import places_of, unversioned
from structtest.io.guessing.layout import read_table
from structtest.io.study_tables import Matched, match_samples
from structures.arrays import examples
from structures.readers.text import glance

_GTF = re.compile(r'\t(?=[^\t\n]*\btranscript_id "([^"]+))(?=[^\t\n]*\bgene_id "([^"]+))')
_GFF = re.compile(r"(?m)RNA\t.*ID=(?:\w+:)?([^;\n]+).*Parent=(?:\w+:)?([^;\n]+)")


def with_genes(values: Any, sheet: Any, genes: Any, *reading: Any) -> tuple[Matched, pd.Series]:
    """Match the values to the sheet, and return them with the gene of each transcript.

    `genes` names a column of the values or a file, or it maps transcripts to genes. `reading` holds
    the further arguments of `match_samples`.
    """
    if (named := isinstance(genes, str)) and genes in getattr(values, "columns", ()):
        values = values.astype({genes: object})  # so that numbered genes are no sample
    matched = match_samples(values, sheet, *reading)
    if named and genes in matched.about:
        return matched, matched.about[genes].replace("", None)
    if named and not Path(genes).exists():
        raise ValueError(f"{genes!r} is no file, and none of the columns {examples(matched.about)}")
    table = _read(Path(genes)) if named or isinstance(genes, Path) else genes
    table = table if isinstance(table, pd.DataFrame) else pd.Series(table).to_frame("gene")
    table = table.rename_axis("_index").reset_index()
    # GENCODE's transcripts are named by all their ids, with bars between.
    ids = matched.values.index.map(lambda x: x.split("|")[0] if str(x).endswith("|") else x)
    bare = unversioned(ids)
    hits = {x: bare.isin(unversioned(pd.Index(own))).sum() for x, own in table.iloc[:, :9].items()}
    first = max(reversed(hits), key=hits.__getitem__) if len(table.T) > 2 else table.columns[0]
    others = [x for x in table.columns[1:] if x != first]
    second = next((x for x in others if "gene" in str(x).lower()), others[0] if others else first)
    pairs = table[[first, second]].replace("", None).dropna().drop_duplicates()
    if not hits[first] or not others:
        offered = examples(pairs.to_numpy().tolist(), 2)
        raise ValueError(f"no transcript, like {examples(ids[:2])}, has a gene in {offered}")
    if len(twice := pairs[first][pairs[first].duplicated() & pairs[first].isin(ids)]):
        raise ValueError(f"the transcripts {examples(twice)} have several genes")
    if others[1:]:
        matched.notes.extend(guess(f"The genes are in {second!r}", "", "a table of two columns"))
    pairs = pairs.drop_duplicates(first)
    places = places_of(ids, pd.Index(pairs[first]), matched.notes)
    return matched, pairs[second].astype(object).reset_index(drop=True).reindex(places)


def _read(path: Path) -> pd.DataFrame:
    """Return the transcripts and genes in a GTF or GFF3 file, or else all rows of a table."""
    if pairs := _GTF.findall(text := glance(path)) or _GFF.findall(text):
        return pd.DataFrame(pairs, columns=["transcript", "gene"])
    # A header that stays as a row matches no transcript.
    return read_table(path).with_header_row().reset_index(drop=True)
