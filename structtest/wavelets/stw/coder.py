"""Entropy coding of quantised coefficients, in the context of their tree and their neighbours.

This is part of a stored format: nothing here may change what a byte means. The names and numbers
are those of "Bands", "Bits" and "Symbols" in docs/stw-format.md. Decoding uses integers alone. One
routine serves both ways, so they cannot drift apart.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from structures.arrays import Floats, Ints, compiled

Grids = Sequence[tuple[int, ...]]  # the shapes of the approximation and each band, coarsest first

MOST_SYMBOLS_PER_BYTE = 25_000  # a zero costs at least 16 / 65536 of a nat

_UNARY = 14  # smaller magnitudes are counted one by one, with a decision for each
_SIGN = _UNARY  # the decision that follows those
_LONGEST = 32  # the most bits in the rest of a larger magnitude
_CLASSES = 32  # of the neighbours' size
_EVEN = 32768  # a chance of one half, out of 65536
_BIT_PRICE = 0.12  # in squared steps: the encoder rounds down where that saves enough

# Numba's inner functions cannot rebind a variable, so the arithmetic coder's state is an array.
_LOW = 0
_HIGH = 1
_VALUE = 2  # the four bytes that a reader is looking at
_POSITION = 3  # in the stream

# The columns of a layout.
_START = 0
_ROWS = 1
_COLUMNS = 2


def encode(values: Floats, grids: Grids, bands_per_level: int) -> tuple[bytes, Ints]:
    """Return the coded bytes, and the integers that the values became.

    `values` are in steps of the quantiser, with the shape (planes, coefficients).
    """
    layout = _layout(grids)
    symbols = np.zeros(values.shape, np.int64)
    capacity = values.size // 2 + 64
    while True:
        stream = np.zeros(capacity, np.uint8)
        used = _code(stream, symbols, values, layout, bands_per_level)
        if used >= 0:
            return stream[:used].tobytes(), symbols
        capacity *= 4


def decode(data: bytes, planes: int, grids: Grids, bands_per_level: int) -> Ints:
    """Return the integers that `encode` wrote, with the shape (planes, coefficients)."""
    layout = _layout(grids)
    symbols = np.zeros((planes, layout[:, _ROWS] @ layout[:, _COLUMNS]), np.int64)
    stream = np.frombuffer(data, np.uint8).copy()
    no_values = np.empty((0, 0))
    if _code(stream, symbols, no_values, layout, bands_per_level) != len(data):
        raise ValueError("its coefficients do not fill its data")
    return symbols


def _layout(grids: Grids) -> Ints:
    """Return each band's start, rows and columns. A signal's band is one row."""
    shapes = np.array([(1, *grid)[-2:] for grid in grids], np.int64)
    sizes = shapes.prod(axis=1)
    return np.column_stack([np.cumsum(sizes) - sizes, shapes])


@compiled
def _code(
    stream: NDArray[np.uint8], symbols: Ints, values: Floats, layout: Ints, bands_per_level: int
) -> int:
    """Write `values` to the stream if there are any, or else read it. Either way fill `symbols`.

    Return the number of bytes used, or -1 if they ran out. When reading, the inner functions ignore
    the bit or magnitude that they are given, and return the one that they find.
    """
    writing = values.size > 0
    state = np.zeros(4, np.int64)
    state[_HIGH] = 0xFFFFFFFF

    # Three models each give a decision's chance of a 1, out of 65536, in their own context.
    chances = np.full((3, 4 * _CLASSES * 4, _UNARY + 1), _EVEN, np.int64)
    counts = np.zeros(chances.shape, np.int64)
    contexts = np.zeros(3, np.int64)

    def shift_byte() -> None:
        """Move the interval's settled top byte out, and a reader's next byte in."""
        if state[_POSITION] < len(stream):
            if writing:
                stream[state[_POSITION]] = state[_LOW] >> 24
            else:
                state[_VALUE] = ((state[_VALUE] & 0xFFFFFF) << 8) | stream[state[_POSITION]]
        state[_LOW] = (state[_LOW] & 0xFFFFFF) << 8
        state[_HIGH] = ((state[_HIGH] & 0xFFFFFF) << 8) | 0xFF
        state[_POSITION] += 1

    def code_bit(bit: bool, chance: int) -> bool:
        """Narrow the interval to its lower part for a 1, or its upper part for a 0."""
        middle = state[_LOW] + (((state[_HIGH] - state[_LOW]) * chance) >> 16)
        bit = bit if writing else state[_VALUE] <= middle
        if bit:
            state[_HIGH] = middle
        else:
            state[_LOW] = middle + 1
        while state[_LOW] >> 24 == state[_HIGH] >> 24:
            shift_byte()
        return bit

    def chance_of(decision: int) -> int:
        """Return the models' mean chance, in which the first counts twice."""
        total = 2 * chances[0, contexts[0], decision]
        total += chances[1, contexts[1], decision] + chances[2, contexts[2], decision]
        return int(min(max(total >> 2, 16), 65520))

    def code_decision(bit: bool, decision: int) -> bool:
        """Code a bit at the models' chance, and move each model towards it."""
        bit = code_bit(bit, chance_of(decision))
        for model in range(3):
            entry = model, contexts[model], decision
            counts[entry] = min(counts[entry] + 1, 255)
            chances[entry] += (2 * (65535 * bit - chances[entry])) // (2 * counts[entry] + 1)
        return bit

    def code_magnitude(wanted: int) -> int:
        """Code a small magnitude by counting, and a large one's rest as a length and its bits."""
        for size in range(_UNARY):
            if not code_decision(wanted > size, size):
                return size

        rest = wanted - _UNARY + 1
        length = 0
        while length < _LONGEST and code_bit(rest >> (length + 1) > 0, _EVEN):
            length += 1
        number = 1
        for position in range(length - 1, -1, -1):
            number = 2 * number + code_bit((rest >> position) & 1 == 1, _EVEN)
        return number + _UNARY - 1

    def rounded(size: float) -> int:
        """Return the nearest magnitude, or the one below if the bits saved are worth the error."""
        nearest = int(size + 0.5)
        if not 0 < nearest < _UNARY:
            return nearest

        chance_to_reach = chance_of(nearest - 1) / 65536
        chance_to_pass = chance_of(nearest) / 65536
        extra_bits = np.log2((1 - chance_to_reach) / chance_to_reach / (1 - chance_to_pass))
        if nearest == 1:  # a zero would need no sign either
            extra_bits += 1.5
        extra_squared_error = 2 * (size - nearest) + 1
        return nearest - int(extra_squared_error < _BIT_PRICE * extra_bits)

    def size_class(total: int) -> int:
        """Return the class of a sum of magnitudes. There are about two for each doubling."""
        shifts = 0
        while total >= 4:
            total = total >> 1
            shifts += 1
        return min(2 * shifts + total, _CLASSES - 1)

    def symbol_at(plane: int, band: int, i: int, j: int) -> int:
        """Return the symbol in row i and column j of a band, or 0 outside it."""
        start = layout[band, _START]
        rows = layout[band, _ROWS]
        columns = layout[band, _COLUMNS]
        if 0 <= i < rows and 0 <= j < columns:
            return int(symbols[plane, start + i * columns + j])
        return 0

    def around(plane: int, band: int, i: int, j: int) -> int:
        """Return twice a symbol's magnitude, plus those of its four neighbours."""
        total = 2 * abs(symbol_at(plane, band, i, j))
        for down, across in ((0, 1), (1, 0), (0, -1), (-1, 0)):
            total += abs(symbol_at(plane, band, i + down, j + across))
        return total

    if not writing:
        for _ in range(4):
            shift_byte()

    for plane in range(len(symbols)):
        for band in range(len(layout)):
            way = 0 if band == 0 else 1 + (band - 1) % bands_per_level  # the band's orientation
            age = min((len(layout) - 1 - band) // bands_per_level, 3)  # 0 is the finest level
            for i in range(layout[band, _ROWS]):
                if state[_POSITION] > len(stream):
                    return -1
                for j in range(layout[band, _COLUMNS]):
                    # The neighbours in this band that are already coded, by compass.
                    west = symbol_at(plane, band, i, j - 1)
                    north = symbol_at(plane, band, i - 1, j)
                    far_west = symbol_at(plane, band, i, j - 2)
                    far_north = symbol_at(plane, band, i - 2, j)
                    north_west = symbol_at(plane, band, i - 1, j - 1)
                    north_east = symbol_at(plane, band, i - 1, j + 1)
                    far = abs(far_west) + abs(far_north)
                    corners = abs(north_west) + abs(north_east)
                    nearby = 3 * (abs(west) + abs(north)) + 2 * corners + far
                    along = min(abs(west if way == 1 else north), 3)
                    across = min(abs(north if way == 1 else west), 3)

                    # The same place in the level above, the first plane and the earlier bands.
                    parent = 0
                    if band > bands_per_level:
                        parent = around(plane, band - bands_per_level, i >> 1, j >> 1)
                    kin = around(0, band, i, j) if plane else 0
                    for earlier in range(band - way + 1, band):
                        kin += around(plane, earlier, i, j)

                    # The magnitude.
                    overall_class = size_class(2 * nearby + parent + kin)
                    wide_class = min(size_class(nearby + corners + far), 14) // 2
                    family_class = min(size_class(parent + kin), 10)
                    nearby_class = min(size_class(nearby), 10)
                    contexts[0] = (_CLASSES * way + overall_class) * 4 + min(plane, 1)
                    contexts[1] = ((along * 4 + across) * 8 + wide_class) * 4 + way
                    contexts[2] = (family_class * 11 + nearby_class) * 4 + age

                    place = layout[band, _START] + i * layout[band, _COLUMNS] + j
                    value = values[plane, place] if writing else 0.0
                    symbol = code_magnitude(rounded(abs(value)) if writing else 0)

                    # The sign.
                    if symbol:
                        signs = (way * 3 + np.sign(west) + 1) * 3 + np.sign(north) + 1
                        contexts[0] = signs
                        contexts[1] = signs * 3 + np.sign(far_west) + 1
                        contexts[2] = signs * 3 + np.sign(far_north) + 1
                        if code_decision(value < 0, _SIGN):
                            symbol = -symbol
                    symbols[plane, place] = symbol

    if writing:
        for _ in range(4):
            shift_byte()
    return int(state[_POSITION]) if state[_POSITION] <= len(stream) else -1
