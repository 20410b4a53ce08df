"""The chance that each effect is active, by a bounded search of models that prefers heredity.

The prior on models follows Box and Meyer (1993) and Chipman, Hamada and Wu (1997). Each active
effect has its own heavy-tailed size, so that one large effect does not hide moderate ones. The
error variance is summed over a grid. The search is approximate, and is calibrated as it is.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from structures import InteractionGraph
from structures.arrays import Floats, Ints, compiled

_FACTOR, _EXPECTED_FACTORS = 0.5, 4  # a factor's chance of mattering; less in a large screen
_PAIR, _HIGHER = 0.35, 0.1  # an interaction's or a square's chance, given active parents
_ONE_PARENT, _NO_PARENT = 0.25, 0.005  # times that chance, under weak heredity
_ADDITIVE = 0.25  # the chance that there is no interaction at all, as screening designs assume
_LOG_SILENT = np.log(0.17)  # the odds that an active factor shows only through its interactions
# An active effect's t statistic, as a normal mixture: weight, distance from 0 and variance.
_SIZES = ((0.56, 3.25, 3.5), (0.3, 6, 16), (0.11, 0, 600), (0.03, 0, 20_000))
_MOST_TERMS, _WORK, _WIDTHS = 24, 400_000, (6, 12)  # operations per data set set the beam's width
_HOPELESS = 9.0  # larger models are not tried once they are this far behind, in log posterior
_FEWEST_DF, _MOST_DF = 2, 60  # residual ones; with more, the grid below would be too coarse
_STEP = 0.25  # of the grid of log precisions, for a response of length 1
_LOG_PRECISIONS = _STEP * np.arange(88)
_FINE, _LOWEST = 8, -40  # the table below has this many entries a step, from this log t^2


def _log_density(log_squares: Floats) -> Floats:
    """Of an active effect's t statistic, by the logarithm of its square."""
    t = np.exp(log_squares / 2)
    parts = [
        np.log(weight / 2 / np.sqrt(variance)) - (t - sign * centre) ** 2 / (2 * variance)
        for weight, centre, variance in _SIZES
        for sign in (-1, 1)
    ]
    return np.asarray(np.logaddexp.reduce(parts))


_DENSITY = _log_density(np.arange(_LOWEST, _LOG_PRECISIONS[-1] + 1, _STEP / _FINE))
_PRECISIONS = np.exp(_LOG_PRECISIONS)


class Space(NamedTuple):
    """All that the search knows, which depends on the design alone."""

    x: Floats  # a row of length 1 per effect, in a basis of their span; 0 if it is confounded
    df: int  # runs less nuisance parameters
    group: Ints  # effects with the same column share one
    log_chance: Floats  # by effect, number of active parents, and whether it is active
    need_start: Ints
    needed: Ints  # what becomes active with each effect: itself, and any ancestors it must have
    child_start: Ints
    children: Ints
    width: int
    depth: int

    @property
    def named(self) -> Ints:
        """The first member of each group that is not confounded."""
        return np.unique(self.group[self.x.any(axis=1)])

    @property
    def testable(self) -> bool:
        """Whether least squares can fit them all, and leave an error."""
        return len(self.named) == len(self.x.T) <= self.df - _FEWEST_DF


