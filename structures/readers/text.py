"""The one place where a file's bytes become text."""

import bz2
import codecs
import functools
import gzip
import io
import lzma
import os
import re
import sys
import unicodedata
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, Self

from structures.arrays import examples

MOST_BYTES = 2**29  # after decompression; the human GO annotation file is a third of this

FilePath = str | os.PathLike[str]
STDIN = Path("-")
ZIP = b"PK\x03\x04"  # the first bytes of an archive, and so of a workbook

# Files are known by their first bytes, whatever their names.
_OPENERS: dict[bytes, Callable[..., Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](1AY&SY|\x17)": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
_FOREIGN = {
    rb"\xd0\xcf\x11\xe0": "an old .xls workbook",
    rb"PAR1\x15": "a Parquet file",
    rb"ARROW1\0": "an Arrow or Feather file",
    rb"\x89HDF": "an HDF5 file",
    rb"(RD[XA]\d\n)?X\n\0": "an R data file",
    rb"\x80[\x02-\x05]": "a Python pickle",
    rb"\x28\xb5\x2f\xfd": "compressed by Zstandard",
    rb"SQLite format": "an SQLite database",
    rb"\$FL[23]@": "an SPSS file",
    rb"<stata_dta>": "a Stata file",
    rb"%PDF-": "a PDF document",
    rb"\x89PNG|\xff\xd8\xff": "an image",
}
_SCRIPTS = {  # the bytes of each legacy encoding's everyday letters
    "cp932": rb"[\x82\x83\x88-\x98][\x40-\xfc]",
    "gb18030": rb"[\xb0-\xd7][\xa1-\xfe]",
    "cp1251": rb"[\xc0-\xff]",
    "big5": rb"[\xa4-\xc6][\x40-\xfe]",
    "euc_jp": rb"[\xa4\xa5\xb0-\xcf][\xa1-\xfe]",
    "cp949": rb"[\xb0-\xc8][\xa1-\xfe]",
    "cp1253": rb"[\xc1-\xfe]",
}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


class Guess(str):
    """What was inferred about the input. It reads as a sentence.

    Attributes
    ----------
    taken, why, overrule : str
        The reading, the evidence for it, and the option that gives another.
    doubt : bool
        Whether another reading is plausible, and would change the answer. It is then a warning.

    Examples
    --------
    >>> runs = pd.DataFrame({"oven": ["gas", "coal"] * 4, "y": [9, 1, 8, 2, 9, 2, 7, 1]})
    >>> st.select_effects(runs, "y").guesses[0].taken
    "The factors are 'oven'"
    """

    taken: str
    why: str
    overrule: str
    doubt: bool

    def __new__(cls, taken: str, why: str = "", overrule: str = "", doubt: bool = False) -> Self:
        """Join the parts into a sentence, and keep each as an attribute."""
        text = taken
        if why:
            text += f", as {why}"
        if overrule:
            text += f". To change that, use {overrule}"

        guess = super().__new__(cls, text.removesuffix(".") + ".")
        guess.taken = taken
        guess.why = why
        guess.overrule = overrule
        guess.doubt = doubt
        return guess


def too_large(name: str) -> ValueError:
    """Return the error for a file that holds more than `MOST_BYTES`."""
    return ValueError(f"{name} holds more than the limit of {MOST_BYTES // 2**20} MiB")


@functools.cache
def _standard_input() -> bytes:
    """Return all of standard input, which is kept because it can be read only once."""
    return sys.stdin.buffer.read(MOST_BYTES + 1)


def read_bytes(path: FilePath) -> bytes:
    """Return a file's content, decompressed or out of its archive. "-" is standard input."""
    path = Path(path)
    if path != STDIN and path.stat().st_size > MOST_BYTES:
        raise too_large(path.name)

    piped = io.BufferedReader(io.BytesIO(_standard_input())) if path == STDIN else None
    with piped or path.open("rb") as file:
        head = file.peek(10)
        opener = next((opener for magic, opener in _OPENERS.items() if re.match(magic, head)), None)
        try:
            stream = opener(file) if opener else file
            content: bytes = stream.read(MOST_BYTES + 1)  # one more, to see if there is too much
            if content.startswith(ZIP):
                content = _unzipped(content, path.name)
        except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
            raise ValueError(f"{path.name} is damaged or incomplete: {error}") from None

    if len(content) > MOST_BYTES:
        raise too_large(path.name)
    return content


def _unzipped(content: bytes, name: str) -> bytes:
    """Return the one file in an archive, or a QIIME 2 artifact's data. A workbook stays whole."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
        files = [entry for entry in archive.namelist() if not re.search("^__MACOSX|/$", entry)]
        is_workbook = "[Content_Types].xml" in files
        if is_workbook:
            return content
        if "content.xml" in files:
            raise ValueError(f"{name} is an OpenDocument file; save it as .xlsx or CSV")

        is_qiime_artifact = any(re.fullmatch("[^/]+/metadata.yaml", file) for file in files)
        if is_qiime_artifact:
            files = [file for file in files if re.match("[^/]+/data/", file)]
        if len(files) != 1:
            raise ValueError(f"{name} is an archive of {examples(files) or 'nothing'}; unpack it")

        with archive.open(files[0]) as member:
            return member.read(MOST_BYTES + 1)
    except (zipfile.BadZipFile, RuntimeError) as error:
        raise ValueError(f"{name} is not a readable workbook or archive: {error}") from None


def decode(content: bytes, name: str, notes: list[str], encoding: str | None = None) -> str:
    """Return a file's content as text with plain line ends, and note any guess at its encoding."""
    if kind := next((x for magic, x in _FOREIGN.items() if re.match(magic, content)), None):
        raise ValueError(f"{name} is {kind}, which cannot be read here; export it as text")
    encoding = encoding or next((x for mark, x in _MARKS.items() if content.startswith(mark)), None)
    if encoding is None and (head := content.rstrip(b"\0")[:400]).count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise ValueError(f"unknown encoding {encoding!r}") from None
    except UnicodeDecodeError as error:
        if encoding:
            raise ValueError(f"{name} is not valid {encoding}: {error.reason}") from None
        text = content.decode(guess := _legacy_encoding(content), "backslashreplace")
        sample = examples(dict.fromkeys(re.findall(r"\w*[^\0-\x7f]\w*", text[:100_000])[:2]))
        taken = f"{name} is not UTF-8, and was read as {guess}, giving {sample}"
        notes.append(Guess(taken, doubt=True))
    if "\0" in (text := text.rstrip("\0\x1a")):
        raise ValueError(f"{name} is not a text file")
    text = unicodedata.normalize("NFC", text)  # so that equal-looking labels are equal
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def _legacy_encoding(content: bytes) -> str:
    """Western accents stand alone among plain letters; other scripts come in runs."""
    words = re.findall(rb"[A-Za-z]*[\x80-\xff][\x40-\xff]*", content[:1_000_000])
    if 3 * sum(bool(re.search(rb"[\x80-\xff]{3}|^[\x80-\xff]{2}", x)) for x in words) <= len(words):
        return "Windows-1252"
    from charset_normalizer import from_bytes

    sample = b" ".join(words[:2000])
    matches = from_bytes(sample, cp_isolation=list(_SCRIPTS))
    fitting = [x for match in matches for x in match.could_be_from_charset]
    # Ids are too short to tell a language by, so prefer a reading in that script's common letters.
    likely = (x for x in _SCRIPTS if x in fitting and _is_common(sample, x))
    return next(likely, fitting[0] if fitting else "Windows-1252")


def _is_common(sample: bytes, encoding: str) -> bool:
    strange = re.sub(_SCRIPTS[encoding], b"", sample)
    return sum(byte > 127 for byte in strange) < len(sample) / 20


def read_text(path: FilePath, notes: list[str], encoding: str | None = None) -> str:
    """Return a file's text, and add any guess at its encoding to `notes`."""
    return decode(read_bytes(path), Path(path).name, notes, encoding)


def glance(path: FilePath) -> str:
    """Return the text by which to tell a file's format, which is empty for a workbook."""
    content = read_bytes(path)
    return "" if content.startswith(ZIP) else decode(content, Path(path).name, [])
