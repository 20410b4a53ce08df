"""Entropy coding of quantised coefficients, in the context of their tree and their neighbours.

This is part of a stored format (docs/stw-format.md): nothing here may change what a byte means.
Decoding uses integers alone. One routine serves both ways, so they cannot drift apart.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from structures.arrays import Floats, Ints, compiled

MOST_SYMBOLS_PER_BYTE = 25_000  # a zero costs at least 16 / 65536 of a nat
_UNARY, _LONGEST = 14, 32  # magnitudes counted one by one; the most bits in the rest of one
_CLASSES = 32
_BIT_PRICE = 0.12  # in squared steps: the encoder rounds down where that saves enough

Grids = Sequence[tuple[int, ...]]  # of the approximation, then of each band, coarsest first


def encode(values: Floats, grids: Grids, bands: int) -> tuple[bytes, Ints]:
    """`values` are in steps, a row per plane. Also returns the integers that they became."""
    symbols, size = np.zeros(values.shape, np.int64), values.size // 2 + 64
    while (
        used := _code(stream := np.zeros(size, np.uint8), symbols, values, _layout(grids), bands)
    ) < 0:
        size *= 4
    return stream[:used].tobytes(), symbols


def decode(data: bytes, planes: int, grids: Grids, bands: int) -> Ints:
    layout = _layout(grids)
    symbols = np.zeros((planes, layout[:, 1] @ layout[:, 2]), np.int64)
    if _code(np.frombuffer(data, np.uint8).copy(), symbols, np.empty((0, 0)), layout, bands) != len(
        data
    ):
        raise ValueError("its coefficients do not fill its data")
    return symbols


def _layout(grids: Grids) -> Ints:
    """Each band's start, rows and columns."""
    shapes = np.array([(1, *grid)[-2:] for grid in grids], np.int64)
    sizes = shapes.prod(axis=1)
    return np.column_stack([np.cumsum(sizes) - sizes, shapes])


