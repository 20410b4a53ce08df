"""A whole file: a description of the image, its frames and a checksum."""

import base64
import json
import math
import struct
import zlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from structures.arrays import Bools

MAGIC = b"\x89STW"
VERSION = 3

_CONTENT_START = len(MAGIC) + 1  # after the version's byte
_UINT32 = struct.Struct("<I")  # a part's length, or the checksum
_RAW_DEFLATE = -15  # zlib's code for a stream without a header
_LONGEST_DESCRIPTION = 2**26  # bytes of JSON


def pack(description: dict[str, Any], frames: list[bytes], orthogonal: bool = True) -> bytes:
    """Return a file, in the lowest version that can hold it, so that earlier releases open it."""
    version = 2 if orthogonal and "voids" not in description else VERSION

    deflated = b""
    if description:
        text = json.dumps(description, separators=(",", ":"))
        deflated = zlib.compress(text.encode(), 9, _RAW_DEFLATE)

    parts = [_UINT32.pack(len(part)) + part for part in (deflated, *frames)]
    body = MAGIC + bytes([version]) + b"".join(parts)
    return body + _UINT32.pack(zlib.crc32(body))


def unpack(data: bytes) -> tuple[dict[str, Any], list[bytes]]:
    """Check a file, and return its description and its frames."""
    if data[: len(MAGIC)] != MAGIC:
        raise ValueError("it does not begin as one does")

    version = data[len(MAGIC)] if len(data) > len(MAGIC) else None
    if version is not None and version not in (1, 2, 3):
        raise ValueError(
            f"it has version {version}, and this reads up to {VERSION}; upgrade structtest"
        )

    body = data[: -_UINT32.size]
    checksum = data[len(body) :]
    if len(body) < _CONTENT_START or _UINT32.pack(zlib.crc32(body)) != checksum:
        raise ValueError("it is cut short or damaged, as its checksum shows")

    if version == 1:  # one frame, with no description and no lengths
        return {}, [body[_CONTENT_START:]]

    deflated, *frames = _parts(body)
    description = {}
    if deflated:
        text = zlib.decompressobj(_RAW_DEFLATE).decompress(deflated, _LONGEST_DESCRIPTION)
        description = json.loads(text)
    if not isinstance(description, dict):
        raise ValueError("its description makes no sense")
    return description, frames


def _parts(body: bytes) -> list[bytes]:
    """Return the description's bytes and each frame's. Each is stored after its length."""
    parts = []
    position = _CONTENT_START
    while position + _UINT32.size <= len(body):
        (length,) = _UINT32.unpack_from(body, position)
        start = position + _UINT32.size
        position = start + length
        parts.append(body[start:position])
    if position != len(body) or len(parts) < 2:
        raise ValueError("its parts do not fill it")
    return parts


def voids_text(voids: Bools, codes: NDArray[Any]) -> str:
    """Return the description's entry for voids: a bit for each value, then each void's value."""
    little_endian = codes.astype(codes.dtype.newbyteorder("<"))
    content = np.packbits(voids).tobytes() + little_endian.tobytes()
    return base64.b64encode(zlib.compress(content, 9)).decode()


def voids_from(
    text: str, shape: tuple[int, ...], dtype: np.dtype[Any]
) -> tuple[Bools, NDArray[Any]]:
    """Return the voids and their values, from the entry that `voids_text` wrote."""
    count = math.prod(shape)
    most_bytes = count * (dtype.itemsize + 1)
    content = zlib.decompressobj().decompress(base64.b64decode(text), most_bytes)

    bit_bytes = (count + 7) // 8
    voids = np.unpackbits(np.frombuffer(content, np.uint8, count=bit_bytes), count=count)
    codes = np.frombuffer(content, dtype.newbyteorder("<"), int(voids.sum()), offset=bit_bytes)
    return voids.reshape(shape) > 0, codes
