"""The options that `compare`, `compare_sets` and `compare_usage` share, in three records."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from structtest.core.progress import Progress
from structures.arrays import WrongType, check_count, examples

MOST_PERMUTATIONS = 100_000
# Near-empty features dilute a list. Of 0, 0.05, 0.1 and 0.2, this ranked taxa best in 14 real
# comparisons. 0.1 confirmed 2% more without a phylogeny and 1% fewer with one, and 0.2 lost 15%
# with one. In up to 60 samples it asks for no more than the three that counts always need.
MIN_PREVALENCE = 0.05
Names = Hashable | Sequence[Hashable] | None


@dataclass(frozen=True)
class Question:
    """What is tested, and what is allowed for."""

    group: Names
    reference: Hashable | None = None
    adjust: Names = None
    subject: Hashable | None = None
    contrast: str | Sequence[str] | None = None
    levels: Names = None
    slopes: Names = None
    min_effect: float = 0.0
    latent: int | str = "auto"

    def __post_init__(self) -> None:
        if isinstance(ids := self.subject, list):
            object.__setattr__(self, "subject", ":".join(ids) if ids[1:] else ids[0])
        if not isinstance(self.min_effect, int | float) or not 0 <= self.min_effect < math.inf:
            raise ValueError(f"min_effect must be a number, 0 or more; got {self.min_effect!r}")
        if not isinstance(self.latent, str):
            check_count("latent", self.latent, least=0)
        elif self.latent not in ("auto", "remove"):
            raise ValueError(f"latent must be 'auto', 'remove' or a number; got {self.latent!r}")


@dataclass(frozen=True)
class Scaling:
    """How the values become ones on which a linear model makes sense."""

    transform: str = "auto"
    scale: Names = "auto"
    taxonomy: Any = None
    rank: str | None = None
    layer: str | None = None
    missing: Names = None
    log_base: float | str | None = None
    min_prevalence: float = field(default=MIN_PREVALENCE, kw_only=True)

    def __post_init__(self) -> None:
        share = self.min_prevalence
        if isinstance(share, bool) or not isinstance(share, Real) or not 0 <= share <= 1:
            raise ValueError(
                "min_prevalence must be a share of the samples from 0 to 1, "
                f"such as 0.1 for 10%; got {share!r}"
            )


@dataclass(frozen=True)
class Resampling:
    permutations: int | None = None
    rng: int | np.random.Generator | None = 0
    n_jobs: int = 1
    scheduler: str | None = None
    progress: Progress | None = None

    def __post_init__(self) -> None:
        count = 1 if self.permutations is None else check_count("permutations", self.permutations)
        if count > MOST_PERMUTATIONS:
            raise ValueError(f"permutations is over the limit of {MOST_PERMUTATIONS:,}")

    @cached_property
    def seed(self) -> int:
        """Given as `rng`, it repeats the analysis."""
        rng = np.random.default_rng(self.rng)
        return int(self.rng if isinstance(self.rng, int | np.integer) else rng.integers(2**32))


def records(**options: Any) -> tuple[Question, Scaling, Resampling]:
    question, scaling, resampling = (
        {x.name: options.pop(x.name) for x in fields(kind) if x.name in options}
        for kind in (Question, Scaling, Resampling)
    )
    if options:
        raise WrongType(f"there is no option {examples(options)}")
    return Question(**question), Scaling(**scaling), Resampling(**resampling)
