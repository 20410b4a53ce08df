"""The error rate of `select_effects` with pass/fail runs, few trials and small counts.

`python benchmarks/small_counts.py [null] [active] [numbers]`. DRAWS sets the draws, and RUNS the
sizes of design, as in RUNS=8,16. Each design is a full factorial, fitted with all its pairs.
"""

import itertools
import os
import sys
from typing import NamedTuple

import numpy as np
import pandas as pd
from common import SEED, heading, row, verdict
from scipy import special, stats

import structtest as st

DRAWS = int(os.environ.get("DRAWS", 400))
RUNS = [int(size) for size in os.environ.get("RUNS", "8,16,32,64").split(",")]
ALPHA = 0.1


class Response(NamedTuple):
    """A distribution of counts. It is Poisson if there are no trials."""

    mean: float  # of a count, or of one trial
    trials: int | None = None

    def __str__(self):
        return f"{self.trials} at {self.mean}" if self.trials else f"Poisson {self.mean}"

    def draw(self, shift, rng):
        """Return counts whose log or logit is moved by `shift` in each run."""
        if self.trials:
            return rng.binomial(self.trials, special.expit(special.logit(self.mean) + shift))
        return rng.poisson(self.mean * np.exp(shift))

    @property
    def options(self):
        """The keywords that name this family."""
        if self.trials:
            return {"family": "binomial", "trials": self.trials}
        return {"family": "poisson"}


RESPONSES = [
    *(Response(rate, trials) for trials in (1, 2, 5, 20) for rate in (0.1, 0.5)),
    *(Response(mean) for mean in (0.3, 1, 3, 10)),
]


def measure(n_runs, response, active, options):
    """Return the false share, the power and whether the claim is void, with a row per draw."""
    factors = list("ABCDEFG"[: int(np.log2(n_runs))])
    design = pd.DataFrame(itertools.product([-1, 1], repeat=len(factors)), columns=factors)
    shift = design[active].sum(axis=1).to_numpy(float)
    rng = np.random.default_rng([SEED, n_runs, RESPONSES.index(response)])

    draws = []
    while len(draws) < DRAWS:
        y = response.draw(shift, rng)
        if not np.ptp(y):
            continue  # a constant response is refused
        effects = st.select_effects(design.assign(y=y), "y", alpha=ALPHA, **options)
        found = set(effects.discoveries)
        false_share = len(found - set(active)) / max(len(found), 1)
        power = len(found & set(active)) / max(len(active), 1)
        draws.append([false_share, power, bool(effects.claim.void)])
    return np.array(draws)


def grid(title, responses, active, as_numbers=False):
    """Print a row for each response. It is met if every cell holds the level or is void."""
    heading(f"{title}, {DRAWS} draws", *(f"{n_runs} runs" for n_runs in RUNS), "")
    for response in responses:
        cells = []
        is_met = True
        for n_runs in RUNS:
            options = {} if as_numbers else response.options
            false_shares, powers, is_void = measure(n_runs, response, active, options).T

            cell = f"{false_shares.mean():.3f}"
            if active:
                cell += f" / {powers.mean():.2f}"
            if is_void.all():
                cell += ", void"
            else:
                is_met &= false_shares.mean() <= ALPHA + 2 * stats.sem(false_shares)
            cells.append(cell)
        row(response, *cells, verdict(is_met))


if __name__ == "__main__":
    parts = sys.argv[1:] or ["null", "active", "numbers"]
    if "null" in parts:
        grid("FDR, nothing active", RESPONSES, [])
    if "active" in parts:
        grid("FDR / power, A and B with a coefficient of 1", RESPONSES, ["A", "B"])
    if "numbers" in parts:
        pass_fail = [response for response in RESPONSES if response.trials == 1]
        grid("FDR, 0 and 1 as plain numbers", pass_fail, [], as_numbers=True)