def make_space(x: Floats, df: int, group: Ints, graph: InteractionGraph) -> Space:
    topology, n, weak = graph.topology, len(graph), graph.heredity == "weak"
    order = np.array([len(term) for term in graph.terms])
    factor = min(_FACTOR, _EXPECTED_FACTORS / len(graph.factors))
    base = np.select([order == 1, order == 2], [factor, _PAIR], _HIGHER)[:, None]
    active = np.arange(order.max() + 1)
    partial = np.where(active > 0, _ONE_PARENT, _NO_PARENT) if weak else 1e-12
    chance = base * np.where(active >= topology.n_parents[:, None], 1, partial)
    needs = np.eye(n, dtype=bool)
    for child in () if weak else topology.order:
        needs[child] |= needs[topology.parents_of(child)].any(axis=0)
    owners, needed = np.nonzero(needs)
    depth = min(x.shape[1], df - 1, max(3 * df // 4, 3), _MOST_TERMS)
    return Space(
        x,
        df,
        group,
        np.log(np.stack([1 - chance, chance], axis=2)),
        np.searchsorted(owners, np.arange(n + 1)),
        needed.copy(),
        topology.child_start.copy(),
        topology.heads.copy(),
        int(np.clip(_WORK // (depth * n * (x.shape[1] + 20)), *_WIDTHS)),
        depth,
    )


class Posterior(NamedTuple):
    """A row per data set."""

    effects: Floats  # the chance that each is active, itself or through an interaction
    groups: Floats  # the chance that some member is, by group
    evidence: Floats  # the log odds that anything is


def posterior(space: Space, along: Floats, outside: Floats) -> Posterior:
    """`along` has the responses in the basis of `space.x`, and `outside` their other squares."""
    if (spare := space.df - space.x.shape[1]) > _MOST_DF:
        space, outside = space._replace(df=space.df - spare + _MOST_DF), outside * _MOST_DF / spare
    along = along / np.sqrt(np.sum(along**2, axis=1) + outside)[:, None]
    codes = np.random.default_rng(0).integers(2**62, size=len(space.x))  # a model is their sum
    empty = float(np.logaddexp.reduce(space.df / 2 * _LOG_PRECISIONS - _PRECISIONS / 2))
    whole, mains = (Posterior(*_search(x, along, codes, empty)) for x in (space, _additive(space)))
    priors = np.log([[1 - _ADDITIVE], [_ADDITIVE]])
    odds = np.array([whole.evidence, mains.evidence])
    weights = special.softmax(priors + np.logaddexp(odds, 0), axis=0)[:, :, None]
    chances = weights[0] * np.array(whole[:2])
    chances[:, :, : mains.effects.shape[1]] += weights[1] * np.array(mains[:2])
    return Posterior(chances[0], chances[1], np.logaddexp.reduce(priors + odds))


def _additive(space: Space) -> Space:
    """The main effects alone. They come first, and are nobody's children."""
    k = int(space.children.min(initial=len(space.x)))
    own = {x: getattr(space, x)[:k] for x in ("x", "group", "log_chance")}
    own |= {"need_start": np.arange(k + 1), "needed": np.arange(k), "depth": min(space.df - 1, k)}
    return space._replace(**own, child_start=np.zeros(k + 1, space.child_start.dtype))


@compiled
def _search(
    space: Space, responses: Floats, codes: Ints, empty: float
) -> tuple[Floats, Floats, Floats]:
    """Grow the best few models of each size by one term, in every way, and keep the best again.

    The beam has two halves, for the present size and the next, which swap roles.
    """
    x, df, group, log_chance, need_start, needed, child_start, children, width, depth = space
    n, gram = len(x), np.zeros((len(x), len(x)))
    for a in range(n):
        for b in range(n):
            gram[a, b] = np.sum(x[a] * x[b])
    # Each model has the rows of its Cholesky factor, and what it leaves of each column's squares
    # and of its product with y.
    rows = np.empty((2 * width, depth, n))
    lengths = np.empty((2 * width, n))
    cross = np.empty((2 * width, n))
    active, parents_on = np.zeros((2 * width, n), np.int8), np.zeros((2 * width, n), np.int8)
    prior, rss, code = np.zeros(2 * width), np.ones(2 * width), np.zeros(2 * width, np.int64)
    terms = np.zeros((2 * width, len(_PRECISIONS)))  # their log densities, by precision
    shares, logs, alone = np.zeros((len(responses), 2, n)), terms[0].copy(), np.zeros(n)
    evidence, seen = np.zeros(len(responses)), np.zeros(n, np.bool_)
    merits, places = np.empty(3 * width), np.zeros(3 * width, np.intp)  # some are one model twice

    def switch(model: int, term: int, step: int) -> float:
        """Tell an effect's children that it is on (1) or off (-1); give the prior's change."""
        on = parents_on[model, term]
        change = log_chance[term, on, 1] - log_chance[term, on, 0]
        for edge in range(child_start[term], child_start[term + 1]):
            child = children[edge]
            on, state = parents_on[model, child], active[model, child]
            change += log_chance[child, on + step, state] - log_chance[child, on, state]
            parents_on[model, child] += step
        return float(change)

    def offer(model: int) -> None:
        """Put the model's best extensions among those of its size, by a rough log posterior."""
        for term in range(n):
            if child_start[term] < child_start[term + 1] and not active[model, term]:
                alone[term] = switch(model, term, 1)
                switch(model, term, -1)
        for term in range(n):
            if lengths[model, term] <= 1e-6:
                continue
            merit, missing = prior[model] - _LOG_SILENT, 0
            for k in range(need_start[term], need_start[term + 1]):
                if needed[k] != term and not active[model, needed[k]]:
                    merit, missing = merit + alone[needed[k]] + _LOG_SILENT, missing + 1
            if active[model, term]:
                pass
            elif child_start[term] < child_start[term + 1]:
                merit += alone[term] + _LOG_SILENT
            else:
                on = min(parents_on[model, term] + missing, log_chance.shape[1] - 1)
                odds = log_chance[term, on, 1] - log_chance[term, on, 0] * (missing < 2)
                merit += odds + _LOG_SILENT
            rest = abs(rss[model] - cross[model, term] ** 2 / lengths[model, term]) + 1e-3
            merit, k = merit - df / 2 * np.log(rest), len(merits) - 1
            if merit > merits[k]:
                while k and merit > merits[k - 1]:
                    merits[k], places[k], k = merits[k - 1], places[k - 1], k - 1
                merits[k], places[k] = merit, model * n + term

    def activate(model: int, term: int) -> float:
        """The change in the log prior from fitting an effect, with the ancestors that it needs."""
        change = -_LOG_SILENT
        for k in range(need_start[term], need_start[term + 1]):
            if not active[model, needed[k]]:
                change += switch(model, needed[k], 1) + _LOG_SILENT
                active[model, needed[k]] = 1
        return float(change)

    def grow(model: int, term: int, new: int, size: int) -> float:
        """Make `new` the model with one more term, and give its log posterior against no effect."""
        for other in range(n):
            rows[new, size, other] = gram[term, other]
            active[new, other] = active[model, other]
            parents_on[new, other] = parents_on[model, other]
        for k in range(size):
            own = rows[model, k, term]
            for other in range(n):
                rows[new, k, other] = rows[model, k, other]
                rows[new, size, other] -= own * rows[model, k, other]
        scale = 1 / np.sqrt(lengths[model, term])
        along = cross[model, term] * scale
        for other in range(n):
            rows[new, size, other] *= scale
            lengths[new, other] = lengths[model, other] - rows[new, size, other] ** 2
            cross[new, other] = cross[model, other] - rows[new, size, other] * along
        gain = along**2
        prior[new], rss[new] = prior[model] + activate(new, term), max(rss[model] - gain, 0.0)
        start = int(max(np.log(gain + 1e-300) - _LOWEST, 0) * _FINE / _STEP)
        top = -np.inf
        total = 0.0
        for k in range(len(logs)):
            terms[new, k] = terms[model, k] + _DENSITY[start + _FINE * k]
            logs[k] = terms[new, k] + (df * _LOG_PRECISIONS[k] - rss[new] * _PRECISIONS[k]) / 2
            top = max(top, logs[k])
        for k in range(len(logs)):
            if logs[k] > top - 10:
                total += np.exp(logs[k] - top)
        return float(prior[new] + top + np.log(total) - empty)

    def credit(row: int, model: int, step: float) -> None:
        """Move the shares of each effect and each group a step towards what this model says."""
        seen[:] = False
        for term in range(n):
            seen[group[term]] |= active[model, term] > 0
        for term in range(n):
            shares[row, 0, term] += step * (active[model, term] - shares[row, 0, term])
            shares[row, 1, term] += step * (seen[term] - shares[row, 1, term])

    for row in range(len(responses)):
        for term in range(n):
            lengths[0, term], cross[0, term] = gram[term, term], np.sum(x[term] * responses[row])
        active[0], parents_on[0], terms[0], prior[0], rss[0], code[0] = 0, 0, 0.0, 0.0, 1.0, 0
        first, count, best, evidence[row] = 0, 1, 0.0, -np.inf
        for size in range(depth):
            merits.fill(-np.inf)
            for model in range(first, first + count):
                offer(model)
            later, kept, best_here = width - first, 0, -np.inf
            for k in range(len(merits)):
                if kept == width or merits[k] == -np.inf:
                    break
                model, term, new = places[k] // n, places[k] % n, later + kept
                code[new], repeated = code[model] ^ codes[term], False
                for other in range(later, new):
                    repeated |= code[other] == code[new]
                if not repeated:
                    weight = grow(model, term, new, size)
                    evidence[row] = np.logaddexp(evidence[row], weight)
                    credit(row, new, np.exp(weight - np.logaddexp(evidence[row], 0)))
                    kept, best_here = kept + 1, max(best_here, weight)
            first, count, best = later, kept, max(best, best_here)
            if best_here < best - _HOPELESS:
                break
    return shares[:, 0], shares[:, 1], evidence
