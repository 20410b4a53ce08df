"""What the user says about a table of runs."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

Columns = Hashable | Sequence[Hashable] | None  # one column, several or none
Family = Literal["normal", "poisson", "binomial"]
TransformName = Literal["log", "sqrt", "reciprocal"]


class Transform(NamedTuple):
    """A power of the response. As in Box and Cox (1964), the power 0 is the logarithm."""

    template: str  # how it is written, around the name of the response
    power: float


TRANSFORMS: dict[TransformName, Transform] = {
    "log": Transform(template="log({})", power=0),
    "sqrt": Transform(template="sqrt({})", power=0.5),
    "reciprocal": Transform(template="1 / {}", power=-1),
}


@dataclass(frozen=True, kw_only=True)
class Request:
    """The roles that the user gave the columns, and the kind of response.

    Each field is the argument of `select_effects` with that name, not yet checked.
    """

    response: Columns
    factors: Columns
    blocks: Columns
    whole_plots: Columns
    levels: Columns
    terms: str | None
    transform: TransformName | None
    family: Family
    trials: Hashable | None
