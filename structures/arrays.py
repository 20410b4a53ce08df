"""Array types and helpers shared by both packages."""

import contextlib
import functools
import pickle
from collections.abc import Callable, Collection, Iterable
from typing import Any, ParamSpec, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]

_LONG = 5000  # values, from which `sorting_order` sorts whole numbers in their place
_P = ParamSpec("_P")
_R = TypeVar("_R")
_A = TypeVar("_A", bound=NDArray[Any])


class WrongType(TypeError):
    """Bad input of the wrong type. Any other TypeError is a bug, and is left to show."""


def compiled(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Compile a loop with Numba when it is first called, and cache it on disk if that can be."""
    kernels: list[Any] = []  # one that uses no cache, and then, while it works, one that does

    @functools.wraps(function)
    def call(*args: _P.args, **kwargs: _P.kwargs) -> _R:
        if not kernels:
            import numba

            kernels.append(numba.njit(nogil=True, error_model="numpy")(function))
            with contextlib.suppress(RuntimeError):  # no folder can be written
                kernels.append(numba.njit(cache=True, nogil=True, error_model="numpy")(function))

        try:
            return cast(_R, kernels[-1](*args, **kwargs))
        except (OSError, EOFError, pickle.UnpicklingError):  # from the cache, so before any work
            with contextlib.suppress(OSError):
                kernels[-1].recompile()  # which empties a damaged cache
            del kernels[1:]
            return cast(_R, kernels[0](*args, **kwargs))

    return call


def frozen(array: _A) -> _A:
    """Mark an array that the caller owns as read-only."""
    array.flags.writeable = False
    return array


def sorting_order(values: Floats) -> Ints:
    """Return the stable argsort of values that hold no NaN.

    NumPy sorts whole numbers much faster than it argsorts. So each value becomes a whole number
    whose lowest bits are its position, and the positions are read off after one plain sort.
    """
    if len(values) < _LONG:
        return np.argsort(values, kind="stable")

    # Read as integers, floats keep their order once the negative ones are flipped. Adding 0 makes
    # a copy, and turns -0.0 into 0.0.
    keys = (values + np.float64(0)).view(np.int64)
    if keys.min() < 0:
        keys ^= (keys >> 63) & np.iinfo(np.int64).max

    position_bits = (1 << len(values).bit_length()) - 1
    keys &= ~position_bits
    keys |= np.arange(len(values), dtype=np.min_scalar_type(position_bits))
    keys.sort()

    # Neighbours that differ only in the bits that gave way are put right by a second sort.
    is_close = np.pad((keys[1:] ^ keys[:-1]).view(np.uint64) <= position_bits, 1)
    is_unsure = is_close[1:] | is_close[:-1]
    keys &= position_bits
    unsure = keys[is_unsure]
    keys[is_unsure] = unsure[np.argsort(values[unsure], kind="stable")]
    return keys


def has_ordered_levels(column: Any) -> bool:
    """Return whether a Series is a categorical whose levels were given an order."""
    return bool(getattr(column.dtype, "ordered", False))


def is_ordered(column: Any) -> bool:
    """Return whether a Series holds numbers, dates, durations or ordered levels."""
    return column.dtype.kind in "iufmM" or has_ordered_levels(column)


def examples(items: Iterable[Any], most: int = 5) -> str:
    """Return the first few items as text for a message, such as "'a', 'b' and 7 more"."""
    listed = [item.item() if isinstance(item, np.generic) else item for item in items]
    shown = ", ".join(repr(item) for item in listed[:most])
    if len(listed) > most:
        return f"{shown} and {len(listed) - most:,} more"
    return shown


def these_are(items: Collection[Any]) -> str:
    """Return the first few items followed by "is" or "are", to begin a sentence."""
    verb = "is" if len(items) == 1 else "are"
    return f"{examples(items)} {verb}"


def check_choice(name: str, value: Any, choices: Iterable[Any]) -> None:
    """Raise an error unless the argument `name` has one of the values allowed."""
    allowed = list(choices)
    if value not in allowed:
        raise ValueError(f"{name} must be one of {examples(allowed, 50)}; got {value!r}")


def check_columns(frame: Any, names: Iterable[Any]) -> None:
    """Raise an error unless `frame` is a data frame with all these columns."""
    if not hasattr(frame, "columns"):
        raise WrongType(f"expected a DataFrame; got {type(frame).__name__}")
    absent = [name for name in names if name not in frame.columns]
    if absent:
        raise ValueError(f"no column {examples(absent)}; there are {examples(frame.columns, 20)}")


def check_fraction(name: str, value: Any) -> float:
    """Return the argument `name` as a float, which must lie strictly between 0 and 1."""
    if isinstance(value, bool) or not isinstance(value, int | float | np.number):
        raise WrongType(f"{name} must be a number between 0 and 1; got {value!r}")
    if not 0 < float(value) < 1:
        raise ValueError(f"{name} must lie strictly between 0 and 1; got {value}")
    return float(value)


def check_count(name: str, value: Any, least: int = 1) -> int:
    """Return the argument `name` as an int, which must be at least `least`."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise ValueError(f"{name} must be a whole number of at least {least}; got {value!r}")
    return int(value)
