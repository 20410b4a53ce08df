"""The options that `compare`, `compare_sets` and `compare_usage` share, in three records."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from numbers import Real
from typing import Any, Literal

import numpy as np
import pandas as pd

from structtest.core.progress import Progress
from structtest.io.guessing.missing import MissingCodes
from structures import DAG
from structures.arrays import WrongType, check_count, examples

MOST_PERMUTATIONS = 100_000

# Near-empty features dilute a list. Of 0, 0.05, 0.1 and 0.2, this ranked taxa best in 14 real
# comparisons. 0.1 confirmed 2% more without a phylogeny and 1% fewer with one, and 0.2 lost 15%
# with one. In up to 60 samples it asks for no more than the three that counts always need.
MIN_PREVALENCE = 0.05

Names = Hashable | Sequence[Hashable] | None  # one label, several, or none
Control = Literal["fdr", "fwer"]
Latent = int | Literal["auto", "remove"]
SetsTest = Literal["any", "competitive"]
Transform = Literal["auto", "logcpm", "clr", "log", "centre", "none"]


@dataclass(frozen=True)
class Question:
    """What is tested, and what is allowed for. The fields are parameters of `compare`."""

    group: Names
    reference: Hashable | None = None
    adjust: Names = None
    subject: Hashable | None = None
    contrast: str | Sequence[str] | None = None
    levels: Names = None
    slopes: Names = None
    min_effect: float = 0.0
    latent: Latent = "auto"

    def __post_init__(self) -> None:
        # A list of columns means what "arm:mouse" does: each is nested in those before it.
        columns = self.subject
        if isinstance(columns, list):
            subject = ":".join(columns) if len(columns) > 1 else columns[0]
            object.__setattr__(self, "subject", subject)

        if not isinstance(self.min_effect, int | float) or not 0 <= self.min_effect < math.inf:
            raise ValueError(f"min_effect must be a number, 0 or more; got {self.min_effect!r}")

        if not isinstance(self.latent, str):
            check_count("latent", self.latent, least=0)
        elif self.latent not in ("auto", "remove"):
            raise ValueError(f"latent must be 'auto', 'remove' or a number; got {self.latent!r}")


@dataclass(frozen=True)
class Scaling:
    """How the values are made fit for a linear model. The fields are parameters of `compare`."""

    transform: str = "auto"  # a `Transform`, once `normalise` has checked it
    scale: Names = "auto"
    taxonomy: DAG | pd.Series | pd.DataFrame | None = None
    rank: str | None = None
    layer: str | None = None
    missing: MissingCodes = None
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
    """How many resamples are drawn, and where. The fields are parameters of `compare`."""

    permutations: int | None = None
    rng: int | np.random.Generator | None = 0
    n_jobs: int = 1
    scheduler: str | None = None
    progress: Progress | None = None

    def __post_init__(self) -> None:
        if self.permutations is None:
            return
        if check_count("permutations", self.permutations) > MOST_PERMUTATIONS:
            raise ValueError(f"permutations is over the limit of {MOST_PERMUTATIONS:,}")

    @cached_property
    def seed(self) -> int:
        """The number that repeats the analysis, if it is given as `rng`."""
        generator = np.random.default_rng(self.rng)  # this also refuses what is no seed
        if isinstance(self.rng, int | np.integer):
            return int(self.rng)
        return int(generator.integers(2**32))


def records(**options: Any) -> tuple[Question, Scaling, Resampling]:
    """Sort keywords of `compare` into the three records, and refuse any that fits none."""

    def take(record: type[Question | Scaling | Resampling]) -> dict[str, Any]:
        names = [member.name for member in fields(record)]
        return {name: options.pop(name) for name in names if name in options}

    question = take(Question)
    scaling = take(Scaling)
    resampling = take(Resampling)
    if options:
        raise WrongType(f"there is no option {examples(options)}")
    return Question(**question), Scaling(**scaling), Resampling(**resampling)
