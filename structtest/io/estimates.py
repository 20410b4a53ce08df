"""From a table's estimates and standard errors to two-sided p-values and signs."""

from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd
from scipy import special

from structtest.core.wording import option
from structtest.io.parsing.tables import Table


@dataclass(frozen=True)
class EstimateOptions:
    """The columns that the user named. `df` may also be one number."""

    z: str | None = None  # signed statistics
    estimate: str | None = None
    se: str | None = None  # the estimates' standard errors
    df: str | None = None  # degrees of freedom, which make the statistics t and not z

    def __post_init__(self) -> None:
        if self.z is not None and (self.estimate is not None or self.se is not None):
            raise ValueError(f"give {option('z')}, or {option('estimate')} with {option('se')}")
        if self.se is not None and self.estimate is None:
            raise ValueError(f"{option('se')} goes with {option('estimate')}")
        if self.df is not None and not self.gives_pvalues:
            raise ValueError(f"{option('df')} goes with {option('z')} or {option('se')}")

    @property
    def gives_pvalues(self) -> bool:
        """Whether these columns suffice for p-values, and not only for signs."""
        return self.z is not None or self.se is not None


class Estimates(NamedTuple):
    """What was read. Both series have an entry for each row of the table."""

    signed: pd.Series  # z, or the estimates
    pvalues: pd.Series | None  # None if there are only estimates
    columns: list[str]  # those that show the size of a statistic, and so must not steer
    description: str  # of how the p-values were made


def read_estimates(table: Table, options: EstimateOptions) -> Estimates | None:
    """Read the columns that the options name, or return None if they name none."""
    wanted = options.z or options.estimate
    if wanted is None:
        return None
    signed_column = table.column(wanted)
    signed = table.numbers(signed_column)
    columns = [signed_column]
    if not options.gives_pvalues:
        return Estimates(signed=signed, pvalues=None, columns=columns, description="")

    statistics = signed
    if options.se is not None:
        se_column = table.column(options.se)
        statistics = signed / _positive(table, se_column, "standard error", signed.notna())
        columns.append(se_column)

    # The lower tail keeps tiny p-values accurate, as one minus the upper would not.
    source = " over ".join(map(repr, columns))
    if options.df is None:
        pvalues = 2 * special.ndtr(-statistics.abs())
        description = f"{source}, as z"
    else:
        df = _degrees_of_freedom(table, options.df, statistics.notna())
        pvalues = 2 * special.stdtr(df, -statistics.abs())
        description = f"{source}, as t with {options.df} df"
    return Estimates(signed=signed, pvalues=pvalues, columns=columns, description=description)


def _positive(table: Table, column: str, what: str, is_needed: pd.Series) -> pd.Series:
    """Return a column that must be positive where it is needed. A blank leaves its row untested."""
    values = table.numbers(column)
    is_wrong = is_needed & (values <= 0)
    if is_wrong.any():
        raise table.error(column, is_wrong, f"is no {what}, which must be a positive number")
    return values


def _degrees_of_freedom(table: Table, wanted: str, is_needed: pd.Series) -> pd.Series | float:
    """Return the column that `wanted` names, or else the number that it spells."""
    is_number = wanted.replace(".", "", 1).isdecimal()
    if wanted in table.text or not is_number:
        return _positive(table, table.column(wanted), "df", is_needed)
    if float(wanted) == 0:
        raise ValueError(f"{option('df')} must be positive; got {wanted}")
    return float(wanted)
