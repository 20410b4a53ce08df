"""How long work reports on itself."""

from collections.abc import Callable

Progress = Callable[[int, int], None]  # called with the steps done and the steps in all
