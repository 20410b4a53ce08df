"""Wording for messages: options as their reader would type them, and plurals."""

import contextlib
import contextvars
import shlex
from collections.abc import Iterator
from typing import SupportsInt

_FLAGS = {"reverse": "--reverse-edges", "n_jobs": "--jobs"}
_in_command = contextvars.ContextVar("in_command", default=False)


@contextlib.contextmanager
def as_flags() -> Iterator[None]:
    token = _in_command.set(True)
    try:
        yield
    finally:
        _in_command.reset(token)


def option(name: str, value: object = None) -> str:
    """`--id gene` if the command called, and otherwise `id='gene'`."""
    if not _in_command.get():
        return f"{name}=" if value is None else f"{name}={value!r}"
    flag = _FLAGS.get(name, f"--{name.replace('_', '-')}")
    if isinstance(value, list):
        value = ",".join(map(str, value))
    return flag if value is None or value is True else f"{flag} {shlex.quote(str(value))}"


def spelt(in_python: str, in_command: str) -> str:
    """For a remedy that takes another form in the command."""
    return in_command if _in_command.get() else in_python


def counted(n: SupportsInt, one: str, several: str | None = None) -> str:
    return f"{int(n):,} {one if n == 1 else several or f'{one}s'}"
