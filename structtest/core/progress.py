"""How long work reports on itself."""

from collections.abc import Callable

Progress = Callable[[int, int], None]  # called with the steps done and the steps in all


def part_of(progress: Progress | None, part: int, parts: int) -> Progress | None:
    """Report one of several equal stages as a share of them all."""
    if progress is None:
        return None
    return lambda done, total: progress(part * total + done, parts * total)
