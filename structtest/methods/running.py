"""Running any procedure by name, and choosing one for "auto"."""

import inspect
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from structtest.baselines.combine import Combination
from structtest.baselines.combine import aggregate as aggregate_leaves
from structtest.core.background import Background
from structtest.core.doubts import warn
from structtest.core.guards import repeated_tests
from structtest.core.hypotheses import Hypotheses, Origin, PValues, Unguarded, Unmatched, join
from structtest.core.result import Result
from structtest.core.signs import directions
from structtest.core.wording import option, spelt
from structtest.methods.catalogue import METHODS, Method, method_named, normalised
from structures import DAG, Structure, as_structure, offer
from structures.arrays import examples


def apply(name: str, pvalues: PValues, structure: Structure | None, /, **options: Any) -> Result:
    """Call the procedure with this name, passing the structure in the way that it takes one.

    An ordered procedure follows an `Order`, and a flat one ignores the structure. Unlike `run`,
    this chooses nothing and adds no notes.
    """
    method = method_named(name)
    _check_options(method, options)

    if method.masks or method.needs_graph:
        result = method.function(pvalues, structure, **options)
    else:
        if method.takes == "order" and _is_order(structure) and isinstance(pvalues, pd.Series):
            # Zeros stand in for the values, which may be statistics that `join` would refuse.
            positions = join(pvalues * 0, structure).rows
            pvalues = pvalues.iloc[positions.argsort()]
        result = method.function(pvalues, **options)

    # The result keeps the options that can be printed.
    printable = {
        key: value
        for key, value in options.items()
        if key not in ("alpha", "unmatched") and isinstance(value, str | Real)
    }
    return result.amend(background=Background(options=printable))


def _is_order(structure: Structure | None) -> bool:
    """Return whether a structure puts its hypotheses in one sequence."""
    return structure is not None and offer(structure).particulars.is_order


def _check_options(method: Method, options: Mapping[str, Any]) -> None:
    """Raise if an option is unknown to the procedure, is missing, or should be a number."""
    unknown = [name for name in options if name not in method.options]
    if unknown:
        offered = examples(method.options, 20)
        raise ValueError(f"{method.name} has no option {examples(unknown)}; it has {offered}")

    for name, default in method.options.items():
        if name not in options:
            if default is inspect.Parameter.empty:
                raise ValueError(f"{method.name} needs {option(name)}")
        elif isinstance(default, float) and not isinstance(options[name], Real):
            raise ValueError(f"{name} must be a number; got {options[name]!r}")


def run(
    pvalues: PValues,
    structure: Structure | None = None,
    *,
    method: str | None = "auto",
    aggregate: Combination | None = None,
    options: Mapping[str, Any] | None = None,
    **keywords: Any,
) -> Result:
    """Run any procedure by name, as `structtest run` does.

    Parameters
    ----------
    pvalues : Series, mapping or array
        Joined to the structure by label.
    structure : Structure, optional
        Procedures that take none ignore it, with a note.
    method : str or None
        In any spelling, or as R and statsmodels call it. "auto" chooses from the structure
        and the covariates alone, and says why. None is STAR.
    aggregate : {"simes", "bonferroni", "fisher", "stouffer"}, optional
        First give each inner node a p-value from its leaves. A method that does not allow the
        dependence that this brings is refused. The result's arrays then go on past your rows,
        to the inner nodes; see `Result`.
    options : mapping, optional
        The same as `keywords`, for an option that is itself called `method`.
    **keywords
        The procedure's own options, such as `alpha`. Any procedure takes `signs`, as `star` does.

    Returns
    -------
    Result
        The procedure's discoveries and guarantee, with notes on what was chosen for you.

    See Also
    --------
    star, adapt, bh, dagger : The procedures among which "auto" chooses.
    aggregate : Combines the leaves' p-values without testing them.

    Notes
    -----
    The guarantee and its assumptions are those of the procedure that is run, and `aggregate` adds
    its own. The result states them. "auto" never looks at the size of a p-value, so its choice
    leaves the guarantee intact.

    Examples
    --------
    >>> tree = st.Tree.from_edges([("clade", "a"), ("clade", "b")])
    >>> st.run({"a": 0.001, "b": 0.6}, tree, aggregate="simes").discoveries
    ['a', 'clade']
    """
    structure = as_structure(structure)
    options = {**(options or {}), **keywords}
    unmatched = options.get("unmatched", "error")
    notes = []

    if method is None:
        chosen = METHODS["star"]
    elif normalised(method) == "auto":
        chosen, note = _choose(join(pvalues, structure, unmatched), structure, aggregate, options)
        if "covariates" not in chosen.options and options.pop("covariates", None) is not None:
            note += " It makes no use of covariates."
        notes.append(note)
    else:
        chosen = method_named(method)

    hierarchy = None if structure is None else offer(structure).hierarchy
    uses_hierarchy = chosen.needs_graph or bool(aggregate)
    if uses_hierarchy and hierarchy is None:
        asked = option("method", chosen.name) if chosen.needs_graph else option("aggregate")
        needed = spelt("a Tree or DAG", "--tree, --dag, --lineage or --groups")
        raise ValueError(f"{asked} needs {needed}")

    # These three may be given with any procedure, so they are kept from those that lack them.
    if "unmatched" not in chosen.options:
        options.pop("unmatched", None)
    signs = None
    if not chosen.masks:
        options.pop("progress", None)
        signs = options.pop("signs", None)

    if aggregate and hierarchy is not None:
        result = _run_aggregated(
            chosen, pvalues, hierarchy, how=aggregate, unmatched=unmatched, options=options
        )
    else:
        result = _run_as_given(chosen, pvalues, structure, options)

    if signs is not None:
        hypotheses = join(pvalues, structure if uses_hierarchy else None, unmatched)
        result = _with_directions(result, hypotheses.with_signs(signs))
    return result.amend(notes=notes)


