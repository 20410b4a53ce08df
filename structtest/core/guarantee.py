"""What a result promises, as a record."""

import dataclasses
from dataclasses import dataclass
from typing import Any, Literal


@dataclass(frozen=True)
class Guarantee:
    """An error rate and the conditions under which it holds. It prints as a sentence.

    Attributes
    ----------
    rate : str
        The error rate, such as "FDR" or "FWER".
    level : float
        Its bound.
    family : str
        The hypotheses that it covers.
    assumptions : tuple of str
        What must be true of the data.
    any_dependence : bool
        Whether the p-values may depend on each other in any way.
    basis : {"proved", "approximate", "calibrated", "none"}
        "calibrated" means set by resampling or simulation. "none" promises nothing.
    obeys : str
        The structure that the discoveries obey, if any.
    remarks : tuple of str
        Further sentences, such as what a null hypothesis means.
    void : str
        Why the basis is "none", if it is.

    Examples
    --------
    >>> claim = st.holm([0.001, 0.4]).claim
    >>> claim.rate, claim.level, claim.any_dependence, claim.basis
    ('FWER', 0.05, True, 'proved')
    >>> print(claim)
    FWER <= 0.05 over the 2 tested hypotheses, under any dependence.
    """

    rate: str
    level: float
    family: str
    assumptions: tuple[str, ...] = ()
    any_dependence: bool = False
    basis: Literal["proved", "approximate", "calibrated", "none"] = "proved"
    obeys: str = ""
    remarks: tuple[str, ...] = ()
    void: str = ""

    def amend(self, *remarks: str, **changes: Any) -> "Guarantee":
        """Return a copy with remarks added and fields replaced. A void guarantee stays void.

        Parameters
        ----------
        *remarks : str
            Sentences to put after the present ones.
        **changes
            New values of fields, such as `basis`.

        Returns
        -------
        Guarantee
            The copy.

        Examples
        --------
        >>> st.holm([0.001, 0.4]).claim.amend("The tests are exact.").remarks
        ('The tests are exact.',)
        """
        changes.setdefault("remarks", (*self.remarks, *remarks))
        if changes.get("void", self.void):
            changes["basis"] = "none"
        return dataclasses.replace(self, **changes)

    def voided(self, reason: str) -> "Guarantee":
        """Return a copy that promises nothing.

        Parameters
        ----------
        reason : str
            A clause that completes "None, as ...".

        Returns
        -------
        Guarantee
            Its `basis` is "none".

        Examples
        --------
        >>> print(st.holm([0.001, 0.4]).claim.voided("the tests were chosen after looking"))
        None, as the tests were chosen after looking. It would have been: FWER <= 0.05 ...
        """
        return self.amend(void=reason)

    def assuming(self, *assumptions: str) -> "Guarantee":
        """Return a copy for p-values that are valid only under assumptions about dependence.

        Parameters
        ----------
        *assumptions : str
            Clauses that complete "if ...".

        Returns
        -------
        Guarantee
            If there is any assumption, it no longer holds under any dependence.

        Examples
        --------
        >>> print(st.holm([0.001, 0.4]).claim.assuming("the leaves are independent"))
        FWER <= 0.05 over the 2 tested hypotheses, if the leaves are independent.
        """
        if not assumptions:
            return self
        return self.amend(assumptions=(*self.assumptions, *assumptions), any_dependence=False)

    def __str__(self) -> str:
        clauses = [f"{self.rate} <= {self.level:.3g} over {self.family}"]
        if self.obeys:
            clauses.append(f"and the discoveries obey {self.obeys}")
        if self.any_dependence:
            clauses.append("under any dependence")
        if self.assumptions:
            clauses.append(f"if {', and '.join(self.assumptions)}")

        text = " ".join([f"{', '.join(clauses)}.", *self.remarks])
        if self.void:
            return f"None, as {self.void}. It would have been: {text}"
        return text


def tested_hypotheses(n: int) -> str:
    """Return the usual `family` of a guarantee, for n hypotheses."""
    return f"the {n:,} tested {'hypothesis' if n == 1 else 'hypotheses'}"
