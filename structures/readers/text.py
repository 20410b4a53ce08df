"""The one place where a file's bytes become text."""

import bz2
import codecs
import gzip
import lzma
import os
import unicodedata
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

MOST_BYTES = 2**29  # after decompression; the human GO annotation file is a third of this

FilePath = str | os.PathLike[str]
_OPENERS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh9": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


def too_large(name: str) -> ValueError:
    return ValueError(f"{name} holds more than the limit of {MOST_BYTES // 2**20} MiB")


def read_bytes(path: FilePath) -> bytes:
    """A file's content, decompressed if it is compressed."""
    path = Path(path)
    if path.stat().st_size > MOST_BYTES:
        raise too_large(path.name)
    with path.open("rb") as file:
        head = file.peek(8)
        opener = next((x for magic, x in _OPENERS.items() if head.startswith(magic)), None)
        try:
            content: bytes = (opener(file) if opener else file).read(MOST_BYTES + 1)
        except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
            raise ValueError(f"{path.name} is damaged or incomplete: {error}") from None
    if len(content) > MOST_BYTES:
        raise too_large(path.name)
    return content


def decode(content: bytes, name: str, notes: list[str], encoding: str | None = None) -> str:
    """Text with "\\n" line ends. An unmarked file that is not UTF-8 is taken as Windows-1252."""
    encoding = encoding or next((x for mark, x in _MARKS.items() if content.startswith(mark)), None)
    if encoding is None and (head := content[:400]).count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise ValueError(f"unknown encoding {encoding!r}") from None
    except UnicodeDecodeError as error:
        if encoding:
            raise ValueError(f"{name} is not valid {encoding}: {error.reason}") from None
        text = content.decode("cp1252", "backslashreplace")
        notes.append(f"{name} is not UTF-8, and was read as Windows-1252; accents may be wrong.")
    if "\0" in text:
        raise ValueError(f"{name} is not a text file")
    text = unicodedata.normalize("NFC", text)  # so that equal-looking labels are equal
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")


def read_text(path: FilePath, notes: list[str], encoding: str | None = None) -> str:
    return decode(read_bytes(path), Path(path).name, notes, encoding)
