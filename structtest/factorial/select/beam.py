"""The compiled beam search: grow the best few models of each size by a term, and keep the best.

A model is a set of *fitted* effects. An effect is *active* in it if it is fitted, or if heredity
needs it for one that is; in the second case it is *silent*. Each fitted effect has its own
heavy-tailed size, so that one large effect does not hide moderate ones. The error variance is
summed over a grid.

Importing this module imports Numba, so `search.py` does that only when it searches.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from structtest.factorial.select.space import Posterior, SearchSpace
from structures.arrays import Bools, Floats, Ints, compiled

_Function = TypeVar("_Function", bound=Callable[..., object])


class _Component(NamedTuple):
    """A pair of normal distributions, at plus and minus `centre`."""

    weight: float
    centre: float
    variance: float


# The distribution of a fitted effect's t statistic.
_T_MIXTURE = (
    _Component(weight=0.56, centre=3.25, variance=3.5),
    _Component(weight=0.3, centre=6, variance=16),
    _Component(weight=0.11, centre=0, variance=600),
    _Component(weight=0.03, centre=0, variance=20_000),
)
# The same in a dense space. Many effects can be told from a large error only if they are large.
_LARGE_T_MIXTURE = (
    _Component(weight=0.55, centre=7, variance=16),
    _Component(weight=0.35, centre=18, variance=80),
    _Component(weight=0.1, centre=0, variance=5_000),
)
_LOG_SILENT = np.log(0.17)  # the odds that an active factor shows only through its interactions

_HOPELESS = 9.0  # larger models are not tried once they are this far behind, in log posterior
_NEGLIGIBLE = 10  # points of the grid that are this far behind its best are not summed
_SPANNED = 1e-6  # a column with no more of its squares left adds nothing to a model

# The grid of error precisions, for a response of length 1.
_GRID_STEP = 0.25
_LOG_PRECISIONS = _GRID_STEP * np.arange(88)
_PRECISIONS = np.exp(_LOG_PRECISIONS)

# The density of t is tabulated by log t^2, which is the effect's log squares plus a log precision.
_ENTRIES_PER_STEP = 8
_LOWEST_LOG_SQUARE = -40


def _log_density(log_squares: Floats, mixture: tuple[_Component, ...]) -> Floats:
    """Return the log density of a fitted effect's t statistic, up to a constant, at log t^2."""
    t = np.exp(log_squares / 2)
    components = [
        np.log(weight / 2 / np.sqrt(variance)) - (t - sign * centre) ** 2 / (2 * variance)
        for weight, centre, variance in mixture
        for sign in (-1, 1)
    ]
    return np.asarray(np.logaddexp.reduce(components))


_LOG_SQUARES = np.arange(
    _LOWEST_LOG_SQUARE, _LOG_PRECISIONS[-1] + 1, _GRID_STEP / _ENTRIES_PER_STEP
)
_LOG_DENSITY = _log_density(_LOG_SQUARES, _T_MIXTURE)
_LOG_DENSITY_OF_LARGE = _log_density(_LOG_SQUARES, _LARGE_T_MIXTURE)


class _Beam(NamedTuple):
    """The models in hand, a row for each.

    The rows have two halves, for models of the present size and of the next, which swap roles.
    """

    cholesky: Floats  # (models, terms, effects): each column's coordinates on the fitted terms
    squares_left: Floats  # (models, effects): of each column, beyond the fitted terms
    products_left: Floats  # (models, effects): of each column with the residuals
    residual_squares: Floats  # (models,)
    is_active: NDArray[np.int8]  # (models, effects)
    n_active_parents: NDArray[np.int8]  # (models, effects)
    log_prior: Floats  # (models,): against the empty model
    log_densities: Floats  # (models, precisions): summed over the fitted terms
    fingerprint: Ints  # (models,): the same for the same terms, in whatever order they came


class _Shortlist(NamedTuple):
    """The most promising ways to add an effect to a model, the best first."""

    merit: Floats
    model: Ints
    effect: Ints


class _Workspace(NamedTuple):
    """What the steps share, so that none of them allocates or recomputes it."""

    gram: Floats  # (effects, effects): the products of the columns
    fingerprints: Ints  # (effects,): a model's is the exclusive or of those of its terms
    log_density: Floats  # of a fitted effect's t, at each of `_LOG_SQUARES`
    log_empty: float  # the log marginal likelihood of the empty model
    prior_gains: Floats  # (effects,): scratch for `_nominate`
    log_joint: Floats  # (precisions,): scratch for `_log_posterior`
    group_is_active: Bools  # (effects,): scratch for `_average_in`


