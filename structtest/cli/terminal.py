"""Speaking to the person at the terminal: summaries, progress, and stopping on a doubt."""

import contextlib
import re
import shlex
import sys
import threading
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from structtest.core.progress import Progress

if TYPE_CHECKING:
    from structtest.core.guarantee import Guarantee

# All but tab and newline. In a label, they could rewrite what the terminal shows.
_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def say(text: object, aside: bool = False) -> None:
    """Print a summary; `aside` keeps it out of the way of a table on standard output."""
    printable = _CONTROL_CHARACTERS.sub("?", str(text))
    print(printable, file=sys.stderr if aside else sys.stdout, flush=True)


def command_line() -> str:
    """Return the command as it was typed, for a report to quote."""
    return shlex.join(["structtest", *sys.argv[1:]])


class _EndOfDryRun(Exception):
    """Leaves the block of `guarded` early. Its arguments are the notes on the input."""


@dataclass
class Caught:
    """What a command has to say of its input: its notes, and every warning that was raised.

    Attributes
    ----------
    is_dry_run : bool
        Whether the command is to end once it has read its input.
    notes : list of str
        The command may add its own. The warnings are added when `guarded` ends.
    is_serious : bool
        Whether any warning was a `SeriousDoubt`.
    """

    is_dry_run: bool
    notes: list[str] = field(default_factory=list)
    is_serious: bool = False

    def end_if_dry(self, notes: Iterable[str] = ()) -> None:
        """End a dry run, which then prints these notes after those that were already made."""
        if self.is_dry_run:
            raise _EndOfDryRun(*notes)

    def applied_to(self, claim: "Guarantee") -> "Guarantee":
        """Return the claim, voided if any warning was serious."""
        from structtest.core.doubts import Doubts

        return Doubts(is_serious=self.is_serious).applied_to(claim)


@contextlib.contextmanager
def guarded(force: bool = True, dry: bool = False, stop: bool = True) -> Iterator[Caught]:
    """Collect doubts as notes. A serious one stops the command, unless it is forced.

    A `dry` run says how the input was read, and then the command will `stop`.
    """
    from structtest.core.doubts import AssumptionWarning, SeriousDoubt, as_note
    from structtest.core.summary import as_facts, laid_out

    caught = Caught(is_dry_run=dry)
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always", AssumptionWarning)
        warnings.simplefilter("always" if force or dry else "error", SeriousDoubt)
        try:
            yield caught
        except SeriousDoubt as doubt:
            raise ValueError(f"{doubt} To go on without the guarantee, add --force.") from None
        except _EndOfDryRun as end:
            caught.notes += end.args

    doubts = [each.message for each in raised if isinstance(each.message, AssumptionWarning)]
    caught.notes[:] = dict.fromkeys([*caught.notes, *map(as_note, doubts)])
    caught.is_serious = any(isinstance(doubt, SeriousDoubt) for doubt in doubts)

    if dry:
        title = "This was a dry run, so nothing was tested or written."
        say(laid_out(title, as_facts(caught.notes)))
        if stop:
            sys.exit(0)


@contextlib.contextmanager
def stage(description: str) -> Iterator[Progress]:
    """On a terminal, show what is going on once it has taken a second, and how far it is."""
    if not sys.stderr.isatty():
        yield lambda done, total: None
        return

    from rich.console import Console
    from rich.progress import Progress as Bar

    bar = Bar(console=Console(stderr=True), transient=True)
    task = bar.add_task(description, total=None)
    timer = threading.Timer(1, bar.start)
    timer.start()
    try:
        yield lambda done, total: bar.update(task, completed=done, total=total)
    finally:
        timer.cancel()
        timer.join()
        if bar.live.is_started:
            bar.stop()
