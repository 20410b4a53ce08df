"""Raising a doubt about an assumption, as a warning and as a note."""

import inspect
import warnings
from dataclasses import dataclass, field
from pathlib import Path

from structtest.core.guarantee import Guarantee
from structures.readers.text import Guess

SERIOUSLY_DOUBTED = "the data break its assumptions (see the warning)"  # as `Guarantee.void`

_PACKAGE = str(Path(__file__).parent.parent)


class AssumptionWarning(UserWarning):
    """The data cast doubt on an assumption behind the guarantee, or on how a file was read.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     result = st.bh([0.001 * k for k in range(1, 41)])  # only significant rows were kept
    >>> issubclass(caught[0].category, st.AssumptionWarning)
    True
    """


class SeriousDoubt(AssumptionWarning):
    """A doubt that voids the guarantee. The command stops on it, and so can a program.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(action="error", category=st.SeriousDoubt):
    ...     st.bh([0.001 * k for k in range(1, 41)])
    Traceback (most recent call last):
    structtest.core.doubts.SeriousDoubt: The table looks cut off...
    """


class Doubt(str):
    """A note that was also raised as an `AssumptionWarning`."""


class Empty(str):
    """The note that says why nothing was found. It is shown first."""


class Technical(str):
    """A note on the mask or the model. It is shown on request, and in the report."""


class Choice(Technical):
    """A technical note on what was chosen from the data. It is always shown."""


def warn(doubt: str | None, category: type[AssumptionWarning] = AssumptionWarning) -> list[str]:
    """Raise a doubt as a warning, and return it as a list of notes. None is no doubt."""
    if doubt is None:
        return []

    # The warning points at the user's line that called into the package, however deep we are.
    frame = inspect.currentframe()
    stacklevel = 1
    while frame and frame.f_code.co_filename.startswith(_PACKAGE):
        frame = frame.f_back
        stacklevel += 1

    warnings.warn(doubt, category, stacklevel=stacklevel)
    return [as_note(doubt)]


def as_note(doubt: str | Warning) -> str:
    """Return a warning's text as a note. A guess stays a `Guess`."""
    text = doubt.args[0] if isinstance(doubt, Warning) else doubt
    return text if isinstance(text, Guess) else Doubt(text)


@dataclass
class Doubts:
    """The doubts that were raised during one analysis.

    Attributes
    ----------
    notes : list of str
        Their texts, for the result.
    is_serious : bool
        Whether any of them voids the guarantee.
    """

    notes: list[str] = field(default_factory=list)
    is_serious: bool = False

    def warn(self, doubt: str | None) -> None:
        """Raise and record a doubt that leaves the guarantee standing. None is no doubt."""
        self.notes += warn(doubt)

    def warn_seriously(self, doubt: str | None) -> None:
        """Raise and record a doubt that voids the guarantee. None is no doubt."""
        if doubt is not None:
            self.is_serious = True
            self.notes += warn(doubt, SeriousDoubt)

    def applied_to(self, claim: Guarantee) -> Guarantee:
        """Return the claim, voided if any doubt was serious."""
        if not self.is_serious:
            return claim
        return claim.voided(SERIOUSLY_DOUBTED)


def guess(taken: str, why: str = "", overrule: str = "", doubt: object = False) -> list[str]:
    """Return an inference about the input as a list of notes.

    The note says what was `taken` to be so, `why`, and how to `overrule` it. If `doubt` is true, it
    is also raised as a warning.
    """
    note = Guess(taken, why, overrule, bool(doubt))
    if doubt:
        warn(note)
    return [note]