def _step(function: _Function) -> _Function:
    """Let compiled code call this function, which must not allocate an array.

    Numba then need not count references to the records' arrays at each call.
    """
    register_jitable(error_model="numpy", forceinline=True, _nrt=False)(function)
    return function


def beam_search(space: SearchSpace, responses: Floats) -> Posterior:
    """Return the posterior over the models that the search visits.

    `responses` has shape (data sets, rank). Each has length 1, with its residual counted in.
    """
    n_effects = len(space.directions)
    n_models = 2 * space.beam_width
    n_nominees = 3 * space.beam_width  # some will be one model, reached in two ways

    beam = _Beam(
        cholesky=np.empty((n_models, space.most_terms, n_effects)),
        squares_left=np.empty((n_models, n_effects)),
        products_left=np.empty((n_models, n_effects)),
        residual_squares=np.ones(n_models),
        is_active=np.zeros((n_models, n_effects), np.int8),
        n_active_parents=np.zeros((n_models, n_effects), np.int8),
        log_prior=np.zeros(n_models),
        log_densities=np.zeros((n_models, len(_PRECISIONS))),
        fingerprint=np.zeros(n_models, np.int64),
    )
    shortlist = _Shortlist(
        merit=np.empty(n_nominees),
        model=np.zeros(n_nominees, np.intp),
        effect=np.zeros(n_nominees, np.intp),
    )
    work = _Workspace(
        gram=np.empty((n_effects, n_effects)),
        fingerprints=np.random.default_rng(0).integers(2**62, size=n_effects),
        log_density=_LOG_DENSITY_OF_LARGE if space.is_dense else _LOG_DENSITY,
        log_empty=float(np.logaddexp.reduce(space.df / 2 * _LOG_PRECISIONS - _PRECISIONS / 2)),
        prior_gains=np.zeros(n_effects),
        log_joint=np.zeros(len(_PRECISIONS)),
        group_is_active=np.zeros(n_effects, bool),
    )
    posterior = Posterior(
        effects=np.zeros((len(responses), n_effects)),
        groups=np.zeros((len(responses), n_effects)),
        log_odds=np.full(len(responses), -np.inf),
    )
    _search_each(space, responses, beam, shortlist, work, posterior)
    return posterior


@compiled
def _search_each(
    space: SearchSpace,
    responses: Floats,
    beam: _Beam,
    shortlist: _Shortlist,
    work: _Workspace,
    posterior: Posterior,
) -> None:
    """Fill in the posterior for each response."""
    for first in range(len(space.directions)):
        for second in range(len(space.directions)):
            work.gram[first, second] = _dot(space.directions[first], space.directions[second])

    for data_set in range(len(responses)):
        _start_empty(space, beam, work, responses[data_set])
        _search(space, beam, shortlist, work, posterior, data_set)


@_step
def _search(
    space: SearchSpace,
    beam: _Beam,
    shortlist: _Shortlist,
    work: _Workspace,
    posterior: Posterior,
    data_set: int,
) -> None:
    """Visit ever larger models, from the empty one in row 0, and average them into `posterior`."""
    present = 0  # the first row of the models of the present size
    n_present = 1
    best = 0.0  # log posterior so far, against the empty model

    for size in range(space.most_terms):
        for place in range(len(shortlist.merit)):
            shortlist.merit[place] = -np.inf
        for model in range(present, present + n_present):
            _nominate(space, beam, shortlist, work, model)

        grown = space.beam_width - present  # the first row of the other half
        n_grown = 0
        best_grown = -np.inf
        for place in range(len(shortlist.merit)):
            if n_grown == space.beam_width or shortlist.merit[place] == -np.inf:
                break
            model = shortlist.model[place]
            effect = shortlist.effect[place]
            new = grown + n_grown
            beam.fingerprint[new] = beam.fingerprint[model] ^ work.fingerprints[effect]
            if _is_repeated(beam, grown, new):
                continue

            _grow(space, beam, work, model, effect, new, size)
            log_posterior = _log_posterior(space, beam, work, new)
            _average_in(space, beam, work, new, log_posterior, posterior, data_set)
            n_grown += 1
            best_grown = max(best_grown, log_posterior)

        present = grown
        n_present = n_grown
        best = max(best, best_grown)
        # A dense model looks poor until its last large effect has left the residuals.
        if best_grown < best - _HOPELESS and not space.is_dense:
            break


@_step
def _dot(left: Floats, right: Floats) -> float:
    """Return the inner product of two vectors."""
    total = 0.0
    for place in range(len(left)):
        total += left[place] * right[place]
    return total


