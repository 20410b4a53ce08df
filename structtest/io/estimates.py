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

    z: str | None = None
    estimate: str | None = None
    se: str | None = None
    df: str | None = None

    def __post_init__(self) -> None:
        if self.z is not None and (self.estimate is not None or self.se is not None):
            raise ValueError(f"give {option('z')}, or {option('estimate')} with {option('se')}")
        if self.se is not None and self.estimate is None:
            raise ValueError(f"{option('se')} goes with {option('estimate')}")
        if self.df is not None and not self.gives_pvalues:
            raise ValueError(f"{option('df')} goes with {option('z')} or {option('se')}")

    @property
    def gives_pvalues(self) -> bool:
        return self.z is not None or self.se is not None


class Estimates(NamedTuple):
    """What was read. Both series have an entry for each row of the table."""

    signed: pd.Series  # z, or the estimates
    pvalues: pd.Series | None  # None if there are only estimates
    columns: list[str]  # those that show the size of a statistic, and so must not steer
    description: str  # of how the p-values were made


def read_estimates(table: Table, options: EstimateOptions) -> Estimates | None:
    """Read the columns that the options name, or return None if they name none."""
    if (wanted := options.z or options.estimate) is None:
        return None
    columns = [table.column(wanted)]
    signed = table.numbers(columns[0])
    if not options.gives_pvalues:
        return Estimates(signed, None, columns, "")

    statistic = signed
    if options.se is not None:
        columns.append(table.column(options.se))
        statistic = signed / _positive(table, columns[1], "standard error", signed.notna())
    source = " over ".join(map(repr, columns))
    if options.df is None:
        return Estimates(signed, 2 * special.ndtr(-statistic.abs()), columns, f"{source}, as z")

    df = _degrees_of_freedom(table, options.df, statistic.notna())
    p = 2 * special.stdtr(df, -statistic.abs())
    return Estimates(signed, p, columns, f"{source}, as t with {options.df} df")


def _positive(table: Table, column: str, what: str, is_needed: pd.Series) -> pd.Series:
    """Return a column of positive numbers. A blank leaves its row untested."""
    values = table.numbers(column)
    if (is_wrong := is_needed & (values <= 0)).any():
        raise table.error(column, is_wrong, f"is no {what}, which must be a positive number")
    return values


def _degrees_of_freedom(table: Table, wanted: str, is_needed: pd.Series) -> pd.Series | float:
    if wanted in table.text or not wanted.replace(".", "", 1).isdecimal():
        return _positive(table, table.column(wanted), "df", is_needed)
    if not float(wanted):
        raise ValueError(f"{option('df')} must be positive; got {wanted}")
    return float(wanted)
