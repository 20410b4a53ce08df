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
from typing import IO, Any, Self

from structures.arrays import examples

MOST_BYTES = 2**29  # after decompression; the human GO annotation file is a third of this

FilePath = str | os.PathLike[str]
STDIN = Path("-")
ZIP = b"PK\x03\x04"  # the first bytes of an archive, and so of a workbook
DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError)  # what decompressing a bad file raises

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

# What is neither Unicode nor Windows-1252 is taken to be in one of these.
_ENCODINGS = ["cp932", "gb18030", "cp1251", "big5", "euc_jp", "cp949", "cp1253"]

# A few ids are too little for charset-normalizer to tell a language by: it takes a Russian word for
# Big5, and a Chinese one for Korean. The first encoding in whose everyday letters they are wins.
_ENOUGH_BYTES = 200  # some twenty words; with more, the library decides alone
_ENOUGH_LETTERS = 16  # half an alphabet; one word that every id repeats is long, but tells little
_EVERYDAY_LETTERS = {
    "cp932": rb"[\x82\x83\x88-\x98][\x40-\xfc]",
    "gb18030": rb"[\xb0-\xd7][\xa1-\xfe]",
    "cp1251": rb"[\xc0-\xff]",
    "big5": rb"[\xa4-\xc6][\x40-\xfe]",
    "euc_jp": rb"[\xa4\xa5\xb0-\xcf][\xa1-\xfe]",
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


def decompressed(file: "io.BufferedReader[Any]") -> IO[bytes]:
    """Return a stream of an open file's bytes, which is the file itself unless it is compressed."""
    head = file.peek(10)
    opener = next((opener for magic, opener in _OPENERS.items() if re.match(magic, head)), None)
    return opener(file) if opener else file


def read_bytes(path: FilePath) -> bytes:
    """Return a file's content, decompressed or out of its archive. "-" is standard input."""
    path = Path(path)
    if path != STDIN and path.stat().st_size > MOST_BYTES:
        raise too_large(path.name)

    piped = io.BufferedReader(io.BytesIO(_standard_input())) if path == STDIN else None
    with piped or path.open("rb") as file:
        try:
            stream = decompressed(file)
            content = stream.read(MOST_BYTES + 1)  # one more, to see if there is too much
            if content.startswith(ZIP):
                content = _unzipped(content, path.name)
        except DAMAGE as error:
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
    for magic, kind in _FOREIGN.items():
        if re.match(magic, content):
            raise ValueError(f"{name} is {kind}, which cannot be read here; export it as text")

    encoding = encoding or _unicode_encoding(content)
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise ValueError(f"unknown encoding {encoding!r}") from None
    except UnicodeDecodeError as error:
        if encoding:
            raise ValueError(f"{name} is not valid {encoding}: {error.reason}") from None
        encoding = _legacy_encoding(content)
        text = content.decode(encoding, "backslashreplace")
        taken = f"{name} is not UTF-8, and was read as {encoding}, giving {_sample(text)}"
        notes.append(Guess(taken, overrule="a copy saved as UTF-8", doubt=True))

    text = text.rstrip("\0\x1a").lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise ValueError(f"{name} is not a text file, or is damaged: line {line:,} has a NUL byte")
    return unicodedata.normalize("NFC", text)  # so that equal-looking labels are equal


def _unicode_encoding(content: bytes) -> str | None:
    """Return the encoding that a byte-order mark declares, or UTF-16 if many bytes are zero."""
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding

    head = content.rstrip(b"\0")[:400]
    if head.count(0) <= len(head) / 4:
        return None
    return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"


def _legacy_encoding(content: bytes) -> str:
    """Return the likeliest encoding of text that is not Unicode."""
    # Western accents stand alone among plain letters, and other scripts come in runs. Left to
    # itself, charset-normalizer takes a short Windows-1252 table for Big5.
    words = re.findall(rb"[A-Za-z]*[\x80-\xff][\x40-\xff]*", content[:1_000_000])
    n_runs = sum(bool(re.search(rb"[\x80-\xff]{3}|^[\x80-\xff]{2}", word)) for word in words)
    if 3 * n_runs <= len(words):
        return "Windows-1252"

    from charset_normalizer import from_bytes

    sample = b" ".join(words[:2000])
    matches = from_bytes(sample, cp_isolation=_ENCODINGS)
    fitting = [encoding for match in matches for encoding in match.could_be_from_charset]
    n_letters = sum(byte > 127 for byte in set(sample))
    if fitting and len(sample) > _ENOUGH_BYTES and n_letters >= _ENOUGH_LETTERS:
        return fitting[0]

    for encoding, letters in _EVERYDAY_LETTERS.items():
        n_rare = sum(byte > 127 for byte in re.sub(letters, b"", sample))
        if encoding in fitting and n_rare < len(sample) / 20:
            return encoding
    return fitting[0] if fitting else "Windows-1252"


def _sample(text: str) -> str:
    """Return the first words that depend on the encoding, however far down the file they are."""
    first = re.search(r"[^\0-\x7f]|\\x[89a-f]", text)
    start = max(first.start() - 30, 0) if first else 0
    words = re.findall(r"\w*(?:[^\0-\x7f]|\\x[89a-f])\w*", text[start : start + 1000])
    return examples(dict.fromkeys(words[:2]))


def read_text(path: FilePath, notes: list[str], encoding: str | None = None) -> str:
    """Return a file's text, and add any guess at its encoding to `notes`."""
    return decode(read_bytes(path), Path(path).name, notes, encoding)


def glance(path: FilePath) -> str:
    """Return the text by which to tell a file's format, which is empty for a workbook."""
    content = read_bytes(path)
    return "" if content.startswith(ZIP) else decode(content, Path(path).name, [])
