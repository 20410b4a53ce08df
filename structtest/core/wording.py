"""Wording for messages: options as their reader would type them, and plurals."""

import contextlib
import contextvars
import shlex
from collections.abc import Iterator
from typing import SupportsInt

_IRREGULAR_FLAGS = {"reverse": "--reverse-edges", "n_jobs": "--jobs"}
_in_command = contextvars.ContextVar("in_command", default=False)


@contextlib.contextmanager
def as_flags() -> Iterator[None]:
    """Within this block, let messages name the command's flags and not Python's keywords."""
    token = _in_command.set(True)
    try:
        yield
    finally:
        _in_command.reset(token)


def option(name: str, value: object = None) -> str:
    """Return an option as its reader would type it: `--id gene` or `id='gene'`.

    Who is reading is held in a context variable, which the command sets once with `as_flags`. Over
    a hundred messages, in every layer, name an option. To pass the fact down to them would add an
    argument to most functions, for something that changes their wording and never an answer.
    """
    if not _in_command.get():
        return f"{name}=" if value is None else f"{name}={value!r}"

    flag = _IRREGULAR_FLAGS.get(name, f"--{name.replace('_', '-')}")
    if value is None or value is True:
        return flag
    if isinstance(value, list):
        value = ",".join(map(str, value))
    return f"{flag} {shlex.quote(str(value))}"


def spelt(in_python: str, in_command: str) -> str:
    """Return the form of a remedy that suits its reader, where `option` cannot derive it."""
    return in_command if _in_command.get() else in_python


def counted(n: SupportsInt, one: str, several: str | None = None) -> str:
    """Return a number with its noun, such as "1,200 rows". The usual plural adds an s."""
    plural = several or f"{one}s"
    return f"{int(n):,} {one if n == 1 else plural}"
