"""How far down the search's ranking one may select, found by simulating the user's own design."""

import hashlib
from typing import NamedTuple

import numpy as np

from structtest.baselines.steps import least_from_here
from structtest.core.parallel import parallel_map
from structtest.core.progress import Progress
from structtest.factorial.select.evidence import Evidence, weigh
from structtest.factorial.select.space import Responses, SearchSpace
from structures import InteractionGraph
from structures.arrays import Bools, Floats


class Scenario(NamedTuple):
    """A kind of truth to simulate. The effects' expected t statistics are uniform on a range."""

    n_factors: int  # that are active
    n_interactions: int  # that are active, of those that heredity then allows
    least_t: float
    most_t: float
    n_draws: int


# Those with the fewest effects come nearest to the level, and so need the most draws.
SCENARIOS = (
    Scenario(n_factors=1, n_interactions=0, least_t=1, most_t=3, n_draws=750),
    Scenario(n_factors=1, n_interactions=0, least_t=4, most_t=10, n_draws=500),
    Scenario(n_factors=1, n_interactions=0, least_t=15, most_t=40, n_draws=500),
    Scenario(n_factors=2, n_interactions=1, least_t=2, most_t=4, n_draws=250),
    Scenario(n_factors=2, n_interactions=1, least_t=4, most_t=10, n_draws=150),
    Scenario(n_factors=3, n_interactions=0, least_t=2, most_t=6, n_draws=400),
    Scenario(n_factors=3, n_interactions=2, least_t=2, most_t=5, n_draws=150),
    Scenario(n_factors=4, n_interactions=0, least_t=15, most_t=40, n_draws=100),
    Scenario(n_factors=5, n_interactions=3, least_t=2, most_t=8, n_draws=150),
)
NULL_DRAWS = 2000  # with nothing active

# The FDR is estimated for each of these levels, with each of these cutoffs of the score.
ALPHAS = np.concatenate([np.arange(1, 10) / 1000, np.arange(2, 60) / 200, np.arange(6, 20) / 20])
_CUTOFFS = np.append(0, np.geomspace(1e-4, 0.8, 150))

_MOST_REMEMBERED = 50  # calibrations


class OverallTest:
    """The test of "nothing is active": the better of the search's and the rule's, against noise.

    It is made from the evidence in `NULL_DRAWS` responses of pure noise.
    """

    def __init__(self, noise: Evidence) -> None:
        self._null_log_odds = np.sort(noise.posterior.log_odds)
        self._null_statistics = np.sort(self._statistics(noise))

    def _statistics(self, evidence: Evidence) -> Floats:
        """Return the smaller of the search's p-value and the rule's, for each data set."""
        n_weaker = np.searchsorted(self._null_log_odds, evidence.posterior.log_odds)
        by_search = (1 + NULL_DRAWS - n_weaker) / NULL_DRAWS
        return np.asarray(np.minimum(by_search, evidence.by_rule.min(axis=1)))

    def pvalues(self, evidence: Evidence) -> Floats:
        """Return the p-value of each data set.

        A standard error of the simulation is added, but Bonferroni's bound is never exceeded.
        """
        statistics = self._statistics(evidence)
        n_as_small = np.searchsorted(self._null_statistics, statistics, "right")
        simulated = (1 + n_as_small + np.sqrt(n_as_small)) / NULL_DRAWS
        return np.asarray(np.minimum(simulated, 2 * statistics))


class Calibration(NamedTuple):
    """What simulating a design has shown."""

    overall_test: OverallTest
    cutoffs: Floats  # at each of `ALPHAS`, the largest score that is selected

    def least_alphas(self, scores: Floats) -> Floats:
        """Return the least of `ALPHAS` whose cutoff admits each score, or else 1."""
        return np.asarray(np.append(ALPHAS, 1)[np.searchsorted(self.cutoffs, scores)])


_remembered: dict[bytes, Calibration] = {}


def calibration_for(
    space: SearchSpace, graph: InteractionGraph, n_jobs: int, progress: Progress | None
) -> Calibration:
    """Return the design's calibration, which is simulated once and serves every response."""
    gram = (space.directions @ space.directions.T).round(8) + 0.0  # adding 0.0 turns -0.0 into 0.0
    description = gram.tobytes() + space.log_prior.tobytes() + np.array(space.df).tobytes()
    key = hashlib.sha256(description).digest()

    if key not in _remembered:
        calibration = _calibrate(space, graph, n_jobs, progress)
        if len(_remembered) > _MOST_REMEMBERED:
            _remembered.clear()
        _remembered[key] = calibration
    return _remembered[key]