@_step
def _start_empty(space: SearchSpace, beam: _Beam, work: _Workspace, response: Floats) -> None:
    """Make row 0 of the beam the model with no effect."""
    for effect in range(len(space.directions)):
        beam.squares_left[0, effect] = work.gram[effect, effect]
        beam.products_left[0, effect] = _dot(space.directions[effect], response)
        beam.is_active[0, effect] = 0
        beam.n_active_parents[0, effect] = 0
    for point in range(len(_PRECISIONS)):
        beam.log_densities[0, point] = 0.0
    beam.residual_squares[0] = 1.0
    beam.log_prior[0] = 0.0
    beam.fingerprint[0] = 0


@_step
def _is_repeated(beam: _Beam, first: int, model: int) -> bool:
    """Return whether a row from `first` up to this model has the same terms."""
    for other in range(first, model):  # noqa: SIM110 (Numba has no generator expressions)
        if beam.fingerprint[other] == beam.fingerprint[model]:
            return True
    return False


@_step
def _has_children(space: SearchSpace, effect: int) -> bool:
    """Return whether the effect is the parent of another."""
    return bool(space.child_start[effect] < space.child_start[effect + 1])


@_step
def _tell_children(space: SearchSpace, beam: _Beam, model: int, effect: int, change: int) -> float:
    """Count an effect in (1) or out (-1) of its children's active parents.

    When it is counted in, the value returned is what its being active adds to the log prior.
    """
    n_parents = beam.n_active_parents[model, effect]
    gain = space.log_prior[effect, n_parents, 1] - space.log_prior[effect, n_parents, 0]

    for edge in range(space.child_start[effect], space.child_start[effect + 1]):
        child = space.children[edge]
        n_parents = beam.n_active_parents[model, child]
        state = beam.is_active[model, child]
        before = space.log_prior[child, n_parents, state]
        after = space.log_prior[child, n_parents + change, state]
        gain += after - before
        beam.n_active_parents[model, child] += change
    return float(gain)


@_step
def _nominate(
    space: SearchSpace, beam: _Beam, shortlist: _Shortlist, work: _Workspace, model: int
) -> None:
    """Put a model's best extensions on the shortlist, by a rough log posterior."""
    n_effects = len(space.directions)
    for effect in range(n_effects):
        if _has_children(space, effect) and not beam.is_active[model, effect]:
            work.prior_gains[effect] = _tell_children(space, beam, model, effect, 1)
            _tell_children(space, beam, model, effect, -1)

    for effect in range(n_effects):
        if beam.squares_left[model, effect] <= _SPANNED:
            continue
        explained = beam.products_left[model, effect] ** 2 / beam.squares_left[model, effect]
        # The floor keeps an exact fit from having infinite merit.
        residual_squares = abs(beam.residual_squares[model] - explained) + 1e-3
        log_prior = _rough_log_prior(space, beam, work, model, effect)
        _insert(shortlist, log_prior - space.df / 2 * np.log(residual_squares), model, effect)


@_step
def _rough_log_prior(
    space: SearchSpace, beam: _Beam, work: _Workspace, model: int, effect: int
) -> float:
    """Return the log prior with one more effect fitted, as if each activation were the only one."""
    # If the effect is active already, all that changes is that it is no longer silent.
    log_prior = beam.log_prior[model] - _LOG_SILENT

    n_brought = 0
    for place in range(space.needed_start[effect], space.needed_start[effect + 1]):
        ancestor = space.needed[place]
        if ancestor != effect and not beam.is_active[model, ancestor]:
            log_prior = log_prior + work.prior_gains[ancestor] + _LOG_SILENT
            n_brought += 1

    if beam.is_active[model, effect]:
        return float(log_prior)

    if _has_children(space, effect):
        gain = work.prior_gains[effect]
    else:
        most_parents = space.log_prior.shape[1] - 1
        n_parents = min(beam.n_active_parents[model, effect] + n_brought, most_parents)
        gain = space.log_prior[effect, n_parents, 1]
        # One parent's gain has paid for this effect's being idle, which is now given back. Of
        # several parents, none alone would have completed the set, so none has paid.
        if n_brought < 2:
            gain -= space.log_prior[effect, n_parents, 0]
    return float(log_prior + (gain + _LOG_SILENT))


@_step
def _insert(shortlist: _Shortlist, merit: float, model: int, effect: int) -> None:
    """Put an extension in its place on the shortlist, if it beats the last one there."""
    place = len(shortlist.merit) - 1
    if merit > shortlist.merit[place]:
        while place and merit > shortlist.merit[place - 1]:
            shortlist.merit[place] = shortlist.merit[place - 1]
            shortlist.model[place] = shortlist.model[place - 1]
            shortlist.effect[place] = shortlist.effect[place - 1]
            place -= 1
        shortlist.merit[place] = merit
        shortlist.model[place] = model
        shortlist.effect[place] = effect