@compiled
def _code(stream: Any, symbols: Ints, values: Floats, layout: Ints, bands: int) -> int:
    """Write `values` if there are any, else read. Returns the bytes used, or -1 if they ran out."""
    writing = values.size > 0
    state = np.array([0, 0xFFFFFFFF, 0, 0], np.int64)  # low, high, the reader's value, the place
    # Three models each give a decision's chance of a 1, out of 65536.
    chances = np.full((3, 4 * _CLASSES * 4, _UNARY + 1), 32768, np.int64)
    counts, contexts = np.zeros(chances.shape, np.int64), np.zeros(3, np.int64)

    def shift() -> None:
        if state[3] < len(stream):
            if writing:
                stream[state[3]] = state[0] >> 24
            else:
                state[2] = ((state[2] & 0xFFFFFF) << 8) | stream[state[3]]
        state[0], state[1] = (state[0] & 0xFFFFFF) << 8, ((state[1] & 0xFFFFFF) << 8) | 0xFF
        state[3] += 1

    def bit(one: bool, chance: int) -> bool:
        middle = state[0] + (((state[1] - state[0]) * chance) >> 16)
        one = one if writing else state[2] <= middle
        state[1 if one else 0] = middle if one else middle + 1
        while state[0] >> 24 == state[1] >> 24:
            shift()
        return one

    def chance_of(decision: int) -> int:
        total = 2 * chances[0, contexts[0], decision]
        total += chances[1, contexts[1], decision] + chances[2, contexts[2], decision]
        return int(min(max(total >> 2, 16), 65520))

    def decide(one: bool, decision: int) -> bool:
        one = bit(one, chance_of(decision))
        for model in range(3):
            place = model, contexts[model], decision
            counts[place] = min(counts[place] + 1, 255)
            chances[place] += (2 * (65535 * one - chances[place])) // (2 * counts[place] + 1)
        return one

    def magnitude(wanted: int) -> int:
        for size in range(_UNARY):
            if not decide(wanted > size, size):
                return size
        rest, length, number = wanted - _UNARY + 1, 0, 1
        while length < _LONGEST and bit(rest >> (length + 1) > 0, 32768):
            length += 1
        for place in range(length - 1, -1, -1):
            number = 2 * number + bit((rest >> place) & 1 == 1, 32768)
        return number + _UNARY - 1

    def rounded(size: float) -> int:
        nearest = int(size + 0.5)
        if not 0 < nearest < _UNARY:
            return nearest
        reach, beyond = chance_of(nearest - 1) / 65536, chance_of(nearest) / 65536
        extra_bits = np.log2((1 - reach) / reach / (1 - beyond)) + 1.5 * (nearest == 1)
        return nearest - int(2 * (size - nearest) + 1 < _BIT_PRICE * extra_bits)

    def size_class(total: int) -> int:
        """About two classes for each doubling."""
        shifts = 0
        while total >= 4:
            total, shifts = total >> 1, shifts + 1
        return min(2 * shifts + total, _CLASSES - 1)

    def near(plane: int, band: int, i: int, j: int) -> int:
        start, rows, columns = layout[band, 0], layout[band, 1], layout[band, 2]
        return (
            int(symbols[plane, start + i * columns + j])
            if 0 <= i < rows and 0 <= j < columns
            else 0
        )

    def around(plane: int, band: int, i: int, j: int) -> int:
        total = 2 * abs(near(plane, band, i, j))
        for di, dj in ((0, 1), (1, 0), (0, -1), (-1, 0)):
            total += abs(near(plane, band, i + di, j + dj))
        return total

    for _ in range(0 if writing else 4):
        shift()
    for plane in range(len(symbols)):
        for band in range(len(layout)):
            way = 0 if band == 0 else 1 + (band - 1) % bands
            age = min((len(layout) - 1 - band) // bands, 3)  # 0 is the finest level
            for i in range(layout[band, 1]):
                if state[3] > len(stream):
                    return -1
                for j in range(layout[band, 2]):
                    west, north = near(plane, band, i, j - 1), near(plane, band, i - 1, j)
                    far = abs(near(plane, band, i, j - 2)) + abs(near(plane, band, i - 2, j))
                    corners = abs(near(plane, band, i - 1, j - 1)) + abs(
                        near(plane, band, i - 1, j + 1)
                    )
                    parent = around(plane, band - bands, i >> 1, j >> 1) if band > bands else 0
                    kin = around(0, band, i, j) if plane else 0
                    for earlier in range(band - way + 1, band):
                        kin += around(plane, earlier, i, j)
                    own = 3 * (abs(west) + abs(north)) + 2 * corners + far
                    along, across = (west, north) if way == 1 else (north, west)
                    contexts[0] = (_CLASSES * way + size_class(2 * own + parent + kin)) * 4 + min(
                        plane, 1
                    )
                    contexts[1] = (
                        (min(abs(along), 3) * 4 + min(abs(across), 3)) * 8
                        + min(size_class(own + corners + far), 14) // 2
                    ) * 4 + way
                    contexts[2] = (
                        min(size_class(parent + kin), 10) * 11 + min(size_class(own), 10)
                    ) * 4 + age
                    place = layout[band, 0] + i * layout[band, 2] + j
                    value = values[plane, place] if writing else 0.0
                    size = magnitude(rounded(abs(value)) if writing else 0)
                    if size:
                        contexts[:] = (way * 3 + np.sign(west) + 1) * 3 + np.sign(north) + 1
                        contexts[1] = contexts[1] * 3 + np.sign(near(plane, band, i, j - 2)) + 1
                        contexts[2] = contexts[2] * 3 + np.sign(near(plane, band, i - 2, j)) + 1
                        size = -size if decide(value < 0, _UNARY) else size
                    symbols[plane, place] = size
    for _ in range(4 if writing else 0):
        shift()
    return int(state[3]) if state[3] <= len(stream) else -1
