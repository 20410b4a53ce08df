"""How long work reports on itself."""

from collections.abc import Callable

Progress = Callable[[int, int], None]  # called with the steps done and the steps in all


def part_of(progress: Progress | None, part: int, parts: int) -> Progress | None:
    """Return a callback for stage number `part`, from 0, of `parts` stages of equal length."""
    if progress is None:
        return None

    def report(done: int, total: int) -> None:
        progress(part * total + done, parts * total)

    return report