@_step
def _grow(
    space: SearchSpace, beam: _Beam, work: _Workspace, model: int, effect: int, new: int, size: int
) -> None:
    """Make row `new` of the beam the `model`, which has `size` terms, with one more effect."""
    explained = _extend_fit(beam, work, model, effect, new, size)
    beam.residual_squares[new] = max(beam.residual_squares[model] - explained, 0.0)

    for other in range(len(space.directions)):
        beam.is_active[new, other] = beam.is_active[model, other]
        beam.n_active_parents[new, other] = beam.n_active_parents[model, other]
    beam.log_prior[new] = beam.log_prior[model] + _activate(space, beam, new, effect)

    # The effect's t^2 is its squares times the precision, so the grid strides through the table.
    above_lowest = max(np.log(explained + 1e-300) - _LOWEST_LOG_SQUARE, 0)
    first_entry = int(above_lowest * _ENTRIES_PER_STEP / _GRID_STEP)
    for point in range(len(_PRECISIONS)):
        log_density = work.log_density[first_entry + _ENTRIES_PER_STEP * point]
        beam.log_densities[new, point] = beam.log_densities[model, point] + log_density


@_step
def _extend_fit(
    beam: _Beam, work: _Workspace, model: int, effect: int, new: int, size: int
) -> float:
    """Add a row to the Cholesky factor, and return the squares that the effect explains."""
    n_effects = len(work.gram)
    cholesky = beam.cholesky

    for other in range(n_effects):
        cholesky[new, size, other] = work.gram[effect, other]
    for term in range(size):
        overlap = cholesky[model, term, effect]
        for other in range(n_effects):
            cholesky[new, term, other] = cholesky[model, term, other]
            cholesky[new, size, other] -= overlap * cholesky[model, term, other]

    scale = 1 / np.sqrt(beam.squares_left[model, effect])
    of_response = beam.products_left[model, effect] * scale
    for other in range(n_effects):
        cholesky[new, size, other] *= scale
        of_other = cholesky[new, size, other]
        beam.squares_left[new, other] = beam.squares_left[model, other] - of_other**2
        beam.products_left[new, other] = beam.products_left[model, other] - of_other * of_response
    return float(of_response**2)


@_step
def _activate(space: SearchSpace, beam: _Beam, model: int, effect: int) -> float:
    """Activate a fitted effect and the ancestors that it needs; return the log prior's change."""
    change = -_LOG_SILENT  # the loop counts each as silent, which the fitted effect is not
    for place in range(space.needed_start[effect], space.needed_start[effect + 1]):
        needed = space.needed[place]
        if not beam.is_active[model, needed]:
            change += _tell_children(space, beam, model, needed, 1) + _LOG_SILENT
            beam.is_active[model, needed] = 1
    return float(change)


@_step
def _log_posterior(space: SearchSpace, beam: _Beam, work: _Workspace, model: int) -> float:
    """Return a model's log posterior odds against the empty one, summed over the precisions."""
    residual_squares = beam.residual_squares[model]
    peak = -np.inf
    for point in range(len(_PRECISIONS)):
        of_errors = (space.df * _LOG_PRECISIONS[point] - residual_squares * _PRECISIONS[point]) / 2
        work.log_joint[point] = beam.log_densities[model, point] + of_errors
        peak = max(peak, work.log_joint[point])

    total = 0.0
    for point in range(len(_PRECISIONS)):
        if work.log_joint[point] > peak - _NEGLIGIBLE:
            total += np.exp(work.log_joint[point] - peak)
    return float(beam.log_prior[model] + peak + np.log(total) - work.log_empty)


@_step
def _average_in(
    space: SearchSpace,
    beam: _Beam,
    work: _Workspace,
    model: int,
    log_posterior: float,
    posterior: Posterior,
    data_set: int,
) -> None:
    """Add a model to the running means over all models so far, weighted by their posteriors."""
    log_odds = np.logaddexp(posterior.log_odds[data_set], log_posterior)
    posterior.log_odds[data_set] = log_odds
    weight = np.exp(log_posterior - np.logaddexp(log_odds, 0))  # the 0 is the empty model

    n_effects = len(space.directions)
    for effect in range(n_effects):
        work.group_is_active[effect] = False
    for effect in range(n_effects):
        work.group_is_active[space.group[effect]] |= beam.is_active[model, effect] > 0

    for effect in range(n_effects):
        effect_gap = beam.is_active[model, effect] - posterior.effects[data_set, effect]
        group_gap = work.group_is_active[effect] - posterior.groups[data_set, effect]
        posterior.effects[data_set, effect] += weight * effect_gap
        posterior.groups[data_set, effect] += weight * group_gap