def _calibrate(
    space: SearchSpace, graph: InteractionGraph, n_jobs: int, progress: Progress | None
) -> Calibration:
    """Simulate noise and every scenario, and set the cutoffs by the worst of them."""
    rng = np.random.default_rng(0)  # so that the answer is the same every time
    truths = [
        np.array([_draw_active(graph, scenario, rng) for _ in range(scenario.n_draws)])
        for scenario in SCENARIOS
    ]
    sizes = [np.zeros((NULL_DRAWS, len(graph)))]
    for is_active, scenario in zip(truths, SCENARIOS, strict=True):
        magnitudes = rng.uniform(scenario.least_t, scenario.most_t, is_active.shape)
        signs = rng.choice([-1, 1], is_active.shape)
        sizes.append(is_active * magnitudes * signs)
    batches = [_simulate(space, batch_sizes, rng) for batch_sizes in sizes]

    weighed = []
    for evidence in parallel_map(
        lambda responses: weigh(space, graph, responses), batches, n_jobs, threads=True
    ):
        weighed.append(evidence)
        if progress:
            progress(len(weighed), len(batches))
    noise, *by_scenario = weighed
    overall_test = OverallTest(noise)

    # An effect counts as active if any of its aliases is.
    are_aliases = space.group[:, None] == space.group
    rates = [
        _false_discovery_rates(evidence, is_active @ are_aliases, overall_test)
        for evidence, is_active in zip(by_scenario, truths, strict=True)
    ]
    return Calibration(overall_test=overall_test, cutoffs=_largest_cutoffs(np.max(rates, axis=0)))


def _draw_active(graph: InteractionGraph, scenario: Scenario, rng: np.random.Generator) -> Bools:
    """Return which effects are active in one draw of a scenario. They obey heredity."""
    topology = graph.topology
    is_active = np.zeros(len(graph), bool)
    is_active[rng.permutation(len(graph.factors))[: scenario.n_factors]] = True

    n_active_parents = np.bincount(topology.heads, is_active[topology.tails], len(graph))
    n_needed = 1 if graph.heredity == "weak" else topology.n_parents.clip(1)
    allowed = np.flatnonzero(n_active_parents >= n_needed)
    is_active[rng.permutation(allowed)[: scenario.n_interactions]] = True
    return is_active


def _simulate(space: SearchSpace, sizes: Floats, rng: np.random.Generator) -> Responses:
    """Return responses with errors of variance 1. `sizes` has shape (data sets, effects)."""
    n_draws = len(sizes)
    coordinates = sizes @ space.directions + rng.normal(size=(n_draws, space.rank))
    # This is chi-squared, written as a gamma so that it may have no degrees of freedom.
    residual_squares = rng.gamma((space.df - space.rank) / 2, 2, n_draws)
    return Responses(coordinates=coordinates, residual_squares=residual_squares)


def _false_discovery_rates(
    evidence: Evidence, is_active: Bools, overall_test: OverallTest
) -> Floats:
    """Return the FDR of all that the rule and the search select, of shape (alphas, cutoffs)."""
    n_draws = len(is_active)
    never = len(_CUTOFFS)  # as the place of a cutoff
    overall_pvalues = overall_test.pvalues(evidence)
    by_search = np.searchsorted(_CUTOFFS, evidence.scores)
    by_rule = np.where(np.isnan(evidence.scores), np.inf, evidence.by_rule)

    # Most effects of a large screen are selected at no level, and need not be counted.
    is_candidate = (by_search < never) | (by_rule <= ALPHAS[-1])
    draws, _ = np.nonzero(is_candidate)
    by_search = by_search[is_candidate]
    by_rule = by_rule[is_candidate]
    is_false = ~is_active[is_candidate]
    overall_pvalues = overall_pvalues[draws]

    # One histogram counts all draws, as each draw has a stretch of bins to itself.
    n_bins = never + 1
    offsets = n_bins * draws

    def count_by_cutoff(bins: np.ndarray) -> np.ndarray:
        entering = np.bincount(bins, minlength=n_bins * n_draws).reshape(n_draws, n_bins)
        return entering.cumsum(axis=1)[:, :never]

    rates = []
    for alpha in ALPHAS:
        # The place of the first cutoff at which each effect is selected.
        first_cutoff = np.where(by_rule <= alpha, 0, by_search)
        first_cutoff = np.where(overall_pvalues <= alpha, first_cutoff, never)

        bins = first_cutoff + offsets
        n_false = count_by_cutoff(bins[is_false])
        n_selected = count_by_cutoff(bins)
        rates.append(np.mean(n_false / n_selected.clip(1), axis=0))
    return np.array(rates)


def _largest_cutoffs(rates: Floats) -> Floats:
    """Return for each alpha the last cutoff before the FDR first exceeds it."""
    # The rule alone may seem to fill the level. The search then adds what costs nothing.
    allowed = np.maximum(ALPHAS[:, None], rates[:, :1])
    n_safe = np.logical_and.accumulate(rates <= allowed, axis=1).sum(axis=1)
    cutoffs = _CUTOFFS[n_safe - 1]

    # This is the score of a hopeless effect, in a list whose mean is alpha. Beyond it, effects
    # that are certain could carry more than alpha of hopeless ones.
    cutoffs = np.minimum(cutoffs, (1 + 2 * ALPHAS) / 3)
    return least_from_here(cutoffs)  # a smaller alpha never selects more
