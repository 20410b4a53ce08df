"""One picture in a file: a header, any opacity, and the coded coefficients."""

import math
import struct
from typing import Any, NamedTuple

import numpy as np

from structtest.core.pixels import check_size

_LAYOUT = struct.Struct("<2sB3IBB8sdBBBBI")
_TYPES = (b"b1", b"u1", b"u2", b"u4", b"u8", b"i1", b"i2", b"i4", b"i8", b"f2", b"f4", b"f8")


class Header(NamedTuple):
    """What the decoder must know of a picture, beside its coefficients."""

    dtype: np.dtype[Any]
    shape: tuple[int, ...]
    planes: int
    levels: int
    wavelet: str
    step: float  # of the quantiser
    first: int  # the value of a magnitude of 1, in 128ths of a step
    offset: int  # 128 more than what is added to a larger magnitude, in 128ths
    smoothing: int  # the cutoff of the decoder's filter, in 128ths
    pull: int  # how far that filter moves a coefficient that is not zero, in 128ths


class _Stored(NamedTuple):
    """The fields of `_LAYOUT`, in their order."""

    type_code: bytes
    ndim: int
    rows: int
    columns: int  # 0 for a signal
    channels: int  # 0 for a signal or a grey image
    planes: int
    levels: int
    wavelet: bytes
    step: float
    first: int
    offset: int
    smoothing: int
    pull: int
    opacity_size: int


def pack(header: Header, opacity: bytes, coefficients: bytes) -> bytes:
    """Return a frame's bytes."""
    rows, columns, channels = (*header.shape, 0, 0)[:3]
    stored = _Stored(
        type_code=header.dtype.str[1:].encode(),
        ndim=len(header.shape),
        rows=rows,
        columns=columns,
        channels=channels,
        planes=header.planes,
        levels=header.levels,
        wavelet=header.wavelet.encode(),
        step=header.step,
        first=header.first,
        offset=header.offset,
        smoothing=header.smoothing,
        pull=header.pull,
        opacity_size=len(opacity),
    )
    return _LAYOUT.pack(*stored) + opacity + coefficients


def unpack(frame: bytes) -> tuple[Header, bytes, bytes]:
    """Check a frame, and return its header, its opacity and its coefficients."""
    if len(frame) < _LAYOUT.size:
        raise ValueError("a frame is cut short")
    stored = _Stored._make(_LAYOUT.unpack_from(frame))
    shape = (stored.rows, stored.columns, stored.channels)[: stored.ndim]
    check_size(shape)

    n_channels = stored.channels if stored.ndim == 3 else 1
    possible_planes = (1, 3) if n_channels >= 3 else (1,)
    opacity_end = _LAYOUT.size + stored.opacity_size
    is_sound = (
        stored.type_code in _TYPES
        and 1 <= stored.ndim <= 3
        and min(shape) > 0
        and n_channels <= 4
        and stored.wavelet.isascii()
        and stored.planes in possible_planes
        and 0 < stored.step < math.inf
        and opacity_end <= len(frame)
    )
    if not is_sound:
        raise ValueError("its header makes no sense")

    header = Header(
        dtype=np.dtype(stored.type_code.decode()),
        shape=shape,
        planes=stored.planes,
        levels=stored.levels,
        wavelet=stored.wavelet.rstrip(b"\0").decode(),
        step=stored.step,
        first=stored.first,
        offset=stored.offset,
        smoothing=stored.smoothing,
        pull=stored.pull,
    )
    return header, frame[_LAYOUT.size : opacity_end], frame[opacity_end:]