def _choose(
    hypotheses: Hypotheses,
    structure: Structure | None,
    aggregate: Combination | None,
    options: Mapping[str, Any],
) -> tuple[Method, str]:
    """Return the procedure that "auto" stands for, and a note that says why.

    The choice may depend on which nodes have a p-value, but never on how small one is.
    """
    has_hints = bool(options.keys() & {"covariates", "mask", "score"})
    if aggregate:
        name = "dagger"
        reason = "aggregated p-values are dependent"
    elif structure is None and not has_hints:
        name = "bh"
        reason = "there is no structure or covariate to learn from"
    elif structure is None or hypotheses.at_tips:
        name = "adapt"
        reason = "the discoveries need obey nothing"
    else:
        name = "star"
        reason = "the discoveries are to obey the structure"
    return METHODS[name], f"Chose {name}, as {reason}."


def _run_as_given(
    method: Method, pvalues: PValues, structure: Structure | None, options: Mapping[str, Any]
) -> Result:
    """Run a procedure on the user's own p-values, with notes on how it took the structure."""
    result = apply(method.name, pvalues, structure, **options)
    notes = []

    if method.takes == "order" and not _is_order(structure) and "groups" not in options:
        remedy = spelt("an Order gives another", "--order names a column")
        notes.append(f"The rows were taken in the order given; {remedy}.")
    elif method.takes == "none" and structure is not None:
        notes.append(f"{method.name} makes no use of the structure in testing.")
        if _can_locate(structure, pvalues, result):
            result = result._placed_in(structure)  # noqa: SLF001
    elif method.needs_graph and not method.combines_leaves and Origin.of(pvalues).is_guarded:
        notes += warn(repeated_tests(result))

    return result.amend(notes=notes)


def _can_locate(structure: Structure, pvalues: PValues, result: Result) -> bool:
    """Return whether a structure that took no part in the tests can say where they all lie."""
    if not offer(structure).has_geometry:
        return False

    given = pvalues.values if isinstance(pvalues, Unguarded) else pvalues
    if isinstance(given, pd.Series | Mapping):
        return bool(result.labels.isin(structure.labels).all())
    return bool(result.labels.equals(structure.labels))


def _with_directions(result: Result, hypotheses: Hypotheses) -> Result:
    """Return a baseline's result with each test's direction, which its guarantee does not cover."""
    assert hypotheses.signs is not None
    signs = pd.Series(hypotheses.signs, hypotheses.structure.labels)
    by_node = signs.reindex(result.structure.labels).to_numpy()

    note = f"The guarantee of {result.method} does not count a wrong direction as an error."
    return result.amend(columns={"direction": directions(by_node)}, notes=[note])


def _run_aggregated(
    method: Method,
    pvalues: PValues,
    hierarchy: DAG,
    *,
    how: Combination,
    unmatched: Unmatched,
    options: Mapping[str, Any],
) -> Result:
    """Give the inner nodes p-values from their leaves, and run a procedure on all the nodes.

    Those p-values depend on each other. So the procedure must allow any dependence, unless the user
    has set `reshape` and thereby taken the decision.
    """
    if method.combines_leaves:
        return apply(method.name, pvalues, hierarchy, combine=how, **options)

    refusal = ValueError(
        f"aggregated p-values depend on each other, which {method.name} does not allow; use "
        f"{option('method', 'treebh')}, dagger or inheritance"
    )
    if method.masks:
        raise refusal

    user_set_reshape = "reshape" in options
    if method.options.get("reshape") == "none" and not user_set_reshape:
        options = {**options, "reshape": "by"}

    combined = aggregate_leaves(pvalues, hierarchy, how, unmatched=unmatched)
    all_pvalues = _given_rows_first(combined, join(pvalues, hierarchy, unmatched))
    result = apply(method.name, Unguarded(all_pvalues), hierarchy, **options)
    if not (result.claim.any_dependence or user_set_reshape):
        raise refusal

    claim = result.claim.assuming(*combined.attrs["assumptions"])
    note = f"Each inner node combines its leaves by {how}; its null is that none has a signal."
    return result.amend(claim=claim, notes=[note], _is_aggregated=True)


def _given_rows_first(by_node: pd.Series, hypotheses: Hypotheses) -> pd.Series:
    """Return the nodes' p-values with the user's rows first, so the output can be joined to those.

    The other nodes follow, but for those with no p-value.
    """
    rows = hypotheses.rows  # -1 for a row that was dropped, which so gets the appended NaN
    given = pd.Series(np.append(by_node, np.nan)[rows], hypotheses.labels)
    others = by_node.drop(by_node.index[rows[rows >= 0]]).dropna()
    return pd.concat([given, others])
